"""One Asian that may be exercised early, on one grid. kernels/asian/early.h is the twin.

The grid's nodes are even in y = log(spot / average), on a scale of their own at each time, so a young average
is as well resolved as an old one. Its lines each have one average A, and crowd about the strike K, so a late
start needs few more. The values are U = price / (A + K), which stays bounded. With no strike they are
price / A, which hardly varies across the lines.

Between two times only the spot moves, and a Gaussian gives the value of waiting, at any y. At each time the
average takes in the spot, which moves a point across the lines, and the holder may exercise. early_engine.py
extrapolates in the number of times.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.elementary import exponential, logarithm
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pde.fd1d.initial_condition import CUBIC_NODES, interpolate

# Values are wanted at this many points of today.
PROBES = 7


class Header(NamedTuple):
    """`lines` is the most of any step, and with one the average's size does not matter. `strike` is 1, or
    0 if the payoff has none, and K is then only a unit.

    The problem's `steps` Steps start at `first_entry`. After the header, the problem's row has each probe's
    log(A / K), and then each one's y. The kernel has room for `most_nodes`, and for `most_points` in a grid.
    """

    first_entry: Any
    steps: Any
    most_nodes: Any
    most_points: Any
    lines: Any
    scale: Any
    is_geometric: Any
    strike: Any


class Step(NamedTuple):
    """From the time before, y moves by a normal of this `drift` and `deviation`, onto this time's nodes.

    Those are `spacing` apart, and the lowest is `first` spacings from 0. The Gaussian is cut at `taps` on
    each side. The `lines` cover the averages that can have been reached. Line j has log(A / K) = scale u,
    where `density` u / (1 + u^2)^(1/4) is `low_line` + j.

    A step with `cash` takes no time. In place of the Gaussian, the spot drops by `cash` K.

    Then the average grows by the factor kept + gain e^y, or exp(kept + gain y) if it is geometric, and the
    spot by the factor exp(`jump`). With no `gain`, the next time has the same lines.

    Exercise pays sign (A - K) + spot S, and is not allowed where the sign is 0. One chance comes before all
    that, and another after it, with an average that has grown by its own `after_kept` and `after_gain`.
    """

    drift: Any
    deviation: Any
    discount: Any
    cash: Any
    spacing: Any
    first: Any
    nodes: Any
    taps: Any
    density: Any
    low_line: Any
    lines: Any
    kept: Any
    gain: Any
    jump: Any
    before_sign: Any
    before_spot: Any
    after_sign: Any
    after_spot: Any
    after_kept: Any
    after_gain: Any


def solve(problem: list[float], entries: Floats) -> list[float]:
    """The probes' values of waiting, as U."""
    own, (log_averages, heights) = (
        Header._make(problem[: -2 * PROBES]),
        np.reshape(problem[-2 * PROBES :], (2, -1)),
    )
    table = entries[int(own.first_entry) :][: int(own.steps) * len(Step._fields)].reshape(
        -1, len(Step._fields)
    )
    later, values, later_lines = None, np.empty(0), np.empty(0)
    for step in map(Step._make, table[::-1].tolist()):
        z = (step.low_line + np.arange(step.lines)) / step.density
        lines = own.scale * z * np.sqrt(0.5 * (z * z + np.sqrt(z * z * (z * z) + 4.0)))
        share = 1.0 / (1.0 + exponential(-lines)) if own.strike else np.ones(lines.size)
        y = ((step.first + np.arange(step.nodes)) * step.spacing)[:, None]
        spot = exponential(y)
        grown = _growth(own, step.kept, step.gain, y, spot)
        rise = step.kept + step.gain * y if own.is_geometric else logarithm(grown)
        if later is None:
            values = np.zeros((y.size, lines.size))
        else:
            onward = (y - rise + step.jump)[: 1 if opens(own.is_geometric, step.kept, step.gain) else None]
            values = (
                _paid(later, values, onward, later_lines) if later.cash else _waited(later, values, onward)
            )
            if step.gain:
                values = np.broadcast_to(values, (y.size, len(values[0])))
                values = (1.0 + share * (grown - 1.0)) * _across(own, later, values, lines + rise)
        if step.after_sign:
            grown = _growth(own, step.after_kept, step.after_gain, y, spot)
            slope = step.after_sign * (grown + own.strike) + step.after_spot * spot
            values = _exercised(values, share * slope - step.after_sign * own.strike, later is None)
        if step.before_sign:
            slope = step.before_sign * (1.0 + own.strike) + step.before_spot * spot
            values = _exercised(values, share * slope - step.before_sign * own.strike)
        later, later_lines = step, lines
    assert later is not None
    return [*_across(own, later, _waited(later, values, heights[:, None]), log_averages[:, None])[:, 0]]


