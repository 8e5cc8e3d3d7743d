"""The solution at and beyond the ends of a mesh.

kernels/fd1d/boundary_condition.h repeats this operation for operation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.elementary import exponential
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import NEGLIGIBLE, Stage
from gpuprice._pde.core.schedule import ORDER


class BoundaryCondition(NamedTuple):
    """Near one end, the stage starts as intercept - slope x. Its obstacle is obstacle_intercept - x."""

    obstacle_intercept: Floats
    intercept: Floats
    slope: Floats

    def value(self, scale: Any, x: Floats, free_one: Floats, free_x: Floats) -> Floats:
        """Where x is `x`. With no obstacle, 1 and x would have become `free_one` and `free_x`."""
        free = self.intercept * free_one - self.slope * free_x
        value: Floats = np.maximum(np.maximum(self.obstacle_intercept * scale - x, free), NEGLIGIBLE)
        return value


def boundary_condition(stage: Stage, side: float, intercept: Floats, slope: Floats) -> BoundaryCondition:
    """The lower end (side -1) or the upper end (side 1)."""
    absorbs = stage.absorbing_end == side
    intercept, slope = np.where(absorbs, 0.0, intercept), np.where(absorbs, 0.0, slope)
    return BoundaryCondition(np.where(absorbs, 1.0, stage.obstacle_intercept), intercept, slope)


def mode(stage: Stage) -> Floats:
    """The rate at which exp(z) grows under the equation."""
    rate: Floats = stage.diffusion + stage.drift - stage.decay
    return rate


class Tilt(NamedTuple):
    """How far the interest and the payout so far are ahead of their averages, and how far their rates are.

    The obstacle is then obstacle_intercept exp(interest) - x exp(payout).
    """

    interest: Any = 0.0
    payout: Any = 0.0
    interest_rate: Any = 0.0
    payout_rate: Any = 0.0


class BoundaryValues(NamedTuple):
    """At one time: the obstacle, and the far field at the first two nodes and the last two.

    The obstacle is intercept - x, with `bottom_x` at the first node. Exercise gains earned - forgone x.
    """

    intercept: Floats
    bottom_x: Floats
    earned: Floats
    forgone: Floats
    bottom: Floats
    next_to_bottom: Floats
    next_to_top: Floats
    top: Floats


def shift_of(decay: Floats, now: float) -> Floats:
    """A step's weight on the new value. The bound only keeps a far too coarse step finite if decay < 0."""
    shift: Floats = np.maximum(now + decay, 0.5 * now)
    return shift


def known_part(past: Sequence[float], history: Sequence[Floats]) -> Floats:
    """Of a step's time difference, from the last four values, newest first."""
    return past[0] * history[0] + past[1] * history[1] + past[2] * history[2] + past[3] * history[3]


class FarField:
    """Takes 1 and x through a stage with no obstacle, by the march's own steps, which is cheaper than exp."""

    def __init__(self, stage: Stage, mesh: Mesh, bottom: BoundaryCondition, top: BoundaryCondition) -> None:
        self._stage, self._mesh, self._bottom, self._top = stage, mesh, bottom, top
        self._decays = np.stack((stage.decay, 0.0 - mode(stage)))
        first = np.stack((np.ones(mesh.bottom.shape), mesh.bottom_x))
        self._history = [first] + [np.zeros_like(first)] * (ORDER - 1)

    def step(self, time: float, now: float, past: Sequence[float], tilt: Tilt) -> BoundaryValues:
        stage, mesh = self._stage, self._mesh
        free = known_part(past, self._history) / shift_of(self._decays, now)
        self._history = [free, *self._history[:-1]]
        place = mesh.bottom + stage.growth * time + tilt.payout
        powers = exponential(np.stack((place, place * 0.0 + tilt.interest)))
        x, scale = powers[0], powers[1]

        def at(end: BoundaryCondition, factor: Floats | float) -> Floats:
            return end.value(scale, x * factor, free[0], free[1] * factor)

        return BoundaryValues(
            stage.obstacle_intercept * scale,
            x,
            (stage.decay + tilt.interest_rate) * scale,
            stage.growth - mode(stage) + tilt.payout_rate,
            *(at(self._bottom, 1.0), at(self._bottom, mesh.ratio)),
            *(at(self._top, mesh.span), at(self._top, mesh.span * mesh.ratio)),
        )
