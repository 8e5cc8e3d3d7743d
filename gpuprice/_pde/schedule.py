"""The time steps, shared by every backend and every problem."""

from functools import lru_cache

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._pde.mesh import SPARE_NODES
from gpuprice._pde.problem import Grid

ORDER = 4
# Times grow as k (k + offset): near squares, because the free boundary moves as sqrt(t).
_LEAST_OFFSET = 0.5
# The first step must diffuse the initial kink across a cell, or the obstacle clips the kink's
# correction. A grid with fewer cells per step than this lengthens it with a larger offset.
FEWEST_CELLS_PER_STEP = 3
# An offset that makes the steps equal.
_MOST_OFFSET = 1e9


def _offset(grid: Grid) -> float:
    resolved = (grid.nodes - SPARE_NODES) / FEWEST_CELLS_PER_STEP
    if grid.steps <= resolved:
        return _LEAST_OFFSET
    # The first step that a grid of `resolved` steps would have, as a share of this grid's mean step.
    share = grid.steps * (1 + _LEAST_OFFSET) / (resolved * (resolved + _LEAST_OFFSET))
    return (share * grid.steps - 1) / (1 - share) if share < 1 else _MOST_OFFSET


@lru_cache(maxsize=128)
def schedule(grid: Grid) -> Floats:
    """Variable-step backward differences, of order 1, 2, 3 and then ORDER.

    Row k is (t, now, past_1, ..., past_ORDER), with du/dt(t) ~ now u(t) - sum_j past_j u(j steps
    earlier): the derivative of the polynomial through those values. Shape (steps, 2 + ORDER).
    """
    steps, offset = grid.steps, _offset(grid)
    count = np.arange(steps + 1.0)
    times = count * (count + offset) / (steps * (steps + offset))
    table = np.zeros((steps, 2 + ORDER))
    table[:, 0] = times[1:]
    for j in range(1, min(ORDER, steps) + 1):
        lag = times[j:] - times[:-j]
        table[j - 1 :, 1] += 1 / lag
        table[j - 1 :, 1 + j] = 1 / lag
    for j in range(1, ORDER + 1):
        for other in set(range(1, ORDER + 1)) - {j}:
            k = np.arange(max(j, other), steps + 1)
            table[k - 1, 1 + j] *= (times[k] - times[k - other]) / (times[k - j] - times[k - other])
    table.flags.writeable = False
    return table
