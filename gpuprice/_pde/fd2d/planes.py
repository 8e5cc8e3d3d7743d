"""Many problems in two factors: their meshes, their tables for adi.py, and what is read off them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._pde.core.task import Kind, Run, Task
from gpuprice._pde.fd2d import adi
from gpuprice._pde.fd2d.adi import TIMES, WINDOW, Header, Line, Node, Step
from gpuprice._pde.fd2d.lines import LINE_SOLVERS

# No one needs a Readings' last coefficient, so its place holds (A0 + A1 + A2) u, without the drift in x. It
# comes from the last steps, because u_t is continuous across an exercise boundary, and the second derivatives
# are not.
DIFFUSED = WINDOW - 1, WINDOW - 1


class Planes(NamedTuple):
    """The equation of adi.py, with a row for each problem.

    The fields from `x` on have a column for each node, and those from `y` on one for each line. Each
    problem is read at several `probes` of x, all at one `probe_y`. Its solution may have a kink at the node
    `fence`, which no polynomial may then cross; or that is -1. The `steps` are those of each problem in turn.
    Only a problem whose `x_scale` is 1 may drift.
    """

    x: Floats
    x_scale: Floats
    x_factors: tuple[Floats, Floats]
    y: Floats
    x_diffusion: Floats
    mixed: Floats
    y_diffusion: Floats
    y_drift: Floats
    y_factors: tuple[Floats, Floats]
    combination: Indices
    probes: Floats
    probe_y: Floats
    fence: Indices
    step_counts: Indices
    steps: Step


class Readings(NamedTuple):
    """`taylor[a, b]` is the coefficient of dx^a dy^b about each probe. `roughness` is the size of the fourth
    differences there, which only a kink or a jump in curvature makes large. Each ends in (problems, probes).
    """

    taylor: Floats
    roughness: Floats
    failed: Mask


def stretched(low: Floats, high: Floats, centre: Floats, scale: Floats, anchor: Floats, count: int) -> Floats:
    """Rows of points from about `low` to `high`, crowded within `scale` of `centre`. One is at `anchor`."""
    first, last, own = (np.arcsinh((place - centre) / scale)[:, None] for place in (low, high, anchor))
    spacing = (last - first) / count
    places = np.arange(count) - np.floor((own - first) / spacing)
    points = centre[:, None] + scale[:, None] * np.sinh(own + places * spacing)
    return np.where(places == 0.0, anchor[:, None], points)


def solve(planes: Planes, run: Run, solver: str) -> Readings:
    (count, nodes), lines = planes.x.shape, planes.y.shape[1]
    first_nodes, first_lines = (
        _window(planes.x, planes.probes, planes.fence),
        _window(planes.y, planes.probe_y[:, None]),
    )
    width = WINDOW if planes.probes.shape[1] == 1 else nodes
    corner = np.minimum(first_nodes.min(axis=1), nodes - width)
    by_node, by_line = _node_table(planes), _line_table(planes)
    entries = np.concatenate(
        [by_node.ravel(), by_line.ravel(), np.stack(np.broadcast_arrays(*planes.steps), axis=1).ravel()]
    )
    rows, first_steps = np.arange(count), np.cumsum(planes.step_counts) - planes.step_counts
    header = Header(
        nodes=nodes,
        lines=lines,
        steps=planes.step_counts,
        node_entry=rows * by_node[0].size,
        line_entry=by_node.size + rows * by_line[0].size,
        step_entry=by_node.size + by_line.size + first_steps * len(Step._fields),
        combination=planes.combination,
        first_node=corner,
        window_nodes=width,
        first_line=first_lines[:, 0],
        iterates=solver == "psor",
    )
    problems = np.stack(np.broadcast_arrays(*header), axis=1).astype(np.float64)
    room, work = np.full(count, float(adi.room(nodes, lines))), 1.0 * nodes * lines * planes.step_counts
    twin = partial(adi.solve, LINE_SOLVERS[solver])
    results = run(Task(Kind.ADI, problems, entries, TIMES * width * WINDOW + 1, room, work, twin, solver))

    near, own = np.arange(WINDOW)[:, None, None], rows[:, None]
    x, y = planes.x[own, first_nodes + near], planes.y[own, first_lines + near]
    places = (first_nodes - corner[:, None] + near[:, None]) * WINDOW + near
    now, *before = (results[own, places + time * width * WINDOW] for time in range(TIMES))

    def about_probes(values: Floats) -> Floats:
        by_y = _taylor(y - planes.probe_y[:, None], values.swapaxes(0, 1))
        return _taylor(x - planes.probes, by_y.swapaxes(0, 1))

    steps, ends = (
        Step._make(np.broadcast_arrays(*planes.steps)),
        (first_steps + planes.step_counts - 1)[:, None],
    )
    last, other = steps.duration[ends], steps.duration[ends - 1]
    rate, earlier_rate = (now - before[0]) / last, (before[0] - before[1]) / other
    taylor, by_time = about_probes(now), about_probes(rate + (rate - earlier_rate) * last / (last + other))
    taylor[DIFFUSED] = by_time[0, 0] - steps.drift[ends] * taylor[1, 0]
    fourth = [
        24.0 * np.abs(top) * ((at[-1] - at[0]) / 4.0) ** 4
        for top, at in ((taylor[4, 0], x), (taylor[0, 4], y))
    ]
    # Where the probe is on an edge's line, nothing is interpolated across the lines.
    return Readings(
        taylor, fourth[0] + fourth[1] * (planes.probe_y != planes.y[:, 0])[:, None], results[:, -1] != 0.0
    )


def _window(points: Floats, probes: Floats, fence: Indices | None = None) -> Indices:
    """The first of the points that lie evenly about each probe."""
    middles = 0.5 * (points[:, 1:] + points[:, :-1])
    first = (middles[:, None, :] < probes[:, :, None]).sum(axis=2) - WINDOW // 2
    if fence is not None:
        edge = fence[:, None]
        is_below = probes < np.take_along_axis(points, edge, axis=1)
        fenced = np.where(is_below, np.minimum(first, edge - WINDOW + 1), np.maximum(first, edge))
        first = np.where(edge < 0, first, fenced)
    clipped: Indices = first.clip(0, points.shape[1] - WINDOW)
    return clipped


def _taylor(offsets: Floats, values: Floats) -> Floats:
    """The coefficients of the polynomial through the `values`, by Newton's form, along the first axis."""
    terms = list(values)
    for order in range(1, WINDOW):
        for k in reversed(range(order, WINDOW)):
            terms[k] = (terms[k] - terms[k - 1]) / (offsets[k] - offsets[k - order])
    for order in reversed(range(WINDOW - 1)):
        for k in range(order, WINDOW - 1):
            terms[k] = terms[k] - offsets[order] * terms[k + 1]
    return np.array(terms)


