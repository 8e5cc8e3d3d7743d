"""The cuSPARSE functions behind CuPy's binding of the batched gtsv solves. They enforce the library's rules.

They are loaded before the real library, so the binding, which is real, finds them first.
"""

import ctypes

import numpy as np

from simulation.building import LIBRARY, KernelFault, built

_THOMAS, _BUFFER_ALIGNMENT, _FEWEST_STRIDED_ROWS = 0, 128, 3
_HANDLE = ctypes.c_void_p
_ARRAYS = [ctypes.c_void_p] * 4
_INTERLEAVED = _HANDLE, ctypes.c_int, ctypes.c_int, *_ARRAYS, ctypes.c_int
_STRIDED = _HANDLE, ctypes.c_int, *_ARRAYS, ctypes.c_int, ctypes.c_int
_SIZE = ctypes.POINTER(ctypes.c_size_t)
_PARAMETERS = {
    "Create": [ctypes.POINTER(_HANDLE)],
    "SetStream": [_HANDLE, ctypes.c_void_p],
    "DgtsvInterleavedBatch": [*_INTERLEAVED, ctypes.c_void_p],
    "DgtsvInterleavedBatch_bufferSizeExt": [*_INTERLEAVED, _SIZE],
    "Dgtsv2StridedBatch": [*_STRIDED, ctypes.c_void_p],
    "Dgtsv2StridedBatch_bufferSizeExt": [*_STRIDED, _SIZE],
}


class Cusparse:
    def __init__(self, machine):
        self._machine, self._streams, self._callbacks = machine, {}, []
        lines = ["int cusparseDestroy(void* handle) { return 0; }"]
        for name, kinds in _PARAMETERS.items():
            declared = ", ".join(
                f"{'int' if own is ctypes.c_int else 'void*'} a{n}" for n, own in enumerate(kinds)
            )
            passed = ", ".join(f"a{n}" for n in range(len(kinds)))
            lines.append(
                f"int (*to_{name})({declared}); "
                f"int cusparse{name}({declared}) {{ return to_{name}({passed}); }}"
            )
        library = ctypes.CDLL(built("\n".join(lines), ".c", *LIBRARY), ctypes.RTLD_GLOBAL)
        for name, kinds in _PARAMETERS.items():
            self._callbacks.append(
                ctypes.CFUNCTYPE(ctypes.c_int, *kinds)(self._with_status(getattr(self, name)))
            )
            _HANDLE.in_dll(library, f"to_{name}").value = ctypes.cast(self._callbacks[-1], _HANDLE).value

    def _with_status(self, function):
        return lambda *arguments: self._machine.cusparse_status or function(*arguments) or 0

    def Create(self, handle):
        handle[0] = 1 + self._machine.device

    def SetStream(self, handle, stream):
        self._streams[handle] = stream or 0

    def DgtsvInterleavedBatch_bufferSizeExt(self, handle, algo, m, dl, d, du, x, count, size):
        size[0] = 8 * m * count

    def Dgtsv2StridedBatch_bufferSizeExt(self, handle, m, dl, d, du, x, count, stride, size):
        size[0] = 8 * m * count

    def DgtsvInterleavedBatch(self, handle, algo, m, dl, d, du, x, count, buffer):
        arrays = [_doubles(own, (m, count)) for own in (dl, d, du, x)]
        self._queue("interleaved", handle, arrays, buffer, _thomas, algo == _THOMAS)

    def Dgtsv2StridedBatch(self, handle, m, dl, d, du, x, count, stride, buffer):
        arrays = [_doubles(own, (count, stride)).T[:m] for own in (dl, d, du, x)]
        self._queue("strided", handle, arrays, buffer, _cyclic_reduction, _FEWEST_STRIDED_ROWS <= m <= stride)

    def _queue(self, name, handle, arrays, buffer, solve, is_allowed):
        """A callback cannot raise, so a fault is raised when the stream comes to it."""
        lower, _, upper, values = arrays
        is_allowed &= handle == 1 + self._machine.device and buffer % _BUFFER_ALIGNMENT == 0

        def run():
            if not is_allowed or lower[0].any() or upper[-1].any():
                raise KernelFault(f"the {name} gtsv is called against its rules")
            _doubles(buffer, values.shape)[...] = np.nan
            with np.errstate(all="ignore"):
                values[...] = solve(*arrays)
            for spoilt in arrays[:3]:
                spoilt[...] = np.nan

        self._machine.note("gtsv", name, values.size, self._streams[handle])
        self._machine.queue(self._streams[handle], run)


def _doubles(address, shape):
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_double)), shape)


def _thomas(lower, diagonal, upper, values):
    for i in range(len(values)):
        pivot = diagonal[i] - lower[i] * upper[i - 1]
        upper[i] /= pivot
        values[i] = (values[i] - (lower[i] * values[i - 1] if i else 0.0)) / pivot
    for i in reversed(range(len(values) - 1)):
        values[i] -= upper[i] * values[i + 1]
    return values


def _cyclic_reduction(lower, diagonal, upper, values):
    """The parallel form. Like the library's, it rounds differently from Thomas's elimination."""
    lower, upper, values = lower / diagonal, upper / diagonal, values / diagonal
    for reach in 2 ** np.arange((len(values) - 1).bit_length()):
        # What wraps around is multiplied by zero.
        below, above = (
            [np.roll(own, shift, 0) for own in (lower, upper, values)] for shift in (reach, -reach)
        )
        pivot = 1.0 - lower * below[1] - upper * above[0]
        values = (values - lower * below[2] - upper * above[2]) / pivot
        lower, upper = -lower * below[0] / pivot, -upper * above[1] / pivot
    return values
