"""What a contract on a future needs beyond its price as one on a share: see _book/futures.py."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import GREEKS, TOL_RANGE, Settings
from gpuprice._book.book import Book
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pricing.common.valuation import Store, Valuation

# It stores a book's results, and returns the rows whose engine does not know a future's rho.
Value: TypeAlias = Callable[[Book, Settings, Store], Mask]
# A future has no drift whatever the rate, so its grids hardly change with so large a shift.
_RATE_SHIFT = 0.002
_POWERS = {"delta": 1, "gamma": 2, "speed": 3}


def value(book: Book, settings: Settings, store: Store, value_as_shares: Value) -> None:
    """The scale and the Greeks refer to the first future, and the rate does not move any."""
    ratio = np.divide(book.spot, book.quoted_spot, out=np.ones(book.spot.size), where=book.quoted_spot > 0.0)
    excess = np.maximum(book.spot, book.strike) > np.maximum(book.quoted_spot, book.strike)
    halvings = np.ceil(np.log2(np.where(excess, ratio, 1.0)))
    for count in np.unique(halvings).tolist():
        rows = np.flatnonzero(halvings == count)
        tol, tol_in_2d = (max(each / 2.0**count, TOL_RANGE[0]) for each in (settings.tol, settings.tol_in_2d))
        part, own = book.take(rows), replace(settings, tol=tol, tol_in_2d=tol_in_2d)
        valuation, is_general = _whole(part, own, value_as_shares)
        if settings.greeks:
            for name, power in _POWERS.items():
                valuation.greeks[GREEKS.index(name)] *= ratio[rows] ** power
            rho = valuation.greeks[GREEKS.index("rho")]
            is_paid_at_expiry = ~part.may_exercise_early & np.isnan(part.absorb_at) & ~part.is_basket
            rho[:] = np.where(part.is_future & is_paid_at_expiry, 0.0 - part.maturity * valuation.price, rho)
            if (others := np.flatnonzero(part.is_future & is_general & ~is_paid_at_expiry)).size:
                rho[others] = _rho(part.take(others), replace(own, greeks=False), value_as_shares)
        store(rows, valuation)


def _whole(book: Book, settings: Settings, value_as_shares: Value) -> tuple[Valuation, Mask]:
    places, parts = np.arange(book.spot.size), list[tuple[Indices, Valuation]]()
    is_general = value_as_shares(book, settings, lambda rows, part: parts.append((places[rows], part)))
    return Valuation.joined(places.size, settings, parts), is_general


def _rho(book: Book, settings: Settings, value_as_shares: Value) -> Floats:
    prices, nothing = np.empty((2, book.spot.size)), np.zeros(book.spot.size)
    for own, shift in zip(prices, (_RATE_SHIFT, -_RATE_SHIFT), strict=True):
        for rows, moved in shocked(book, Shock(nothing, nothing, nothing + shift, nothing)):
            own[rows] = _whole(moved, settings, value_as_shares)[0].price
    rho: Floats = (prices[0] - prices[1]) / (2.0 * _RATE_SHIFT)
    return rho
