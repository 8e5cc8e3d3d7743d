"""Launches the fused march, in one dimension and in two."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import AnyArray, Floats
from gpuprice._pde.backends.cuda.device import MOST_SHARED_BYTES, WARP, Device
from gpuprice._pde.core.problem import Batch, Grid
from gpuprice._pde.core.schedule import schedule_of

# Each multiprocessor runs this many warps at the same moment.
_SCHEDULERS = 4
# What the driver keeps for each block.
_RESERVED_SHARED_BYTES = 1024
# Shared memory is quick but holds few problems. Past this many refills of it, global memory keeps more going.
_MOST_SHARED_REFILLS = 2
_DOUBLE = 8
# As in kernels/fd1d/march.h.
_HISTORY_ARRAYS, _TWO_BOUNDARY_ARRAYS, _VARYING_ARRAYS = 4, 7, 10
# As in kernels/fd2d/march.h.
_GRID_ARRAYS, _ROW_ARRAYS, _PADDING = 4, 13, 23
# Even at 255 registers each, a block may have this many threads. With more lines each takes several.
_MOST_THREADS = 256


class Plan(NamedTuple):
    """A launch's shape. `tiles` has a row for each block: the Tile of kernels/cuda/march_1d.cu."""

    tiles: AnyArray
    shared_bytes: int
    workspace_values: int


def workspace_bytes(batch: Batch) -> int:
    """For each problem."""
    uniform = _TWO_BOUNDARY_ARRAYS if batch.free_boundaries == 2 else _HISTORY_ARRAYS
    return _DOUBLE * batch.grid.nodes * (_VARYING_ARRAYS if batch.varying else uniform)


def device_bytes(batch: Batch) -> int:
    """For each problem, with its inputs and results."""
    workspace = _DOUBLE * _workspace_2d(batch.grid) if batch.grid.advection else workspace_bytes(batch)
    return workspace + _DOUBLE * (len(batch.table) + batch.window)


def plan(batches: Sequence[Batch], multiprocessors: int, shared_bytes_each: int) -> Plan:
    """A block is one warp. A large launch fills its warps, and keeps their arrays in global memory.

    A small one would leave most of the device idle that way, so it puts fewer problems in each warp,
    until every scheduler has one, and keeps their arrays in shared memory.
    """
    counts = [batch.size for batch in batches]
    spread = min(max(sum(counts) // (_SCHEDULERS * multiprocessors), 1), WARP)
    total_bytes = sum(count * workspace_bytes(batch) for batch, count in zip(batches, counts, strict=True))
    is_small = total_bytes <= _MOST_SHARED_REFILLS * multiprocessors * shared_bytes_each
    share = min(MOST_SHARED_BYTES, shared_bytes_each // _SCHEDULERS - _RESERVED_SHARED_BYTES)
    room = share if is_small else 0

    parts = []
    first_input = first_output = first_step = workspace = shared_bytes = 0
    for batch, count in zip(batches, counts, strict=True):
        need = workspace_bytes(batch)
        width = min(spread, room // need) if need <= room else spread
        starts = np.arange(0, count, width)
        if need <= room:
            places = np.full_like(starts, -1)
            shared_bytes = max(shared_bytes, min(width, count) * need)
        else:
            places = workspace + starts * (need // _DOUBLE)
            # Rounded up to a warp's worth, so that the next batch's arrays are aligned.
            workspace += -(-count * (need // _DOUBLE) // WARP) * WARP
        columns = first_input + starts, first_output + starts, count, np.minimum(count - starts, width)
        shape = *batch.grid[:3], batch.free_boundaries, batch.varying, batch.rows_per_step, batch.window
        parts.append(np.stack(np.broadcast_arrays(*columns, *shape, first_step, places), axis=1))
        first_input += batch.table.size
        first_output += batch.window * count
        first_step += batch.grid.steps

    # Longest first, so that the blocks finish together.
    order = np.argsort([-batch.grid.nodes * batch.grid.total_steps for batch in batches], kind="stable")
    return Plan(np.concatenate([parts[index] for index in order], dtype=np.int64), shared_bytes, workspace)


def solve(device: Device, batches: Sequence[Batch]) -> list[Floats]:
    in_1d = [batch for batch in batches if not batch.grid.advection]
    solved = iter(_solve_1d(device, in_1d) if in_1d else ())
    return [_solve_2d(device, batch) if batch.grid.advection else next(solved) for batch in batches]


def _solve_1d(device: Device, batches: Sequence[Batch]) -> list[Floats]:
    """Three copies to the device, one launch, and one copy back."""
    cupy = device.cupy
    tiles, shared_bytes, workspace_values = plan(batches, device.multiprocessors, device.shared_bytes_each)
    ends = np.cumsum([batch.window * batch.size for batch in batches])
    values = cupy.empty(int(ends[-1]), dtype=np.float64)
    arguments = (
        cupy.asarray(tiles, order="C"),
        cupy.asarray(np.concatenate([batch.table.ravel() for batch in batches]), order="C"),
        cupy.asarray(np.concatenate([schedule_of(batch.grid) for batch in batches]), order="C"),
        cupy.empty(max(workspace_values, 1), dtype=np.float64),
        values,
    )
    device.kernel("march_tiles")((len(tiles),), (WARP,), arguments, shared_mem=shared_bytes)
    parts = np.split(cupy.asnumpy(values), ends[:-1])
    return [part.reshape(batch.window, -1) for part, batch in zip(parts, batches, strict=True)]


def _workspace_2d(grid: Grid) -> int:
    """One problem's workspace, in doubles."""
    return _GRID_ARRAYS * grid.nodes * (grid.lines + _PADDING) + _ROW_ARRAYS * (grid.nodes + _PADDING)


def _solve_2d(device: Device, batch: Batch) -> Floats:
    cupy = device.cupy
    values = cupy.empty((batch.window, batch.size), dtype=np.float64)
    arguments = (
        cupy.asarray(batch.table, order="C"),
        cupy.asarray(schedule_of(batch.grid), order="C"),
        cupy.empty(batch.size * _workspace_2d(batch.grid), dtype=np.float64),
        values,
        np.int64(_workspace_2d(batch.grid)),
        *map(np.int32, (*batch.grid[:4], batch.free_boundaries, batch.rows_per_step, batch.window)),
    )
    threads = min(-(-batch.grid.lines // WARP) * WARP, _MOST_THREADS)
    device.kernel("march_blocks")((batch.size,), (threads,), arguments)
    solved: Floats = cupy.asnumpy(values)
    return solved
