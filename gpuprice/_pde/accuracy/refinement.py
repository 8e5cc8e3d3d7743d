"""Chooses grids: solve, estimate each problem's error, and refine only those that miss their target.

Every choice depends on the problem alone, never on its neighbours in the batch.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import NODES_RANGE, STEPS_RANGE, Settings
from gpuprice._pde.accuracy import estimate
from gpuprice._pde.accuracy.batching import Group, Plan, Problems, Request, solve_by_row, solve_values
from gpuprice._pde.accuracy.sharing import share
from gpuprice._pde.core.jobs import Job
from gpuprice._pde.core.mesh import SPARE_NODES
from gpuprice._pde.core.problem import Grid, Stage, Timing
from gpuprice._pde.core.schedule import FEWEST_CELLS_PER_STEP

# Step counts. A grid's error comes from up to three rungs below it, so a refinement costs one new solve.
_LADDER = (6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
_LADDERS = {Timing.BACKWARD: _LADDER, Timing.BLOCKS: (3, 4, *_LADDER[1:])}
_RUNGS_PER_ESTIMATE = 1 + len(estimate.ASSUMED_ORDERS)
# A grid that the user fixed, and the coarser copies that take the place of those rungs.
_COPY_SIZES = (3 / 8, 1 / 2, 3 / 4, 1)
# A request's steps are for this tolerance. For others they scale at fourth order, but not below the least.
TYPICAL_TOL, _LEAST_SCALED_STEPS = 1e-5, 24
# Cells per step. There are few choices, so that many problems share a grid.
_SHAPES = np.array((FEWEST_CELLS_PER_STEP, 4, 6, 8, 12, 16, 24, 32, 64))
# The most nodes x steps of one solve. Varying coefficients cost more time for each, and can cost memory.
_MOST_WORK, MOST_VARYING_WORK = 70_000_000, 10_000_000


class Solution(NamedTuple):
    """The error is NaN where the solver failed. `problems` are as they were solved."""

    values: Floats
    errors: Floats
    plan: Plan
    problems: Problems


def solve(request: Request, settings: Settings) -> Job[Solution]:
    if settings.fixes_grid:
        return _solve_on_grid(request, *fixed_grid(settings))
    return _solve_to_target(share(request) if settings.shares_solves else request, settings.tol)


def fixed_grid(settings: Settings) -> tuple[int, int]:
    """The nodes and the steps. A missing size follows the other."""
    nodes, steps = settings.nodes, settings.steps
    if nodes is None:
        assert steps is not None
        nodes = min(FEWEST_CELLS_PER_STEP * steps + SPARE_NODES, NODES_RANGE[1])
    return nodes, steps or max((nodes - SPARE_NODES) // FEWEST_CELLS_PER_STEP, STEPS_RANGE[0])


def shape_for(cells: Floats, steps: int) -> Indices:
    """The cells for each step."""
    return _SHAPES[np.searchsorted(_SHAPES[:-1], cells / steps)]


def _solve_to_target(request: Request, tol: float) -> Job[Solution]:
    """An error misses its target only if the ladder ran out. `tol` picks the first rung.

    Where the solver failed, refining stops: a finer grid would only be harder for it.
    """
    stages, ladder = request.problems.stages, _LADDERS[request.timing]
    most_work = MOST_VARYING_WORK if request.problems.varying else _MOST_WORK
    shapes = shape_for(request.cells, request.steps)
    kinds = (stages * 128 + shapes) * 4 + request.sides
    rows = np.argsort(kinds.astype(np.min_scalar_type(kinds.max())), kind="stable")
    values, errors, steps = np.empty(rows.size), np.empty(rows.size), np.empty_like(rows)

    def group(own: Indices, rungs: tuple[int, ...]) -> Group:
        shape, count = int(shapes[own[0]]), int(stages[own[0]])
        grids = [Grid(shape * steps + SPARE_NODES, steps, count, timing=request.timing) for steps in rungs]
        return Group(own, grids, int(request.sides[own[0]]))

    typical = max(request.steps * (TYPICAL_TOL / tol) ** 0.25, min(request.steps, _LEAST_SCALED_STEPS))
    affordable = (most_work / (_SHAPES[-1] * len(request.problems.table))) ** 0.5
    first = max(bisect_right(ladder, min(typical, affordable)), _RUNGS_PER_ESTIMATE - 1)
    solved: list[Floats] = []
    for top in range(first, len(ladder) + 1):
        rungs = ladder[max(top - _RUNGS_PER_ESTIMATE, 0) : top]
        parts = np.split(rows, np.flatnonzero(np.diff(kinds[rows])) + 1)
        solved.extend(
            (yield from solve_values(request.problems, [group(own, rungs[len(solved) :]) for own in parts]))
        )
        error = estimate.from_coarser_grids(solved, rungs, request.is_smooth[rows]) + request.allowance(
            rows, shapes[rows] * rungs[-1], rungs[-1]
        )
        values[rows], errors[rows], steps[rows] = solved[-1], error, rungs[-1]
        missed = np.flatnonzero((error > request.target[rows]) & (error < np.inf))
        missed = missed[(shapes * stages)[rows[missed]] * ladder[min(top, len(ladder) - 1)] ** 2 <= most_work]
        if not missed.size:
            break
        rows = rows[missed]
        solved = [level[missed] for level in solved[1 - _RUNGS_PER_ESTIMATE :]]
    plan = Plan(shapes * steps + SPARE_NODES, steps, stages, request.sides, timing=request.timing)
    return Solution(values, errors, plan, request.problems)


def _solve_on_grid(request: Request, nodes: int, steps: int) -> Job[Solution]:
    """Values with `steps` in every stage, and errors from coarser copies of that grid."""
    table, stages, count = request.problems.table, request.problems.stages, request.sides.size
    sizes = [(int((nodes - SPARE_NODES) * size) + SPARE_NODES, int(steps * size)) for size in _COPY_SIZES]
    # An unresolved kink can touch the obstacle apart from the main contact set, with free nodes beneath it.
    first = Stage(*table[-stages, :, np.arange(count)].T)
    unresolved = estimate.unresolved_kink(first, Grid(nodes, steps)) > 0
    plan = Plan(
        np.full(count, nodes),
        np.full(count, steps),
        stages,
        np.where(unresolved & (request.sides > 0), 2, request.sides),
    )
    groups = [
        Group(rows, [Grid(*size, grid.stages) for size in sizes], sides)
        for rows, (grid,), sides in plan.groups()
    ]
    solved = yield from solve_by_row(request.problems, groups)

    error = estimate.from_coarser_grids(list(solved), [size[1] for size in sizes], np.False_)
    error += request.allowance(np.arange(count), plan.nodes - SPARE_NODES, steps)
    error += estimate.from_grid_shape(Stage(*table[-1]), Grid(nodes, steps))
    return Solution(solved[-1], error, plan, request.problems)
