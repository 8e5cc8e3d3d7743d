"""The Greeks of Asians that may be exercised early, as differences of values on the same levels.

A price within the tolerance does not make its differences good: not near the exercise boundary, and not where
it is small. So delta and vega have their errors estimated as a price has, and go on to finer levels.
"""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import GREEKS, TOL_IN_2D
from gpuprice._book.book import Book
from gpuprice._book.lists import value_at
from gpuprice._pricing.asian.bumps import SPOTS, by_spot, moved_by, theta_of
from gpuprice._pricing.asian.early_estimate import (
    AT_ONCE,
    FIRST_LEVEL,
    deviation,
    extrapolate,
    grid_follows_steps,
    ladder,
)
from gpuprice._pricing.asian.early_layer import layer_of
from gpuprice._pricing.asian.early_levels import Contracts, Solver
from gpuprice._pricing.asian.early_paths import Shifts
from gpuprice._pricing.common.timeline import forward

# The vol moves by this share of itself, and the rate by what moves the forward this share of a deviation.
_VOL_BUMP, _RATE_BUMP = 0.03, 0.03
# Delta's and vega's estimated errors may be this share of themselves, and a looser tolerance raises it in
# step. One that is next to nothing is judged against a twentieth of what it is at the money, per unit of spot
# and root of life.
_GREEK_TOL, _LEAST_DELTA, _LEAST_VEGA = 0.005, 0.025, 0.0115
# Where the price's levels exercise the spot, this one puts the boundary within the probes' reach of where it
# is. No Greek asks for more than the second.
_SURE_LEVEL, _FINEST_LEVEL = 4, 7
# Beside the exercise boundary, the probes' middle is this many bumps from the spot. A bump is then this
# share of the usual one. The vol and the rate move by the next share, to keep the boundary off the probes.
_BESIDE_BUMPS, _BESIDE_SHARE, _BESIDE_SHIFT = 3.5, 0.75, 0.25
# So they do wherever their usual move would leave under this share of the time value.
_LEAST_LEFT = 0.5
# A small delta or vega lies in the tails, so grids are cut off for this share of the tolerance. They may be
# this many times as large as a price's, whose own may have been at the limit.
_CUT_OFF_SHARE, _LEEWAY = 0.1, 3.0
# All the bumps shrink in step with the deviation until the next kink, once that is under this share of the
# whole one. They stop at the second share, as the grids' noise grows with their inverse.
_NEAR_KINK, _NARROWEST = 0.2, 0.01
# An average that starts today moves with the spot, so its probes lie across the lines, whose ripples would
# show in gamma and theta. Its spot's bump is this many times as wide.
_FRESH_WIDENING = 2.0


def greeks_of(solver: Solver, levels: Indices, is_beside: Mask, tol: float) -> Floats:
    """From the price's `levels`."""
    contracts, every = solver.contracts, np.arange(levels.shape[1])
    terms = contracts.terms
    is_fresh = (
        terms.is_continuous & ~terms.is_floating & (terms.past == 0.0) & (contracts.events.begin == 0.0)
    )
    widening = np.where(is_fresh, _FRESH_WIDENING, 1.0)
    contracts = contracts._replace(bump=contracts.bump * widening * _narrowing(contracts))
    solver = solver.of(contracts, _CUT_OFF_SHARE, _LEEWAY)
    # A continuous average's first three levels can agree by chance, by more than a small vega bears.
    usual = FIRST_LEVEL + terms.is_continuous
    least = np.ceil(np.where(is_beside, _SURE_LEVEL, usual) - contracts.events.lead).astype(np.intp)
    first = np.maximum(levels, least)
    gains = ladder(solver, every, first)[1:4, :SPOTS] - solver.payoffs[:SPOTS]
    is_astride = (gains <= 0.0).any(axis=(0, 1)) & (gains[-1] > 0.0).any(axis=0)
    greeks, around = np.full((len(GREEKS), every.size), np.nan), _Probes.around(solver, 1.0)
    if (rows := np.flatnonzero(~is_astride & (gains[-1, 0] > 0.0))).size:
        shifted = around.shifted(rows, first[:, rows])[3, 0].reshape(-1, rows.size) - solver.payoffs[0, rows]
        if (rows := rows[(shifted < _LEAST_LEFT * gains[-1, 0, rows]).any(axis=0)]).size:
            greeks[:, rows] = _refined(_Probes.around(solver, _BESIDE_SHIFT), rows, first[:, rows], tol)
    if (rows := np.flatnonzero(is_astride)).size:
        side = np.where(gains[-1, 1, rows] < gains[-1, SPOTS - 1, rows], 1.0, -1.0)
        greeks[:, rows] = _refined(
            _Probes.beside(solver, rows, side), every[: rows.size], first[:, rows], tol
        )
    for own in first, levels:  # The first may be too large.
        rows = np.flatnonzero(np.isnan(greeks[0]))
        greeks[:, rows] = _refined(around, rows, own[:, rows], tol)
    return greeks


