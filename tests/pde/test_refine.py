import numpy as np

from gpuprice._backends import cpu
from gpuprice._pde import refine
from gpuprice._pde.batching import Problems
from gpuprice._pde.jobs import run, together
from gpuprice._settings import Settings
from support import samples

TABLE = samples.batch(20).table


def job(target):
    request = refine.Request(
        Problems(TABLE[None], np.ones(20, int)),
        np.ones(20, int),
        np.full(20, 96.0),
        32,
        lambda *_: 0.0,
        np.zeros(20, bool),
        target,
    )
    return refine.solve(request, Settings())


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
