"""The stepwise march in NumPy."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.lapack import thomas
from gpuprice._pde.core.problem import Batch
from gpuprice._pde.fd1d.link import march_link
from gpuprice._pde.fd1d.march import march as march_1d
from gpuprice._pde.fd2d.march import march as march_2d
from gpuprice._pde.lcp.policy_iteration import policy_iteration
from gpuprice._pde.lcp.problem import LcpSolver
from gpuprice._pde.lcp.psor import psor
from gpuprice._pde.lcp.sweep import sweep

# Problems marched together: enough to hide the cost of a NumPy call for each node, in bounded memory.
_MOST_PROBLEMS = 1024
_MOST_VALUES = 1_000_000


SOLVERS: dict[str, LcpSolver] = {"sweep": sweep, "gtsv": partial(policy_iteration, thomas), "psor": psor}


def solve(batches: Sequence[Batch], solver: str = "sweep") -> list[Floats]:
    return [_solve_in_parts(batch, SOLVERS[solver]) for batch in batches]


def _march(batch: Batch, solver: LcpSolver) -> Floats:
    if batch.is_link:
        return march_link(batch, solver)
    return (march_2d if batch.grid.advection else march_1d)(batch, solver)


def _solve_in_parts(batch: Batch, solver: LcpSolver) -> Floats:
    width = max(min(_MOST_PROBLEMS, _MOST_VALUES // (batch.grid.nodes * batch.grid.lines)), 1)
    parts = np.array_split(batch.table, -(-batch.size // width), axis=1)
    # As in the kernels, a branch that is not selected may overflow.
    with np.errstate(all="ignore"):
        return np.concatenate([_march(batch._replace(table=part), solver) for part in parts], axis=1)