def _narrowing(contracts: Contracts) -> Floats:
    """The share of the usual bumps that resolves the next kink, which only the moves until then smooth.

    Exercise leaves one at a Bermudan's date, at a fixing, and at a dividend if the strike floats.
    """
    book = contracts.book
    rows, (times, weight, _, jump, is_date, cash, *_) = contracts.events.lists.flattened()
    changes_payoff = (weight > 0.0) | (contracts.terms.is_floating[rows] & ((jump != 0.0) | (cash > 0.0)))
    is_kink, wait = (is_date > 0.0) | (book.is_american[rows] & changes_payoff), book.maturity.copy()
    np.minimum.at(wait, rows[is_kink], times[is_kink])
    variance = value_at(book.vol, book.lists.get("vol"), wait, np.square) * wait
    share: Floats = np.sqrt(variance) / (_NEAR_KINK * deviation(book, 1.0))
    return share.clip(_NARROWEST, 1.0)


class _Probes(NamedTuple):
    """`solver` has prices at five spots, and `moved` has them with the vol and the rate moved up and down.

    Gamma jumps at the exercise boundary, and coarse levels exercise spots that fine ones do not. So beside it
    the five are all to one `side`, 1 or -1, and the polynomial through them gives the `wanted` prices.
    """

    wanted: Contracts
    solver: Solver
    moved: Solver
    side: Floats | None

    @classmethod
    def around(cls, solver: Solver, shift_share: float) -> Self:
        return cls(solver.contracts, solver, _moved(solver, shift_share), None)

    @classmethod
    def beside(cls, solver: Solver, rows: Indices, side: Floats) -> Self:
        own = solver.contracts.take(rows)
        wanted = own._replace(bump=_BESIDE_SHARE * own.bump)
        further = 1.0 + _BESIDE_BUMPS * side * wanted.bump
        book = own.book._replace(spot=own.book.spot * further)
        solver = solver.of(own._replace(book=book, bump=wanted.bump / further), leeway=_LEEWAY)
        return cls(wanted, solver, _moved(solver, _BESIDE_SHIFT), side)

    def shifted(self, rows: Indices, levels: Indices) -> Floats:
        """The ladders with the vol up, the vol down, the rate up and the rate down, side by side."""
        size = self.solver.payoffs.shape[1]
        return ladder(self.moved, (rows + size * np.arange(4)[:, None]).ravel(), np.tile(levels, 4))

    def ladders(self, rows: Indices, levels: Indices) -> tuple[Floats, Floats]:
        """That of the prices at the wanted spots, and that of vega and rho. NaN if a probe is exercised."""
        size, shifts = self.solver.payoffs.shape[1], self.moved.contracts.shifts
        values, shifted = ladder(self.solver, rows, levels), self.shifted(rows, levels)
        if self.side is not None:
            is_free = (values[3] > self.solver.payoffs[:, rows]).all(axis=0)
            values = np.where(is_free, moved_by(values, -_BESIDE_BUMPS * self.side[rows]), np.nan)
            shifted = moved_by(shifted, -_BESIDE_BUMPS * np.tile(self.side[rows], 4))
        pairs = shifted[:, 0].reshape(-1, 2, 2, rows.size)
        bumps = np.array([shifts.vol[rows], shifts.rate[rows + 2 * size]])
        return values, (pairs[:, :, 0] - pairs[:, :, 1]) / (2.0 * bumps)


def _moved(solver: Solver, share: float) -> Solver:
    """The grids move with the vol, so their errors cancel in vega."""
    book, shares = solver.contracts.book, share * _narrowing(solver.contracts)
    vol, rate = shares * _VOL_BUMP * book.vol, shares * _RATE_BUMP * deviation(book, 1.0) / book.maturity
    shifts = Shifts(np.outer([1, -1, 0, 0], vol).ravel(), np.outer([0, 0, 1, -1], rate).ravel())
    contracts = solver.contracts.take(np.tile(np.arange(vol.size), 4))
    return solver.of(contracts._replace(shifts=shifts), leeway=_LEEWAY)


