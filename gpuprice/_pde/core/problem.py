"""The problem that every backend solves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.vol_table import VolTable

# Keeps values that decay with distance out of the subnormal range, where CPUs are slow.
NEGLIGIBLE = 1e-100
# As a `obstacle_intercept` or a `intercept`, this puts an obstacle out of reach.
ABSENT = -1.0


class Stage(NamedTuple):
    """One stage of an obstacle problem. Each field is an array with an element per problem, or a scalar.

    A problem is a chain of stages, and asks for u(z=0, t=1) in the last. In each, for 0 < t <= 1,

        min(u_t - diffusion u_zz - drift u_z + decay u,  u - g) = 0   on  -below < z < above,
        g = obstacle_intercept - x,      x = exp(z - kink + growth t).

    A stage starts from v, the last values of the one before (zero for the first), after a jump:

        u(x, t=0) = max(w v(max(jump_factor x - jump_amount, 0) / w),  payoff),
        w = weight_intercept - weight_slope x,      payoff = min(payoff_intercept - payoff_slope x, 1).

    Outside the interval u is the largest of 0, g, and the solution that is linear in x and has no
    obstacle. An `absorbing_end` of -1 or 1 holds u to max(1 - x, 0) at and beyond the lower or the upper end.
    The field order is that of `Stage` in kernels/core/problem.h.
    """

    diffusion: Any
    drift: Any
    decay: Any
    kink: Any
    growth: Any
    below: Any
    above: Any
    obstacle_intercept: Any = 1.0
    absorbing_end: Any = 0.0
    payoff_intercept: Any = 1.0
    payoff_slope: Any = 1.0
    jump_factor: Any = 1.0
    jump_amount: Any = 0.0
    weight_intercept: Any = 1.0
    weight_slope: Any = 0.0


FIELDS = len(Stage._fields)
# The table of a link, which fd1d/link.py describes, has this many rows before its tilts.
TILT_ROW = FIELDS + 13


def tabulate(stages: Stage) -> Floats:
    """Fields of shape (stages, problems) or (problems,), as one array of shape (stages, FIELDS, problems)."""
    count, problems = np.atleast_2d(stages.diffusion).shape
    table = np.empty((count, FIELDS, problems))
    for position, field in enumerate(stages):
        table[:, position] = field
    return table


def fields_of(table: Floats) -> Stage:
    """The inverse of `tabulate`: views of shape (stages, problems)."""
    return Stage._make(table.swapaxes(0, 1))


# The free boundary costs more accuracy along a line than across the lines, so these are fewer.
NODES_PER_LINE = 3


class Advection:
    """Whether a problem has a second dimension, of many grid lines, and when paths move across those."""

    NONE = 0
    AT_JUMPS = 1
    CONTINUOUS = 2


class Timing:
    """Which kind of time steps a problem in one dimension takes. schedule.py describes each."""

    BACKWARD = 0
    FITTED = 1
    BLOCKS = 2
    # Backward differences whose first step does not depend on the nodes.
    GRADED = 3
    # Fitted to one link of a chain: from a kink with no obstacle, from a kink on one, and from smooth values.
    FREE = 4
    KINKED = 5
    SMOOTH = 6


class Crossing(NamedTuple):
    """Takes a path on line j to the position by_line j + by_x x + by_log log(x) + offset among the lines."""

    by_line: Any
    by_x: Any
    by_log: Any
    offset: Any


class Payoff(NamedTuple):
    """intercept + slope x + first ratio^j + increment j, on line j. x is a node's at t = 0."""

    intercept: Any
    slope: Any
    first: Any
    ratio: Any
    increment: Any


class Placement(NamedTuple):
    """Where a stage lies in a local vol. The spot is strike x^direction, and t runs back from `end`.

    The vol may jump at a stage's ends, so it is read no nearer to them than the `margin`.
    """

    strike: Any
    direction: Any
    end: Any
    duration: Any
    margin: Any
    vol_shift: Any
    least_variance: Any


PLACEMENT_FIELDS = len(Placement._fields)


class Grid(NamedTuple):
    """Each stage takes `steps` steps."""

    nodes: int
    steps: int
    stages: int = 1
    advection: int = Advection.NONE
    timing: int = Timing.BACKWARD

    @property
    def total_steps(self) -> int:
        return self.steps * self.stages

    @property
    def lines(self) -> int:
        return self.nodes // NODES_PER_LINE + 4 if self.advection else 1

    @property
    def work(self) -> int:
        """The values that one problem computes."""
        return self.nodes * self.lines * self.total_steps


class Batch(NamedTuple):
    """Problems that share a grid, as a C-ordered table with a column for each.

    The rows are the fields of each stage in turn. Only a `varying` batch may have an absorbing end. It may
    also have rows for each step, which make the diffusion vary while drift + diffusion keeps the stage's
    value. They hold either the diffusion at each node, or one number p, the degeneracy: the diffusion is then
    the stage's own times (1 - p / x)^2, and the mesh must be at rest. With a table of `vols`, it has a
    Placement for each stage in place of those rows. A batch in two dimensions has the rows that fd2d/march.py
    describes.

    `free_boundaries` is 0 if no stage has an obstacle, 1 if the contact set can only start at the bottom of
    the mesh, and otherwise 2. The result has the last values of `window` nodes, as nearly centred on z = 0 as
    fits. A batch that `is_link` has the table and the result that fd1d/link.py describes instead.
    """

    table: Floats
    grid: Grid
    free_boundaries: int
    window: int = 1
    varying: bool = False
    is_link: bool = False
    vols: VolTable | None = None

    @property
    def size(self) -> int:
        return int(self.table.shape[1])

    @property
    def rows_per_step(self) -> int:
        crossing, payoff = (len(Crossing._fields), len(Payoff._fields)) if self.grid.advection else (0, 0)
        others = crossing + self.grid.stages * (
            FIELDS + crossing + 2 * payoff + PLACEMENT_FIELDS * bool(self.vols)
        )
        return (len(self.table) - others) // self.grid.total_steps


# What a backend does: for each batch, values of shape (window, problems); NaN where its solver failed.
Solve: TypeAlias = Callable[[Sequence[Batch]], list[Floats]]
