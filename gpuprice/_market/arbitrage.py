"""Finds the quotes that allow a butterfly or a calendar arbitrage, even after crossing their spreads."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.columns import CURVES, QUOTES
from gpuprice._book.rows import Rows, Status
from gpuprice._market.black import Black
from gpuprice._pricing.pricer import tolerances

KINDS = ("", "butterfly", "calendar", "butterfly|calendar")
# Each expiry is held against this many of those that follow it.
_LATER_EXPIRIES = 24
# A bid that is above an ask by less than this share of max(spot, strike) is so by rounding.
_ROUNDING = 1e-12


class _Smile(NamedTuple):
    """One expiry's rows, and those of them whose asks make the lower convex hull, in order of strike."""

    rows: Indices
    hull: Indices


def arbitrage_among(rows: Rows, quotes: Mapping[str, Floats], owners: Indices, settings: Settings) -> Indices:
    """A market price with no spread stands for both sides, give or take the error that a price may have."""
    valid = np.flatnonzero(rows.status == Status.OK)
    book, blank = rows.book.take(valid), np.full(rows.status.size, np.nan)
    price, bid, ask = (quotes.get(name, blank)[valid] for name in QUOTES)
    scale, is_bare = np.maximum(book.spot, book.strike), ~(bid > 0.0) & ~(ask > 0.0)
    slack = scale * np.where(is_bare, tolerances(book, settings), _ROUNDING)
    bid = np.where(is_bare, price, bid) - slack
    ask = np.where(is_bare, price, np.where(ask > 0.0, ask, np.nan)) + slack
    kinds = np.zeros(rows.status.size, dtype=np.intp)
    kinds[valid] = find_arbitrage(book, owners[valid], bid, ask)
    return kinds


def find_arbitrage(book: Book, owners: Indices, bid: Floats, ask: Floats) -> Indices:
    """Each row's place in KINDS. Every leg of an arbitrage is marked, as any of them may be the wrong one.

    `owners` number the underlyings, and a quote that is missing is NaN. Prices are convex in the strike. An
    American's rises with its life; so does a European's, in units of its forward and at the same share of it.
    """
    size = owners.size
    with np.errstate(all="ignore"):
        black = Black.of(book)
        strike = book.strike * np.where(book.is_american, 1.0, black.discount / black.prepaid)
        unit = np.where(book.is_american, 1.0, black.prepaid)
        bid, ask = bid / unit, ask / unit
    is_plain = book.has_only({*CURVES, "dividends"}) & np.isfinite(strike)
    # With a cash dividend, a European's rule for expiries does not hold.
    has_order = book.is_american | (book.cash_due() == 0.0)

    family = np.array([owners, book.spot, book.is_call, book.is_american])
    rows = np.flatnonzero(is_plain)
    rows = rows[np.lexsort([ask[rows], strike[rows], book.maturity[rows], *family[:, rows]])]
    marks = np.zeros((2, size), dtype=bool)
    for members in _runs(rows, family):
        smiles = [
            _Smile(own, _lower_hull(own, strike, ask)) for own in _runs(members, book.maturity[None], 1)
        ]
        for place, smile in enumerate(smiles):
            _mark(marks[0], smile.rows, smile.hull, strike, bid, ask)
            for later in smiles[place + 1 : place + 1 + _LATER_EXPIRIES]:
                _mark(marks[1], smile.rows[has_order[smile.rows]], later.hull, strike, bid, ask)
    kinds: Indices = marks[0] + 2 * marks[1]
    return kinds


def _runs(rows: Indices, keys: Floats, shortest: int = 2) -> list[Indices]:
    """The stretches of `rows` over which every key stays the same."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(keys[:, rows]).any(axis=0)) + 1, [rows.size]])
    return [rows[edges[run] : edges[run + 1]] for run in np.flatnonzero(np.diff(edges) >= shortest)]


def _lower_hull(rows: Indices, strike: Floats, ask: Floats) -> Indices:
    rows = rows[~np.isnan(ask[rows])]
    rows = rows[np.diff(strike[rows], prepend=-np.inf) > 0.0]
    hull: list[tuple[int, float, float]] = []
    for row, x, y in zip(rows.tolist(), strike[rows].tolist(), ask[rows].tolist(), strict=True):
        while len(hull) > 1:
            (_, x0, y0), (_, x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((row, x, y))
    return np.array([row for row, _, _ in hull], dtype=np.intp)


def _mark(marks: Mask, rows: Indices, hull: Indices, strike: Floats, bid: Floats, ask: Floats) -> None:
    """Marks the `rows` that can be sold for more than the asks around them cost, and those asks."""
    if hull.size:
        sold = rows[bid[rows] > np.interp(strike[rows], strike[hull], ask[hull], left=np.inf, right=np.inf)]
        below = np.searchsorted(strike[hull], strike[sold], "right") - 1
        above = np.searchsorted(strike[hull], strike[sold])
        marks[np.concatenate([sold, hull[below], hull[above]])] = True
