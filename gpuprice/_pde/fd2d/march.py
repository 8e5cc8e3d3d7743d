"""The march in two dimensions, as a batch of lines. With the sweep, kernels/fd2d/march.h is its fused twin.

Each line has the stages of a varying Batch, with no drift beyond that of a martingale. Nothing diffuses from
line to line, but paths move across them, to positions that a Crossing gives. If they drift between jumps,
each step follows them back, reads the values there by cubic interpolation, and takes the trapezoidal rule.
Otherwise a step is a backward difference.

No data is imposed on the first or the last line: paths that leave read a linear continuation. The end nodes
of a line have no diffusion, which is exact where u is linear in x.

After the stages' fields, a planar Batch has a Crossing that reads the result from line 0. Each stage has:

    Payoff, Crossing, Payoff    what follows its jump in x, in order: a floor, a crossing, and a floor again
    for each step:              a Crossing to the step before, the obstacle, a reach, and any diffusions

A reach is the share of the mesh, on each side of z = 0, that still bears on the result. It may only fall.

The first stage's first floor is over zero, and has its kink smoothed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from gpuprice._base.arrays import Flags, Floats
from gpuprice._pde.core.elementary import Toolkit, exponential, logarithm
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import FIELDS, NEGLIGIBLE, Batch, Crossing, Grid, Payoff, Planar, Stage
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pde.fd1d.boundary_condition import shift_of
from gpuprice._pde.fd1d.initial_condition import interpolate
from gpuprice._pde.fd1d.operator import Step, StepSolver, least_diffusion, varying_row

_CUBIC = 4
_STEP_ROWS = len(Crossing._fields) + len(Payoff._fields) + 1
# Nodes kept on each side of those within reach, so that a window's values are good too.
_MARGIN = 6.0
# x can be zero, which has no logarithm. So it is multiplied by this, and then held to at least 1.
_LIFT, _LOG_LIFT = 2.0**40, 27.725887222397812


class _Mesh(Mesh):
    """The mesh that every line has, and the lines' numbers, of shape (lines, 1)."""

    def __init__(self, stage: Stage, grid: Grid, toolkit: Toolkit) -> None:
        super().__init__(stage, grid.nodes, toolkit)
        self.lines, self.line = grid.lines, self.xp.arange(grid.lines, dtype=float)[:, None]


class _Spots(NamedTuple):
    """x at each node, and its log. Shape (nodes, problems)."""

    x: Floats
    log: Floats


class _Plane(NamedTuple):
    """A stage's values at one time, of shape (nodes, lines, problems)."""

    stage: Stage
    mesh: _Mesh
    values: Floats


def march(batch: Batch, toolkit: Toolkit, solver: StepSolver) -> Floats:
    """The batch's result, as an array of the toolkit's; NaN where the solver failed."""
    xp, (nodes, _, stages, planar, _) = toolkit.xp, batch.grid
    table, row = xp.asarray(batch.table), stages * FIELDS

    def read(count: int) -> list[Floats]:
        nonlocal row
        row += count
        return [table[own] for own in range(row - count, row)]

    def crossing() -> Crossing:
        return Crossing(*read(len(Crossing._fields)))

    def payoff() -> Payoff:
        return Payoff(*read(len(Payoff._fields)))

    result_crossing, plane = crossing(), None
    failures = xp.zeros_like(table[0])
    for number in range(stages):
        stage = Stage(*(table[number * FIELDS + field] for field in range(FIELDS)))
        mesh = _Mesh(stage, batch.grid, toolkit)
        spots = _Spots(mesh.parts(exponential(xp, mesh.bottom)), mesh.bottom + mesh.index * mesh.spacing)
        newest = older = _start(stage, mesh, spots, plane, payoff(), crossing(), payoff())
        for _, now, first, second, *_ in schedule_of(batch.grid).tolist():
            back, obstacle = crossing(), _floor(mesh, spots.x, payoff())
            diffuses = _within_reach(mesh, *read(1))
            diffusion = (
                xp.stack(read(nodes))
                if batch.rows_per_step > _STEP_ROWS
                else stage.diffusion + mesh.index * 0.0
            )
            blend, older = first * newest + second * older, newest
            if planar == Planar.DRIFTING:
                blend = older = _crossed(mesh, spots, back, blend)
            step = _step(stage, mesh, diffusion, diffuses, now, blend, obstacle, batch.sides == 2)
            values, converged, _ = solver(step, newest.reshape(nodes, -1))
            failures = failures + xp.where(converged, 0.0, 1.0).reshape(mesh.lines, -1).max(axis=0)
            newest = values.reshape(*blend.shape)
        plane = _Plane(stage, mesh, newest)

    window = mesh.window_start(batch.window) + mesh.index[: batch.window]
    line = _crossed(mesh, spots, result_crossing, newest)[:, 0]
    result: Floats = xp.where(failures == 0.0, mesh.gather(line, window), float("nan"))
    return result


def _start(
    stage: Stage,
    mesh: _Mesh,
    spots: _Spots,
    before: _Plane | None,
    inner: Payoff,
    across: Crossing,
    outer: Payoff,
) -> Floats:
    xp = mesh.xp
    x = xp.maximum(stage.keep * spots.x - stage.less, 0.0)
    landed = _Spots(x, logarithm(xp, xp.maximum(x * _LIFT, 1.0)) - _LOG_LIFT)
    if before is None:
        values = _smoothed(mesh, landed.x, inner)
    else:
        values = xp.maximum(_carried_over(before, landed), _floor(mesh, landed.x, inner))
    started: Floats = xp.maximum(_crossed(mesh, landed, across, values), _floor(mesh, spots.x, outer))
    return started


