"""Solves on a fitted grid that is chosen beforehand, and on one coarser grid for the error estimate.

The errors of fitted steps scatter about zero, in proportion to a `size` that is known from the problem. So
the grid is the coarsest whose rms error lies well within the target, and nothing is refined: a problem
whose estimate still misses is left to refinement.py.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._pde.accuracy.batching import Plan, Problems
from gpuprice._pde.accuracy.refinement import Solution
from gpuprice._pde.core.jobs import Job
from gpuprice._pde.core.problem import Batch, Grid, Solve, Stage, Timing, tabulate
from gpuprice._pde.core.schedule import fits

# bench/fit_steps.py checks these.
# A target is at least this many rms errors. The largest error among millions of problems is about ten.
_MARGIN = 13.0
# The estimate is this many rms errors, plus this many times the error that the coarser grid suggests.
_KNOWN_ERRORS, _SEEN_ERRORS = 3.0, 1.5
# By a grid's steps, those of its coarser one.
_COARSER = {8: 6, 10: 6, 12: 8, 16: 8, 20: 10, 26: 12, 34: 16}


class Level(NamedTuple):
    coarse: Grid
    fine: Grid
    coarse_rms: float
    rms: float

    @classmethod
    def of(cls, coarse_steps: int, steps: int) -> "Level":
        coarse, fine = (Grid(fits()[own].nodes, own, timing=Timing.FITTED) for own in (coarse_steps, steps))
        return cls(coarse, fine, fits()[coarse_steps].rms, fits()[steps].rms)

    def error(self, coarse: Any, fine: Any, size: Any) -> Any:
        seen = abs(fine - coarse) * (_SEEN_ERRORS * self.rms / self.coarse_rms)
        return seen + size * (_KNOWN_ERRORS * self.rms)


LEVELS = [Level.of(coarser, steps) for steps, coarser in _COARSER.items()]
_LARGEST_SIZES = np.array([1.0 / (_MARGIN * level.rms) for level in LEVELS])
_NODES, _STEPS = np.array([level.fine[:2] for level in LEVELS]).T


def _level_for(size: Floats, target: Floats) -> Indices:
    """The place in LEVELS, or its length if none is fine enough."""
    return _LARGEST_SIZES.searchsorted(size / target)


def solve(stage: Stage, size: Floats, target: Floats) -> Job[tuple[Indices, Solution]]:
    """For problems of one stage and one free boundary: the places of those with a level, and the solution."""
    levels = _level_for(size, target)
    taken = np.argsort(levels.astype(np.uint8), kind="stable")
    ends = np.bincount(levels, minlength=len(LEVELS))[: len(LEVELS)].cumsum().tolist()
    taken = taken[: ends[-1]]
    runs = zip(LEVELS, pairwise([0, *ends]), strict=True)
    used = [(level, slice(start, stop)) for level, (start, stop) in runs if start < stop]
    table = tabulate(Stage._make(field[taken] if isinstance(field, np.ndarray) else field for field in stage))
    levels, size = levels[taken], size[taken]
    tables = [np.ascontiguousarray(table[0, :, own]) for _, own in used]
    solved = yield [
        Batch(own, grid, 1)
        for (level, _), own in zip(used, tables, strict=True)
        for grid in (level.coarse, level.fine)
    ]

    values, errors, ones = np.empty(taken.size), np.empty(taken.size), np.ones_like(taken)
    for (level, own), coarse, fine in zip(used, solved[::2], solved[1::2], strict=True):
        values[own], errors[own] = fine, level.error(coarse, fine, size[own])
    plan = Plan(_NODES[levels], _STEPS[levels], ones, ones, timing=Timing.FITTED)
    return taken, Solution(values, errors, plan, Problems(table, ones))


def solve_one(stage: Stage, size: Any, target: Any, solve: Solve) -> tuple[Any, Any]:
    """The same value and error, from scalars. If no level is fine enough, the error is infinite."""
    if (place := int(_level_for(size, target))) == len(LEVELS):
        return np.nan, np.inf
    level, table = LEVELS[place], np.array(stage)[:, None]
    coarse, fine = (
        values[0, 0] for values in solve([Batch(table, level.coarse, 1), Batch(table, level.fine, 1)])
    )
    return fine, level.error(coarse, fine, size)
