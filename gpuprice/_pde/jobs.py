"""Work that asks a backend for several rounds of solves.

A job is a generator: it yields batches, is sent their values, and returns its result. Jobs run side by
side share each round, so that threads, or a GPU's blocks, always have all the work there is.
"""

from collections.abc import Generator, Sequence
from typing import TypeAlias, TypeVar

from gpuprice._arrays import Floats
from gpuprice._pde.problem import Batch, Solve

Result = TypeVar("Result")
Job: TypeAlias = Generator[list[Batch], list[Floats], Result]


def run(job: Job[Result], solve: Solve) -> Result:
    try:
        batches = next(job)
        while True:
            batches = job.send(solve(batches))
    except StopIteration as finished:
        result: Result = finished.value
        return result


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
