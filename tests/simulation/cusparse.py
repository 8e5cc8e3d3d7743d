"""A stand-in for CuPy's binding of cuSPARSE's batched gtsv, which enforces the library's rules."""

import numpy as np

_THOMAS = 0
_BUFFER_ALIGNMENT = 128


class Cusparse:
    def __init__(self, memory):
        self._memory = memory

    def _handle(self):
        return 0xC0DE00 + self._memory.current_device

    def _check(self, handle, algo, m, batchCount, pointers):
        assert handle == self._handle(), "the handle belongs to another device"
        assert algo == _THOMAS, "only Thomas's algorithm is simulated"
        assert all(type(size) is int and size > 0 for size in (m, batchCount)) and m * batchCount < 2**31
        assert len(set(pointers)) == len(pointers), "the arrays must not overlap"
        arrays = [self._memory.at(pointer) for pointer in pointers]
        for array in arrays:
            assert array.dtype == np.float64 and array.size == m * batchCount
            assert array.flags.c_contiguous or array.flags.f_contiguous
        # The library sees bare memory, in which system s has its row i at [i * batchCount + s].
        return [array.ravel(order="K").reshape(m, batchCount) for array in arrays]

    def dgtsvInterleavedBatch_bufferSizeExt(self, handle, algo, m, dl, d, du, x, batchCount):
        self._check(handle, algo, m, batchCount, (dl, d, du, x))
        return 8 * m * batchCount + _BUFFER_ALIGNMENT

    def dgtsvInterleavedBatch(self, handle, algo, m, dl, d, du, x, batchCount, pBuffer):
        lower, diagonal, upper, values = self._check(handle, algo, m, batchCount, (dl, d, du, x))
        needed = self.dgtsvInterleavedBatch_bufferSizeExt(handle, algo, m, dl, d, du, x, batchCount)
        assert self._memory.at(pBuffer).nbytes >= needed and pBuffer % _BUFFER_ALIGNMENT == 0
        assert not lower[0].any() and not upper[-1].any(), "dl[0] and du[m-1] must be zero"
        for i in range(m):
            pivot = diagonal[i] - lower[i] * upper[i - 1]
            upper[i] /= pivot
            values[i] = (values[i] - lower[i] * values[i - 1]) / pivot
        for i in reversed(range(m - 1)):
            values[i] -= upper[i] * values[i + 1]
        lower[...] = diagonal[...] = upper[...] = np.nan
