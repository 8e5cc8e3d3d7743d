"""Launches a Task, in as few pieces as the device's memory allows."""

from collections.abc import Iterator
from functools import partial
from math import prod
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.backends.cuda import gtsv, kernels
from gpuprice._pde.backends.cuda.channel import Channel
from gpuprice._pde.backends.cuda.device import WARP, Device, blocks_for
from gpuprice._pde.backends.cuda.pieces import in_turn, within_memory
from gpuprice._pde.backends.cuda.tiles import DOUBLE
from gpuprice._pde.core.task import Kind, Task
from gpuprice._pde.fd2d import adi

# For a problem that has a block to itself. A grid has some tens of lines, and a thread takes one or a few.
_BLOCK_THREADS = 2 * WARP


def run(device: Device, task: Task) -> Floats:
    return within_memory(device, partial(_run, device, task))


def _run(device: Device, task: Task, budget: float) -> Floats:
    results = np.empty((len(task.problems), task.result_fields))
    for rows, own in in_turn(device, _pieces(task, budget), partial(_start, device, task)):
        results[rows] = own
    return results


def _pieces(task: Task, budget: float) -> Iterator[slice]:
    """Each has at least one problem."""
    beside = task.problems.shape[1] + task.result_fields + 1
    if task.solver == "gtsv":
        beside += gtsv.POINT_DOUBLES * prod(_largest(task)[:2])
    ends = DOUBLE * np.cumsum(task.room + beside)
    start, spent = 0, 0.0
    while start < ends.size:
        stop = max(int(ends.searchsorted(spent + budget - task.entries.nbytes)), start + 1)
        yield slice(start, stop)
        start, spent = stop, ends[stop - 1]


def _start(device: Device, task: Task, channel: Channel, rows: slice) -> Any:
    own, cupy = task.only(rows), device.cupy
    (count, fields), rooms = own.problems.shape, np.ceil(own.room).astype(np.int64)
    inputs = channel.upload(own.problems, own.entries, np.cumsum(rooms) - rooms)
    workspace, results = (
        cupy.empty(int(rooms.sum()), np.float64),
        cupy.empty((count, task.result_fields), np.float64),
    )
    shape = (blocks_for(count), WARP) if task.kind == Kind.EUROPEAN_ASIAN else (count, _BLOCK_THREADS)
    arguments = *inputs, workspace, results, *map(np.int32, (count, fields, task.result_fields))
    if task.solver == "gtsv":
        advance, (nodes, lines, steps) = device.launcher(kernels.ADVANCE_ADI, *shape), _largest(own)
        gtsv.alternate(
            device, lambda *more: advance(arguments + more), count, (nodes, lines), adi.HALF_STEPS * steps
        )
    else:
        device.launcher(kernels.for_task(task.kind), *shape)(arguments)
    return results


def _largest(task: Task) -> tuple[int, int, int]:
    """Of problems in two factors: the most nodes, lines and steps."""
    most = adi.Header._make(task.problems.max(axis=0, initial=0.0))
    return int(most.nodes), int(most.lines), int(most.steps)
