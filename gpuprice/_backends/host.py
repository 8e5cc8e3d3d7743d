"""The stepwise march in NumPy."""

from collections.abc import Sequence

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._pde.problem import Batch
from gpuprice._pde.stepwise import march

# Problems marched together: enough to hide the cost of a NumPy call for each node, in bounded memory.
_MOST_PROBLEMS = 1024
_MOST_VALUES = 1_000_000


def solve(batches: Sequence[Batch]) -> list[Floats]:
    return [_solve_in_parts(batch) for batch in batches]


def _solve_in_parts(batch: Batch) -> Floats:
    width = min(_MOST_PROBLEMS, _MOST_VALUES // batch.grid.nodes)
    parts = np.array_split(batch.table, -(-batch.table.shape[1] // width), axis=1)
    # As in the kernels, an exponential may overflow on its way to 1 / infinity.
    with np.errstate(all="ignore"):
        return np.concatenate([march(batch._replace(table=part)) for part in parts])
