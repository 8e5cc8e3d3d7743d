"""One problem in two factors, on one grid, by alternating directions. kernels/fd2d/adi.h is the twin.

It solves u_t = (A0 + A1 + A2) u with u >= obstacle, from u = 0, where

    A0 = mixed(y) s(x) d2/dx dy
    A1 = diffusion(y) s(x)^2 d2/dx2 + drift(t) s(x) d/dx
    A2 = a(y) d2/dy2 + b(y) d/dy

The grid's nodes are along x, and it has a line of them for each y. A step is the modified Craig-Sneyd scheme
(in 't Hout and Welfert), written for the change in u, with P = (1 - theta dt A1) (1 - theta dt A2):

    E = dt (A u + multiplier)      D = E / P      change = (E + dt (A0 / 2 + (1/2 - theta) (A1 + A2)) D) / P

The obstacle enters through Ikonen and Toivanen's multiplier, so every line is a linear system. The multiplier
lags behind a moving boundary, which biases u upward. So it is also updated after the prediction D, which
costs no solve; and there by twice the shortfall, as diffusion spreads part of a push away. That removes about
four fifths of the bias.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pde.fd2d.kink import positive_part
from gpuprice._pde.fd2d.lines import LineSolver

# The least for which the scheme is stable at any correlation. It also damps a kink the most.
THETA = 1 / 3
HALF_STEPS = 4
# The lines whose values are returned, and the fewest such nodes: a quartic's.
WINDOW = 5
# They are returned for the end, and for one and two steps before it. Those steps must not be events.
TIMES = 3
# How an obstacle's two terms combine, by their places here.
SUM, LEAST, MOST = range(3)
_COMBINE = np.add, np.minimum, np.maximum


class Header(NamedTuple):
    """Its tables start at these entries: a Node for each node, the fields of Line, and its Steps in turn.

    The results are the values at `window_nodes` from `first_node` on, each on WINDOW lines from `first_line`
    on, for each of the TIMES; and then 1 if an iteration failed.
    """

    nodes: Any
    lines: Any
    steps: Any
    node_entry: Any
    line_entry: Any
    step_entry: Any
    combination: Any
    first_node: Any
    window_nodes: Any
    first_line: Any
    iterates: Any


class Node(NamedTuple):
    """s^2 d2/dx2 has the weights `below` and `above` on the differences to the two neighbours, and s d/dx has
    `slope` on the difference between them. The solution may keep a kink where it `is_ridge`, along which
    the diffusion must be the same.
    """

    position: Any
    below: Any
    above: Any
    slope: Any
    first_factor: Any
    second_factor: Any
    is_ridge: Any


class Line(NamedTuple):
    """A2 has the weights `below` and `above`, and `mixed` includes that of d/dy. Each field is `widened`."""

    diffusion: Any
    mixed: Any
    below: Any
    above: Any
    first_factor: Any
    second_factor: Any


class Step(NamedTuple):
    """One with no `duration` is an event: u(x) becomes u(x - fall), and is then lifted onto any obstacle.

    If that `makes_kink`, the nodes beside the kink are corrected for where it falls between them.

    The obstacle is `constant` plus a combination of two terms. Each is a weight times a node's factor and a
    line's.
    """

    duration: Any
    drift: Any
    fall: Any
    has_obstacle: Any
    makes_kink: Any
    first_weight: Any
    second_weight: Any
    constant: Any


def widened(count: Any) -> Any:
    """The room for a row of so many, as the kernel has it."""
    return (count + 15) // 16 * 16 + 8


def room(nodes: int, lines: int) -> int:
    """The kernel's workspace: six arrays, their margins, and a row of flags."""
    return int(6 * widened(nodes) * widened(lines) + 8 * (widened(nodes) + widened(lines) + 8))


def solve(solver: LineSolver, problem: list[float], entries: Floats) -> list[float]:
    own = Header._make(map(int, problem))
    node = Node._make(
        entries[own.node_entry :][: own.nodes * len(Node._fields)].reshape(own.nodes, -1, 1).swapaxes(0, 1)
    )
    by_line = entries[own.line_entry :][: len(Line._fields) * widened(own.lines)].reshape(
        len(Line._fields), -1
    )
    line = Line._make(by_line[:, : own.lines])
    steps = entries[own.step_entry :][: own.steps * len(Step._fields)].reshape(own.steps, -1)
    (values, multipliers), failed = np.zeros((2, own.nodes, own.lines)), False
    history = deque[Floats](maxlen=TIMES)
    for step in map(Step._make, steps.tolist()):
        history.appendleft(values)
        obstacle = step.constant + _COMBINE[own.combination](
            step.first_weight * node.first_factor * line.first_factor,
            step.second_weight * node.second_factor * line.second_factor,
        )
        if step.duration:
            values, multipliers, has_failed = _diffused(
                solver, node, line, step, obstacle, values, multipliers
            )
            failed |= has_failed
            continue
        if step.fall:
            values = _jumped(node.position[:, 0], values, step.fall)
        if step.has_obstacle:
            values, multipliers = _lifted(values, obstacle, step.makes_kink), np.zeros_like(values)
    history.appendleft(values)
    windows = np.array(history)[:, own.first_node :, own.first_line :][:, : own.window_nodes, :WINDOW]
    return [*windows.ravel().tolist(), float(failed)]


