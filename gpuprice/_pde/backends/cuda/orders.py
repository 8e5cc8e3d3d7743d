"""Launches the vanilla engine. A chunk of an order goes up in one copy, and its results come down in one."""

from functools import partial
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import DEFAULT_TOL
from gpuprice._pde.backends.cuda import gtsv, kernels
from gpuprice._pde.backends.cuda.channel import Channel
from gpuprice._pde.backends.cuda.device import WARP, Device, blocks_for
from gpuprice._pde.backends.cuda.pieces import in_turn, within_memory
from gpuprice._pde.core.order import CONTRACT_FIELDS, PLAIN_FIELDS, Order
from gpuprice._pde.core.problem import TILT_ROW

# As in kernels/cuda/worker.h: the doubles for each piece of a life, and the rows for each node of a link.
_PLAN_DOUBLES, _ROWS_PER_NODE = 12 + 48, 9
# As in kernels/cuda/vanilla.cu. More workers would only wait for these to end.
_WARPS_PER_MULTIPROCESSOR = 16
# A few contracts for each worker of a large device, in buffers small enough to keep.
CHUNK_ROWS = 196_608
# At the default tol, nearly all links have at most this many nodes. A worker that needs more takes it from
# the spare memory, which is as much as this share of the workers have, and then this many more.
_USUAL_ROOM, _SPARE_SHARE, _SPARE_WORKERS = 200, 0.25, 32
# If that runs out, a contract starts again with this many times the room that it asked for.
_MORE_ROOM = 2
_DOUBLE, _WORKERS_SHARE = 8, 0.5


def fill(device: Device, solver: str, order: Order) -> Floats:
    results = within_memory(device, partial(_fill, device, solver, order, usual_room(order.tol)))
    wanting = np.flatnonzero(results[0] < 0.0)
    while wanting.size:
        again, room = (
            order._replace(terms=order.terms[:, wanting]),
            -_MORE_ROOM * int(results[0, wanting].min()),
        )
        results[:, wanting] = within_memory(device, partial(_fill, device, solver, again, room))
        wanting = wanting[results[0, wanting] < 0.0]
    return results


def usual_room(tol: float) -> int:
    """Near a free boundary the error falls with the cube of the spacing."""
    return int(_USUAL_ROOM * max(DEFAULT_TOL / tol, 1.0) ** (1 / 3))


def most_pieces(terms: Floats) -> Indices | None:
    """For each contract, as in kernels/vanilla/timeline.h; or None if there are no lists."""
    if len(terms) == PLAIN_FIELDS:
        return None
    pieces: Indices = 2 * (terms[PLAIN_FIELDS + 1 : CONTRACT_FIELDS : 2].sum(axis=0).astype(np.intp) + 1)
    return pieces


def chunks_of(order: Order, count: int, budget: float) -> list[slice]:
    """Even runs of `count` contracts. One's terms and results leave the workers their share of the budget."""
    each = _DOUBLE * (len(order.terms) + order.result_rows + 1)
    parts = -(-count // max(min(int((1.0 - _WORKERS_SHARE - _SPARE_SHARE) * budget / each), CHUNK_ROWS), 1))
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _fill(device: Device, solver: str, order: Order, room: int, budget: float) -> Floats:
    count, entries = order.terms.shape[1], upload_entries(device, order)

    def start(channel: Channel, chunk: slice) -> Any:
        own = order._replace(terms=order.terms[:, chunk], entries=entries)
        return launch(device, channel, solver, own, most_pieces(own.terms), room, budget)

    results = np.empty((order.result_rows, count))
    for chunk, filled in in_turn(device, chunks_of(order, count, budget), start):
        results[:, chunk] = filled
    return results


def upload_entries(device: Device, order: Order) -> Any:
    """They are there for every stream when it returns."""
    channel = device.channels[0]
    with channel.stream:
        # With no entries, a kernel still needs an address.
        entries = channel.upload(order.entries)[0] if order.entries.size else device.constant(order.rules)
    channel.stream.synchronize()
    return entries


def launch(
    device: Device,
    channel: Channel,
    solver: str,
    order: Order,
    pieces: Indices | None,
    room: int,
    budget: float,
) -> Any:
    """The order's entries are on the device, and its terms may be. Returns the array for its results."""
    cupy, (fields, count) = device.cupy, order.terms.shape
    table_rows = TILT_ROW + _ROWS_PER_NODE * room
    doubles_each = table_rows + (gtsv.PAUSE_DOUBLES + gtsv.ROW_DOUBLES * room) * (solver == "gtsv")
    most = min(count, WARP * _WARPS_PER_MULTIPROCESSOR * device.multiprocessors)
    if pieces is None:
        rows, firsts = np.zeros(1, np.intp), np.full(most, 2)
    else:  # NumPy sorts such small numbers in one pass.
        keys = pieces.max() - pieces
        rows = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        firsts = pieces[rows[:most]]
    spent = np.cumsum(firsts * _PLAN_DOUBLES + doubles_each)
    workers = max(int(spent.searchsorted(_WORKERS_SHARE * budget // _DOUBLE, side="right")), 1)
    # With gtsv, a system has no more room than its worker began with.
    spare = int(min((_SPARE_SHARE * workers + _SPARE_WORKERS) * table_rows, _SPARE_SHARE * budget / _DOUBLE))
    spare *= solver != "gtsv"
    places = np.concatenate([[0], np.cumsum(firsts[:workers])])

    lists = rows.astype(np.int32), places.astype(np.int32), np.zeros(2, np.int32)
    if isinstance(order.terms, np.ndarray):
        terms, *lists_there = channel.upload(order.terms, *lists)
    else:
        terms, lists_there = order.terms, channel.upload(*lists)
    arguments = (
        *(terms, order.entries, device.constant(order.rules), device.constant(order.schedules), *lists_there),
        cupy.empty(int(places[-1]) * _PLAN_DOUBLES, np.float64),
        cupy.empty(workers * table_rows + spare, np.float64),
        results := cupy.empty((order.result_rows, count), np.float64),
        *map(np.int32, (count, workers, fields, order.wanted, room, spare)),
        np.float64(order.tol),
    )
    kernel = device.launcher(kernels.for_orders(solver), blocks_for(workers), WARP)
    if solver == "gtsv":
        gtsv.iterate(device, channel, lambda *more: kernel(arguments + more), workers, workers, room)
    else:
        kernel(arguments)
    return results
