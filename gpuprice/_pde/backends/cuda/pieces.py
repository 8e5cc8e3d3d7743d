"""Cuts the work into pieces that fit in the device's free memory."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import BackendUnavailableError
from gpuprice._pde.backends.cuda.device import Device, unavailable
from gpuprice._pde.core.problem import Batch, Solve

# The rest is left for the inputs, fragmentation and other users of the device.
_SHARE_OF_FREE_MEMORY = 0.8
# More would not fill a device any better. It also keeps every array's size within an int32.
_MOST_BYTES = 8 * 2**30


def free_bytes(device: Device) -> float:
    """What one piece may use."""
    free: int = device.cupy.cuda.runtime.memGetInfo()[0] + device.cupy.get_default_memory_pool().free_bytes()
    return min(_SHARE_OF_FREE_MEMORY * free, _MOST_BYTES)


def no_memory(device: Device) -> BackendUnavailableError:
    return unavailable(
        f"device {device.number} has no free memory for even one contract: free some, or choose another "
        "device or the cpu backend"
    )


def solve_in_pieces(
    device: Device, solve: Solve, bytes_each: Callable[[Batch], int], batches: Sequence[Batch]
) -> list[Floats]:
    """`bytes_each` estimates one problem's memory. A piece that runs out even so is halved and retried."""
    budget = free_bytes(device)
    waiting, solved = deque(batches), deque[Floats]()
    while waiting:
        piece = _take(waiting, budget, bytes_each)
        try:
            solved += solve(piece)
            continue
        except device.cupy.cuda.memory.OutOfMemoryError:
            pass  # Outside this block the traceback, and with it the piece's arrays, are gone.
        device.cupy.get_default_memory_pool().free_all_blocks()
        if sum(part.size for part in piece) == 1:
            raise no_memory(device)
        budget = sum(part.size * bytes_each(part) for part in piece) / 2
        waiting.extendleft(reversed(piece))
    return [_rejoin(solved, batch.size) for batch in batches]


def _rejoin(solved: deque[Floats], size: int) -> Floats:
    """Removes from the front the parts that make up one batch."""
    parts = [solved.popleft()]
    while (size := size - parts[-1].shape[1]) > 0:
        parts.append(solved.popleft())
    return np.concatenate(parts, axis=1)


def _take(waiting: deque[Batch], budget: float, bytes_each: Callable[[Batch], int]) -> list[Batch]:
    """Removes from the front as many problems as the budget allows, and at least one."""
    piece: list[Batch] = []
    while waiting and (room := max(int(budget // bytes_each(waiting[0])), not piece)) > 0:
        batch = waiting.popleft()
        if room < batch.size:
            waiting.appendleft(batch._replace(table=batch.table[:, room:].copy()))
            batch = batch._replace(table=batch.table[:, :room].copy())
        piece.append(batch)
        budget -= batch.size * bytes_each(batch)
    return piece
