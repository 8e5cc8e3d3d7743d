"""The exercise region at given times. Each time is a contract of its own, with the life that is left then.

A wide mesh finds the region. A second one, about each of its edges, then places that edge between nodes.
"""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.errors import InputError
from gpuprice._book.book import Book, LocalVol
from gpuprice._book.columns import CURVES
from gpuprice._pde.accuracy.batching import Group, solve_windows
from gpuprice._pde.accuracy.readout import in_contact
from gpuprice._pde.core.jobs import Job, run, together
from gpuprice._pde.core.problem import Grid, Solve
from gpuprice._pricing.common.timeline import Timeline, total
from gpuprice._pricing.events.periods import cut_up, dividend_gaps, grid_groups
from gpuprice._pricing.events.problems import Stages

ACCEPTS = CURVES | {"dividends", "exercise_times", "absorb_at", "local_vol"}
# The range of log x that is searched. x = 1 is the strike, and the margin past it keeps the ends away.
_DEEPEST, _MARGIN = -9.0, 0.5
# Nodes and steps: for the search, and for placing an edge. The last two differ by the reported error.
_SEARCH, _ROUGH, _FINE = (1000, 16), (400, 32), (800, 64)
# An edge is looked for this many of the search's cells to each side.
_SEARCH_CELLS = 4.0
# The tolerance for truncating the domain.
_TOL = 1e-6
# On an exercise date, a gain below this share of the strike cannot be told from the grid's error.
_LEAST_GAIN = 1e-8


class _Moments(NamedTuple):
    """Contracts from some time on. Exercise then pays intercept - slope x, where x is after any dividend.

    It `is_discrete` if the holder's right is for that moment, and not for the time that follows.
    """

    timeline: Timeline
    is_discrete: Mask
    intercept: Floats
    slope: Floats

    def take(self, rows: Mask | Indices) -> "_Moments":
        return _Moments(
            self.timeline.take(rows), self.is_discrete[rows], self.intercept[rows], self.slope[rows]
        )


def exercise_region(book: Book, time: Floats, solve: Solve) -> Floats:
    """For each row at its time: the edge nearest the strike, the other edge, and their error. NaN if absent.

    At the time of a dividend, a call's region is for the moment before it, and a put's for the moment after.
    """
    cash, retained = np.zeros(time.size), np.ones(time.size)
    if book.dividends is not None:
        rows, (when, amount, share) = book.dividends.flattened()
        now = (when == time[rows]) & (when > 0.0) & (book.is_call & book.is_american)[rows]
        cash[rows[now]], retained[rows[now]] = amount[now], 1.0 - share[now]
    is_cum_dividend, region = (cash > 0.0) | (retained < 1.0), np.full((3, time.size), np.nan)
    # A dividend that takes all that a call at the money has leaves nothing to wait for.
    takes_all = is_cum_dividend & (cash >= retained * book.strike)
    is_over = time == book.maturity

    with np.errstate(all="ignore"):
        places, jobs = [], []
        for rows, timeline in cut_up(book, time):
            is_discrete = is_cum_dividend[rows] | (timeline.may_exercise_today & ~timeline.is_american)
            slope = 1.0 - cash[rows] / (retained[rows] * timeline.strike)
            moments = _Moments(timeline, is_discrete, 1.0 / retained[rows], slope)
            wanted = (is_discrete | timeline.exercise_may_pay()[0]) & ~(is_over | takes_all)[rows]
            for own, is_local in grid_groups(timeline, wanted):
                job = _edges(moments.take(own), book.local_vol)
                if is_local:  # One at a time, for their memory.
                    region[:, rows[own]] = run(job, solve)
                else:
                    places.append(rows[own])
                    jobs.append(job)
        for rows, edges in zip(places, run(together(jobs), solve), strict=True):
            region[:, rows] = edges
        region[:2] = (region[:2] + cash) / retained

        over = np.flatnonzero(is_over)
        for rows, timeline in cut_up(book.take(over), np.zeros(over.size)) if over.size else ():
            region[:, over[rows]] = _at_expiry(timeline)
    is_bermudan = book.may_exercise_early & ~book.is_american
    at_strike = takes_all | (is_over & (is_cum_dividend | is_bermudan))
    region[:, at_strike] = np.outer([1.0, np.nan, 0.0], book.strike[at_strike])
    return region


def _at_expiry(timeline: Timeline) -> Floats:
    """The limit of an American's region: where it is in the money, and earns more than it forgoes."""
    earned = np.where(timeline.is_call, timeline.payout[-1], timeline.interest[-1])
    forgone = np.where(timeline.is_call, timeline.interest[-1], timeline.payout[-1])
    x = np.array(
        [np.where(forgone > earned, earned / forgone, 1.0), np.where(earned < 0.0, earned / forgone, np.nan)]
    )
    edges = timeline.strike * x**-timeline.sign
    side = np.sign(timeline.absorb_at - timeline.spot)
    edges[side * (edges - timeline.absorb_at) > 0.0] = np.nan
    exists = timeline.exercise_may_pay()[-1] & ~timeline.has_dividend[-1]
    return np.where(exists, np.vstack([edges, 0.0 * edges[0]]), np.nan)


