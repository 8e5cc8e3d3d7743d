"""Refines Asians that may be exercised early until they meet the tolerance, and finds their Greeks.

A price is extrapolated from three levels of steps. A continuous average's grids go up with its steps, as
their errors are then as regular. Fixings leave kinks across the lines, whose errors are erratic. So there the
three share one grid, which is judged by two coarser ones.
"""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import GREEKS, Settings
from gpuprice._book.book import Book
from gpuprice._pde.core.task import Run
from gpuprice._pricing.asian.bumps import by_spot, theta_of
from gpuprice._pricing.asian.early_grids import Shifts, line_spacing
from gpuprice._pricing.asian.early_levels import LEVELS, Contracts, Solver
from gpuprice._pricing.asian.early_times import events_of
from gpuprice._pricing.common.timeline import forward
from gpuprice._pricing.common.valuation import Valuation

# The finest of the first three levels, and the levels below it that an estimate takes.
_FIRST_LEVEL, _BELOW = 2, np.array([[2], [1], [0]])
# A floating strike has one line, so its kinks' errors do not cancel across lines. But it is cheap: if it has
# fewer steps than these, it starts two levels higher.
_FLOATING_STEPS = 1024
# Each level divides the grid's regular error by this.
_GRID_ORDER = 2.0**1.5
# The error of an extrapolation: these shares of the change between the two of first order, and of the last
# change of the value. Two levels on, it is the change since the last extrapolation, and this share of the
# first.
_OF_CHANGE, _OF_STEP, _OF_LATER_CHANGE = 1.0, 0.04, 0.5
# A level should divide that error by 4. If it seems to by more than this, two levels have agreed by chance.
_FASTEST_FALL = 8.0
# With fixings, the grid's error: this share of the change between its two extrapolations; and a share of its
# last change, which is the more erratic with fewer fixings than these.
_OF_GRID_CHANGE, _OF_FEW, _OF_MANY, _MANY_FIXINGS = 0.6, 0.6, 0.25, 48
# The share of the tolerance for cutting the grids off, and the share of the rest above which a part is
# refined.
_TRUNCATION_SHARE, _LARGE_SHARE = 0.15, 0.4
# Kinks fall between the nodes and the lines, at random. On level 0 that can cost this times the deviation.
_ERRATIC = 8e-4
# A spot that some level exercises may be nearer to the boundary than a Bermudan can tell. That can cost this
# times the deviation over the steps. It is not so if spots this many deviations to each side are exercised
# too, with a receding average this many lines nearer to the strike.
_BESIDE_BOUNDARY, _CLEARANCE, _CLEAR_LINES = 0.016, 0.3, 1.5
# Such a spot goes up to this level whatever the tolerance, as its Greeks depend on the side that it is on.
_SURE_LEVEL = 5
# So do the Greeks alone where waiting is worth less than this many errors: they are small there, and turn
# fast.
_NEAR_BOUNDARY = 30.0
# They go up one level where the whole price is under this many errors, to stay within 1% of themselves.
_SMALL_PRICE = 150.0
# An average with less than this share behind it moves as the root of time, and interest is lost only in
# proportion to time. So a short wait can pay at any spot, and first steps are too long to see it.
_YOUNG = 0.01
# A receding average is near its boundary if waiting is worth less than a move across this many lines.
_NEAR_LINES = 8.0
# For the Greeks the spot moves by this share of its deviation, the vol by this share of itself, and the rate
# by what moves the forward this share of a deviation.
_SPOT_BUMP, _VOL_BUMP, _RATE_BUMP = 0.02, 0.03, 0.03
# As a share of a life: a time before any curve's first point.
_AT_ONCE = 1e-9


class _Estimate(NamedTuple):
    """The probes' prices, their errors from the steps and from the grid, and whether they are exercised."""

    prices: Floats
    of_steps: Floats
    of_grid: Floats
    is_exercised: Mask
    is_beside: Mask  # Some level exercises it.


