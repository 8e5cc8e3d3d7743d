"""The time steps, shared by every backend and every problem."""

from functools import lru_cache

import numpy as np

from gpuprice._arrays import Floats

ORDER = 4
# Times grow as k (k + OFFSET): near squares, because the free boundary moves as sqrt(t). The offset
# lengthens the first step, which must diffuse the initial kink across a cell.
OFFSET = 0.5


def first_step(steps: int) -> float:
    return (1 + OFFSET) / (steps * (steps + OFFSET))


@lru_cache(maxsize=64)
def schedule(steps: int) -> Floats:
    """Variable-step backward differences, of order 1, 2, 3 and then ORDER.

    Row k is (t, now, past_1, ..., past_ORDER), with du/dt(t) ~ now u(t) - sum_j past_j u(j steps
    earlier): the derivative of the polynomial through those values. Shape (steps, 2 + ORDER).
    """
    count = np.arange(steps + 1.0)
    times = count * (count + OFFSET) / (steps * (steps + OFFSET))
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
