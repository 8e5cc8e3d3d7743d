"""The march in two dimensions, as a batch of lines. kernels/fd2d/march.h is its fused twin.

Each line has the stages of a varying Batch, with no drift beyond that of a martingale. Nothing diffuses from
line to line, but paths move across them, to positions that a Crossing gives. If they drift between jumps,
each step follows them back, reads the values there by cubic interpolation, and takes the trapezoidal rule.
Otherwise a step is a backward difference.

No data is imposed on the first or the last line: paths that leave read a linear continuation. The end nodes
of a line have no diffusion, which is exact where u is linear in x.

After the stages' fields, the Batch has a Crossing that reads the result from line 0. Each stage has:

    Payoff, Crossing, Payoff    what follows its jump in x, in order: an exercise, a crossing, and another
    a Placement                 if the batch has a table of vols
    for each step:              a Crossing to the step before, the obstacle, a reach, and any diffusions

A reach is the share of the mesh, on each side of z = 0, that still bears on the result. It may only fall.

The first stage's first payoff is compared with zero, and has its kink smoothed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._pde.core.elementary import exponential, logarithm
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import (
    FIELDS,
    NEGLIGIBLE,
    PLACEMENT_FIELDS,
    Advection,
    Batch,
    Crossing,
    Grid,
    Payoff,
    Placement,
    Stage,
)
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pde.fd1d.boundary_condition import shift_of
from gpuprice._pde.fd1d.initial_condition import CUBIC_NODES, interpolate
from gpuprice._pde.fd1d.local_vol import local_diffusion
from gpuprice._pde.fd1d.operator import least_diffusion, varying_row
from gpuprice._pde.lcp.problem import Lcp, LcpSolver

_STEP_ROWS = len(Crossing._fields) + len(Payoff._fields) + 1
# Nodes kept on each side of those within reach, so that a window's values are good too.
_MARGIN = 6.0
# x can be zero, which has no logarithm. So it is multiplied by this, and then held to at least 1.
_MAGNIFIER, _LOG_MAGNIFIER = 2.0**40, 27.725887222397812


class _Mesh(Mesh):
    """The mesh that every line has, and the lines' numbers, of shape (lines, 1)."""

    def __init__(self, stage: Stage, grid: Grid) -> None:
        super().__init__(stage, grid.nodes)
        self.lines, self.line = grid.lines, np.arange(grid.lines, dtype=float)[:, None]


class _Spots(NamedTuple):
    """x at each node, and its log. Shape (nodes, problems)."""

    x: Floats
    log: Floats


class _StageState(NamedTuple):
    """A stage's values at one time, of shape (nodes, lines, problems)."""

    stage: Stage
    mesh: _Mesh
    values: Floats


def march(batch: Batch, solver: LcpSolver) -> Floats:
    """The batch's result; NaN where the solver failed."""
    (nodes, _, stages, advection, _) = batch.grid
    table, row = batch.table, stages * FIELDS

    def read(count: int) -> list[Floats]:
        nonlocal row
        row += count
        return [table[own] for own in range(row - count, row)]

    def crossing() -> Crossing:
        return Crossing(*read(len(Crossing._fields)))

    def payoff() -> Payoff:
        return Payoff(*read(len(Payoff._fields)))

    result_crossing, state = crossing(), None
    failures = np.zeros_like(table[0])
    for number in range(stages):
        stage = Stage(*(table[number * FIELDS + field] for field in range(FIELDS)))
        mesh = _Mesh(stage, batch.grid)
        spots = _Spots(mesh.x_at_nodes(exponential(mesh.bottom)), mesh.bottom + mesh.index * mesh.spacing)
        newest = older = _start(stage, mesh, spots, state, payoff(), crossing(), payoff())
        placement = Placement(*read(PLACEMENT_FIELDS)) if batch.vols else None
        for time, now, first, second, *_ in schedule_of(batch.grid).tolist():
            back, obstacle = crossing(), _payoff_values(mesh, spots.x, payoff())
            diffuses = _within_reach(mesh, *read(1))
            if batch.vols and placement:
                diffusion = local_diffusion(batch.vols.vol, placement, stage, mesh, time)
            elif batch.rows_per_step > _STEP_ROWS:
                diffusion = np.stack(read(nodes))
            else:
                diffusion = stage.diffusion + mesh.index * 0.0
            blend, older = first * newest + second * older, newest
            if advection == Advection.CONTINUOUS:
                blend = older = _crossed(mesh, spots, back, blend)
            lcp = _build_lcp(
                stage, mesh, diffusion, diffuses, now, blend, obstacle, batch.free_boundaries == 2
            )
            values, converged, _ = solver(lcp, newest.reshape(nodes, -1))
            failures = failures + np.where(converged, 0.0, 1.0).reshape(mesh.lines, -1).max(axis=0)
            newest = values.reshape(*blend.shape)
        state = _StageState(stage, mesh, newest)

    window = mesh.window_start(batch.window) + mesh.index[: batch.window]
    line = _crossed(mesh, spots, result_crossing, newest)[:, 0]
    result: Floats = np.where(failures == 0.0, mesh.gather(line, window), float("nan"))
    return result


def _start(
    stage: Stage,
    mesh: _Mesh,
    spots: _Spots,
    before: _StageState | None,
    inner: Payoff,
    across: Crossing,
    outer: Payoff,
) -> Floats:
    x = np.maximum(stage.jump_factor * spots.x - stage.jump_amount, 0.0)
    landed = _Spots(x, logarithm(np.maximum(x * _MAGNIFIER, 1.0)) - _LOG_MAGNIFIER)
    if before is None:
        values = _smoothed(mesh, landed.x, inner)
    else:
        values = np.maximum(_carried_over(before, landed), _payoff_values(mesh, landed.x, inner))
    started: Floats = np.maximum(_crossed(mesh, landed, across, values), _payoff_values(mesh, spots.x, outer))
    return started


