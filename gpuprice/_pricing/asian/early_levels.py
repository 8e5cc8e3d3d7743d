"""Solves Asians that may be exercised early, on any level of steps and any level of grid."""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Averages, Book
from gpuprice._pde.core.task import Kind, Run, Task
from gpuprice._pricing.asian import early
from gpuprice._pricing.asian.bumps import SPOT_STEPS
from gpuprice._pricing.asian.early import PROBES, Header, Step
from gpuprice._pricing.asian.early_grids import PADDING, Shifts, opening_weight, tabulate
from gpuprice._pricing.asian.early_times import Events

LEVELS = 13
# The most values that one grid computes, which takes about half a second, and the most doubles of its
# workspace. A value costs more than one if its Gaussian has more taps than these.
_MOST_WORK, _MOST_ROOM, _USUAL_TAPS = 3e8, 3e7, 16.0
# The most steps that are laid out at once. It bounds the memory.
_MOST_STEPS = 65_536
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
        self._known: dict[int, Floats] = {}

    def of(self, contracts: Contracts, leeway: float = 1.0) -> Self:
        return type(self)(contracts, self._tol, self._run, leeway)

    def values(self, rows: Indices, steps: Indices, grids: Indices) -> Floats:
        """For levels of the shape (cases, rows), values of the shape (cases, probes, rows).

        They are NaN where a grid would be too large.
        """
        is_stepped = self.contracts.events.is_stepped[rows]
        has_grid = ~is_stepped | (self.contracts.book.strike[rows] > 0.0)
        keys = ((rows * LEVELS + steps * is_stepped) * LEVELS + grids * has_grid).ravel().tolist()
        if (new := np.array(sorted(set(keys) - self._known.keys()), dtype=np.intp)).size:
            found = self._solve(new // LEVELS**2, new // LEVELS % LEVELS, new % LEVELS)
            self._known.update(zip(new.tolist(), found.T, strict=True))
        values = np.array([self._known[key] for key in keys]).reshape(*grids.shape, PROBES).swapaxes(1, 2)
        larger: Floats = np.maximum(values, self.payoffs[:, rows])
        return larger

    def _solve(self, rows: Indices, steps: Indices, grids: Indices) -> Floats:
        """Those with about as many steps are laid out together."""
        counts = self.contracts.events.take(rows).counts(steps)
        values, depths = np.full((PROBES, rows.size), np.nan), 4.0 ** np.ceil(0.5 * np.log2(counts))
        for depth in np.unique(depths[counts <= _MOST_STEPS]).tolist():
            alike = np.flatnonzero(depths == depth)
            for own in np.array_split(alike, int(np.ceil(alike.size * depth / _MOST_STEPS))):
                values[:, own] = self._solve_alike(self.contracts.take(rows[own]), steps[own], grids[own])
        return values

    def _solve_alike(self, contracts: Contracts, steps: Indices, grids: Indices) -> Floats:
        (book, events, _, shifts, is_receding), times = contracts, contracts.events.times(steps)
        spots, averages = contracts.probes(opening_weight(contracts.terms, events, times))
        probes = np.log([averages / np.where(book.strike > 0.0, book.strike, averages), spots / averages])
        header, step = tabulate(
            book,
            events,
            times,
            np.array([steps, grids, grids + _DENSER_LEVELS * is_receding]),
            shifts,
            self._tol,
            probes,
        )
        is_real, table = np.arange(len(times.times)) < times.steps[:, None], np.array(step).T
        costs = step.nodes * step.lines * np.maximum(step.taps / _USUAL_TAPS, 1.0)
        work = np.where(is_real.T, costs, 0.0).sum(axis=0)
        room = _GRID_ARRAYS * header.most_points + _LINE_ARRAYS * (header.lines + PADDING)
        room += _NODE_ARRAYS * (np.maximum(header.most_nodes, PROBES) + PADDING)
        is_sound = (np.isfinite(table).all(axis=2) | ~is_real).all(axis=1) & np.isfinite(probes).all(
            axis=(0, 1)
        )
        is_sound &= np.maximum(work / _MOST_WORK, room / _MOST_ROOM) <= self._leeway
        sizes = times.steps * is_sound * len(Step._fields)
        fields = Header._make(np.broadcast_arrays(*header._replace(first_entry=np.cumsum(sizes) - sizes)))
        problems = np.ascontiguousarray(np.vstack([*fields, *probes]).T[is_sound], dtype=np.float64)
        values = np.full(spots.shape, np.nan)
        if is_sound.any():
            entries = table[is_real & is_sound[:, None]].ravel()
            task = Task(
                Kind.EARLY_ASIAN, problems, entries, PROBES, room[is_sound], work[is_sound], early.solve
            )
            values[:, is_sound] = self._run(task).T
        found: Floats = values * (averages + book.strike)
        return found
