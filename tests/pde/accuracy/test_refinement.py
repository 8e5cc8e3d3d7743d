from functools import partial

import numpy as np
import pytest

from gpuprice._base.settings import Settings
from gpuprice._pde.accuracy import refinement
from gpuprice._pde.accuracy.batching import Problems
from gpuprice._pde.backends import cpu
from gpuprice._pde.core.jobs import run, run_overlapped, together
from support import samples

TABLE = samples.batch(20).table


def job(target):
    request = refinement.Request(
        Problems(TABLE[None], np.ones(20, int)),
        np.ones(20, int),
        np.full(20, 96.0),
        32,
        lambda *_: 0.0,
        np.zeros(20, bool),
        target,
    )
    return refinement.solve(request, Settings())


def test_only_the_problems_that_miss_are_refined_and_no_grid_is_solved_twice():
    target, solves = np.where(np.arange(20) < 3, 1e-7, 1e-3), []

    def solve(batches):
        solves.extend((diffusion, batch.grid.steps) for batch in batches for diffusion in batch.table[0])
        return cpu.solve(batches, threads=1)

    assert (run(job(target), solve).errors <= target).all()
    assert len(set(solves)) == len(solves)
    assert {diffusion for diffusion, steps in solves if steps > 32} == set(TABLE[0, :3])


def test_jobs_share_their_rounds_and_keep_their_results():
    targets, rounds = [np.full(20, tol) for tol in (1e-6, 1e-3, 1e-7)], []

    def solve(batches):
        rounds.append(len(batches))
        return cpu.solve(batches, threads=1)

    joint = run(together([job(target) for target in targets]), solve)
    shared, lengths = len(rounds), []
    for target, solution in zip(targets, joint, strict=True):
        rounds.clear()
        samples.assert_same_bits(solution.values, run(job(target), solve).values)
        lengths.append(len(rounds))
    assert shared == max(lengths) > min(lengths)


def test_overlapped_jobs_keep_their_results_and_few_are_alive_at_once():
    targets, results, alive = [np.full(20, tol) for tol in (1e-7, 1e-3, 1e-6) * 3], {}, []

    def keeping(number):
        alive.append(number + 1 - len(results))
        results[number] = (yield from job(targets[number])).values

    run_overlapped(map(keeping, range(9)), partial(cpu.solve, threads=2))
    assert 1 < max(alive) <= 3
    for number, target in enumerate(targets):
        samples.assert_same_bits(results[number], run(job(target), partial(cpu.solve, threads=1)).values)


def test_a_job_that_fails_while_another_is_solved_raises_its_own_error():
    def failing():
        yield 1 / 0

    with pytest.raises(ZeroDivisionError):
        run_overlapped([job(np.full(20, 1e-7)), failing()], partial(cpu.solve, threads=2))
