"""The one adapter to cuSPARSE, whose batched tridiagonal solve CuPy binds but does not document."""

from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats

# Thomas's elimination: the matrices are diagonally dominant, and each system's result depends on it alone.
_THOMAS = 0


def gtsv(cupy: Any, lower: Floats, diagonal: Floats, upper: Floats, rhs: Floats) -> Floats:
    """One system for each column of the device arrays, each of shape (nodes, systems). It destroys all four.

    C order is cuSPARSE's interleaved layout, [node * systems + system].
    """
    # Only this form of import makes CuPy look for the library among the installed wheels.
    from cupy_backends.cuda.libs import cusparse

    arrays = [cupy.ascontiguousarray(array) for array in (lower, diagonal, upper, rhs)]
    nodes, systems = rhs.shape
    handle = cupy.cuda.device.get_cusparse_handle()
    arguments = handle, _THOMAS, nodes, *(array.data.ptr for array in arrays), systems
    # CuPy aligns an allocation to 256 bytes or more; cuSPARSE asks for 128.
    buffer = cupy.empty(max(cusparse.dgtsvInterleavedBatch_bufferSizeExt(*arguments), 1), dtype=np.uint8)
    cusparse.dgtsvInterleavedBatch(*arguments, buffer.data.ptr)
    solution: Floats = arrays[-1]
    return solution
