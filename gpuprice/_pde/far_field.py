"""The solution at and beyond the ends of a mesh. kernels/far_field.h repeats this operation for operation."""

from typing import Any, NamedTuple

from gpuprice._arrays import Floats
from gpuprice._pde.elementary import exponential
from gpuprice._pde.mesh import Mesh
from gpuprice._pde.problem import NEGLIGIBLE, Stage


class End(NamedTuple):
    """Near one end, the stage starts as level - slope x, and has the obstacle height - x."""

    height: Floats
    level: Floats
    slope: Floats

    def value(self, xp: Any, part: Floats, free_level: Floats, free_part: Floats) -> Floats:
        """Where x is `part`. With no obstacle, 1 and x would have become `free_level` and `free_part`."""
        free = self.level * free_level - self.slope * free_part
        value: Floats = xp.maximum(xp.maximum(self.height - part, free), NEGLIGIBLE)
        return value


def make_end(xp: Any, stage: Stage, side: float, level: Floats, slope: Floats) -> End:
    """The lower end (side -1) or the upper end (side 1)."""
    is_wall = stage.wall == side
    return End(
        xp.where(is_wall, 1.0, stage.height), xp.where(is_wall, 0.0, level), xp.where(is_wall, 0.0, slope)
    )


def mode(stage: Stage) -> Floats:
    """The rate at which exp(z) grows under the equation."""
    rate: Floats = stage.diffusion + stage.drift - stage.decay
    return rate


class Edges(NamedTuple):
    """At one time: x at the first node, and the far field at the first two nodes and the last two."""

    bottom_part: Floats
    bottom: Floats
    next_to_bottom: Floats
    next_to_top: Floats
    top: Floats


def edges_at(stage: Stage, mesh: Mesh, bottom: End, top: End, time: float) -> Edges:
    xp = mesh.xp
    exponents = mesh.bottom + stage.growth * time, stage.decay * -time, mesh.bottom + mode(stage) * time
    powers = exponential(xp, xp.stack(exponents))
    part, free_level, free_part = powers[0], powers[1], powers[2]

    def at(end: End, factor: Floats | float) -> Floats:
        return end.value(xp, part * factor, free_level, free_part * factor)

    return Edges(
        part, at(bottom, 1.0), at(bottom, mesh.ratio), at(top, mesh.span), at(top, mesh.span * mesh.ratio)
    )