def _refined(probes: _Probes, rows: Indices, levels: Indices, tol: float) -> Floats:
    """NaN where even these `levels` cannot be solved."""
    greeks, allowed = np.full((len(GREEKS), rows.size), np.nan), _allowed(tol)
    places, lead = np.arange(rows.size), probes.wanted.events.lead
    while rows.size:
        found, errors = _on_levels(probes, rows, levels)
        is_solved = ~np.isnan(found.sum(axis=0) + errors.sum(axis=0))
        greeks[:, places[is_solved]] = found[:, is_solved]
        is_raised = (errors > 0.5 * allowed) | grid_follows_steps(probes.wanted)[rows]
        levels = levels + is_raised
        is_open = is_solved & (errors.sum(axis=0) > allowed)
        is_open &= ((levels + lead[rows]) * is_raised).max(axis=0) <= _FINEST_LEVEL
        places, rows, levels = places[is_open], rows[is_open], levels[:, is_open]
    return greeks


def needs_steps(greeks: Floats, book: Book, lost: Floats, tol: float) -> Mask:
    """Whether the gain from exercise between fixings, which a price can do without, shows in delta or vega.

    It is at most `lost`, and could come or go as the spot moves by a deviation, or the vol by itself.
    """
    slopes = lost / np.array([book.spot * deviation(book, 1.0), book.vol])
    found = greeks[[GREEKS.index("delta"), GREEKS.index("vega")]]
    return np.asarray((slopes > _allowed(tol) * _sizes(found, book)).any(axis=0))


def _allowed(tol: float) -> float:
    return _GREEK_TOL * max(tol / TOL_IN_2D, 1.0)


def _sizes(delta_and_vega: Floats, book: Book) -> Floats:
    """What their errors are judged against."""
    least = np.broadcast_arrays(_LEAST_DELTA, _LEAST_VEGA * book.spot * np.sqrt(book.maturity))
    sizes: Floats = np.maximum(np.abs(delta_and_vega), least)
    return sizes


def _on_levels(probes: _Probes, rows: Indices, levels: Indices) -> tuple[Floats, Floats]:
    """The Greeks, and the larger of delta's and vega's relative errors: from the steps, and from the grid."""
    contracts, (values, by_shifts) = probes.wanted.take(rows), probes.ladders(rows, levels)
    book, bump, every, payoffs = contracts.book, contracts.bump, np.arange(rows.size), contracts.payoffs()
    deltas = by_spot(values.swapaxes(0, 1), bump, book.spot)[0]
    limits, *errors = extrapolate(np.hstack([deltas[:, None], by_shifts]), contracts, levels)
    relative = np.array(errors)[:, :2] / _sizes(limits[:2], book)

    prices, at_once = extrapolate(values, contracts, levels)[0], AT_ONCE * book.maturity
    interest, payout = (forward(book, name, every, at_once) for name in ("rate", "dividend_yield"))
    variance = forward(book, "vol", every, at_once, np.square)
    by_layer, left = np.zeros((3, rows.size)), np.ones(rows.size)
    if probes.side is None:
        prices, is_exercised = np.maximum(prices, np.maximum(payoffs, 0.0)), values[3, 0] <= payoffs[0]
    else:
        side, (slope, bend, _) = probes.side[rows], by_spot(prices - payoffs, bump, book.spot)
        layer = layer_of(book, interest, variance, bump, prices[0] - payoffs[0], side * slope, bend)
        by_layer = layer.derivatives * side ** np.arange(1, 4)[:, None]
        left = 1.0 + np.where(by_layer[0] != 0.0, by_layer[0] / slope, 0.0)
        # An American's value only touches the payoff, so the boundary shows better in its slope.
        is_exercised = np.where(
            book.is_american & contracts.events.is_stepped,
            (side * slope <= 0.0) | layer.is_exercised,
            prices[0] <= payoffs[0],
        )
    prices = np.where(is_exercised, payoffs, prices)
    theta = theta_of(prices, bump, interest, payout, variance)
    theta -= book.spot * ((interest - payout) * by_layer[0] + 0.5 * variance * book.spot * by_layer[1])
    delta, gamma, speed = by_spot(prices, bump, book.spot) + by_layer
    theta, vega, rho = np.where(is_exercised, 0.0, [theta, *left * limits[1:]])
    return np.array([delta, gamma, theta, vega, rho, speed]), relative.max(axis=1)