def value(book: Book, settings: Settings, run: Run) -> Valuation:
    """The error is NaN for a contract that is left to the general engine."""
    size, tol, rows = book.spot.size, settings.tol_in_2d, np.arange(book.spot.size)
    shifts = Shifts(*np.zeros((2, size)))
    contracts = Contracts(
        book, events_of(book, tol), _SPOT_BUMP * _deviation(book, 1.0), shifts, _is_receding(book)
    )
    solver, target = Solver(contracts, tol, run), tol * np.maximum(book.spot, book.strike)
    others, levels = contracts.events.lost + _TRUNCATION_SHARE * target, np.full((2, size), _FIRST_LEVEL)
    levels[:, contracts.terms.is_floating & (contracts.events.counts(levels[0]) < _FLOATING_STEPS)] += 2
    found = _estimate(solver, rows, levels)
    is_deep = _is_deep(solver, found.is_exercised)
    while True:
        errors, left = np.array([found.of_steps, found.of_grid]) * ~is_deep, target - others
        is_unsure = ~is_deep & (levels[0] < _least_level(contracts, found))
        is_open = ((errors.sum(axis=0) > left) | is_unsure) & (levels.max(axis=0) < LEVELS - 1)
        rows = rows[is_open[rows]]
        if not rows.size:
            break
        is_raised = (errors > _LARGE_SHARE * left) | contracts.terms.is_continuous | is_unsure
        finer = (levels + is_raised)[:, rows]
        better = _estimate(solver, rows, finer)
        np.maximum(better.of_steps, found.of_steps[rows] / _FASTEST_FALL, out=better.of_steps)
        rows = rows[is_solved := ~np.isnan(better.of_steps + better.of_grid)]
        for whole, part in zip((levels, *found), (finer, *better), strict=True):
            whole[..., rows] = part[..., is_solved]

    prices, greeks = np.maximum(found.prices, np.maximum(solver.payoffs, 0.0)), np.empty((0, size))
    if settings.greeks:
        is_near = (prices[0] - solver.payoffs[0] < _NEAR_BOUNDARY * errors.sum(axis=0)) & (
            solver.payoffs[0] > 0.0
        )
        is_small = prices[0] < _SMALL_PRICE * errors.sum(axis=0)
        finer = np.where(
            is_near & (levels[0] < _SURE_LEVEL),
            np.maximum(levels, _SURE_LEVEL),
            levels + (is_small & ~is_near),
        )
        greeks = _greeks(solver, *_sharpened(solver, prices, levels, np.minimum(finer, LEVELS - 1)))
        greeks[GREEKS.index("theta") : GREEKS.index("speed"), found.is_exercised] = 0.0
    return Valuation(prices[0], errors.sum(axis=0) + others, np.zeros(size, dtype=bool), greeks, {})


def _deviation(book: Book, most: float) -> Floats:
    return np.minimum(np.sqrt(book.at_expiry("vol", np.square) * book.maturity), most)


def _ladder(solver: Solver, rows: Indices, levels: Indices) -> tuple[Indices, Indices]:
    """From the finest levels of the steps and of the grid, the three of each."""
    return levels[0] - _BELOW, levels[1] - _BELOW * solver.contracts.terms.is_continuous[rows]


def _extrapolated(values: Floats) -> Floats:
    """Without the terms in 1 / steps and in its power 3/2."""
    coarse, fine = 2.0 * values[1:] - values[:-1]
    found: Floats = fine + (fine - coarse) / (_GRID_ORDER - 1.0)
    return found


def _estimate(solver: Solver, rows: Indices, levels: Indices) -> _Estimate:
    contracts, (steps, grids), payoffs = (
        solver.contracts.take(rows),
        _ladder(solver, rows, levels),
        solver.payoffs[:, rows],
    )
    is_later, is_continuous = levels[0] > _FIRST_LEVEL + 1, contracts.terms.is_continuous
    # With fixings, the last two are the coarser grids. Otherwise they are solved already.
    coarser = grids[0] - _BELOW[:2] * ~is_continuous
    earlier = steps[:1] - is_later, grids[:1] - (is_later & is_continuous)
    values = solver.values(
        rows, np.vstack([earlier[0], steps, steps[[0, 0]]]), np.vstack([earlier[1], grids, coarser])
    )
    prices, (_, first, _, last, coarsest, coarse) = _extrapolated(values[1:4]), values[:, 0]
    before, step = np.diff(values[1:4, 0], axis=0)
    change = np.abs(2.0 * step - before)
    by_four = np.abs(prices[0] - _extrapolated(values[:3, 0])) + _OF_LATER_CHANGE * change
    of_steps = np.where(is_later, by_four, _OF_CHANGE * change + _OF_STEP * np.abs(step))
    at_risk = np.where(contracts.terms.is_floating, 1.0, np.sqrt(1.0 - contracts.terms.past))
    size = at_risk * _deviation(contracts.book, 2.0) * contracts.book.spot
    is_beside = (values[1:4, 0] <= payoffs[0]).any(axis=0) & contracts.events.is_stepped
    of_steps += is_beside * _BESIDE_BOUNDARY * size / contracts.events.counts(levels[0])
    gain, share = first - coarse, np.where(contracts.terms.counts < _MANY_FIXINGS, _OF_FEW, _OF_MANY)
    prices += (values[1] - values[5]) / (_GRID_ORDER - 1.0)
    of_grid = _OF_GRID_CHANGE * np.abs(gain - (coarse - coarsest) / _GRID_ORDER) + share * np.abs(gain)
    of_grid += _ERRATIC * size / _GRID_ORDER ** levels[1]
    is_exercised = last <= payoffs[0]
    return _Estimate(np.where(is_exercised, payoffs, prices), of_steps, of_grid, is_exercised, is_beside)