def opens(is_geometric: float, kept: Any, gain: Any) -> Any:
    """Whether a step's average starts afresh. All its nodes then go on from one y, so only one is waited."""
    return gain == 1.0 if is_geometric else kept == 0.0


def _growth(own: Header, kept: float, gain: float, y: Floats, spot: Floats) -> Floats:
    return exponential(kept + gain * y) if own.is_geometric else kept + gain * spot


def _waited(step: Step, values: Floats, y: Floats) -> Floats:
    """On every line, for each y of the time before the `step`, whose own values are flat beyond its nodes."""
    ratio, centre = step.spacing / step.deviation, (y + step.drift) / step.spacing - step.first
    lowest = np.floor(centre + 0.5) - step.taps
    distance = (lowest - centre) * ratio
    weight, factor = exponential(-0.5 * distance * distance), exponential(-(distance + 0.5 * ratio) * ratio)
    fading, total, summed = (
        exponential(np.array(-ratio * ratio)),
        np.zeros_like(y),
        np.zeros((y.size, values.shape[1])),
    )
    for tap in range(2 * int(step.taps) + 1):
        node = (lowest[:, 0] + tap).clip(0.0, step.nodes - 1.0).astype(np.intp)
        total, summed = total + weight, summed + weight * values[node]
        weight, factor = weight * factor, factor * fading
    waited: Floats = summed * (step.discount / total)
    return waited


def _paid(step: Step, values: Floats, y: Floats, log_averages: Floats) -> Floats:
    """The same for a step with cash, which lowers y by a different amount on each line."""
    left = np.maximum(exponential(y) - step.cash * exponential(-log_averages), NEGLIGIBLE)
    position = (logarithm(left) / step.spacing - step.first).clip(0.0, step.nodes - 1.0)
    first = (np.floor(position) - 1.0).clip(0.0, step.nodes - CUBIC_NODES)
    near = [np.take_along_axis(values, first.astype(np.intp) + k, axis=0) for k in range(CUBIC_NODES)]
    return interpolate(near, position - first)


def _across(own: Header, step: Step, rows: Floats, log_averages: Floats) -> Floats:
    """Each row at these averages, by a cubic. It is flat beyond the `step`'s lines."""
    if own.lines == 1.0:
        return rows
    u = log_averages * (1.0 / own.scale)
    position = (step.density * u / np.sqrt(np.sqrt(1.0 + u * u)) - step.low_line).clip(0.0, step.lines - 1.0)
    second = np.floor(position).clip(1.0, step.lines - 3.0)
    places = second.astype(np.intp) + np.arange(-1, rows.size - 1, rows.shape[1])[:, None]
    near, part = [rows.take(places + k) for k in range(CUBIC_NODES)], position - second
    rise = near[2] - near[1]
    bend, next_bend = (near[0] - near[1]) + rise, (near[3] - near[2]) - rise
    # It is `interpolate`, with fewer operations that wait for each other.
    values: Floats = near[1] + part * (
        rise + (part - 1.0) * (0.5 * bend + (part + 1.0) * (1 / 6) * (next_bend - bend))
    )
    return values


def _exercised(values: Floats, payoff: Floats, is_expiry: bool = False) -> Floats:
    """The larger of the two, with a term for the kink along its steeper axis.

    Before expiry, a kink has had no time to form across the lines.
    """
    gain = payoff - values
    lower, upper, left, right = np.array([gain] * 4)
    lower[1:-1], upper[1:-1] = gain[:-2], gain[2:]
    if is_expiry:
        left[:, 1:-1], right[:, 1:-1] = gain[:, :-2], gain[:, 2:]
        is_across = np.abs(upper - lower) < np.abs(right - left)
        lower, upper = np.where(is_across, left, lower), np.where(is_across, right, upper)
    return values + _positive_part(lower, gain, upper)


def _positive_part(lower: Floats, gain: Floats, upper: Floats) -> Floats:
    """max(gain, 0), with Euler and Maclaurin's term where the gain changes sign on the way to a neighbour.

    The nodes are about a step's deviation apart, and the gain bends within that. So the kink's place and
    slope are those of a parabola: a straight line leaves several times the error.
    """
    rise = 0.5 * np.abs(upper - lower)
    slope = np.sqrt(np.maximum(rise * rise - 2.0 * gain * ((upper - gain) + (lower - gain)), 0.0))
    offset = np.maximum(1.0 - 2.0 * np.abs(gain) / np.maximum(rise + slope, NEGLIGIBLE), 0.0)
    term, part = slope * (offset * (offset * offset - 0.5) * (1 / 6)), np.maximum(gain, NEGLIGIBLE)
    return np.where(np.minimum(gain * lower, gain * upper) > 0.0, part, part + term)
