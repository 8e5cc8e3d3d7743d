"""How far a solution may be from the limit of ever finer grids."""

from collections.abc import Sequence

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._pde.mesh import SPARE_NODES, node_spacing
from gpuprice._pde.problem import Grid, Problems
from gpuprice._pde.schedule import schedule

# The orders of convergence assumed between a grid and each of the three before it, nearest first. The
# scheme starts at order 4 and tends to 2. Its terms can cancel between two grids, but hardly ever
# between all of them, so the largest of the three estimates is taken.
ASSUMED_ORDERS = (2, 2, 3)
# The first step resolves the initial kink when diffusion * dt / h^2 is at least this.
_RESOLVED_KINK = 0.14
# Otherwise the obstacle clips the kink's correction, at a cost of up to this times h^2 / deviation.
_CLIPPED_KINK = 0.03
# The free boundary's correction is wrong by up to this times (h / length scale)^2 of its own size.
_MISPLACED_BOUNDARY = 0.3


def from_coarser_grids(values: Sequence[Floats], steps: Sequence[int]) -> Floats:
    """Richardson's estimate for values[-1], from solutions on grids of one shape, coarsest first."""
    error = np.zeros_like(values[-1])
    for back, order in enumerate(ASSUMED_ORDERS, start=2):
        weight = 1 / ((steps[-1] / steps[-back]) ** order - 1)
        error = np.maximum(error, weight * np.abs(values[-1] - values[-back]))
    return error


def length_scale(problems: Problems) -> Floats:
    """The shortest distance over which the solution changes its shape."""
    variance = 2 * problems.diffusion
    # The steady solution falls as exp(-rate z). It, and the obstacle's exp(z), are smooth over 2 / rate.
    rate = (
        problems.drift + np.sqrt(problems.drift**2 + 2 * variance * np.maximum(problems.decay, 0))
    ) / variance
    return np.minimum(np.sqrt(variance), 2 / np.maximum(rate, 1))


def unresolved_kink(problems: Problems, grid: Grid) -> Floats:
    """By what share the first step falls short of resolving the kink; 0 if it does not."""
    spacing = node_spacing(problems, grid.nodes)
    margin = SPARE_NODES * spacing
    on_mesh = (-problems.below - margin < problems.kink) & (problems.kink < problems.above + margin)
    diffused: Floats = problems.diffusion * schedule(grid)[0, 0] / spacing**2
    return np.maximum(1 - diffused / _RESOLVED_KINK, 0.0) * on_mesh


def from_grid_shape(problems: Problems, grid: Grid) -> Floats:
    """Errors of a grid with too few nodes, which its coarser copies can share and so hide."""
    spacing = node_spacing(problems, grid.nodes)
    clipping = _CLIPPED_KINK * unresolved_kink(problems, grid) * spacing**2 / np.sqrt(2 * problems.diffusion)
    pressure = np.maximum(np.abs(problems.decay), problems.diffusion + problems.drift - problems.growth)
    misplaced = np.minimum(_MISPLACED_BOUNDARY * (spacing / length_scale(problems)) ** 2, 1.0)
    error: Floats = clipping + misplaced * pressure * spacing**2 / (2 * problems.diffusion)
    return error
