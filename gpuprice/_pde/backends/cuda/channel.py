"""Copies to and from a device, through pinned memory. Only such copies can overlap a kernel."""

from itertools import accumulate
from typing import Any

import numpy as np

from gpuprice._base.arrays import AnyArray

# As CUDA aligns an allocation.
_ALIGNMENT = 256
# Pinning memory is slow, so a buffer up to this size is kept for the next call.
_MOST_KEPT_BYTES = 32 * 2**20


class _Pinned:
    """Host memory that only grows."""

    def __init__(self, cupy: Any) -> None:
        self._cuda = cupy.cuda
        self._bytes = np.empty(0, np.uint8)

    def take(self, size: int) -> AnyArray:
        if size > self._bytes.size:
            room = max(size, min(1 << size.bit_length(), _MOST_KEPT_BYTES))
            pointer = self._cuda.PinnedMemoryPointer(self._cuda.PinnedMemory(room), 0)
            self._bytes = np.frombuffer(pointer, np.uint8, room)
        return self._bytes[:size]

    def trim(self) -> None:
        if self._bytes.size > _MOST_KEPT_BYTES:
            self._bytes = np.empty(0, np.uint8)


class Channel:
    """A stream, with a buffer for each direction. Work on it belongs inside `with channel.stream:`."""

    def __init__(self, cupy: Any) -> None:
        self._cupy, self.stream = cupy, cupy.cuda.Stream(non_blocking=True)
        self._up, self._down = _Pinned(cupy), _Pinned(cupy)

    def upload(self, *arrays: AnyArray) -> list[Any]:
        """Their copies on the device, in C order. They all go in one transfer, which is not waited for."""
        self.stream.synchronize()  # The last one may still be reading the buffer.
        *starts, size = accumulate((own.nbytes + -own.nbytes % _ALIGNMENT for own in arrays), initial=0)
        staged, block = self._up.take(size), self._cupy.cuda.alloc(size)
        for start, own in zip(starts, arrays, strict=True):
            np.ndarray(own.shape, own.dtype, staged, start)[...] = own
        block.copy_from_host_async(staged.ctypes.data, size, self.stream)
        return [
            self._cupy.ndarray(own.shape, own.dtype, block + start)
            for start, own in zip(starts, arrays, strict=True)
        ]

    def download(self, array: Any) -> AnyArray:
        """The copy is whole once the stream is synchronised, and lasts until the next download."""
        staged = self._down.take(array.nbytes)
        array.data.copy_to_host_async(staged.ctypes.data, array.nbytes, self.stream)
        return np.ndarray(array.shape, array.dtype, staged)

    def fetch(self, array: Any) -> AnyArray:
        """A download that is waited for, and that lasts."""
        staged = self.download(array)
        self.stream.synchronize()
        return staged.copy()

    def rest(self) -> None:
        self.stream.synchronize()
        self._up.trim()
        self._down.trim()
