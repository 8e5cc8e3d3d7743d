"""What the vanilla engine is given: a table of terms, and one of all the entries of their lists."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._book.book import Book
from gpuprice._pde.core.order import CONTRACT_FIELDS, PLAIN_FIELDS

# Of a curve: (time, value, 0). Of the dividends: (time, cash, share). Of the exercise times: (time, 0, 0).
Entries: TypeAlias = list[list[float]]
LISTS = "vol", "rate", "dividend_yield", "dividends", "exercise_times"
ENTRY_FIELDS = 3
_NO_ENTRIES = np.empty((0, ENTRY_FIELDS))


class Contract(NamedTuple):
    """A curve that has entries takes the place of the plain number.

    `quote` is the price that an implied vol is to give. For Greeks it is 1 on a future, and otherwise 0.
    """

    is_call: bool
    is_american: bool
    spot: float
    strike: float
    maturity: float
    vol: float
    rate: float
    dividend_yield: float
    quote: float
    vols: Entries
    rates: Entries
    yields: Entries
    dividends: Entries
    exercise_times: Entries


def tabulate(book: Book, quotes: Floats | None = None, probes: int = 0) -> tuple[Floats, Floats]:
    """The terms, with a column for each contract, and the entries. A list is a start and a length.

    The last rows are left for the caller to fill with so many `probes`.
    """
    terms = np.empty((CONTRACT_FIELDS + probes if book.lists or probes else PLAIN_FIELDS, book.spot.size))
    columns: list[Any] = [
        *book[: PLAIN_FIELDS - 1],
        "forward" in book.optional and book.is_future if quotes is None else quotes,
    ]
    for field, column in enumerate(columns):
        terms[field] = column
    terms[PLAIN_FIELDS:CONTRACT_FIELDS], used = 0.0, 0
    if not book.lists:
        return terms, _NO_ENTRIES
    entries = np.zeros((sum(own.entries.shape[1] for own in book.lists.values()), ENTRY_FIELDS))
    for number, name in enumerate(LISTS):
        if own := book.lists.get(name):
            width, count = own.entries.shape
            field = PLAIN_FIELDS + 2 * number
            terms[field], terms[field + 1] = own.start + used, own.length
            entries[used : (used := used + count), :width] = own.entries.T
    return terms, entries


def tabulate_few(cells: list[Any], dividends: Sequence[tuple[float, ...]]) -> tuple[Floats, Floats]:
    """The same, from a number or a list for each plain field, for contracts with the same `dividends`."""
    terms = np.array(cells, dtype=np.float64).reshape(PLAIN_FIELDS, -1)
    if not dividends:
        return terms, _NO_ENTRIES
    places = np.zeros((2 * len(LISTS), terms.shape[1]))
    places[2 * LISTS.index("dividends") + 1] = len(dividends)
    return np.concatenate([terms, places]), np.array(dividends)


def contracts(terms: Floats, entries: Floats) -> Iterator[Contract]:
    """The inverse of `tabulate`."""
    for is_call, is_american, *numbers in terms[:CONTRACT_FIELDS].T.tolist():
        plain, places = numbers[: PLAIN_FIELDS - 2], [int(own) for own in numbers[PLAIN_FIELDS - 2 :]]
        places = places or [0, 0] * len(LISTS)
        lists = (
            entries[start:][:length].tolist() for start, length in zip(places[::2], places[1::2], strict=True)
        )
        yield Contract._make([bool(is_call), bool(is_american), *plain, *lists])
