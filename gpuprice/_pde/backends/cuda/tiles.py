"""Shares batches out among the blocks of one launch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import AnyArray
from gpuprice._pde.backends.cuda.device import MOST_SHARED_BYTES, WARP, blocks_for
from gpuprice._pde.core.problem import Batch

# Each multiprocessor runs this many warps at the same moment.
_SCHEDULERS = 4
# What the driver keeps for each block.
_RESERVED_SHARED_BYTES = 1024
# Shared memory is quick but holds few problems. Past this many refills of it, global memory keeps more going.
_MOST_SHARED_REFILLS = 2
DOUBLE = 8
# As in kernels/fd1d/step.h.
_HISTORY_ARRAYS, _BOUNDED_ARRAYS, _VARYING_ARRAYS = 4, 6, 10
# As in kernels/fd2d/march.h and kernels/core/executor.h.
_GRID_ARRAYS, _ROW_ARRAYS, _PADDING = 4, 13, 23
# All the blocks of a launch are as large as its largest, up to this. With more lines a thread takes several.
_MOST_THREADS = 128


class Plan(NamedTuple):
    """A launch's shape. `tiles` has a row for each block: the Tile of kernels/cuda/tile.h."""

    tiles: AnyArray
    threads: int
    shared_bytes: int
    workspace_values: int
    systems: int


def workspace_values(batch: Batch, solver: str) -> int:
    """For each problem."""
    grid = batch.grid
    if grid.advection:
        return _GRID_ARRAYS * grid.nodes * (grid.lines + _PADDING) + _ROW_ARRAYS * (grid.nodes + _PADDING)
    uniform = _BOUNDED_ARRAYS if batch.free_boundaries == 2 or solver != "sweep" else _HISTORY_ARRAYS
    return grid.nodes * (_VARYING_ARRAYS if batch.varying else uniform)


def plan(batches: Sequence[Batch], solver: str, multiprocessors: int, shared_bytes_each: int) -> Plan:
    """In two dimensions a block has one problem. In one, it is a warp with a problem on each thread.

    A large launch fills its warps, and keeps their arrays in global memory. A small one would leave most of
    the device idle that way, so it puts fewer problems in each warp, until every scheduler has one, and keeps
    their arrays in shared memory. That does not last from launch to launch, so solver gtsv cannot use it.
    """
    is_2d, counts = bool(batches[0].grid.advection), [batch.size for batch in batches]
    needs = [workspace_values(batch, solver) for batch in batches]
    spread = 1 if is_2d else min(max(sum(counts) // (_SCHEDULERS * multiprocessors), 1), WARP)
    is_small = DOUBLE * np.dot(counts, needs) <= _MOST_SHARED_REFILLS * multiprocessors * shared_bytes_each
    share = min(MOST_SHARED_BYTES, shared_bytes_each // _SCHEDULERS - _RESERVED_SHARED_BYTES)
    room = share // DOUBLE if is_small and not is_2d and solver != "gtsv" else 0

    parts = []
    first_input = first_output = first_step = workspace = shared = systems = 0
    for batch, count, need in zip(batches, counts, needs, strict=True):
        width = min(spread, room // need) if need <= room else spread
        starts = np.arange(0, count, width)
        if need <= room:
            places = np.full_like(starts, -1)
            shared = max(shared, min(width, count) * need)
        else:
            places = workspace + starts * need
            # Rounded up to a warp's worth, so that the next batch's arrays are aligned.
            workspace += blocks_for(count * need) * WARP
        columns = first_input + starts, first_output + starts, count, np.minimum(count - starts, width)
        shape = *batch.grid[:4], batch.free_boundaries, batch.varying, batch.rows_per_step, batch.window
        fields = *columns, *shape, first_step, places, systems + starts * batch.grid.lines
        parts.append(np.stack(np.broadcast_arrays(*fields), axis=1))
        first_input += batch.table.size
        first_output += batch.window * count
        first_step += batch.grid.steps
        systems += count * batch.grid.lines

    # Longest first, so that the blocks finish together.
    order = np.argsort([-batch.grid.work for batch in batches], kind="stable")
    threads = min(WARP * blocks_for(max(batch.grid.lines for batch in batches)), _MOST_THREADS)
    tiles = np.concatenate([parts[index] for index in order], dtype=np.int64)
    return Plan(tiles, threads, DOUBLE * shared, workspace, systems)
