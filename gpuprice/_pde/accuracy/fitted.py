"""Solves on a fitted grid that is chosen beforehand, and on one coarser grid for the error estimate.

The errors of fitted steps scatter about zero, in proportion to a `size` that is known from the problem. So
the grid is the coarsest whose rms error lies well within the target, and nothing is refined: a problem
whose estimate still misses is left to refine.py.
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

# A target is at least this many rms errors. The largest error among millions of problems is about ten.
_MARGIN = 13.0
# The estimate is this many rms errors, plus this many times the error that the coarser grid suggests.
_KNOWN_ERRORS, _SEEN_ERRORS = 3.0, 1.5
# By a grid's steps, those of its coarser one.
_COARSER = {8: 6, 10: 6, 12: 8, 16: 8, 20: 10, 26: 12, 34: 16}


class Rung(NamedTuple):
    coarse: Grid
    fine: Grid
    coarse_rms: float
    rms: float

    @classmethod
    def of(cls, coarse_steps: int, steps: int) -> "Rung":
        coarse, fine = (Grid(fits()[own].nodes, own, timing=Timing.FITTED) for own in (coarse_steps, steps))
        return cls(coarse, fine, fits()[coarse_steps].rms, fits()[steps].rms)

    def error(self, coarse: Any, fine: Any, size: Any) -> Any:
        seen = abs(fine - coarse) * (_SEEN_ERRORS * self.rms / self.coarse_rms)
        return seen + size * (_KNOWN_ERRORS * self.rms)


RUNGS = [Rung.of(coarser, steps) for steps, coarser in _COARSER.items()]
_LARGEST_SIZES = np.array([1.0 / (_MARGIN * rung.rms) for rung in RUNGS])
_NODES, _STEPS = np.array([rung.fine[:2] for rung in RUNGS]).T


def _rung_for(size: Floats, target: Floats) -> Indices:
    """The place in RUNGS, or its length if none is fine enough."""
    return _LARGEST_SIZES.searchsorted(size / target)


def solve(stage: Stage, size: Floats, target: Floats) -> Job[tuple[Indices, Solution]]:
    """For one-sided problems of one stage: the places of those that have a rung, and their solution."""
    rungs = _rung_for(size, target)
    taken = np.argsort(rungs.astype(np.uint8), kind="stable")
    ends = np.bincount(rungs, minlength=len(RUNGS))[: len(RUNGS)].cumsum().tolist()
    taken = taken[: ends[-1]]
    used = [
        (rung, slice(*run)) for rung, run in zip(RUNGS, pairwise([0, *ends]), strict=True) if run[0] < run[1]
    ]
    table = tabulate(Stage._make(field[taken] if isinstance(field, np.ndarray) else field for field in stage))
    rungs, size = rungs[taken], size[taken]
    tables = [np.ascontiguousarray(table[0, :, own]) for _, own in used]
    solved = yield [
        Batch(own, grid, 1)
        for (rung, _), own in zip(used, tables, strict=True)
        for grid in (rung.coarse, rung.fine)
    ]

    values, errors, ones = np.empty(taken.size), np.empty(taken.size), np.ones_like(taken)
    for (rung, own), coarse, fine in zip(used, solved[::2], solved[1::2], strict=True):
        values[own], errors[own] = fine, rung.error(coarse, fine, size[own])
    plan = Plan(_NODES[rungs], _STEPS[rungs], ones, ones, timing=Timing.FITTED)
    return taken, Solution(values, errors, plan, Problems(table, ones))


def solve_one(stage: Stage, size: Any, target: Any, solve: Solve) -> tuple[Any, Any]:
    """The same value and error, from scalars. With no rung, the error is infinite."""
    if (place := int(_rung_for(size, target))) == len(RUNGS):
        return np.nan, np.inf
    rung, table = RUNGS[place], np.array(stage)[:, None]
    coarse, fine = (
        values[0, 0] for values in solve([Batch(table, rung.coarse, 1), Batch(table, rung.fine, 1)])
    )
    return fine, rung.error(coarse, fine, size)