def _averages(mesh: _Mesh, payoff: Payoff) -> Floats:
    """The payoff's part that depends on the line, without its increments. Shape (lines, problems)."""
    return np.multiply.accumulate(np.where(mesh.line == 0.0, payoff.first, payoff.ratio))


def _payoff_values(mesh: _Mesh, x: Floats, payoff: Payoff) -> Floats:
    by_node = payoff.intercept + payoff.slope * x
    by_line = _averages(mesh, payoff) + payoff.increment * mesh.line
    values: Floats = by_node[:, None] + by_line[None]
    return values


def _smoothed(mesh: _Mesh, x: Floats, payoff: Payoff) -> Floats:
    """max(payoff, 0), with initial_condition.py's Euler-Maclaurin terms along the payoff's steeper axis."""
    values = _payoff_values(mesh, x, payoff)
    by_node = np.abs(payoff.slope * x * mesh.spacing)
    by_line = np.abs(_averages(mesh, payoff) * (payoff.ratio - 1.0) + payoff.increment)
    cell = np.maximum(np.maximum(by_node[:, None], by_line[None]), NEGLIGIBLE)
    offset = np.maximum(1.0 - np.abs(values) / cell, 0.0)
    smoothed: Floats = np.maximum(values, NEGLIGIBLE) + cell * (offset * (offset * offset - 0.5) * (1 / 6))
    return smoothed


def _reader(mesh: _Mesh, values: Floats) -> Callable[[Any, Any], Floats]:
    """values[node, line, p] for each problem p, from nodes and lines that broadcast to its shape."""
    flat = values.reshape(-1, values.shape[-1])
    return lambda node, line: mesh.gather(flat, node * float(mesh.lines) + line)


def _carried_over(before: _StageState, landed: _Spots) -> Floats:
    """What `before` ended with, at these spots on every line. It is linear in x beyond its mesh."""
    mesh = before.mesh
    bottom = mesh.bottom + before.stage.growth
    position = (landed.log - bottom) / mesh.spacing
    clamped = np.minimum(np.maximum(position, 0.0), float(mesh.nodes - 1))
    first = mesh.within(np.floor(clamped) - 1.0, CUBIC_NODES)
    rise = landed.x / exponential(bottom)
    beyond = np.where(
        position < 0.0,
        (rise - 1.0) / (mesh.ratio - 1.0),
        np.where(clamped < position, (rise / mesh.span - mesh.ratio) / (mesh.ratio - 1.0), 0.0),
    )
    read = _reader(mesh, before.values)
    near = [read(first[:, None] + float(k), mesh.line[None]) for k in range(CUBIC_NODES)]
    return _continued(near, (clamped - first)[:, None], beyond[:, None])


def _crossed(mesh: _Mesh, spots: _Spots, crossing: Crossing, values: Floats) -> Floats:
    by_node = crossing.offset + crossing.by_x * spots.x + crossing.by_log * spots.log
    position = by_node[:, None] + (crossing.by_line * mesh.line)[None]
    clamped = np.minimum(np.maximum(position, 0.0), float(mesh.lines - 1))
    first = np.where(clamped > 1.0, np.minimum(np.floor(clamped) - 1.0, float(mesh.lines - CUBIC_NODES)), 0.0)
    read = _reader(mesh, values)
    near = [read(mesh.index[:, None], first + float(k)) for k in range(CUBIC_NODES)]
    return _continued(near, clamped - first, position - clamped)


def _continued(near: list[Floats], position: Floats, beyond: Floats) -> Floats:
    """The cubic through `near` at `position`, and then `beyond` cells further along its end's chord."""
    chord = np.where(beyond < 0.0, near[1] - near[0], near[3] - near[2])
    value: Floats = interpolate(near, position) + beyond * chord
    return value


def _within_reach(mesh: _Mesh, reach: Floats) -> Mask:
    """The nodes between a step's end nodes, of shape (nodes - 2, 1, problems). The kernel skips the rest."""
    inner = mesh.index[1:-1]
    lowest = np.floor(mesh.origin - mesh.origin * reach) - _MARGIN
    highest = np.floor(mesh.origin + (float(mesh.nodes - 1) - mesh.origin) * reach) + _MARGIN
    within: Mask = ((lowest < inner) & (inner < highest))[:, None]
    return within


def _build_lcp(
    stage: Stage,
    mesh: _Mesh,
    diffusion: Floats,
    diffuses: Mask,
    now: float,
    blend: Floats,
    obstacle: Floats,
    two_boundaries: bool,
) -> Lcp:
    """With a column for each line of each problem."""
    shift = shift_of(stage.decay, now)
    inertia = (1.0 / np.maximum(diffusion, least_diffusion(stage, mesh.spacing)))[:, None]
    row = varying_row(stage, mesh.spacing, shift, inertia[:-2], inertia[1:-1], inertia[2:])
    down, up, rhs = np.zeros_like(blend), np.zeros_like(blend), blend * (1.0 / shift)
    down[1:-1], up[1:-1] = np.where(diffuses, row.down, 0.0), np.where(diffuses, row.up, 0.0)
    mixed = row.mass_lower * blend[:-2] + row.mass_centre * blend[1:-1] + row.mass_upper * blend[2:]
    rhs[1:-1] = np.where(diffuses, mixed, rhs[1:-1])
    return Lcp._make(
        [*(array.reshape(mesh.nodes, -1) for array in (down, up, rhs, obstacle)), two_boundaries]
    )
