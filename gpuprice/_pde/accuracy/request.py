"""What a contract kind asks of the refinement."""

from collections.abc import Callable
from typing import NamedTuple

from gpuprice._base.arrays import Flags, Floats, Indices
from gpuprice._pde.accuracy.batching import Problems
from gpuprice._pde.core.problem import Timing


class Request(NamedTuple):
    """Problems, with what is known of them beforehand, and the error that each may have.

    Each is likely to meet the typical tolerance with `cells` and `steps`. `allowance(rows, cells, steps)` is
    added to each estimate: it is the error that the caller knows not to vary smoothly from grid to grid.
    """

    problems: Problems
    sides: Indices
    cells: Floats
    steps: int
    allowance: Callable[[Indices, Indices, int], Floats]
    is_smooth: Flags
    target: Floats
    timing: int = Timing.BACKWARD
