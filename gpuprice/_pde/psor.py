"""Red-black projected SOR. kernels/cuda_psor.cu repeats this operation for operation."""

import numpy as np

from gpuprice._arrays import Flags, Floats
from gpuprice._pde.step import Step

# A problem has converged when a whole iteration moves no value by more than this times 1 + |value|.
SETTLED = 1e-13
# Each iteration shrinks the error by down * up. This is enough for every grid of the refinement ladder.
MOST_ITERATIONS = 2000


def psor(step: Step, guess: Floats) -> tuple[Floats, Flags]:
    """The step's solution, of shape (nodes, problems), and whether each problem converged.

    The matrix's Jacobi radius is at most 2 sqrt(c) / (1 + c), with c = down * up, so Young's best
    relaxation factor is 1 + c. That is also the diagonal inside, where an update is therefore
    u <- max(rhs + down u[i-1] + up u[i+1] - c u, obstacle). Each problem stops by its own test.
    """
    nodes, count = guess.shape
    solution, pending = np.empty_like(guess), np.arange(count)
    # A row of zeros at each end stands for the neighbour that the end rows lack.
    values = np.zeros((nodes + 2, count))
    values[1:-1] = guess
    down, up, rhs, obstacle = step.down, step.up, step.rhs, step.obstacle
    for _ in range(MOST_ITERATIONS):
        before, excess = values[1:-1].copy(), down * up
        for colour in 0, 1:
            own = values[1 + colour : -1 : 2]
            pulled = rhs[colour::2] + down * values[colour:-2:2] + up * values[2 + colour :: 2]
            for end in 0, nodes - 1:
                if end % 2 == colour:
                    pulled[end // 2] *= 1.0 + excess
            np.maximum(pulled - excess * own, obstacle[colour::2], out=own)

        moving = (np.abs(values[1:-1] - before) > SETTLED * (1.0 + np.abs(values[1:-1]))).any(axis=0)
        if not moving.all():
            solution[:, pending[~moving]] = values[1:-1, ~moving]
            pending, down, up, rhs, obstacle, values = (
                array.compress(moving, axis=-1) for array in (pending, down, up, rhs, obstacle, values)
            )
            if not pending.size:
                break
    solution[:, pending] = values[1:-1]
    return solution, ~np.isin(np.arange(count), pending)
