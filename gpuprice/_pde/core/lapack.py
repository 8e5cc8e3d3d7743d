"""Batched tridiagonal solves on the host, for solver gtsv."""

import numpy as np

from gpuprice._base.arrays import Floats


def thomas(lower: Floats, diagonal: Floats, upper: Floats, rhs: Floats) -> Floats:
    """One tridiagonal system for each column, each of shape (nodes, systems).

    The zeros at lower[0] and upper[-1] let LAPACK take all the systems, end to end, as one. It never
    needs to pivot on these matrices, so this is Thomas's elimination.
    """
    from scipy.linalg.lapack import dgtsv

    sub, main, sup, right = (array.T.ravel() for array in (lower, diagonal, upper, rhs))
    solution: Floats = dgtsv(sub[1:], main, sup[:-1], right, True, True, True, True)[3]
    return np.ascontiguousarray(solution.reshape(rhs.T.shape).T)
