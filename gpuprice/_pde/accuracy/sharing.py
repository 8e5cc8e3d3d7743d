"""Finds neighbouring problems that differ only in where they are read, and lets one solve serve them all."""

import numpy as np

from gpuprice._base.arrays import Indices, Mask
from gpuprice._pde.accuracy.batching import Problems, Request, Sharing
from gpuprice._pde.core.problem import Grid, Stage, fields_of

# A shared mesh may have this many cells for each step. Past that, it would be coarser than its problems ask.
_MOST_CELLS_PER_STEP = 64
# Enough steps to tell one course of the degeneracy from another.
_TRIAL_GRID = Grid(22, 6)
# The others only place the mesh along log x.
_SAME_FIELDS = [place for place, name in enumerate(Stage._fields) if name not in ("kink", "below", "above")]


def share(request: Request, breaks: Indices | None = None) -> Request:
    """The first of each run of such problems gets a mesh that covers them all, as fine as the finest.

    A new run starts at each of `breaks` in any case.
    """
    problems = request.problems
    if problems.diffusions is not None:
        return request
    stages, starts_run = fields_of(problems.table), ~_follows(problems)
    starts_run[0 if breaks is None else breaks] = True
    is_used = np.arange(len(problems.table), 0, -1)[:, None] <= problems.stages
    while True:
        starts, runs = np.flatnonzero(starts_run), np.cumsum(starts_run) - 1
        z = stages.kink[:, starts[runs]] - stages.kink
        below, above = (
            np.maximum.reduceat(own, starts, axis=1) for own in (stages.below - z, stages.above + z)
        )
        # Every stage has the same nodes, so the one that is stretched the most decides how many.
        stretch = np.where(is_used, (below + above)[:, runs] / (stages.below + stages.above), 1.0).max(axis=0)
        cells, lengths = np.maximum.reduceat(request.cells * stretch, starts), np.bincount(runs)
        if not (is_wide := (cells > _MOST_CELLS_PER_STEP * request.steps) & (lengths > 1)).any():
            break
        starts_run[(starts + lengths // 2)[is_wide]] = True
    if starts_run.all():
        return request

    table = problems.table.copy()
    fields_of(table).below[:, starts], fields_of(table).above[:, starts] = below, above
    return request._replace(
        problems=problems._replace(table=table, sharing=Sharing(starts[runs], z[-1])),
        free_boundaries=np.maximum.reduceat(request.free_boundaries, starts)[runs],
        cells=cells[runs],
        # An allowance is for a problem's own interval, which has only some of the cells.
        allowance=lambda rows, count, steps: request.allowance(
            rows, (count / stretch[rows]).astype(np.intp), steps
        ),
    )


def _follows(problems: Problems) -> Mask:
    """Whether each problem is the same as the one before it."""
    same = [*problems.table[:, _SAME_FIELDS], problems.stages[None]]
    if problems.degeneracies is not None:
        same.append(problems.degeneracies(np.arange(problems.stages.size), _TRIAL_GRID))
    follows = (fields_of(problems.table).absorbing_end[:, 1:] == 0.0).all(axis=0)
    for rows in same:
        follows &= (rows[:, 1:] == rows[:, :-1]).all(axis=0)
    return np.insert(follows, 0, False)
