"""The values from which a stage starts.

kernels/fd1d/initial_condition.h repeats this operation for operation.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.elementary import exponential, logarithm
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import NEGLIGIBLE, Stage
from gpuprice._pde.fd1d.boundary_condition import BoundaryCondition, boundary_condition, mode

# Values between nodes come from the polynomial through the first many, so that a jump keeps the scheme's
# order. A value that is only read off, or one in two dimensions, comes from a cubic.
INTERPOLATION_NODES, CUBIC_NODES = 6, 4
# Stands for a weight of zero, which a value is divided by and then multiplied by.
_LEAST_WEIGHT = 1e-30
# They start from the chord's root, which is second order already.
_NEWTON_STEPS = 2


class StageState(NamedTuple):
    """A stage's values at one time, of shape (nodes, problems), with what is needed to read them anywhere."""

    stage: Stage
    mesh: Mesh
    bottom: BoundaryCondition
    top: BoundaryCondition
    values: Floats


class Handover(NamedTuple):
    """What a stage leaves for the next: its mesh at its end, and its far field. The last field is the values.

    With no obstacle, 1 and x were multiplied by the exponentials of `log_free_one` and `log_free_factor`.
    """

    nodes: Any
    origin: Floats
    spacing: Floats
    log_bottom: Floats
    most_rise: Floats
    log_free_one: Floats
    log_free_factor: Floats
    bottom: BoundaryCondition
    top: BoundaryCondition
    values: Floats

    @classmethod
    def of(cls, state: StageState) -> Self:
        stage, mesh, *others = state
        ended = (
            mesh.bottom + stage.growth,
            mesh.span * mesh.ratio,
            0.0 - stage.decay,
            mode(stage) - stage.growth,
        )
        return cls._make([float(mesh.nodes), mesh.origin, mesh.spacing, *ended, *others])


def start(stage: Stage, mesh: Mesh, before: Handover | None) -> StageState:
    """The stage at t = 0, given the end of the one before."""
    last = mesh.nodes - 1
    xs = mesh.x_at_nodes(mesh.bottom_x)
    carried = np.zeros_like(xs) + NEGLIGIBLE if before is None else _carried_over(stage, mesh, xs, before)
    payoff = np.minimum(stage.payoff_intercept - stage.payoff_slope * xs, 1.0)
    values = np.maximum(carried, payoff)

    def end(side: float, outer: int, inner: int) -> BoundaryCondition:
        if before is None:
            # The payoff's own line, which holds even if its kink lies beyond the mesh.
            is_sloped = payoff[outer] < 1.0
            intercept = np.where(is_sloped, stage.payoff_intercept, 1.0)
            slope = np.where(is_sloped, stage.payoff_slope, 0.0)
        else:
            run = np.maximum((xs[outer] - xs[inner]) * side, NEGLIGIBLE)
            slope = (values[inner] - values[outer]) * side / run
            intercept = values[outer] + slope * xs[outer]
        return boundary_condition(stage, side, intercept, slope)

    bottom, top = end(-1.0, 0, 1), end(1.0, last, last - 1)
    excess = carried - payoff
    for side in (1,) if before is None else (-1, 1):
        values = _smooth_kink(stage, mesh, excess, side, values)
    return StageState(stage, mesh, bottom, top, values)


