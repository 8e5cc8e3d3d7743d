"""Solves Asians that may be exercised early, on any level of steps and any level of grid."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Averages, Book
from gpuprice._pde.core.task import Kind, Run, Task
from gpuprice._pricing.asian import early
from gpuprice._pricing.asian.bumps import SPOT_STEPS
from gpuprice._pricing.asian.early import PROBES, Header, Step, opens
from gpuprice._pricing.asian.early_grids import line_unit, tabulate
from gpuprice._pricing.asian.early_paths import Shifts, opening_weight
from gpuprice._pricing.asian.early_times import Events
from gpuprice._pricing.common.timeline import previous

LEVELS = 13
# The most values that one grid computes, which bounds its time, and the most doubles of its
# workspace. A value costs more than one if its Gaussian has more taps than these, and so many if
# cash moves it.
_MOST_WORK, _MOST_ROOM, _USUAL_TAPS, _CASH_WORK = 3e8, 3e7, 16.0, 3.0
# The most steps of one grid, and of one run, which bounds the memory; and of one layout, whose arrays then
# stay in the cache.
_MOST_STEPS, _MOST_STEPS_RUN, _MOST_STEPS_LAID_OUT = 65_536, 262_144, 7_500
# As in kernels/asian/early.h, which pads a row by up to so many doubles, and aligns its grids.
_GRID_ARRAYS, _LINE_ARRAYS, _NODE_ARRAYS, _PADDING, _ALIGNMENT = 2, 2, 7, 23, 16


class Contracts(NamedTuple):
    """`bump` is the share by which the probes' spots differ.

    Until the average has spread, its lines are `denser` by so many levels.
    """

    book: Book
    events: Events
    bump: Floats
    shifts: Shifts
    denser: Floats

    def take(self, rows: Indices) -> Self:
        shifts = Shifts._make(own[rows] for own in self.shifts)
        return type(self)(
            self.book.take(rows), self.events.take(rows), self.bump[rows], shifts, self.denser[rows]
        )

    @property
    def terms(self) -> Averages:
        assert self.book.averages is not None
        return self.book.averages

    def probes(self, weight: Floats) -> tuple[Floats, Floats]:
        """Their spots, and their averages once these have taken in today's `weight`.

        The last two leave a fixing of today where it is. Before an average starts, today's spot stands in.
        """
        book, terms = self.book, self.terms
        spots = book.spot * (1.0 + SPOT_STEPS[:, None] * self.bump)
        stays = (np.arange(PROBES)[:, None] >= PROBES - 2) & (self.events.today > 0.0)
        fixed, so_far = np.where(stays, book.spot, spots), np.where(terms.past > 0.0, terms.so_far, book.spot)
        share = weight / np.where(weight > 0.0, terms.past + weight, 1.0)
        geometric = so_far ** (1.0 - share) * fixed**share
        return spots, np.where(terms.is_geometric, geometric, so_far + share * (fixed - so_far))

    def payoffs(self) -> Floats:
        """What exercise pays today at each probe; -inf where it is not allowed, or pays nothing."""
        book, terms, (spots, average) = self.book, self.terms, self.probes(self.events.today)
        average = np.where(terms.past + self.events.today > 0.0, average, spots)
        is_allowed = book.may_exercise_at(np.zeros(book.spot.size))
        gain = np.where(terms.is_floating, spots - average, average - book.strike)
        gain = np.where(book.is_call, gain, -gain)
        return np.where(is_allowed & (self.events.begin == 0.0) & (gain > 0.0), gain, -np.inf)


class Solver:
    """It keeps what it has solved. Its grids may be `leeway` times as large as usual."""

    def __init__(self, contracts: Contracts, tol: float, run: Run, leeway: float = 1.0) -> None:
        self._leeway = leeway
        self.contracts, self.payoffs, self._tol, self._run = contracts, contracts.payoffs(), tol, run
        self.has_lines = line_unit(contracts.book) > 0.0
        self._keys, self._known = np.empty(0, np.intp), np.empty((0, PROBES))

    def of(self, contracts: Contracts, tol_share: float = 1.0, leeway: float = 1.0) -> Self:
        return type(self)(contracts, tol_share * self._tol, self._run, leeway)

    def values(self, rows: Indices, steps: Indices, grids: Indices) -> Floats:
        """For levels of the shape (cases, rows), values of the shape (cases, probes, rows).

        They are NaN where a grid would be too large.
        """
        is_stepped = self.contracts.events.is_stepped[rows]
        has_grid = ~is_stepped | self.has_lines[rows]
        keys = (rows * LEVELS + steps * is_stepped) * LEVELS + grids * has_grid
        if (new := np.setdiff1d(keys, self._keys)).size:
            places = np.searchsorted(self._keys, new)
            found = self._solve(new // LEVELS**2, new // LEVELS % LEVELS, new % LEVELS)
            self._keys = np.insert(self._keys, places, new)
            self._known = np.insert(self._known, places, found, axis=0)
        values = self._known[np.searchsorted(self._keys, keys)].swapaxes(1, 2)
        larger: Floats = np.maximum(values, self.payoffs[:, rows])
        return larger

    def _solve(self, rows: Indices, steps: Indices, grids: Indices) -> Floats:
        counts = self.contracts.events.take(rows).counts(steps)
        values, order = np.full((rows.size, PROBES), np.nan), np.argsort(counts, kind="stable")
        order = order[counts[order] <= _MOST_STEPS]
        is_geometric = self.contracts.terms.is_geometric[rows[order]]
        for alike in order[is_geometric], order[~is_geometric]:
            for own in _groups(alike, counts, _MOST_STEPS_RUN):
                values[own] = self._solve_together(rows[own], steps[own], grids[own], counts[own])
        return values

    def _solve_together(self, rows: Indices, steps: Indices, grids: Indices, counts: Indices) -> Floats:
        starts, entries = np.cumsum(counts) - counts, np.empty((counts.sum(), len(Step._fields)))
        parts = (
            _lay_out(self.contracts.take(rows[own]), steps[own], grids[own], self._tol, entries, starts[own])
            for own in _groups(np.arange(rows.size), counts, _MOST_STEPS_LAID_OUT)
        )
        problems, room, work, units = map(np.concatenate, zip(*parts, strict=True))
        values = np.full(units.shape, np.nan)
        if (fits := np.maximum(work / _MOST_WORK, room / _MOST_ROOM) <= self._leeway).any():
            problems = np.ascontiguousarray(problems[fits])
            task = Task(
                Kind.EARLY_ASIAN, problems, entries.ravel(), PROBES, room[fits], work[fits], early.solve
            )
            values[fits] = self._run(task) * units[fits]
        return values


def _groups(places: Indices, counts: Indices, most: int) -> Iterator[Indices]:
    """Of `places` with rising `counts`: runs of at least one, that have `most` if padded to their last."""
    while places.size:
        size = max(np.count_nonzero(counts[places] * np.arange(1, places.size + 1) <= most), 1)
        yield places[:size]
        places = places[size:]


def _lay_out(
    contracts: Contracts, steps: Indices, grids: Indices, tol: float, entries: Floats, starts: Indices
) -> tuple[Floats, ...]:
    """A Task's problems, room and work, and what turns its results into prices.

    Each contract's Steps go into the rows of `entries` from its start on. The work is endless for a problem
    that has a number which is not finite.
    """
    (book, events, _, shifts, denser), terms = contracts, contracts.terms
    times, unit = events.times(steps), line_unit(book)
    spots, averages = contracts.probes(opening_weight(terms, events, times))
    probes = np.log([averages / np.where(unit > 0.0, unit, averages), spots / averages])
    levels = np.array([steps, grids, grids + denser]) + events.lead
    scale, padded = tabulate(book, events, times, levels, shifts, tol, probes)

    step, firsts = Step._make(field.take(times.in_turn) for field in padded), starts - starts[0]
    table = entries[starts[0] :][: times.in_turn.size]
    table.T[:] = step
    is_sound = np.isfinite(np.add.reduceat(table.ravel(), firsts * len(step)) + probes.sum(axis=(0, 1)))
    # The points of the time before, whose values come from each step.
    earlier = previous(np.where(opens(terms.is_geometric[0], step.kept, step.gain), 1.0, step.nodes), PROBES)
    earlier[firsts] = PROBES
    waiting = earlier * np.where(step.cash > 0.0, _CASH_WORK, step.taps / _USUAL_TAPS)
    work = np.add.reduceat(step.lines * np.maximum(step.nodes, waiting), firsts)
    points = (np.maximum(step.nodes, earlier) + 1.0) * (step.lines + _PADDING)
    nodes, points, lines = (np.maximum.reduceat(own, firsts) for own in (step.nodes, points, step.lines))
    points = _ALIGNMENT * np.ceil(points / _ALIGNMENT)
    room = _GRID_ARRAYS * points + _LINE_ARRAYS * (lines + _PADDING)
    room += _NODE_ARRAYS * (np.maximum(nodes, PROBES) + _PADDING)
    header = Header(
        starts * len(step), times.steps, nodes, points, lines, scale, terms.is_geometric, book.strike > 0.0
    )
    problems = np.concatenate([header, *probes]).T
    return problems, room, np.where(is_sound, work, np.inf), (averages + book.strike).T
