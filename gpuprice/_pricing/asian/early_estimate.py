"""Extrapolates the values of Asians that may be exercised early, and estimates the error that is left.

A value is extrapolated from three levels of steps. A continuous average's grids go up with its steps, as
their errors are then as regular. Fixings leave kinks across the lines, whose errors are erratic. So there the
three share one grid, which is judged by two coarser ones. So they do if the strike floats, as its lines show
only cash, and few will do. `levels` has the finest of the steps and of the grid, in the shape (2, rows).
"""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Book
from gpuprice._pricing.asian.early_levels import Contracts, Solver
from gpuprice._pricing.common.timeline import forward

# As a share of a life: a time before any curve's next point.
AT_ONCE = 1e-9
# The finest of the first three levels, and the levels below it that an estimate takes.
FIRST_LEVEL, _BELOW = 2, np.array([[2], [1], [0]])
# What more steps add hardly depends on the grid, unless the spot is exercised. So it is found on a grid that
# is at most this many levels ahead of them.
_AHEAD = 1
# Each level divides the grid's regular error by this.
_GRID_ORDER = 2.0**1.5
# The error of an extrapolation: these shares of the change between the two of first order, and of the last
# change of the value. Two levels on, it is the change since the last extrapolation, and this share of the
# first. The kinks that make the last change leave errors of their own, so its share only falls with the
# nodes' spacing.
_OF_CHANGE, _OF_STEP, _OF_LATER_CHANGE = 1.0, 0.04, 0.5
# A shared grid's error: this share of the change between its two extrapolations; and a share of its
# last change, which is the more erratic with fewer fixings than these. So it is for a seasoned average with a
# deviation of 1 or more: where the spot collapses, the payoff's kink stays sharp, and rings across the lines.
_OF_GRID_CHANGE, _OF_FEW, _OF_MANY, _MANY_FIXINGS = 0.6, 0.6, 0.25, 48
# Kinks fall between the nodes and the lines, at random. On level 0 that can cost this times the deviation.
# It is the second for a floating strike, which has one line, and where dividends and curves fall unevenly
# among a continuous average's steps.
_ERRATIC, _MORE_ERRATIC = 8e-4, 16e-4
# If an average travels this many deviations, the best time to exercise is nearly the same on all paths.
# Its kinks then cross lines that are further apart, and cost more in proportion, up to the second factor.
_FAR, _MOST_FOR_FAR = 2.0, 30.0
# A spot that some level exercises may be nearer to the boundary than a Bermudan can tell. That can cost this
# times the deviation over the steps, or the second if the finest level exercises the spots around it too.
_BESIDE_BOUNDARY, _WITHIN_BOUNDARY = 0.04, 0.016
# A young average moves as the root of time, and a payoff decays only in proportion to time. So a short wait
# gains up to this share of the deviation over m, which is the decay over the whole time in deviations. The
# levels show that gain only once they have the second times m steps. It is gone at an age of the third over
# m^2, as a share of the time.
_SHORT_WAIT, _STEPS_TO_SEE, _TOO_OLD = 0.04, 12.0, 0.02


class Estimate(NamedTuple):
    """Prices, their errors from the steps and from the grid, and whether any level exercises them."""

    price: Floats
    of_steps: Floats
    of_grid: Floats
    is_exercised: Mask
    is_beside: Mask


def deviation(book: Book, most: float) -> Floats:
    return np.minimum(np.sqrt(book.at_expiry("vol", np.square) * book.maturity), most)


def ladder(solver: Solver, rows: Indices, levels: Indices) -> Floats:
    """The values that `extrapolate` takes. Shape (6, probes, rows).

    They are on the level before the three, if that is of use; on the three; and on the two coarser grids.
    """
    contracts = solver.contracts.take(rows)
    is_later, is_tied = _is_later(contracts, levels), grid_follows_steps(contracts)
    steps, grids = levels[0] - _BELOW, levels[1] - _BELOW * is_tied
    steps = np.vstack([steps[0] - is_later, steps, steps[[0, 0]]])
    grids = np.vstack([grids[0] - (is_later & is_tied), grids, grids[0] - _BELOW[:2] * ~is_tied])
    if not (is_ahead := levels[1] > levels[0] + _AHEAD).any():
        return solver.values(rows, steps, grids)
    first = solver.values(rows, steps[1:2], grids[1:2])
    is_ahead &= ~(first <= solver.payoffs[:, rows]).any(axis=(0, 1))
    grids[:4, is_ahead] = levels[0, is_ahead] + _AHEAD
    values = solver.values(rows, steps, grids)
    values[:4] += first - values[1]
    return values


def grid_follows_steps(contracts: Contracts) -> Mask:
    return contracts.terms.is_continuous & ~contracts.terms.is_floating


def _is_later(contracts: Contracts, levels: Indices) -> Mask:
    return np.asarray(levels[0] + contracts.events.lead.clip(0.0) + is_uneven(contracts) >= FIRST_LEVEL + 2)


def is_uneven(contracts: Contracts) -> Mask:
    """Whether dividends, curves or a best time to exercise fall among a continuous average's steps.

    Three levels can then mislead.
    """
    is_plain = contracts.book.has_only({"average"}) & (contracts.events.travel < _FAR)
    return contracts.terms.is_continuous & ~is_plain


