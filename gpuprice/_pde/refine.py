"""Chooses grids: solve, estimate each problem's error, and refine only those that miss their target.

Every choice depends on the problem alone, never on its neighbours in the batch.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuprice._arrays import Flags, Floats, Indices
from gpuprice._pde import estimate
from gpuprice._pde.mesh import SPARE_NODES
from gpuprice._pde.problem import Batch, Grid, Problems, Solve
from gpuprice._pde.schedule import FEWEST_CELLS_PER_STEP
from gpuprice._settings import NODES_RANGE

# Step counts. A grid's error comes from the rungs below it, so a refinement costs one new solve.
_LADDER = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
_RUNGS_PER_ESTIMATE = 1 + len(estimate.ASSUMED_ORDERS)
# A grid that the user fixed, and the coarser copies that take the place of those rungs.
_COPY_SIZES = (3 / 8, 1 / 2, 3 / 4, 1)
# Most problems meet this tolerance in this many steps; others scale from it at fourth order.
_TYPICAL_TOL, _TYPICAL_STEPS = 1e-5, 32
# Cells per step. There are few choices, so that many problems share a grid.
_SHAPES = (FEWEST_CELLS_PER_STEP, 4, 6, 8, 12, 16)
# Cells per step for each length scale in the interval: enough for the first step to resolve the kink.
_CELLS_PER_SCALE = 0.5


class Request(NamedTuple):
    """Problems, with the error that each may have.

    `roughness` / steps^2 is added to each estimate. It stands for the error that the caller knows
    not to vary smoothly from one grid to the next.
    """

    problems: Problems
    two_sided: Flags
    roughness: Floats
    target: Floats


def solve_to_target(request: Request, tol: float, solve: Solve) -> tuple[Floats, Floats]:
    """Values and errors, which miss their targets only if the ladder ran out. `tol` picks the first rung.

    The error is NaN if the solver failed. A finer grid would only be harder for it.
    """
    kinds = 2 * _shape_of(request.problems) + request.two_sided
    rows = np.argsort(kinds.astype(np.uint8), kind="stable")
    table = np.array(request.problems)
    values, errors = np.empty(rows.size), np.empty(rows.size)

    first = max(bisect_right(_LADDER, _TYPICAL_STEPS * (_TYPICAL_TOL / tol) ** 0.25), _RUNGS_PER_ESTIMATE)
    solved: list[Floats] = []
    for top in range(first, len(_LADDER) + 1):
        rungs = _LADDER[top - _RUNGS_PER_ESTIMATE : top]
        solved += _solve_rungs(table, rows, kinds[rows], rungs[len(solved) :], solve)
        error = estimate.from_coarser_grids(solved, rungs) + request.roughness[rows] / rungs[-1] ** 2
        values[rows], errors[rows] = solved[-1], error
        missed = np.flatnonzero(error > request.target[rows])
        if not missed.size:
            break
        rows = rows[missed]
        solved = [level[missed] for level in solved[1:]]
    return values, errors


def solve_on_grid(
    request: Request, nodes: int | None, steps: int | None, solve: Solve
) -> tuple[Floats, Floats]:
    """Values on the given grid, and errors from coarser copies of it. A missing size follows the other."""
    if nodes is None:
        assert steps is not None
        nodes = min(_SHAPES[0] * steps + SPARE_NODES, NODES_RANGE[1])
    if steps is None:
        steps = max((nodes - SPARE_NODES) // _SHAPES[0], _LADDER[0])
    grids = [Grid(int((nodes - SPARE_NODES) * size) + SPARE_NODES, int(steps * size)) for size in _COPY_SIZES]
    table = np.array(request.problems)
    solved = np.empty((len(grids), table.shape[1]))
    # An unresolved kink can touch the obstacle apart from the main contact set, with free nodes beneath it.
    sides = request.two_sided | (estimate.unresolved_kink(request.problems, grids[-1]) > 0)
    for two_sided in np.unique(sides).tolist():
        rows = np.flatnonzero(sides == two_sided)
        solved[:, rows] = solve([Batch(table.take(rows, axis=1), grid, two_sided) for grid in grids])
    error = estimate.from_coarser_grids(list(solved), [grid.steps for grid in grids])
    return solved[-1], error + request.roughness / steps**2 + estimate.from_grid_shape(
        request.problems, grids[-1]
    )


def _shape_of(problems: Problems) -> Indices:
    """The index of the first of _SHAPES that has enough cells."""
    scales = (problems.below + problems.above) / estimate.length_scale(problems)
    return np.searchsorted(_SHAPES[:-1], _CELLS_PER_SCALE * scales)


def _solve_rungs(
    table: Floats, rows: Indices, kinds: Indices, rungs: Sequence[int], solve: Solve
) -> list[Floats]:
    """Solves the columns `rows` of `table`, which are sorted by `kinds`, on each rung."""
    edges = np.searchsorted(kinds, np.arange(2 * len(_SHAPES) + 1)).tolist()
    groups = [
        (table.take(rows[start:stop], axis=1), _SHAPES[kind // 2], bool(kind % 2))
        for kind, (start, stop) in enumerate(pairwise(edges))
        if start < stop
    ]
    batches = [
        Batch(columns, Grid(shape * steps + SPARE_NODES, steps), two_sided)
        for steps in rungs
        for columns, shape, two_sided in groups
    ]
    return list(np.concatenate(solve(batches)).reshape(len(rungs), -1))
