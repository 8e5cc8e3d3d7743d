"""Launches the fused march in two dimensions."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.backends.cuda.device import WARP, Device
from gpuprice._pde.core.problem import Batch, Grid
from gpuprice._pde.core.schedule import schedule_of

# As in kernels/fd2d/march.h.
_PLANES, _ARRAYS, _PADDING = 4, 13, 23
# Even at 255 registers each, a block may have this many threads. With more lines each takes several.
_MOST_THREADS = 256


def room(grid: Grid) -> int:
    """One problem's workspace, in doubles."""
    return _PLANES * grid.nodes * (grid.lines + _PADDING) + _ARRAYS * (grid.nodes + _PADDING)


def solve(device: Device, batch: Batch) -> Floats:
    cupy = device.cupy
    values = cupy.empty((batch.window, batch.size), dtype=np.float64)
    arguments = (
        cupy.asarray(batch.table, order="C"),
        cupy.asarray(schedule_of(batch.grid), order="C"),
        cupy.empty(batch.size * room(batch.grid), dtype=np.float64),
        values,
        np.int64(room(batch.grid)),
        *map(np.int32, (*batch.grid[:4], batch.sides, batch.rows_per_step, batch.window)),
    )
    threads = min(-(-batch.grid.lines // WARP) * WARP, _MOST_THREADS)
    device.kernel("march_planes")((batch.size,), (threads,), arguments)
    solved: Floats = cupy.asnumpy(values)
    return solved
