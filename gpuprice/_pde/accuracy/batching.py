"""Solves problems on the grids that have been chosen for them, in batches that share one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.vol_table import VolTable
from gpuprice._pde.accuracy.readout import Solutions, Window
from gpuprice._pde.core.jobs import Job
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import Advection, Batch, Grid, Stage, Timing
from gpuprice._pde.fd1d.initial_condition import INTERPOLATION_NODES, interpolate

# Diffusions are made this many at a time, or one problem's worth.
_MOST_DIFFUSIONS = 8_000_000
# Besides any diffusions, a step has at most this many rows.
_STEP_ROWS = 10

# From some problems' places, their stages and a grid: the rows of their Batch that follow the stages' fields.
Diffusions: TypeAlias = Callable[[Indices, Floats, Grid], Floats]
# From some problems' places and a grid: the degeneracy, of shape (steps, problems).
Degeneracies: TypeAlias = Callable[[Indices, Grid], Floats]


class Sharing(NamedTuple):
    """Each problem is read off the solution of its leader, at `z`. `on_solved` is shown every solution."""

    leaders: Indices
    z: Floats
    on_solved: Callable[[Solutions], None] = lambda _: None


class Problems(NamedTuple):
    """`table` has shape (stages, fields, problems), and each problem is the last `stages` of its column.

    Only `varying` problems have an absorbing end, `diffusions`, `degeneracies` or `vols`.
    """

    table: Floats
    stages: Indices
    varying: bool = False
    diffusions: Diffusions | None = None
    degeneracies: Degeneracies | None = None
    advection: int = Advection.NONE
    sharing: Sharing | None = None
    vols: VolTable | None = None
    # Whether `diffusions` gives one for each node and step.
    is_nodal: bool = False


class Group(NamedTuple):
    """The problems at `rows`, to be solved on each of `grids`."""

    rows: Indices
    grids: Sequence[Grid]
    free_boundaries: int


class Plan(NamedTuple):
    """A grid for each problem, and the `free_boundaries` of its Batch."""

    nodes: Indices
    steps: Indices
    stages: Indices
    free_boundaries: Indices
    advection: int = Advection.NONE
    timing: int = Timing.BACKWARD

    def take(self, rows: Indices) -> Self:
        return type(self)._make([*(field[rows] for field in self[:4]), self.advection, self.timing])

    def groups(self) -> list[Group]:
        order = np.lexsort(self[:4])
        ordered = np.array(self[:4])[:, order]
        starts = np.flatnonzero(np.diff(ordered, prepend=-1).any(axis=0))
        return [
            Group(rows, [Grid(nodes, steps, stages, self.advection, self.timing)], free_boundaries)
            for rows, (nodes, steps, stages, free_boundaries) in zip(
                np.split(order, starts[1:]), ordered[:, starts].T.tolist(), strict=True
            )
        ]


def solve_values(problems: Problems, groups: Sequence[Group]) -> Job[Floats]:
    """u at z = 0, of shape (grids of a group, problems of all the groups in turn)."""
    if problems.sharing:
        shared = yield from _solve_shared(problems, problems.sharing, groups)
        return np.hstack([[solutions.at(*places) for solutions in own] for own, places in shared])
    if not problems.varying:
        return np.concatenate(
            [np.concatenate(own) for own in (yield from _solve(problems, groups, 1))], axis=1
        )

    def at_origin(rows: Indices, grid: Grid, values: Floats) -> Floats:
        window = _located(problems.table[-1][:, rows], grid.nodes, values)
        return interpolate(list(values), window.origin)

    solved = yield from _solve(problems, groups, INTERPOLATION_NODES)
    return np.hstack(
        [
            [at_origin(group.rows, grid, values) for grid, values in zip(group.grids, own, strict=True)]
            for group, own in zip(groups, solved, strict=True)
        ]
    )


def solve_by_row(problems: Problems, groups: Sequence[Group]) -> Job[Floats]:
    """As `solve_values`, but with the problems in the order of their rows."""
    values = yield from solve_values(problems, groups)
    return values[:, np.argsort(np.concatenate([group.rows for group in groups]))]


def solve_windows(problems: Problems, groups: Sequence[Group], size: int) -> Job[Window]:
    """`size` nodes about z = 0, on each group's one grid. The groups must cover all the problems."""
    count = problems.table.shape[2]
    window = Window(np.empty((size, count)), np.empty(count), np.empty(count))
    if problems.sharing:
        shared = yield from _solve_shared(problems, problems.sharing, groups)
        parts = [solutions.window(*places, size) for (solutions,), places in shared]
    else:
        solved = zip(groups, (yield from _solve(problems, groups, size)), strict=True)
        parts = [
            _located(problems.table[-1][:, rows], grid.nodes, values)
            for (rows, (grid,), _), (values,) in solved
        ]
    for group, own in zip(groups, parts, strict=True):
        for whole, part in zip(window, own, strict=True):
            whole[..., group.rows] = part
    return window