def _diffused(
    solver: LineSolver,
    node: Node,
    line: Line,
    step: Step,
    obstacle: Floats,
    values: Floats,
    multipliers: Floats,
) -> tuple[Floats, Floats, bool]:
    carried, share = step.drift * node.slope, THETA * step.duration
    below, above = line.diffusion * node.below - carried, line.diffusion * node.above + carried
    along_y = [np.broadcast_to(share * own, values.shape).T for own in (line.below, line.above)]
    failures = list[bool]()

    def rates(grid: Floats) -> tuple[Floats, Floats]:
        """A0 and A1 + A2."""
        ringed = np.zeros((len(grid) + 2, grid.shape[1] + 2))
        ringed[1:-1, 1:-1] = grid
        by_y = ringed[:, 2:] - ringed[:, :-2]
        return line.mixed * node.slope * (by_y[2:] - by_y[:-2]), (
            below * (ringed[:-2, 1:-1] - grid) + above * (ringed[2:, 1:-1] - grid)
        ) + (line.below * (ringed[1:-1, :-2] - grid) + line.above * (ringed[1:-1, 2:] - grid))

    def implicit(rhs: Floats) -> Floats:
        halfway, failed_in_x = solver(share * below, share * above, rhs)
        turned, failed_in_y = solver(along_y[0], along_y[1], halfway.T)
        failures.extend((failed_in_x, failed_in_y))
        return turned.T

    # The line solves spread a push on one node thin, by this factor. It matters where contact is on a ridge.
    stiffness = np.sqrt(1.0 + 2.0 * share * (line.diffusion[0] * (node.below + node.above)) * node.is_ridge)

    def pushed(reached: Floats, gain: Floats) -> Floats:
        raised: Floats = np.maximum(multipliers + (obstacle - reached) * (gain * (1.0 / step.duration)), 0.0)
        return raised

    mixed, unmixed = rates(values)
    explicit = step.duration * (mixed + unmixed + step.has_obstacle * multipliers) + NEGLIGIBLE
    mixed, unmixed = rates(predicted := implicit(explicit))
    added = 0.5 * mixed + (0.5 - THETA) * unmixed
    if step.has_obstacle:
        before, multipliers = multipliers, pushed(values + predicted, 1.0 + stiffness)
        added = added + (multipliers - before)
    values = values + implicit(explicit + step.duration * added)
    if step.has_obstacle:
        freed = values - step.duration / stiffness * multipliers
        values, multipliers = np.maximum(freed, obstacle), pushed(values, stiffness)
    return values, multipliers, any(failures)


def _jumped(positions: Floats, values: Floats, fall: float) -> Floats:
    """By cubics; but by chords in the first two cells, of which one may be far wider than the others."""
    to = np.maximum(positions - fall, positions[0])
    cell = np.minimum(positions.searchsorted(to, side="right") - 1, positions.size - 2)
    count, lowest = (
        np.where(cell < 2, 2, 4),
        np.where(cell < 2, cell, np.minimum(cell - 1, positions.size - 4)),
    )
    jumped = np.zeros_like(values)
    for k in range(4):
        weight = 1.0 * (k < count)
        for other in (own for own in range(4) if own != k):
            there = positions[lowest + other]
            weight *= np.where(other < count, (to - there) / (positions[lowest + k] - there), 1.0)
        jumped += weight[:, None] * values[lowest + k]
    return jumped


def _lifted(values: Floats, obstacle: Floats, makes_kink: float) -> Floats:
    gain = obstacle - values
    by_node, by_line = np.zeros((2, *gain.shape))
    by_node[1:-1], by_line[:, 1:-1] = gain[2:] - gain[:-2], gain[:, 2:] - gain[:, :-2]
    return values + positive_part(gain, makes_kink * np.maximum(np.abs(by_node), np.abs(by_line)))
