"""Solves Asians that may be exercised early, on any level of steps and any level of grid."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Averages, Book
from gpuprice._pde.core.task import Kind, Run, Task
from gpuprice._pricing.asian import early
from gpuprice._pricing.asian.bumps import SPOT_STEPS
from gpuprice._pricing.asian.early import PROBES, Step
from gpuprice._pricing.asian.early_grids import (
    PADDING,
    Shifts,
    line_unit,
    opening_weight,
    points_waited,
    tabulate,
)
from gpuprice._pricing.asian.early_times import Events

LEVELS = 13
# The most values that one grid computes, which bounds its time, and the most doubles of its
# workspace. A value costs more than one if its Gaussian has more taps than these, and so many if
# cash moves it.
_MOST_WORK, _MOST_ROOM, _USUAL_TAPS, _CASH_WORK = 3e8, 3e7, 16.0, 3.0
# The most steps of one grid, and of one run, which bounds the memory; and of one layout, whose arrays then
# stay in the cache.
_MOST_STEPS, _MOST_STEPS_RUN, _MOST_STEPS_LAID_OUT = 65_536, 262_144, 4_500
# The holder of an average that is moving away exercises now or not for long, so the value has a true kink
# across the lines. Until the average has spread, they are this many levels denser.
_DENSER_LEVELS = 6.0
# As in kernels/asian/early.h.
_GRID_ARRAYS, _LINE_ARRAYS, _NODE_ARRAYS = 3, 2, 7


class Contracts(NamedTuple):
    """`bump` is the share by which the probes' spots differ. See _DENSER_LEVELS for `is_receding`."""

    book: Book
    events: Events
    bump: Floats
    shifts: Shifts
    is_receding: Mask

    def take(self, rows: Indices) -> Self:
        shifts = Shifts._make(own[rows] for own in self.shifts)
        return type(self)(
            self.book.take(rows), self.events.take(rows), self.bump[rows], shifts, self.is_receding[rows]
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
        self._known: dict[int, Floats] = {}

    def of(self, contracts: Contracts, tol_share: float = 1.0, leeway: float = 1.0) -> Self:
        return type(self)(contracts, tol_share * self._tol, self._run, leeway)

    def values(self, rows: Indices, steps: Indices, grids: Indices) -> Floats:
        """For levels of the shape (cases, rows), values of the shape (cases, probes, rows).

        They are NaN where a grid would be too large.
        """
        is_stepped = self.contracts.events.is_stepped[rows]
        has_grid = ~is_stepped | self.has_lines[rows]
        keys = ((rows * LEVELS + steps * is_stepped) * LEVELS + grids * has_grid).ravel().tolist()
        if (new := np.array(sorted(set(keys) - self._known.keys()), dtype=np.intp)).size:
            found = self._solve(new // LEVELS**2, new // LEVELS % LEVELS, new % LEVELS)
            self._known.update(zip(new.tolist(), found.T, strict=True))
        values = np.array([self._known[key] for key in keys]).reshape(*grids.shape, PROBES).swapaxes(1, 2)
        larger: Floats = np.maximum(values, self.payoffs[:, rows])
        return larger

    def _solve(self, rows: Indices, steps: Indices, grids: Indices) -> Floats:
        counts = self.contracts.events.take(rows).counts(steps)
        values, order = np.full((PROBES, rows.size), np.nan), np.argsort(counts, kind="stable")
        for together in _groups(order[counts[order] <= _MOST_STEPS], counts, _MOST_STEPS_RUN):
            parts = (
                _lay_out(self.contracts.take(rows[own]), steps[own], grids[own], self._tol)
                for own in _groups(together, counts, _MOST_STEPS_LAID_OUT)
            )
            problems, entries, room, work, units = map(np.concatenate, zip(*parts, strict=True))
            problems[:, 0] = (np.cumsum(counts[together]) - counts[together]) * len(Step._fields)
            if (fits := np.maximum(work / _MOST_WORK, room / _MOST_ROOM) <= self._leeway).any():
                task = Task(
                    Kind.EARLY_ASIAN,
                    np.ascontiguousarray(problems[fits]),
                    entries,
                    PROBES,
                    room[fits],
                    work[fits],
                    early.solve,
                )
                values[:, together[fits]] = (self._run(task) * units[fits]).T
        return values


def _groups(places: Indices, counts: Indices, most: int) -> Iterator[Indices]:
    """Of `places` with rising `counts`: runs of at least one, that have `most` if padded to their last."""
    while places.size:
        size = max(np.count_nonzero(counts[places] * np.arange(1, places.size + 1) <= most), 1)
        yield places[:size]
        places = places[size:]


def _lay_out(contracts: Contracts, steps: Indices, grids: Indices, tol: float) -> tuple[Floats, ...]:
    """A Task's problems, entries, room and work, and what turns its results into prices.

    The work is endless for a problem that has a number which is not finite.
    """
    (book, events, _, shifts, is_receding), times = contracts, contracts.events.times(steps)
    spots, averages = contracts.probes(opening_weight(contracts.terms, events, times))
    unit = line_unit(book)
    probes = np.log([averages / np.where(unit > 0.0, unit, averages), spots / averages])
    levels = np.array([steps, grids, grids + _DENSER_LEVELS * is_receding]) + events.lead
    header, step = tabulate(book, events, times, levels, shifts, tol, probes)

    is_real = np.arange(len(times.times))[:, None] < times.steps
    in_turn = np.arange(is_real.size).reshape(is_real.shape).T[is_real.T]
    real = Step._make(field.take(in_turn) for field in step)
    starts, table = np.cumsum(times.steps) - times.steps, np.stack(real, axis=1).ravel()
    is_sound = np.isfinite(np.add.reduceat(table, starts * len(real)))
    is_sound &= np.isfinite(probes).all(axis=(0, 1))
    earlier = points_waited(step, contracts.terms.is_geometric).take(in_turn)
    waiting = earlier * np.where(real.cash > 0.0, _CASH_WORK, real.taps / _USUAL_TAPS)
    work = np.add.reduceat(real.lines * np.maximum(real.nodes, waiting), starts)
    room = _GRID_ARRAYS * header.most_points + _LINE_ARRAYS * (header.lines + PADDING)
    room += _NODE_ARRAYS * (np.maximum(header.most_nodes, PROBES) + PADDING)
    problems = np.vstack([*np.broadcast_arrays(*header), *probes], dtype=np.float64).T
    return problems, table, room, np.where(is_sound, work, np.inf), (averages + book.strike).T
