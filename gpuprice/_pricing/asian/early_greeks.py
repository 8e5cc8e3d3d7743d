"""The Greeks of Asians that may be exercised early, as differences of values on the same levels.

A price within the tolerance does not make its differences good: not near the exercise boundary, and not where
it is small. So delta and vega have their errors estimated as a price has, and go on to finer levels.
"""

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import GREEKS, TOL_IN_2D
from gpuprice._book.book import Book
from gpuprice._pricing.asian.bumps import by_spot, theta_of
from gpuprice._pricing.asian.early_estimate import FIRST_LEVEL, deviation, extrapolate, ladder
from gpuprice._pricing.asian.early_grids import Shifts
from gpuprice._pricing.asian.early_levels import Solver
from gpuprice._pricing.common.timeline import forward

# The vol moves by this share of itself, and the rate by what moves the forward this share of a deviation.
_VOL_BUMP, _RATE_BUMP = 0.03, 0.03
# Delta's and vega's estimated errors may be this share of themselves, and a looser tolerance raises it in
# step. One that is next to nothing is judged against a twentieth of what it is at the money, per unit of spot
# and root of life.
_GREEK_TOL, _LEAST_DELTA, _LEAST_VEGA = 0.005, 0.025, 0.0115
# Where the price's levels exercise the spot, this one puts the boundary within the probes' reach of where it
# is. No Greek asks for more than the second.
_SURE_LEVEL, _FINEST_LEVEL = 4, 6
# A small vega lies in the tails, so its grids are cut off for this share of the tolerance. They may be this
# many times as large as a price's, whose own may have been at the limit.
_CUT_OFF_SHARE, _LEEWAY = 0.1, 3.0
# As a share of a life: a time before any curve's first point.
_AT_ONCE = 1e-9


def greeks_of(solver: Solver, levels: Indices, is_beside: Mask, tol: float) -> Floats:
    """From the price's `levels`. The grids move with the vol, so their errors cancel in vega."""
    (book, events, *_), size = solver.contracts, levels.shape[1]
    vol, rate = _VOL_BUMP * book.vol, _RATE_BUMP * deviation(book, 1.0) / book.maturity
    shifts = Shifts(np.outer([1, -1, 0, 0], vol).ravel(), np.outer([0, 0, 1, -1], rate).ravel())
    moved = solver.of(
        solver.contracts.take(np.tile(np.arange(size), 4))._replace(shifts=shifts), _CUT_OFF_SHARE, _LEEWAY
    )
    greeks, allowed = np.full((len(GREEKS), size), np.nan), _allowed(tol)

    def refine(rows: Indices, levels: Indices) -> None:
        while rows.size:
            found, errors = _on_levels(solver, moved, rows, levels)
            is_solved = ~np.isnan(found.sum(axis=0) + errors.sum(axis=0))
            greeks[:, rows[is_solved]] = found[:, is_solved]
            is_raised = (errors > 0.5 * allowed) | solver.contracts.terms.is_continuous[rows]
            levels = levels + is_raised
            is_open = is_solved & (errors.sum(axis=0) > allowed)
            is_open &= ((levels + events.lead[rows]) * is_raised).max(axis=0) <= _FINEST_LEVEL
            rows, levels = rows[is_open], levels[:, is_open]

    # A continuous average's first three levels can agree by chance, by more than a small vega bears.
    usual = FIRST_LEVEL + solver.contracts.terms.is_continuous
    least = np.ceil(np.where(is_beside, _SURE_LEVEL, usual) - events.lead).astype(np.intp)
    refine(np.arange(size), np.maximum(levels, least))
    too_large = np.flatnonzero(np.isnan(greeks[0]))
    refine(too_large, levels[:, too_large])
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


def _on_levels(solver: Solver, moved: Solver, rows: Indices, levels: Indices) -> tuple[Floats, Floats]:
    """The Greeks, and the larger of delta's and vega's relative errors: from the steps, and from the grid."""
    contracts, size, payoffs = solver.contracts.take(rows), solver.payoffs.shape[1], solver.payoffs[:, rows]
    book, bump, every = contracts.book, contracts.bump, np.arange(rows.size)
    values = ladder(solver, rows, levels)
    shifted = ladder(moved, (rows + size * np.arange(4)[:, None]).ravel(), np.tile(levels, 4))[:, 0]
    up, down, higher, lower = shifted.reshape(-1, 4, rows.size).swapaxes(0, 1)
    vol, rate = moved.contracts.shifts.vol[rows], moved.contracts.shifts.rate[rows + 2 * size]
    slopes = np.stack(
        [
            by_spot(values.swapaxes(0, 1), bump, book.spot)[0],
            (up - down) / (2.0 * vol),
            (higher - lower) / (2.0 * rate),
        ],
        axis=1,
    )
    limits, *errors = extrapolate(slopes, contracts, levels)
    relative = np.array(errors)[:, :2] / _sizes(limits[:2], book)

    is_exercised = values[3, 0] <= payoffs[0]
    is_astride = (values[1:4, 0] <= payoffs[0]).any(axis=0) & (values[3] > payoffs).any(axis=0)
    relative[0] += is_astride & contracts.events.is_stepped
    prices = np.where(is_exercised, payoffs, extrapolate(values, contracts, levels)[0])
    prices = np.maximum(prices, np.maximum(payoffs, 0.0))
    at_once = _AT_ONCE * book.maturity
    interest, payout = (forward(book, name, every, at_once) for name in ("rate", "dividend_yield"))
    theta = theta_of(prices, bump, interest, payout, forward(book, "vol", every, at_once, np.square))
    delta, gamma, speed = by_spot(prices, bump, book.spot)
    theta, vega, rho = np.where(is_exercised, 0.0, [theta, *limits[1:]])
    return np.array([delta, gamma, theta, vega, rho, speed]), relative.max(axis=1)
