"""Feeds a device its work in pieces that fit in its memory. One's copies overlap another's kernel."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import cycle
from typing import Any, TypeVar

from gpuprice._base.arrays import Floats
from gpuprice._pde.backends.cuda.channel import Channel
from gpuprice._pde.backends.cuda.device import Device

Piece = TypeVar("Piece")
Result = TypeVar("Result")
# The rest is left for fragmentation and for other users of the device.
_SHARE_OF_FREE_MEMORY = 0.8
# More in one piece would not fill a device any better. It also keeps every array's size within an int32.
_MOST_BYTES = 4 * 2**30
# With less than this, a piece has just one problem.
_FEWEST_BYTES = 1024


def within_memory(device: Device, attempt: Callable[[float], Result]) -> Result:
    """`attempt` is told the bytes that a piece may use. If it runs out even so, it is tried with half."""
    budget = min(_SHARE_OF_FREE_MEMORY * device.free_bytes() / len(device.channels), _MOST_BYTES)
    while True:
        try:
            return attempt(budget)
        except MemoryError:  # CuPy's own is one, and so is what another allocator raises.
            if budget < _FEWEST_BYTES:
                raise
        # Outside that block the traceback, and with it the piece's arrays, are gone.
        device.release()
        device.cupy.get_default_memory_pool().free_all_blocks()
        budget /= 2


def in_turn(
    device: Device, pieces: Iterable[Piece], start: Callable[[Channel, Piece], Any]
) -> Iterator[tuple[Piece, Floats]]:
    """`start` returns the device array that will have a piece's results. Each is yielded from a buffer.

    The pieces take the channels in turn. While one's kernel runs, the results before it are taken, and the
    next is packed and sent.
    """
    under_way = deque[tuple[Channel, Piece, Floats]]()

    def oldest() -> tuple[Piece, Floats]:
        channel, piece, results = under_way.popleft()
        channel.stream.synchronize()
        return piece, results

    for piece, channel in zip(pieces, cycle(device.channels), strict=False):
        if len(under_way) == len(device.channels):
            yield oldest()
        device.stop_if_abandoned()
        # The pool gives freed memory only to later work on the same stream, so the arrays need not be kept.
        with channel.stream:
            under_way.append((channel, piece, channel.download(start(channel, piece))))
    while under_way:
        yield oldest()