def _averages(mesh: _Mesh, payoff: Payoff) -> Floats:
    """The payoff's part that depends on the line, without its increments. Shape (lines, problems)."""
    return mesh.running_product(mesh.xp.where(mesh.line == 0.0, payoff.first, payoff.ratio))


def _floor(mesh: _Mesh, x: Floats, payoff: Payoff) -> Floats:
    by_node, by_line = (
        payoff.level + payoff.slope * x,
        _averages(mesh, payoff) + payoff.increment * mesh.line,
    )
    floor: Floats = by_node[:, None] + by_line[None]
    return floor


def _smoothed(mesh: _Mesh, x: Floats, payoff: Payoff) -> Floats:
    """max(payoff, 0), with start.py's Euler-Maclaurin terms along the axis where the payoff is steeper."""
    xp, floor = mesh.xp, _floor(mesh, x, payoff)
    by_node = xp.abs(payoff.slope * x * mesh.spacing)
    by_line = xp.abs(_averages(mesh, payoff) * (payoff.ratio - 1.0) + payoff.increment)
    cell = xp.maximum(xp.maximum(by_node[:, None], by_line[None]), NEGLIGIBLE)
    offset = xp.maximum(1.0 - xp.abs(floor) / cell, 0.0)
    smoothed: Floats = xp.maximum(floor, NEGLIGIBLE) + cell * (offset * (offset * offset - 0.5) * (1 / 6))
    return smoothed


def _reader(mesh: _Mesh, values: Floats) -> Callable[[Any, Any], Floats]:
    """values[node, line, p] for each problem p, from nodes and lines that broadcast to its shape."""
    flat = values.reshape(-1, values.shape[-1])
    return lambda node, line: mesh.gather(flat, node * float(mesh.lines) + line)


def _carried_over(before: _Plane, landed: _Spots) -> Floats:
    """What `before` ended with, at these spots on every line. It is linear in x beyond its mesh."""
    mesh, xp = before.mesh, before.mesh.xp
    bottom = mesh.bottom + before.stage.growth
    position = (landed.log - bottom) / mesh.spacing
    clamped = xp.minimum(xp.maximum(position, 0.0), float(mesh.nodes - 1))
    first = mesh.within(xp.floor(clamped) - 1.0, _CUBIC)
    rise = landed.x / exponential(xp, bottom)
    beyond = xp.where(
        position < 0.0,
        (rise - 1.0) / (mesh.ratio - 1.0),
        xp.where(clamped < position, (rise / mesh.span - mesh.ratio) / (mesh.ratio - 1.0), 0.0),
    )
    read = _reader(mesh, before.values)
    near = [read(first[:, None] + float(k), mesh.line[None]) for k in range(_CUBIC)]
    return _continued(xp, near, (clamped - first)[:, None], beyond[:, None])


def _crossed(mesh: _Mesh, spots: _Spots, crossing: Crossing, values: Floats) -> Floats:
    xp = mesh.xp
    by_node = crossing.offset + crossing.by_x * spots.x + crossing.by_log * spots.log
    position = by_node[:, None] + (crossing.by_line * mesh.line)[None]
    clamped = xp.minimum(xp.maximum(position, 0.0), float(mesh.lines - 1))
    first = xp.where(clamped > 1.0, xp.minimum(xp.floor(clamped) - 1.0, float(mesh.lines - _CUBIC)), 0.0)
    read = _reader(mesh, values)
    near = [read(mesh.index[:, None], first + float(k)) for k in range(_CUBIC)]
    return _continued(xp, near, clamped - first, position - clamped)


def _continued(xp: Any, near: list[Floats], position: Floats, beyond: Floats) -> Floats:
    """The cubic through `near` at `position`, and then `beyond` cells further along its end's chord."""
    chord = xp.where(beyond < 0.0, near[1] - near[0], near[3] - near[2])
    value: Floats = interpolate(near, position) + beyond * chord
    return value


def _within_reach(mesh: _Mesh, reach: Floats) -> Flags:
    """The nodes between a step's end nodes, of shape (nodes - 2, 1, problems). The kernel skips the rest."""
    xp, inner = mesh.xp, mesh.index[1:-1]
    lowest = xp.floor(mesh.probe - mesh.probe * reach) - _MARGIN
    highest = xp.floor(mesh.probe + (float(mesh.nodes - 1) - mesh.probe) * reach) + _MARGIN
    within: Flags = ((lowest < inner) & (inner < highest))[:, None]
    return within


def _step(
    stage: Stage,
    mesh: _Mesh,
    diffusion: Floats,
    diffuses: Flags,
    now: float,
    blend: Floats,
    obstacle: Floats,
    two_sided: bool,
) -> Step:
    """With a column for each line of each problem."""
    xp = mesh.xp
    shift = shift_of(xp, stage.decay, now)
    inertia = (1.0 / xp.maximum(diffusion, least_diffusion(xp, stage, mesh.spacing)))[:, None]
    row = varying_row(xp, stage, mesh.spacing, shift, inertia[:-2], inertia[1:-1], inertia[2:])
    down, up, rhs = xp.zeros_like(blend), xp.zeros_like(blend), blend * (1.0 / shift)
    down[1:-1], up[1:-1] = xp.where(diffuses, row.down, 0.0), xp.where(diffuses, row.up, 0.0)
    mixed = row.mass_lower * blend[:-2] + row.mass_centre * blend[1:-1] + row.mass_upper * blend[2:]
    rhs[1:-1] = xp.where(diffuses, mixed, rhs[1:-1])
    return Step._make([*(array.reshape(mesh.nodes, -1) for array in (down, up, rhs, obstacle)), two_sided])
