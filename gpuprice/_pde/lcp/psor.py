"""Red-black projected SOR. kernels/lcp/psor.h repeats this operation for operation."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.lcp.problem import Lcp, LcpSolution

# A problem has converged when a whole iteration moves no value by more than this times 1 + |value|. The first
# does not count, as it also moves the nodes without neighbours, which a kernel in two dimensions leaves out.
SETTLED = 1e-13
# Each iteration shrinks the error by down * up. This is enough for every refinement level.
MOST_ITERATIONS = 2000


def psor(lcp: Lcp, guess: Floats) -> LcpSolution:
    """The step's solution, of shape (nodes, problems), and whether each problem converged.

    The matrix's Jacobi radius is at most 2 sqrt(c) / (1 + c), with c = down * up, so Young's best
    relaxation factor is 1 + c. That is also the diagonal inside, where an update is therefore
    u <- max(rhs + down u[i-1] + up u[i+1] - c u, obstacle). Where the coefficients vary, each
    node takes its own c. Each problem stops by its own test.
    """
    nodes, count = guess.shape
    solution, pending = np.empty_like(guess), np.arange(count)
    # A row of zeros at each end stands for the neighbour that the end rows lack.
    values = np.zeros((nodes + 2, count))
    values[1:-1] = guess
    down, up, rhs, obstacle = np.broadcast_arrays(lcp.down, lcp.up, lcp.rhs, lcp.obstacle)
    excess = down * up
    for iteration in range(MOST_ITERATIONS):
        before = values[1:-1].copy()
        for colour in 0, 1:
            own, rows = values[1 + colour : -1 : 2], slice(colour, None, 2)
            pulled = rhs[rows] + down[rows] * values[colour:-2:2] + up[rows] * values[2 + colour :: 2]
            for end in 0, nodes - 1:
                if end % 2 == colour:
                    pulled[end // 2] *= 1.0 + excess[end]
            np.maximum(pulled - excess[rows] * own, obstacle[rows], out=own)

        moving = (np.abs(values[1:-1] - before) > SETTLED * (1.0 + np.abs(values[1:-1]))).any(axis=0)
        if iteration and not moving.all():
            solution[:, pending[~moving]] = values[1:-1, ~moving]
            pending, down, up, excess, rhs, obstacle, values = (
                array.compress(moving, axis=-1)
                for array in (pending, down, up, excess, rhs, obstacle, values)
            )
            if not pending.size:
                break
    solution[:, pending] = values[1:-1]
    return LcpSolution(solution, ~np.isin(np.arange(count), pending))