def _solve_shared(
    problems: Problems, sharing: Sharing, groups: Sequence[Group]
) -> Job[list[tuple[list[Solutions], tuple[Indices, Floats]]]]:
    """For each group: its leaders' solutions on each grid, and the column and the z of each of its rows."""
    found = [np.unique(sharing.leaders[group.rows], return_inverse=True) for group in groups]
    led = [group._replace(rows=leaders) for group, (leaders, _) in zip(groups, found, strict=True)]
    results = []
    for group, (leaders, columns), solved in zip(
        groups, found, (yield from _solve(problems, led, None)), strict=True
    ):
        own = [Solutions(leaders, Stage(*problems.table[-1][:, leaders]), values) for values in solved]
        sharing.on_solved(own[-1])
        results.append((own, (columns, sharing.z[group.rows])))
    return results


def _located(last_stage: Floats, nodes: int, values: Floats) -> Window:
    mesh = Mesh(Stage(*last_stage), nodes)
    return Window(values, mesh.origin - mesh.window_start(len(values)), mesh.spacing)


def _solve(problems: Problems, groups: Sequence[Group], window: int | None) -> Job[list[list[Floats]]]:
    """The result of each group on each of its grids. With no `window`, that is every node."""
    if problems.diffusions is not None:
        assert window is not None
        return (yield from _solve_in_parts(problems, problems.diffusions, groups, window))
    batches = []
    for rows, grids, free_boundaries in groups:
        table = problems.table[-grids[0].stages :].take(rows, axis=2).reshape(-1, rows.size)
        for grid in grids:
            more = [problems.degeneracies(rows, grid)] if problems.degeneracies else []
            whole = np.vstack([table, *more]) if more else table
            batches.append(Batch(whole, grid, free_boundaries, window or grid.nodes, problems.varying))
    values = iter((yield batches))
    return [[next(values) for _ in group.grids] for group in groups]


def _solve_in_parts(
    problems: Problems, diffusions: Diffusions, groups: Sequence[Group], window: int
) -> Job[list[list[Floats]]]:
    """As many batches share a round as fit in the memory."""
    waiting: list[Batch] = []
    solved: list[Floats] = []
    counts, room = [], _MOST_DIFFUSIONS
    for rows, grids, free_boundaries in groups:
        each = sum(own.total_steps * (_STEP_ROWS + own.nodes * problems.is_nodal) for own in grids)
        starts = range(0, rows.size, max(_MOST_DIFFUSIONS // each, 1))
        counts.append(len(starts))
        for start in starts:
            own = rows[start : start + starts.step]
            if waiting and own.size * each > room:
                solved += yield waiting
                waiting, room = [], _MOST_DIFFUSIONS
            room -= own.size * each
            stages = problems.table[-grids[0].stages :].take(own, axis=2)
            for grid in grids:
                table = np.vstack([*stages, diffusions(own, stages, grid)])
                waiting.append(Batch(table, grid, free_boundaries, window, True, vols=problems.vols))
    values = iter(solved + (yield waiting))
    by_part = (
        [[next(values) for _ in group.grids] for _ in range(count)]
        for group, count in zip(groups, counts, strict=True)
    )
    return [[np.hstack(on_grid) for on_grid in zip(*parts, strict=True)] for parts in by_part]


class Request(NamedTuple):
    """Problems, with what is known of them beforehand, and the error that each may have.

    Each is likely to meet the typical tolerance with `cells` and `steps`. `allowance(rows, cells, steps)` is
    added to each estimate: it is the error that the caller knows not to vary smoothly from grid to grid.
    """

    problems: Problems
    free_boundaries: Indices
    cells: Floats
    steps: int
    allowance: Callable[[Indices, Indices, int], Floats]
    is_smooth: Mask
    target: Floats
    timing: int = Timing.BACKWARD
