"""Launches the vanilla engine. An order's tables go up once, and its results come down once."""

import numpy as np

from gpuprice._base.arrays import AnyArray, Floats, Indices
from gpuprice._pde.backends.cuda.device import WARP, Device
from gpuprice._pde.backends.cuda.pieces import free_bytes, no_memory
from gpuprice._pde.core.order import PLAIN_FIELDS, Order
from gpuprice._pde.core.problem import TILT_ROW

# As in kernels/cuda/vanilla.cu: the doubles for each piece of a life, and the rows for each node of a link.
_PLAN_DOUBLES, _ROWS_PER_NODE = 12 + 48, 10
# Nearly all links have at most this many nodes. A contract that needs more starts again, with this many times
# what it asked for, as its coarse grid may have asked.
_USUAL_ROOM, _MORE_ROOM = 200, 2
_DOUBLE = 8


def fill(device: Device, order: Order) -> Floats:
    cupy, count = device.cupy, order.terms.shape[1]
    # As `most_pieces` in kernels/vanilla/timeline.h.
    pieces = 2 * (order.terms[PLAIN_FIELDS + 1 :: 2].sum(axis=0).astype(np.intp) + 1)
    try:
        # With no entries, a kernel still needs an address.
        entries = order.entries if order.entries.size else np.zeros(1)
        tables = [
            cupy.asarray(own, order="C") for own in (order.terms, entries, order.rules, order.schedules)
        ]
        results = cupy.empty((order.result_rows, count), dtype=np.float64)
    except cupy.cuda.memory.OutOfMemoryError:
        raise no_memory(device) from None

    # Neighbours with as many pieces take much the same path through the kernel.
    waiting, room = np.argsort(-pieces, kind="stable"), _USUAL_ROOM
    while waiting.size:
        wanted, done, budget = np.empty(waiting.size), 0, free_bytes(device)
        while done < waiting.size:
            spent = np.cumsum(_DOUBLE * (pieces[waiting[done:]] * _PLAN_DOUBLES + _table_rows(room)))
            rows = waiting[done:][: max(int(spent.searchsorted(budget)), 1)]
            try:
                wanted[done : done + rows.size] = _launch(
                    device, order, tables, results, rows, pieces[rows], room
                )
                done += rows.size
                continue
            except cupy.cuda.memory.OutOfMemoryError:
                pass  # Outside this block the traceback, and with it the launch's arrays, are gone.
            cupy.get_default_memory_pool().free_all_blocks()
            if rows.size == 1:
                raise no_memory(device)
            budget = spent[rows.size - 1] / 2
        waiting, room = waiting[wanted > 0.0], _MORE_ROOM * int(wanted.max())
    filled: Floats = cupy.asnumpy(results)
    return filled


def _table_rows(room: int) -> int:
    return TILT_ROW + _ROWS_PER_NODE * room


def _launch(
    device: Device,
    order: Order,
    tables: list[AnyArray],
    results: AnyArray,
    rows: Indices,
    pieces: Indices,
    room: int,
) -> Floats:
    """For each of `rows`, 0 if its results are in, and otherwise the room that it wanted."""
    cupy, places = device.cupy, np.concatenate([[0], np.cumsum(pieces)])
    wanted = cupy.empty(rows.size, dtype=np.float64)
    arguments = (
        *tables,
        *(cupy.asarray(own, dtype=np.int64, order="C") for own in (rows, places)),
        cupy.empty(int(places[-1]) * _PLAN_DOUBLES, dtype=np.float64),
        cupy.empty(rows.size * _table_rows(room), dtype=np.float64),
        results,
        wanted,
        np.int64(order.terms.shape[1]),
        *map(np.int32, (rows.size, len(order.terms), order.wanted, room)),
        np.float64(order.tol),
    )
    device.kernel("fill_order")((-(-rows.size // WARP),), (WARP,), arguments)
    found: Floats = cupy.asnumpy(wanted)
    return found
