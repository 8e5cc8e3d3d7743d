"""Work that asks a backend for several rounds of solves.

A job is a generator: it yields batches, is sent their values, and returns its result. Jobs run side by
side share each round, so that threads, or a GPU's blocks, always have all the work there is.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, Protocol, TypeAlias, TypeVar

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.problem import Batch, Solve

Result = TypeVar("Result")
Job: TypeAlias = Generator[list[Batch], list[Floats], Result]
# One job is being solved while one is finished and one is set up. More would only take memory.
_MOST_OVERLAPPED = 3


class SolveBeside(Protocol):
    def __call__(self, batches: Sequence[Batch], *, meanwhile: Callable[[], None]) -> list[Floats]: ...


def run(job: Job[Result], solve: Solve) -> Result:
    try:
        batches = next(job)
        while True:
            batches = job.send(solve(batches))
    except StopIteration as finished:
        result: Result = finished.value
        return result


def run_overlapped(jobs: Iterable[Job[None]], solve: SolveBeside) -> None:
    """Runs the Python of some jobs while the batches of others are solved. Jobs start in turn."""
    waiting = iter(jobs)
    ready: list[tuple[Job[None], Any]] = []
    asking: list[tuple[Job[None], list[Batch]]] = []

    def advance() -> None:
        for job, values in ready:
            with suppress(StopIteration):
                asking.append((job, job.send(values)))

    while True:
        running, asking = asking, []
        ready += [(job, None) for job in islice(waiting, int(len(ready) + len(running) < _MOST_OVERLAPPED))]
        if not ready and not running:
            return
        solved = iter(solve([batch for _, batches in running for batch in batches], meanwhile=advance))
        ready = [(job, [next(solved) for _ in batches]) for job, batches in running]


def together(jobs: Sequence[Job[Result]]) -> Job[list[Result]]:
    results: dict[int, Result] = {}
    asked: dict[int, list[Batch]] = {number: [] for number in range(len(jobs))}
    values = None
    while True:
        for number, batches in list(asked.items()):
            job = jobs[number]
            try:
                asked[number] = next(job) if values is None else job.send([next(values) for _ in batches])
            except StopIteration as finished:
                results[number] = finished.value
                del asked[number]
        if not asked:
            return [results[number] for number in range(len(jobs))]
        values = iter((yield [batch for batches in asked.values() for batch in batches]))
