"""The problem that every backend solves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from gpuprice._arrays import Floats

# Keeps values that decay with distance out of the subnormal range, where CPUs are slow.
NEGLIGIBLE = 1e-100


class Problems(NamedTuple):
    """Obstacle problems, one per element of each field. Each asks for u(z=0, t=1), where

        min(u_t - diffusion u_zz - drift u_z + decay u,  u - g) = 0   on  -below < z < above,
        g(z, t) = 1 - exp(z - kink + growth t),      u(z, 0) = max(g(z, 0), 0).

    Outside the interval u is taken to be the largest of 0, g, and the solution that starts from
    g(z, 0) and has no obstacle. The field order is that of `Problem` in kernels/problem.h.
    """

    diffusion: Floats
    drift: Floats
    decay: Floats
    kink: Floats
    growth: Floats
    below: Floats
    above: Floats


class Grid(NamedTuple):
    nodes: int
    steps: int


class Batch(NamedTuple):
    """Problems that share a grid, as a C-ordered table of shape (fields of Problems, problems).

    `two_sided` says that the contact set may have a free region below it as well as above.
    """

    table: Floats
    grid: Grid
    two_sided: bool

    @property
    def size(self) -> int:
        return int(self.table.shape[1])


# What a backend does: one array of u(0, 1) for each batch, with NaN where its solver did not converge.
Solve: TypeAlias = Callable[[Sequence[Batch]], list[Floats]]
