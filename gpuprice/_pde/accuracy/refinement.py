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

# Each refinement level's steps. An error comes from up to three levels below, so refining costs one solve.
_LEVEL_STEPS = (6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
_LEVEL_STEPS_BY_TIMING = {Timing.BACKWARD: _LEVEL_STEPS, Timing.BLOCKS: (3, 4, *_LEVEL_STEPS[1:])}
_LEVELS_PER_ESTIMATE = 1 + len(estimate.ASSUMED_ORDERS)
# A grid that the user fixed, and the coarser copies that take the place of those levels.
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
    """An error misses its target only if the levels ran out. `tol` picks the first level.

    Where the solver failed, refining stops: a finer grid would only be harder for it.
    """
    stages, level_steps = request.problems.stages, _LEVEL_STEPS_BY_TIMING[request.timing]
    most_work = MOST_VARYING_WORK if request.problems.varying else _MOST_WORK
    shapes = shape_for(request.cells, request.steps)
    kinds = (stages * (_SHAPES[-1] + 1) + shapes) * 3 + request.free_boundaries  # One number for all three.
    rows = np.argsort(kinds.astype(np.min_scalar_type(kinds.max())), kind="stable")
    values, errors, steps = np.empty(rows.size), np.empty(rows.size), np.empty_like(rows)

    def group(own: Indices, levels: tuple[int, ...]) -> Group:
        shape, count = int(shapes[own[0]]), int(stages[own[0]])
        grids = [Grid(shape * steps + SPARE_NODES, steps, count, timing=request.timing) for steps in levels]
        return Group(own, grids, int(request.free_boundaries[own[0]]))

    typical = max(request.steps * (TYPICAL_TOL / tol) ** 0.25, min(request.steps, _LEAST_SCALED_STEPS))
    affordable = (most_work / (_SHAPES[-1] * len(request.problems.table))) ** 0.5
    first = max(bisect_right(level_steps, min(typical, affordable)), _LEVELS_PER_ESTIMATE - 1)
    solved: list[Floats] = []
    for top in range(first, len(level_steps) + 1):
        levels = level_steps[max(top - _LEVELS_PER_ESTIMATE, 0) : top]
        parts = np.split(rows, np.flatnonzero(np.diff(kinds[rows])) + 1)
        solved.extend(
            (yield from solve_values(request.problems, [group(own, levels[len(solved) :]) for own in parts]))
        )
        error = estimate.from_coarser_grids(solved, levels, request.is_smooth[rows]) + request.allowance(
            rows, shapes[rows] * levels[-1], levels[-1]
        )
        values[rows], errors[rows], steps[rows] = solved[-1], error, levels[-1]
        missed = np.flatnonzero((error > request.target[rows]) & (error < np.inf))
        next_steps = level_steps[min(top, len(level_steps) - 1)]
        missed = missed[(shapes * stages)[rows[missed]] * next_steps**2 <= most_work]
        if not missed.size:
            break
        rows = rows[missed]
        solved = [level[missed] for level in solved[1 - _LEVELS_PER_ESTIMATE :]]
    plan = Plan(shapes * steps + SPARE_NODES, steps, stages, request.free_boundaries, timing=request.timing)
    return Solution(values, errors, plan, request.problems)


def _solve_on_grid(request: Request, nodes: int, steps: int) -> Job[Solution]:
    """Values with `steps` in every stage, and errors from coarser copies of that grid."""
    table, stages, count = request.problems.table, request.problems.stages, request.free_boundaries.size
    sizes = [(int((nodes - SPARE_NODES) * size) + SPARE_NODES, int(steps * size)) for size in _COPY_SIZES]
    # An unresolved kink can touch the obstacle apart from the main contact set, with free nodes beneath it.
    first = Stage(*table[-stages, :, np.arange(count)].T)
    unresolved = estimate.unresolved_kink(first, Grid(nodes, steps)) > 0
    free_boundaries = np.where(unresolved & (request.free_boundaries > 0), 2, request.free_boundaries)
    plan = Plan(np.full(count, nodes), np.full(count, steps), stages, free_boundaries)
    groups = [
        Group(rows, [Grid(*size, grid.stages) for size in sizes], free_boundaries)
        for rows, (grid,), free_boundaries in plan.groups()
    ]
    solved = yield from solve_by_row(request.problems, groups)

    error = estimate.from_coarser_grids(list(solved), [size[1] for size in sizes], np.False_)
    error += request.allowance(np.arange(count), plan.nodes - SPARE_NODES, steps)
    error += estimate.from_grid_shape(Stage(*table[-1]), Grid(nodes, steps))
    return Solution(solved[-1], error, plan, request.problems)
