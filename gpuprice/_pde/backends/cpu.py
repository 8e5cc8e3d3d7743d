"""The fused kernel on the CPU's vector units."""

from collections.abc import Callable, Sequence

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.backends._native import fill_order, instruction_sets, march, run_task
from gpuprice._pde.core.order import Order
from gpuprice._pde.core.problem import Batch
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pde.core.task import Task, run_stepwise

INSTRUCTION_SET = instruction_sets()[0]
SOLVERS = "sweep", "psor"


def solve(
    batches: Sequence[Batch],
    threads: int,
    instruction_set: str = INSTRUCTION_SET,
    meanwhile: Callable[[], None] | None = None,
    solver: str = "sweep",
) -> list[Floats]:
    """All batches go in one call, so that the threads share them. This thread first runs `meanwhile`."""
    values = [np.empty((batch.window, batch.size)) for batch in batches]
    arguments = []
    for batch, out in zip(batches, values, strict=True):
        tables = np.ascontiguousarray(batch.table), schedule_of(batch.grid)
        shape = batch.grid, batch.free_boundaries, batch.varying, batch.rows_per_step
        arguments.append((*tables, *shape, batch.vols.packed if batch.vols else None, out))
    march(arguments, solver == "psor", threads, instruction_set, meanwhile)
    return values


def fill(order: Order, threads: int, instruction_set: str = INSTRUCTION_SET, solver: str = "sweep") -> Floats:
    results = np.empty((order.result_rows, order.terms.shape[1]))
    fill_order(*order[:6], results, solver == "psor", threads, instruction_set)
    return results


def run(task: Task, threads: int, instruction_set: str = INSTRUCTION_SET) -> Floats:
    if task.solver not in SOLVERS:
        return run_stepwise(task)
    results = np.empty((len(task.problems), task.result_fields))
    room = int(task.room.max(initial=0.0)) + 1
    run_task(task.kind, task.problems, task.entries, task.work, room, results, threads, instruction_set)
    return results