def _carried_over(stage: Stage, mesh: Mesh, xs: Floats, before: Handover) -> Floats:
    """The values that `before` ended with, seen through the stage's jump, where x is `xs`."""
    powers = exponential(np.stack((0.0 - before.log_bottom, before.log_free_one, before.log_free_factor)))
    per_x, free_one, free_factor = powers[0], powers[1], powers[2]

    weight = np.maximum(stage.weight_intercept - stage.weight_slope * xs, _LEAST_WEIGHT)
    landed = np.maximum(stage.jump_factor * xs - stage.jump_amount, 0.0) / weight
    rise = landed * per_x
    position = logarithm(np.minimum(np.maximum(rise, 1.0), before.most_rise)) * (1.0 / before.spacing)
    wanted = np.floor(position) - float(INTERPOLATION_NODES // 2 - 1)
    first = np.minimum(np.where(wanted > 0.0, wanted, 0.0), before.nodes - float(INTERPOLATION_NODES))
    run = [mesh.gather(before.values, first + float(k)) for k in range(INTERPOLATION_NODES)]
    inside = interpolate(run, position - first)

    ends = before.bottom, before.top
    under, over = (end.value(1.0, landed, free_one, landed * free_factor) for end in ends)
    # An end's two nodes give the next far field its slope. Were one from the old far field and one from the
    # old mesh, their mismatch over one cell would tilt it further in each stage, until it blew up.
    is_under, is_over = rise < 1.0, before.most_rise < rise
    is_under[1] = np.where(stage.absorbing_end < 0.0, is_under[1], is_under[0])
    is_over[-2] = np.where(stage.absorbing_end > 0.0, is_over[-2], is_over[-1])
    value = weight * np.where(is_under, under, np.where(is_over, over, inside))
    carried: Floats = value + NEGLIGIBLE
    return carried


def interpolate(values: list[Floats], position: Floats) -> Floats:
    """Newton's forward formula: the polynomial that is values[k] at k, evaluated at `position`."""
    differences = list(values)
    for order in range(1, len(values)):
        for k in range(len(values) - 1, order - 1, -1):
            differences[k] = differences[k] - differences[k - 1]
    total = differences[-1]
    for order in range(len(values) - 1, 0, -1):
        total = differences[order - 1] + (position - float(order - 1)) * (1 / order) * total
    return total


def _smooth_kink(stage: Stage, mesh: Mesh, excess: Floats, side: int, values: Floats) -> Floats:
    """Corrects `values` where they leave the payoff for the last time, going up (side 1) or down (side -1).

    Sampling a kink is only second-order accurate. The two nodes beside it get the Euler-Maclaurin terms,
    so that sums against smooth functions match integrals to fourth order.
    """
    if side > 0:
        edge = np.where(excess < 0.0, mesh.index, -1.0).max(axis=0)
    else:
        edge = np.where(excess < 0.0, mesh.index, float(mesh.nodes)).min(axis=0)
    node = mesh.inner(edge)
    behind, here, ahead, beyond = (mesh.gather(excess, node + float(side * k)) for k in (-1, 0, 1, 2))

    # The cubic through those four is here + s (linear + s (quadratic + s cubic)), s cells from the edge.
    quadratic = (behind + ahead) * 0.5 - here
    cubic = (beyond - behind + (here - ahead) * 3.0) * (1 / 6)
    linear = ahead - here - quadratic - cubic
    offset = np.minimum((0.0 - here) / np.maximum(ahead - here, NEGLIGIBLE), 1.0)
    for _ in range(_NEWTON_STEPS):
        offset = np.maximum(offset, 0.0)
        slope = np.maximum(linear + offset * (quadratic * 2.0 + offset * cubic * 3.0), NEGLIGIBLE)
        miss = here + offset * (linear + offset * (quadratic + offset * cubic))
        offset = np.minimum(offset - miss / slope, 1.0)
    offset = np.maximum(offset, 0.0)
    slope = linear + offset * (quadratic * 2.0 + offset * cubic * 3.0)
    bend = quadratic * 2.0 + offset * cubic * 6.0

    bernoulli2 = offset * (offset - 1.0) + 1 / 6
    bernoulli3 = offset * (offset - 0.5) * (offset - 1.0)
    total = slope * bernoulli2 * 0.5 - bend * bernoulli3 * (1 / 6)
    far = offset * total - slope * bernoulli3 * (1 / 3)
    # An obstacle would clip a correction that lowers the edge. The two nodes beyond it can stand in.
    moved = np.where(stage.obstacle_intercept > 0.0, np.minimum(total - far, 0.0), 0.0)
    for k, amount in enumerate((total - far - moved, far + moved * 2.0, 0.0 - moved)):
        is_here = (mesh.index == node + float(side * k)) & (node == edge)
        values = values + np.where(is_here, amount, 0.0)
    return values