def _edges(moments: _Moments, surface: LocalVol | None) -> Job[Floats]:
    """As `exercise_region`, but with the spot after any dividend."""
    timeline, direction = moments.timeline, -moments.timeline.sign
    # The search stays on the side of any absorbing level where the spot is.
    absorbing = direction * np.log(timeline.absorb_at / timeline.strike)
    is_above = direction * (timeline.spot - timeline.absorb_at) > 0.0
    is_below = ~is_above & ~np.isnan(absorbing)
    low = np.where(is_above, np.maximum(absorbing, _DEEPEST), _DEEPEST)
    high = np.minimum(np.log(moments.intercept / moments.slope) + _MARGIN, -_DEEPEST)
    high = np.where(is_below, np.minimum(absorbing, high), high)
    edges = np.full((2, low.size), np.nan)
    rows = np.flatnonzero(low < high)
    if not rows.size:
        return np.full((3, low.size), np.nan)
    found, spacing = yield from _scan(moments.take(rows), surface, low[rows], high[rows], _SEARCH)

    branches, columns = np.nonzero(~np.isnan(found))
    error = np.zeros_like(edges)
    if columns.size:
        own, guess, margin = rows[columns], found[branches, columns], _SEARCH_CELLS * spacing[columns]
        bounds = np.maximum(guess - margin, low[own]), np.minimum(guess + margin, high[own])
        scans = yield from together(
            [_scan(moments.take(own), surface, *bounds, grid) for grid in (_ROUGH, _FINE)]
        )
        rough, fine = (scan[branches, np.arange(own.size)] for scan, _ in scans)
        edges[branches, own] = np.where(np.isnan(fine), guess, fine)
        error[branches, own] = np.where(np.isnan(fine - rough), margin, np.abs(fine - rough))

    spots = timeline.strike * np.exp(direction * edges)
    # In the gap before a dividend, a put is still exercised at spots so low that the dividend could take
    # them whole. That is left out, unless a level ends the contract above those spots.
    in_gap = np.minimum(*(dividend_gaps(timeline, x).gain for x in (0.0, spots[0] / timeline.strike))) > 0.0
    is_wiped_out = ~timeline.is_call & in_gap & ~(is_above & (timeline.absorb_at > total(timeline.cash)))
    return np.where(is_wiped_out, np.nan, np.vstack([spots, np.fmax(*(error * spots))]))


def _scan(
    moments: _Moments, surface: LocalVol | None, low: Floats, high: Floats, size: tuple[int, int]
) -> Job[tuple[Floats, Floats]]:
    """On a mesh that covers low to high: log x at both edges of the highest contact set, and the spacing."""
    timeline, (nodes, steps), centre = moments.timeline, size, 0.5 * (low + high)
    timeline = timeline._replace(spot=timeline.strike * np.exp(-timeline.sign * centre))
    stages = Stages(timeline, surface, _TOL, around=0.5 * (high - low))
    group = Group(np.arange(low.size), [Grid(nodes, steps, len(timeline.end))], free_boundaries=2)
    values, origin, spacing = yield from solve_windows(stages.problems(), [group], nodes)
    if stages.local and stages.local.faults:
        raise InputError(next(iter(stages.local.faults.values())))
    if np.isnan(values).any():
        raise InputError("the solver did not converge on the boundary's grids: use the sweep or gtsv solver")

    index = np.arange(nodes)[:, None]
    x = np.exp(centre + (index - origin) * spacing)
    gap = values - (moments.intercept - moments.slope * x)
    contact = np.where(moments.is_discrete, gap < -_LEAST_GAIN, in_contact(values, x) & (x < 1.0))
    contact[[0, -1]] = False  # The ends are given, not found.
    highest = np.where(contact, index, -1).max(axis=0)
    lowest = np.where(~contact & (index < highest), index, 0).max(axis=0) + 1

    # The gap grows as the distance from a crossing, and as its square from a smooth contact.
    growth = np.where(moments.is_discrete, gap, np.sqrt(np.maximum(gap, 0.0)))
    upper = np.where(
        highest < nodes - 2, _between_nodes(growth, highest, 1, moments.is_discrete), nodes - 1.0
    )
    lower = _between_nodes(growth, lowest, -1, moments.is_discrete)
    edges = centre + (np.array([upper, lower]) - origin) * spacing
    # A lower edge below the range asked for may be no more than the mesh's end.
    exists = np.array([highest > 0, (lowest > 1) & (edges[1] > low)])
    return np.where(exists, edges, np.nan), spacing


def _between_nodes(growth: Floats, edge: Indices, side: int, is_discrete: Mask) -> Floats:
    """The position at which `growth` is zero, by inverse interpolation through three nodes from `edge` on."""
    nodes = (edge + side * (np.arange(3)[:, None] + ~is_discrete)).clip(0, len(growth) - 1)
    first, second, third = np.take_along_axis(growth, nodes, axis=0)
    bend = (1.0 / (third - second) - 1.0 / (second - first)) / (third - first)
    cells = ~is_discrete - first / (second - first) + first * second * bend
    return np.asarray(edge + side * np.where(np.isfinite(cells), cells, 0.5).clip(-0.5, 1.0))
