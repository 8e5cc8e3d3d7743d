"""Reads the terms of a surface: three axes, and one value of every other term."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprice._api.terms import as_cells, read_terms, refuse_holdings
from gpuprice._base.arrays import AnyArray, Floats
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.book import Book
from gpuprice._book.columns import COLUMNS
from gpuprice._book.rows import Rows
from gpuprice._book.scalars import read_number

AXES = ("strike", "maturity", "vol")
# A surface is held in memory whole, and each point of a range is read as a cell.
MOST_POINTS, _LONGEST_RANGE = 10_000_000, 100_000
# A range's points are rounded to this many digits, so that 0.15 is 0.15.
_DIGITS = 14


class Grid(NamedTuple):
    """`book` has a row for each maturity and vol, with the vol changing fastest.

    In `axes`, a floating strike and a vol that is not flat are NaN.
    """

    book: Book
    axes: dict[str, Floats]
    calendar_lives: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of results in the order that they are priced in, with the strike last."""
        return self.axes["maturity"].size, self.axes["vol"].size, self.axes["strike"].size

    @property
    def strikes(self) -> Floats:
        """As a Book has them."""
        return np.nan_to_num(self.axes["strike"])


def read_grid(terms: Mapping[str, object], as_of: object, local_vol: object) -> Grid:
    if terms["maturity"] is not None and terms["expiry"] is not None:
        raise InputError("maturity and expiry are both given: leave one out")
    refuse_holdings(terms["option_type"])
    life = "maturity" if terms["expiry"] is None else "expiry"
    strikes, lives, vols = (_axis(name, terms[name]) for name in ("strike", life, "vol"))
    for name, term in terms.items():
        if name not in (*AXES, life) and as_cells(COLUMNS[name], term).ndim:
            raise InputError(f"{name} has several values: give one, as only {', '.join(AXES)} are axes")
    if (points := strikes.size * lives.size * vols.size) > MOST_POINTS:
        raise InputError(f"the surface has {points:,} points: give at most {MOST_POINTS:,}")

    def read(strike: AnyArray, maturity: AnyArray, vol: AnyArray) -> Rows:
        _, rows = read_terms({**terms, "strike": strike, life: maturity, "vol": vol}, as_of, local_vol)
        if rows.messages:
            raise InputError(rows.messages[min(rows.messages)])
        return rows

    rows, by_strike = read(strikes[:1], lives[:, None], vols), read(strikes, lives[:1], vols[:1]).book
    book = rows.book
    is_floating = by_strike.averages is not None and by_strike.averages.is_floating
    is_curve = book.terms().get("vol curve", False)
    axes = (
        np.where(is_floating, np.nan, by_strike.strike),
        book.maturity[:: vols.size].copy(),
        np.where(is_curve, np.nan, book.vol)[: vols.size],
    )
    return Grid(book, dict(zip(AXES, axes, strict=True)), rows.calendar_lives[:: vols.size])


def _axis(name: str, term: Any) -> AnyArray:
    """Text is a list of values and of ranges, such as 0.25,1 or 50:150:101."""
    if isinstance(term, str) and "|" not in term:
        term = np.array([own for part in term.split(",") for own in _expanded(name, part)], dtype=object)
    cells = np.atleast_1d(as_cells(COLUMNS[name], term))
    if cells.ndim > 1 or not cells.size:
        raise InputError(f"{name} has the shape {cells.shape}: give one value, or a list of them")
    return cells


def _expanded(name: str, text: str) -> list[object]:
    if text.count(":") == (1 if name == "vol" else -1) or ":" not in text:  # One colon makes a curve.
        return [text]
    first, last, count, *more = (*(read_number(own, name == "vol") for own in text.split(":")), None)
    if first is None or last is None or count is None or len(more) != 1 or not math.isfinite(last - first):
        raise InputError(f"{name} has {quoted(text)}: write a range as first:last:count, such as 50:150:101")
    if not (2 <= count <= _LONGEST_RANGE and count.is_integer()):
        raise InputError(
            f"{name} has {quoted(text)}: end a range with its count of points, from 2 to {_LONGEST_RANGE:,}"
        )
    return [float(f"{point:.{_DIGITS}g}") for point in np.linspace(first, last, int(count)).tolist()]
