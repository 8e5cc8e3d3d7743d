"""Launches the marches of the general engines. A round's grids that suit one kernel share a launch."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.vol_table import VolTable
from gpuprice._pde.backends.cuda import gtsv, kernels, tiles
from gpuprice._pde.backends.cuda.channel import Channel
from gpuprice._pde.backends.cuda.device import Device
from gpuprice._pde.backends.cuda.kernels import Kernel
from gpuprice._pde.backends.cuda.pieces import in_turn, within_memory
from gpuprice._pde.core.problem import Batch
from gpuprice._pde.core.schedule import schedule_of


class _Part(NamedTuple):
    """Some columns of a batch, and where their results go."""

    batch: Batch
    values: Floats


def solve(device: Device, solver: str, batches: Sequence[Batch]) -> list[Floats]:
    return within_memory(device, partial(_solve, device, solver, batches))


def _solve(device: Device, solver: str, batches: Sequence[Batch], budget: float) -> list[Floats]:
    solved = [np.empty((batch.window, batch.size)) for batch in batches]
    kinds = defaultdict[tuple[Kernel, VolTable | None], list[_Part]](list)
    for batch, values in zip(batches, solved, strict=True):
        kinds[kernels.for_batch(batch, solver), batch.vols].append(_Part(batch, values))
    pieces = (piece for parts in kinds.values() for piece in _pieces(parts, solver, budget))
    for piece, flat in in_turn(device, pieces, partial(_start, device, solver)):
        ends = np.cumsum([part.values.size for part in piece])
        for part, own in zip(piece, np.split(flat, ends[:-1]), strict=True):
            part.values[...] = own.reshape(part.values.shape)
    return solved


def bytes_each(batch: Batch, solver: str, longest: int) -> int:
    """For each problem, with its inputs and results. gtsv gives every system room for the `longest` mesh."""
    doubles = tiles.workspace_values(batch, solver) + len(batch.table) + batch.window
    if solver == "gtsv":
        doubles += gtsv.PAUSE_DOUBLES + gtsv.ROW_DOUBLES * longest * batch.grid.lines
    return tiles.DOUBLE * doubles


def _pieces(parts: list[_Part], solver: str, budget: float) -> Iterator[list[_Part]]:
    """Each has as many problems as the budget allows, and at least one. The longest meshes come first."""
    piece, room = list[_Part](), budget
    for batch, values in sorted(parts, key=lambda part: -part.batch.grid.nodes):
        start = 0
        while start < batch.size:
            each = bytes_each(batch, solver, (piece[0].batch if piece else batch).grid.nodes)
            if piece and room < each:
                yield piece
                piece, room = [], budget
                continue
            columns = slice(start, min(start + max(int(room // each), 1), batch.size))
            piece.append(_Part(batch._replace(table=batch.table[:, columns]), values[:, columns]))
            room, start = room - each * (columns.stop - start), columns.stop
    if piece:
        yield piece


def _start(device: Device, solver: str, channel: Channel, piece: list[_Part]) -> Any:
    cupy, batches = device.cupy, [part.batch for part in piece]
    plan, first = tiles.plan(batches, solver, device.multiprocessors, device.shared_bytes_each), batches[0]
    tables = np.concatenate([batch.table.ravel() for batch in batches])
    inputs = channel.upload(plan.tiles, tables, np.concatenate([schedule_of(own.grid) for own in batches]))
    values = cupy.empty(sum(part.values.size for part in piece), np.float64)
    # With no vols, a kernel still needs an address.
    vols = device.constant(first.vols.packed) if first.vols else inputs[1]
    arguments = *inputs, vols, cupy.empty(max(plan.workspace_values, 1), np.float64), values
    kernel = device.launcher(
        kernels.for_batch(first, solver), len(plan.tiles), plan.threads, plan.shared_bytes
    )
    if solver == "gtsv":
        problems = sum(batch.size for batch in batches)
        gtsv.iterate(
            device, channel, lambda *more: kernel(arguments + more), problems, plan.systems, first.grid.nodes
        )
    else:
        kernel(arguments)
    return values