def _is_receding(book: Book) -> Mask:
    """Whether a continuous average that is under way is moving against a fixed strike's holder."""
    terms = book.averages
    assert terms is not None
    is_against = (terms.so_far > book.spot) == book.is_call
    return np.asarray(terms.is_continuous & ~terms.is_floating & (terms.past > 0.0) & is_against)


def _least_level(contracts: Contracts, found: _Estimate) -> Indices:
    """The nearer the exercise boundary is, the more erratic are the coarse levels."""
    book, so_far = contracts.book, contracts.terms.so_far
    gap = (found.prices[0] - np.where(book.is_call, 1.0, -1.0) * (so_far - book.strike)) / so_far
    is_near = contracts.is_receding & (gap < _NEAR_LINES * line_spacing(book, _FIRST_LEVEL))
    return np.where(found.is_beside, _SURE_LEVEL, _FIRST_LEVEL + is_near)


def _is_deep(solver: Solver, is_exercised: Mask) -> Mask:
    """Whether each is well inside the region in which it is exercised."""
    terms = solver.contracts.terms
    is_deep = is_exercised & ~(terms.is_continuous & (terms.past < _YOUNG))
    for side in -_CLEARANCE, _CLEARANCE:
        if (rows := np.flatnonzero(is_deep)).size:
            own, level = solver.contracts.take(rows), np.full((1, rows.size), _FIRST_LEVEL)
            book, lines = own.book, np.where(own.book.is_call, -_CLEAR_LINES, _CLEAR_LINES)
            nearer = np.exp(np.where(own.is_receding, lines * line_spacing(book, _FIRST_LEVEL), 0.0))
            averages = own.terms._replace(so_far=own.terms.so_far * nearer)
            spot = book.spot * np.exp(side * _deviation(book, 1.0)) * nearer
            moved = solver.of(own._replace(book=book._replace(spot=spot, averages=averages)))
            is_deep[rows] = moved.values(np.arange(rows.size), level, level)[0, 0] <= moved.payoffs[0]
    return is_deep


def _sharpened(solver: Solver, prices: Floats, levels: Indices, wanted: Indices) -> tuple[Floats, Indices]:
    """The probes' prices and their levels: the `wanted` ones, unless those are too large to solve."""
    prices, levels = prices.copy(), levels.copy()
    if (rows := np.flatnonzero((wanted != levels).any(axis=0))).size:
        better = _estimate(solver, rows, finer := wanted[:, rows]).prices
        rows = rows[is_solved := ~np.isnan(better.sum(axis=0))]
        prices[:, rows], levels[:, rows] = better[:, is_solved], finer[:, is_solved]
    return prices, levels


def _greeks(solver: Solver, prices: Floats, levels: Indices) -> Floats:
    """Vega and rho are central differences on the price's own levels, whose grids move with the vol."""
    (book, _, bump, *_), every = solver.contracts, np.arange(levels.shape[1])
    interest, payout = (
        forward(book, name, every, _AT_ONCE * book.maturity) for name in ("rate", "dividend_yield")
    )
    theta = theta_of(
        prices, bump, interest, payout, forward(book, "vol", every, _AT_ONCE * book.maturity, np.square)
    )
    vol, rate, rows = (
        _VOL_BUMP * book.vol,
        _RATE_BUMP * _deviation(book, 1.0) / book.maturity,
        np.tile(every, 4),
    )
    shifts = Shifts(np.outer([1, -1, 0, 0], vol).ravel(), np.outer([0, 0, 1, -1], rate).ravel())
    moved = solver.of(solver.contracts.take(rows)._replace(shifts=shifts), leeway=2.0)
    values = moved.values(np.arange(rows.size), *_ladder(solver, rows, levels[:, rows]))[:, 0]
    up, down, higher, lower = _extrapolated(values).reshape(4, -1)
    delta, gamma, speed = by_spot(prices, bump, book.spot)
    return np.array([delta, gamma, theta, (up - down) / (2.0 * vol), (higher - lower) / (2.0 * rate), speed])
