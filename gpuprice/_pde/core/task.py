"""Problems that a kernel takes one at a time, each with a size of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats


class Kind:
    """Which kernel solves them: see `solve_task` in kernels/cpu/kernel.cpp."""

    EUROPEAN_ASIAN, EARLY_ASIAN, ADI = range(3)


class Task(NamedTuple):
    """`problems` has a row for each, which may point into the `entries` that they share.

    Each problem needs at most `room` doubles of workspace, and computes about `work` values. `twin` takes one
    row and the entries, and gives the same `result_fields` numbers as the kernel does. Only the kind ADI
    depends on the `solver`.
    """

    kind: int
    problems: Floats
    entries: Floats
    result_fields: int
    room: Floats
    work: Floats
    twin: Callable[[list[float], Floats], Sequence[float]]
    solver: str = "sweep"

    def only(self, rows: slice) -> "Task":
        return self._replace(problems=self.problems[rows], room=self.room[rows], work=self.work[rows])


# Returns a row of results for each problem.
Run: TypeAlias = Callable[[Task], Floats]


def run_stepwise(task: Task) -> Floats:
    with np.errstate(all="ignore"):  # As in the kernels, a branch that is not selected may overflow.
        results = [task.twin(own, task.entries) for own in task.problems.tolist()]
    return np.array(results, dtype=np.float64).reshape(-1, task.result_fields)
