"""A half step's tridiagonal systems. kernels/fd2d/lines.h is the twin of the sweep and of the relaxation.

Row i of a system is u[i] + below[i] (u[i] - u[i-1]) + above[i] (u[i] - u[i+1]) = rhs[i]. Each array has the
shape (rows, systems), and the first row's `below` and the last one's `above` are 0. Each solver returns the
solution, and whether it failed.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.lapack import thomas
from gpuprice._pde.lcp.psor import SETTLED

LineSolver: TypeAlias = Callable[[Floats, Floats, Floats], tuple[Floats, bool]]
_MOST_ITERATIONS = 5000


def sweep_lines(below: Floats, above: Floats, rhs: Floats) -> tuple[Floats, bool]:
    """Thomas's elimination."""
    diagonal, (ratios, values) = 1.0 + below + above, np.zeros((2, *rhs.shape))
    for row in range(len(rhs)):
        inverse = 1.0 / (diagonal[row] - below[row] * ratios[row - 1])
        ratios[row], values[row] = above[row] * inverse, (rhs[row] + below[row] * values[row - 1]) * inverse
    for row in reversed(range(len(rhs) - 1)):
        values[row] += ratios[row] * values[row + 1]
    return values, False


def relax_lines(below: Floats, above: Floats, rhs: Floats) -> tuple[Floats, bool]:
    """Red-black SOR. Each row has the factor that would be best if all rows were like it (Ehrlich).

    That is under 1 where drift outweighs diffusion.
    """
    diagonal, rows = 1.0 + below + above, len(rhs)
    divisor = diagonal + np.sqrt(diagonal * diagonal - 4.0 * (below * above))
    ringed, moving, moves = np.pad(rhs, ((1, 1), (0, 0))), np.ones(rhs.shape[1]), np.empty_like(rhs)
    values = ringed[1:-1]
    for _ in range(_MOST_ITERATIONS):
        size = np.abs(values).max(axis=0)
        for own in slice(0, rows, 2), slice(1, rows, 2):
            pulled = rhs[own] + below[own] * ringed[own] + above[own] * ringed[2:][own]
            moves[own] = moving * (2.0 * (pulled - diagonal[own] * values[own]) / divisor[own])
            values[own] += moves[own]
        if not (moving := 1.0 * (np.abs(moves).max(axis=0) > SETTLED * (1.0 + size))).any():
            break
    return values, bool(moving.any())


def _by_lapack(below: Floats, above: Floats, rhs: Floats) -> tuple[Floats, bool]:
    return thomas(-below, 1.0 + below + above, -above, rhs.copy()), False


LINE_SOLVERS: dict[str, LineSolver] = {"sweep": sweep_lines, "psor": relax_lines, "gtsv": _by_lapack}
