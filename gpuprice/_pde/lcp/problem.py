"""The linear complementarity problem of one time step, and what its solvers return."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gpuprice._base.arrays import Floats, Mask


class Lcp(NamedTuple):
    """The linear complementarity problem min(T u - rhs, u - obstacle) = 0, where T u is

        u[0] - up u[1]                                       in the first row,
        -down u[i-1] + (1 + down up) u[i] - up u[i+1]        inside,
        -down u[n-2] + u[n-1]                                in the last.

    `rhs` and `obstacle` have shape (nodes, problems). If the coefficients vary, so do `down` and `up`, which
    are then zero in the end rows. Otherwise they have shape (problems,) and lie in [0, 1), and T factors
    with constant multipliers from either end.
    """

    down: Floats
    up: Floats
    rhs: Floats
    obstacle: Floats
    two_boundaries: bool

    @property
    def varying(self) -> bool:
        return len(self.down.shape) > 1


class LcpSolution(NamedTuple):
    """A step's solution, and whether each problem converged.

    A solver may also know the `gaps`: each node's height above the obstacle, had it not been held there.
    """

    values: Floats
    converged: Mask
    gaps: Floats | None = None


# From a step and a guess at its solution.
LcpSolver: TypeAlias = Callable[[Lcp, Floats], LcpSolution]
