"""The diffusion that a local vol gives on a mesh. kernels/fd1d/local_vol.h is the twin, for a table."""

from collections.abc import Callable

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.elementary import exponential
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import Placement, Stage

# Above this a vol acts as an infinite one, as that of a normal model does near a spot of zero.
MOST_VOL = 1e6


def calendar_time(placement: Placement, time: Floats | float) -> Floats:
    """At a stage's own `time`, which runs back from its end."""
    duration, margin = placement.duration, placement.margin
    found: Floats = placement.end - np.minimum(np.maximum(time * duration, margin), duration - margin)
    return found


def local_diffusion(
    vol: Callable[[Floats, Floats], Floats],
    placement: Placement,
    stage: Stage,
    mesh: Mesh,
    time: Floats | float,
) -> Floats:
    """vol(spot, calendar time)^2 x duration / 2, of shape (nodes, problems) after any axes of `time`."""
    log_x = (mesh.bottom + stage.growth * time) + mesh.index * mesh.spacing
    spots = placement.strike * exponential(placement.direction * log_x)
    vols = vol(spots, np.broadcast_to(calendar_time(placement, time), spots.shape))
    vols = np.minimum(vols, MOST_VOL) + placement.vol_shift
    diffusion: Floats = 0.5 * np.maximum(vols * vols * placement.duration, placement.least_variance)
    return diffusion
