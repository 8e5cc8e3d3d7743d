"""Hands each row of a book to the first engine that accepts all its terms. A row that has none is refused.

These engines get the rows that the vanilla engine leaves: see pricer.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._pde.core.jobs import Job, together
from gpuprice._pricing.asian import engine as asian
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.events import engine as events
from gpuprice._pricing.flat import engine as flat


class Engine(NamedTuple):
    """A way to price contracts.

    Attributes:
        subject: What messages call its contracts.
        accepts: The terms that it reads, as `Book.terms` names them.
        suits: The rows that it is for, whatever other terms they have.
        value: Prices rows that it suits and accepts.
    """

    subject: str
    accepts: frozenset[str]
    suits: Callable[[Book], Mask | bool]
    value: Callable[[Book, Settings], Job[Valuation]]


# The quickest first, and then from the general to the special.
ENGINES = (
    Engine("a plain contract", flat.ACCEPTS, flat.is_uncertain, flat.value),
    Engine("a contract with this row's other terms", events.ACCEPTS, lambda book: True, events.value),
    Engine("an Asian", asian.ACCEPTS, lambda book: book.is_asian, asian.value),
)


def assign(book: Book) -> tuple[list[tuple[Indices, Engine]], dict[int, str]]:
    """The rows of each engine that has any, and why the other rows have none."""
    is_left, assigned, refusals = np.ones(book.spot.size, dtype=bool), [], {}
    for engine in ENGINES:
        if (rows := np.flatnonzero(is_left & engine.suits(book) & book.has_only(engine.accepts))).size:
            assigned.append((rows, engine))
            is_left[rows] = False
        if not is_left.any():
            return assigned, {}
    for engine in ENGINES:  # The most special one that suits a row explains.
        is_own = is_left & engine.suits(book)
        for row, term in book.unread_terms(engine.accepts).items():
            if is_own[row]:
                refusals[row] = f"{term} is given, but {engine.subject} cannot have it: clear it"
    return assigned, refusals


def value(book: Book, settings: Settings) -> Job[Valuation]:
    """For a book whose rows are all valid. It is to be run with NumPy's warnings off.

    Formulas run on all of a part's rows, and may overflow or divide by zero where they are not used.
    """
    assigned, refusals = assign(book)
    if len(assigned) == 1 and not refusals:
        valuation = yield from assigned[0][1].value(book, settings)
    else:
        parts = yield from together([engine.value(book.take(rows), settings) for rows, engine in assigned])
        places = [rows for rows, _ in assigned]
        valuation = Valuation.joined(book.spot.size, settings, zip(places, parts, strict=True))
        valuation.refuse(refusals)
    # Adding zero clears the sign of a -0.0.
    return valuation._replace(price=valuation.price + 0.0, greeks=valuation.greeks + 0.0)