def _differences(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The weights of Node, for a scale of 1. They are 0 at both ends.

    The slope is not the parabola's. That would give drift a diagonal, which can make a line singular.
    """
    below, above, slope = np.zeros((3, *points.shape))
    cells = np.diff(points)
    slope[:, 1:-1] = 1.0 / (cells[:, :-1] + cells[:, 1:])
    below[:, 1:-1], above[:, 1:-1] = 2.0 * slope[:, 1:-1] / cells[:, :-1], 2.0 * slope[:, 1:-1] / cells[:, 1:]
    return below, above, slope


def _node_table(planes: Planes) -> Floats:
    (below, above, slope), scale = _differences(planes.x), planes.x_scale
    is_ridge = np.arange(planes.x.shape[1]) == planes.fence[:, None]
    return np.stack(
        Node(planes.x, below * scale**2, above * scale**2, slope * scale, *planes.x_factors, is_ridge), axis=2
    )


def _line_table(planes: Planes) -> Floats:
    """On an edge, only a drift toward the inside is kept. That is exact where the diffusion ends there."""
    (below, above, slope), y, drift = _differences(planes.y), planes.y, planes.y_drift
    below, above = planes.y_diffusion * below - drift * slope, planes.y_diffusion * above + drift * slope
    above[:, 0] = np.maximum(drift[:, 0], 0.0) / (y[:, 1] - y[:, 0])
    below[:, -1] = np.maximum(-drift[:, -1], 0.0) / (y[:, -1] - y[:, -2])
    table = np.zeros((len(y), len(Line._fields), adi.widened(y.shape[1])))
    for place, field in enumerate(
        Line(planes.x_diffusion, planes.mixed * slope, below, above, *planes.y_factors)
    ):
        table[:, place, : y.shape[1]] = field
    return table
