"""How far a solution may be from the limit of ever finer grids."""

from collections.abc import Sequence

import numpy as np

from gpuprice._base.arrays import Floats, Mask, larger, smaller
from gpuprice._pde.core.mesh import SPARE_NODES, node_spacing
from gpuprice._pde.core.problem import Grid, Stage
from gpuprice._pde.core.schedule import schedule

# The orders of convergence assumed between a grid and each of the three before it, nearest first. The
# scheme starts at order 4 and tends to 2. Its terms can cancel between two grids, but hardly ever
# between all of them, so the largest of the three estimates is taken. With no free boundary it stays
# at order 4, and one more is assumed.
ASSUMED_ORDERS = (2, 2, 3)
# bench/allowances.py checks the next three.
# The first step resolves the initial kink when diffusion * dt / h^2 is at least this.
_RESOLVED_KINK = 0.14
# Otherwise the obstacle clips the kink's correction, at a cost of up to this times h^2 / deviation.
_CLIPPED_KINK = 0.03
# The free boundary's correction is wrong by up to this times (h / length scale)^2 of its own size.
_MISPLACED_BOUNDARY = 0.3


def from_coarser_grids(values: Sequence[Floats], steps: Sequence[int], is_smooth: Mask | np.bool_) -> Floats:
    """Richardson's estimate for values[-1], from solutions on grids of one shape, coarsest first.

    It is the largest |u_n - u_k| / ((steps_n / steps_k)^order - 1). Each u has the shape (problems,).
    """
    error = np.zeros_like(values[-1])
    for back, order in enumerate(ASSUMED_ORDERS[: len(values) - 1], start=2):
        ratio = steps[-1] / steps[-back]
        weight = np.where(is_smooth, 1 / (ratio ** (order + 1) - 1), 1 / (ratio**order - 1))
        error = np.maximum(error, weight * np.abs(values[-1] - values[-back]))
    return error


def layer_width(stage: Stage) -> Floats:
    """The steady solution falls as exp(-rate z), and is smooth over 2 / rate. The obstacle is over 1."""
    variance = 2 * stage.diffusion
    root = np.sqrt(stage.drift * stage.drift + 2 * variance * larger(stage.decay, 0.0))
    return 2 / larger((stage.drift + root) / variance, 2.0)


def length_scale(stage: Stage) -> Floats:
    """The shortest distance over which the solution changes its shape."""
    return smaller(np.sqrt(2 * stage.diffusion), layer_width(stage))


def unresolved_kink(stage: Stage, grid: Grid) -> Floats:
    """By what share the first step falls short of resolving the kink; 0 if it does not."""
    spacing = node_spacing(stage, grid.nodes)
    margin = SPARE_NODES * spacing
    on_mesh = (-stage.below - margin < stage.kink) & (stage.kink < stage.above + margin)
    diffused: Floats = stage.diffusion * schedule(grid.nodes, grid.steps)[0, 0] / spacing**2
    return np.where(on_mesh, np.maximum(1 - diffused / _RESOLVED_KINK, 0.0), 0.0)


def from_grid_shape(stage: Stage, grid: Grid) -> Floats:
    """Errors of a grid with too few nodes, which its coarser copies can share and so hide."""
    spacing = node_spacing(stage, grid.nodes)
    clipping = _CLIPPED_KINK * unresolved_kink(stage, grid) * spacing**2 / np.sqrt(2 * stage.diffusion)
    pressure = np.maximum(np.abs(stage.decay), stage.diffusion + stage.drift - stage.growth)
    misplaced = np.minimum(_MISPLACED_BOUNDARY * (spacing / length_scale(stage)) ** 2, 1.0)
    error = clipping + misplaced * pressure * spacing**2 / (2 * stage.diffusion)
    return np.where(stage.obstacle_intercept > 0.0, error, 0.0)
