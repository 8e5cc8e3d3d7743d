"""Reads a call for a few ordinary contracts without NumPy, whose every operation costs as much as a price.

Anything else is left to terms.py, with its messages.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._book.columns import COLUMNS, PLAIN_TERMS, QUOTES, Number
from gpuprice._book.lists import Entries
from gpuprice._book.parsing import read_cell
from gpuprice._book.rows import LEAST_RATE_TIMES_MATURITY, STATUS_NAMES, Status
from gpuprice._book.scalars import CellError

# Beyond this many, reading columns whole is the quicker.
_MOST_CONTRACTS = 32
_WORDS = {"option_type": {"put": 0.0, "call": 1.0}, "exercise": {"european": 0.0, "american": 1.0}}
_DEFAULTS = {"exercise": "american", "dividend_yield": 0.0, "market_price": 0.0}
_LIMITS = {name: (own.least, own.most) for name, own in (COLUMNS | QUOTES).items() if isinstance(own, Number)}
# For each column of `Few`: its name, its default, any words that it takes, and its limits.
_READ = [
    (name, _DEFAULTS.get(name), _WORDS.get(name), *_LIMITS.get(name, (0.0, 1.0)))
    for name in (*PLAIN_TERMS, "market_price")
]
_TERMS = {*PLAIN_TERMS, "dividends"}
_LIFE, _RATE, _YIELD = map(PLAIN_TERMS.index, ("maturity", "rate", "dividend_yield"))
_NUMBERS, _OK = (float, int, np.float64), STATUS_NAMES[Status.OK]
_OKS, _NO_MESSAGES = STATUS_NAMES[[Status.OK] * _MOST_CONTRACTS], np.full(_MOST_CONTRACTS, "", dtype=object)


class Few(NamedTuple):
    """`cells` has a number or a list for each of a Book's plain columns, and then for the quotes.

    All the contracts have the same `dividends`.
    """

    shape: tuple[int, ...]
    cells: list[Any]
    dividends: Entries

    def results(self, names: tuple[str, ...], numbers: Floats) -> dict[str, Any]:
        """What `result_arrays` gives if every status is OK."""
        if not self.shape:
            return dict(zip(names, numbers.flat, strict=False), status=_OK, message="")
        size = self.shape[0]
        return dict(
            zip(names, numbers, strict=False), status=_OKS[:size].copy(), message=_NO_MESSAGES[:size].copy()
        )


def read_few(terms: Mapping[str, Any]) -> Few | None:
    """None unless the terms are plain numbers or short lists of them, and all are valid."""
    for name in COLUMNS:
        if name not in _TERMS and terms.get(name) is not None:
            return None
    shape: tuple[int, ...] = ()
    cells: list[Any] = []
    for name, default, words, least, most in _READ:
        term: Any = terms.get(name)
        if term is None:
            term = default
        if words and type(term) is str and term in words:
            term = words[term]
        elif words or type(term) not in _NUMBERS or not least <= term <= most:
            term = _listed(term, words)
            if not term or shape not in ((), (len(term),)):
                return None
            if any(own is None or not least <= own <= most for own in term):
                return None
            shape = (len(term),)
        cells.append(term)
    if shape:
        cells = [own if type(own) is list else [own] * shape[0] for own in cells]
        shortest, longest, least_rate = (
            min(cells[_LIFE]),
            max(cells[_LIFE]),
            min(cells[_RATE] + cells[_YIELD]),
        )
    else:
        shortest, longest, least_rate = cells[_LIFE], cells[_LIFE], min(cells[_RATE], cells[_YIELD])
    if shortest < 0.0 or least_rate * longest < LEAST_RATE_TIMES_MATURITY:
        return None
    dividends = () if (cell := terms.get("dividends")) is None else _read_dividends(cell)
    return None if dividends is None else Few(shape, cells, dividends)


def _listed(term: Any, words: Mapping[str, float] | None) -> list[Any]:
    """A short list's cells as numbers, with None for any other cell. Empty if the term is no such list."""
    if (
        type(term) is np.ndarray
        and term.ndim == 1
        and term.size <= _MOST_CONTRACTS
        and term.dtype.kind in "fiU"
    ):
        term = term.tolist()
    if type(term) is not list or len(term) > _MOST_CONTRACTS:
        return []
    if words:
        return [words.get(own) if type(own) is str else None for own in term]
    return [own if type(own) in _NUMBERS else None for own in term]


def _read_dividends(cell: Any) -> Entries | None:
    is_pairs = type(cell) is list and all(
        type(own) is tuple and own and type(own[0]) in _NUMBERS for own in cell
    )
    try:
        entries = read_cell(COLUMNS["dividends"], cell, None) if type(cell) is str or is_pairs else None
    except CellError:
        return None
    return None if isinstance(entries, float) else entries
