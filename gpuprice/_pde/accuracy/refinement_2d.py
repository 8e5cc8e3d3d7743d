"""Chooses grids for problems in two dimensions, whose steps and nodes are judged and refined apart.

At a free boundary their errors have opposite signs. Grids that are refined in both at once can therefore
agree and all be wrong. Every choice depends on the problem alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import Settings
from gpuprice._pde.accuracy.batching import Group, Plan, Problems, solve_by_row, solve_windows
from gpuprice._pde.accuracy.readout import Window
from gpuprice._pde.accuracy.refinement import Solution, fixed_grid
from gpuprice._pde.core.jobs import Job, together
from gpuprice._pde.core.mesh import SPARE_NODES
from gpuprice._pde.core.problem import NODES_PER_LINE, Advection, Grid

# The refinement levels. They are few, so that many problems share a grid. The coarser copies' sizes
# divide each of them.
_STEPS = np.array((8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024))
_CELLS = 6 * _STEPS
# The first grid is the level below this times the cells asked for, which is about the nearest.
_ROUNDING_UP = 1.2
# The most nodes x lines x steps of one solve, which takes about a second.
MOST_WORK = 100_000_000
# Coarser copies of a grid, as divisors of its steps and of its cells. One alone could agree by accident.
_FEWER_STEPS, _FEWER_CELLS = (2, 4), (2, 3)
# The allowances look this many nodes about the spot for an exercise boundary.
_WINDOW = 7
# A refinement aims to give the errors from the steps and from the cells these shares of the target; cells
# cost more, because the lines grow with them. It grows each by at most this factor.
_AIMS, _MOST_GROWTH = np.array([[0.42], [0.58]]), 4.0


class _Convergence(NamedTuple):
    """Extrapolation adds `gain` times the difference from the first copy. The error that is left is at most
    `shares` of the differences from the two copies.
    """

    gain: float
    shares: tuple[float, float]


# Second order gives a third of the first difference; the shares add a margin for free boundaries.
_IN_CELLS = _Convergence(1 / 3, (0.4, 0.12))
# A free boundary lowers the order in time from 2: to about 1 for backward differences, 1.5 for trapezoids.
_IN_STEPS = {
    Advection.AT_JUMPS: _Convergence(1 / 3, (0.55, 0.12)),
    Advection.CONTINUOUS: _Convergence(0.4, (0.35, 0.08)),
}


class Request(NamedTuple):
    """Problems, the grids to try first, and the error that each may have.

    `allowances(rows, cells, steps, values, window)` are the errors, from the steps and from the cells, that
    the caller knows coarser grids not to show. The window has the finest grid's values about z = 0.
    """

    problems: Problems
    free_boundaries: Indices
    cells: Floats
    steps: Floats
    allowances: Callable[[Indices, Indices, Indices, Floats, Window], tuple[Floats, Floats]]
    target: Floats


def work(nodes: int, steps: int, stages: int) -> int:
    return nodes * Grid(nodes, steps, advection=Advection.AT_JUMPS).lines * steps * stages


def solve(request: Request, settings: Settings) -> Job[Solution]:
    """An error misses its target only if a finer grid would be too much work, or the grid is fixed."""
    stages, size = request.problems.stages, request.free_boundaries.size
    if settings.fixes_grid:
        nodes, steps = (np.full(size, count) for count in fixed_grid(settings))
    else:
        steps = _at_most(_STEPS, request.steps)
        affordable = np.sqrt(NODES_PER_LINE * MOST_WORK / (steps * stages))
        nodes = _at_most(_CELLS, np.minimum(_ROUNDING_UP * request.cells, affordable)) + SPARE_NODES
    plan = Plan(nodes, steps, stages, request.free_boundaries, request.problems.advection)
    values, errors, rows = np.empty(size), np.empty(size), np.arange(size)
    while rows.size:
        values[rows], by_steps, by_cells, window = yield from _estimate(request.problems, plan, rows)
        hidden = request.allowances(rows, nodes[rows] - SPARE_NODES, steps[rows], values[rows], window)
        by_steps, by_cells = by_steps + hidden[0], by_cells + hidden[1]
        errors[rows] = by_steps + by_cells
        missed = (errors[rows] > request.target[rows]) & (errors[rows] < np.inf) & (not settings.fixes_grid)
        rows, shares = (
            rows[missed],
            np.array([by_steps, by_cells])[:, missed] / (_AIMS * request.target[rows[missed]]),
        )

        more_steps, more_cells = _finer(steps[rows], nodes[rows] - SPARE_NODES, stages[rows], shares)
        grows = (more_steps > steps[rows]) | (more_cells + SPARE_NODES > nodes[rows])
        steps[rows], nodes[rows] = more_steps, more_cells + SPARE_NODES
        rows = rows[grows]
    return Solution(values, errors, plan, request.problems)


def _estimate(problems: Problems, plan: Plan, rows: Indices) -> Job[tuple[Floats, Floats, Floats, Window]]:
    """The extrapolated values of `rows`, their errors from the steps and from the cells, and their window."""
    finest, copies = [], []
    for own, (grid,), free_boundaries in plan.take(rows).groups():
        shorter = (grid._replace(steps=grid.steps // divisor) for divisor in _FEWER_STEPS)
        coarser = (
            grid._replace(nodes=(grid.nodes - SPARE_NODES) // divisor + SPARE_NODES)
            for divisor in _FEWER_CELLS
        )
        finest.append(Group(rows[own], [grid], free_boundaries))
        copies.append(Group(rows[own], [*shorter, *coarser], free_boundaries))
    jobs: list[Job[Any]] = [solve_windows(problems, finest, _WINDOW), solve_by_row(problems, copies)]
    whole, others = yield from together(jobs)
    window = Window._make(field[..., rows] for field in whole)
    value = window.values[window.origin.astype(np.intp), np.arange(rows.size)]
    by_steps, by_cells = np.split(value - others, [len(_FEWER_STEPS)])
    in_steps = _IN_STEPS[plan.advection]
    errors = (
        (np.abs(changes) * np.array(own.shares)[:, None]).max(axis=0)
        for changes, own in ((by_steps, in_steps), (by_cells, _IN_CELLS))
    )
    value = value + in_steps.gain * by_steps[0] + _IN_CELLS.gain * by_cells[0]
    return value, next(errors), next(errors), window


def _finer(steps: Indices, cells: Indices, stages: Indices, shares: Floats) -> tuple[Indices, Indices]:
    """The steps and cells that should bring both errors down by `shares`, or as near as MOST_WORK allows."""
    growth = np.sqrt(shares).clip(1.0, _MOST_GROWTH)
    wanted = np.array(
        [_at_least(_STEPS, steps * growth[0]) / steps, _at_least(_CELLS, cells * growth[1]) / cells]
    )
    room = np.log(NODES_PER_LINE * MOST_WORK / (cells**2.0 * steps * stages))
    wanted **= np.fmin(room / (np.log(wanted[0]) + 2.0 * np.log(wanted[1])), 1.0).clip(min=0.0)
    # The half allows for rounding.
    return _at_most(_STEPS, steps * wanted[0] + 0.5), _at_most(_CELLS, cells * wanted[1] + 0.5)


def _at_least(level_steps: Indices, counts: Floats) -> Indices:
    return level_steps[np.searchsorted(level_steps[:-1], counts)]


def _at_most(level_steps: Indices, counts: Floats) -> Indices:
    return level_steps[np.searchsorted(level_steps[1:], counts, side="right")]