def extrapolate(values: Floats, contracts: Contracts, levels: Indices) -> tuple[Floats, Floats, Floats]:
    """The limit of a ladder of values or of their differences, and its errors from the steps and the grid."""
    _, first, middle, last, coarsest, coarse = values
    limit, step, gain = _limit(values[1:4]), last - middle, first - coarse
    change = np.abs(2.0 * step - (middle - first))
    of_kinks = _OF_STEP * 2.0 ** (0.5 * (FIRST_LEVEL - levels[0] - contracts.events.lead)) * np.abs(step)
    of_steps = np.where(
        _is_later(contracts, levels),
        np.abs(limit - _limit(values[:3])) + _OF_LATER_CHANGE * change + of_kinks,
        _OF_CHANGE * change + _OF_STEP * np.abs(step),
    )
    rings = (contracts.terms.past > 0.0) & (deviation(contracts.book, 1.0) == 1.0)
    share = np.where((contracts.terms.counts < _MANY_FIXINGS) | rings, _OF_FEW, _OF_MANY)
    of_grid = _OF_GRID_CHANGE * np.abs(gain - (coarse - coarsest) / _GRID_ORDER) + share * np.abs(gain)
    return limit + gain / (_GRID_ORDER - 1.0), of_steps, of_grid


def _limit(values: Floats) -> Floats:
    """Without the terms in 1 / steps and in its power 3/2."""
    coarse, fine = 2.0 * values[1:] - values[:-1]
    found: Floats = fine + (fine - coarse) / (_GRID_ORDER - 1.0)
    return found


def _unseen_gain(contracts: Contracts, steps: Indices) -> Floats:
    """What a short wait gains as a continuous average starts, if so many `steps` are too few to show it."""
    (book, events, *_), terms, gains = contracts, contracts.terms, np.zeros(steps.size)
    is_young = terms.is_continuous & book.is_american & ~terms.is_floating & (terms.past < _TOO_OLD)
    if (rows := np.flatnonzero(is_young)).size:
        begin, span, spot = events.begin[rows], (events.life - events.begin)[rows], book.spot[rows]
        at = begin + AT_ONCE * span
        rate, payout = (forward(book, name, rows, at) for name in ("rate", "dividend_yield"))
        spread, sign = (
            np.sqrt(forward(book, "vol", rows, at, np.square) * span),
            2.0 * book.is_call[rows] - 1.0,
        )
        payoff = np.maximum(sign * (1.0 - book.strike[rows] / spot * np.exp((payout - rate) * begin)), 0.0)
        decay = (0.5 * sign * (payout - rate) + rate * payoff) * span / spread
        is_unseen = (steps[rows] < _STEPS_TO_SEE * decay) & (terms.past[rows] * decay**2 < _TOO_OLD)
        gains[rows] = np.where(is_unseen, _SHORT_WAIT * spread * spot / decay, 0.0)
    return gains


def _erratic(contracts: Contracts, levels: Indices, steps: Indices) -> Floats:
    """What the kinks may cost, in deviations: as an error of the steps, and of the grid.

    A floating strike's fall only between its nodes, which follow its `steps` if it has any. Fixings add to
    those, and the nodes are the closer for them.
    """
    events, terms = contracts.events, contracts.terms
    is_by_steps = terms.is_floating & events.is_stepped
    of_nodes = np.maximum(levels[0], np.log2(steps / events.first_steps) * ~terms.is_continuous)
    level = np.where(is_by_steps, of_nodes, levels[1]) + events.lead
    share = np.where(terms.is_floating | is_uneven(contracts), _MORE_ERRATIC, _ERRATIC)
    share *= np.where(terms.is_floating, 1.0, np.clip(events.travel / _FAR, 1.0, _MOST_FOR_FAR))
    return np.where([is_by_steps, ~is_by_steps], share / _GRID_ORDER**level, 0.0)


def estimate(solver: Solver, rows: Indices, levels: Indices) -> Estimate:
    """Of today's price. The errors are NaN where a grid is too large to solve."""
    contracts, probed, payoffs = (
        solver.contracts.take(rows),
        ladder(solver, rows, levels),
        solver.payoffs[:, rows],
    )
    values, payoff = probed[:, 0], payoffs[0]
    (book, events, *_), terms = contracts, contracts.terms
    price, of_steps, of_grid = extrapolate(values, contracts, levels)
    size = np.where(terms.is_floating, 1.0, np.sqrt(1.0 - terms.past)) * deviation(book, 2.0) * book.spot
    is_exercised, is_beside = values[3] <= payoff, (values[1:4] <= payoff).any(axis=0) & events.is_stepped
    beside = np.where((probed[3] <= payoffs).all(axis=0), _WITHIN_BOUNDARY, _BESIDE_BOUNDARY)
    steps = events.counts(levels[0])
    of_steps += is_beside * beside * size / steps + _unseen_gain(contracts, steps)
    of_steps, of_grid = np.array([of_steps, of_grid]) + size * _erratic(contracts, levels, steps)
    return Estimate(np.where(is_exercised, payoff, price), of_steps, of_grid, is_exercised, is_beside)
