"""Policy iteration: the step's complementarity problem, solved exactly by tridiagonal solves.

kernels/lcp/policy_iteration.h is the twin.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.lcp.problem import Lcp, LcpSolution

# Solves one system for each column of (lower, diagonal, upper, rhs), each of shape (nodes, systems),
# with lower[0] = upper[-1] = 0. It may overwrite all four.
Tridiagonal: TypeAlias = Callable[[Floats, Floats, Floats, Floats], Floats]


def policy_iteration(tridiagonal: Tridiagonal, lcp: Lcp, guess: Floats) -> LcpSolution:
    """The step's solution, of shape (nodes, problems), and that each problem converged, as it always does.

    A policy holds some nodes on the obstacle and applies the equation at the rest. Each round solves
    it, frees the held nodes where the equation's residual is negative, and holds the free nodes that
    fell below the obstacle. For an M-matrix the values only rise, so none can fall below after the
    first round. Later rounds only free nodes, and rounding cannot make them cycle.
    """
    nodes, count = guess.shape
    node = np.arange(nodes)[:, None]
    lower = np.where(node > 0, -lcp.down, 0.0)
    upper = np.where(node < nodes - 1, -lcp.up, 0.0)
    diagonal = np.where((node > 0) & (node < nodes - 1), 1.0 + lcp.down * lcp.up, 1.0)
    rhs, obstacle = lcp.rhs, lcp.obstacle

    solution, pending = np.empty_like(guess), np.arange(count)
    held, is_first_round = guess <= obstacle, True
    while pending.size:
        values = tridiagonal(
            np.where(held, 0.0, lower),
            np.where(held, 1.0, diagonal),
            np.where(held, 0.0, upper),
            np.where(held, obstacle, rhs),
        )
        solution[:, pending] = np.where(held, obstacle, np.maximum(values, obstacle))
        residual = diagonal * values - rhs
        residual[1:] += lower[1:] * values[:-1]
        residual[:-1] += upper[:-1] * values[1:]
        improved = np.where(held, residual >= 0.0, (values < obstacle) & is_first_round)

        changed = np.flatnonzero((improved != held).any(axis=0))
        pending, is_first_round = pending[changed], False
        held = improved[:, changed]
        lower, diagonal, upper, rhs, obstacle = (
            array[:, changed] for array in (lower, diagonal, upper, rhs, obstacle)
        )
    return LcpSolution(solution, np.ones(count, dtype=bool))
