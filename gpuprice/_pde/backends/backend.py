"""What the engines are given to solve with."""

from collections.abc import Sequence
from typing import NamedTuple

from gpuprice._pde.core.jobs import SolveBeside
from gpuprice._pde.core.order import Fill
from gpuprice._pde.core.problem import Solve
from gpuprice._pde.core.task import Run, run_stepwise


class Backend(NamedTuple):
    name: str
    solver: str
    detail: str
    solve: Solve
    chunk_rows: int  # At the default tolerance.
    # Why `auto` passed over each faster backend.
    passed_over: tuple[str, ...] = ()
    # If it can solve while the calling thread does something else.
    solve_beside: SolveBeside | None = None
    # If it has the vanilla engine compiled, and the plain contracts that that takes at a time.
    fill: Fill | None = None
    order_rows: int = 0
    run: Run = run_stepwise
    # If it chooses between two others as the work comes: those that it has chosen so far, in order.
    chosen: Sequence["Backend"] = ()

    @property
    def used(self) -> Sequence["Backend"]:
        return self.chosen or [self]
