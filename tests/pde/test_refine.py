import numpy as np

from gpuprice._backends import cpu
from gpuprice._pde.problem import Problems
from gpuprice._pde.refine import Request, solve_to_target
from support import samples


def test_only_the_problems_that_miss_are_refined_and_no_grid_is_solved_twice():
    problems = Problems(*samples.batch(20).table)
    target = np.where(np.arange(20) < 3, 1e-7, 1e-3)
    solves = []

    def solve(batches):
        solves.extend((diffusion, batch.grid.steps) for batch in batches for diffusion in batch.table[0])
        return cpu.solve(batches, threads=1)

    errors = solve_to_target(Request(problems, np.zeros(20, bool), np.zeros(20), target), 1e-5, solve)[1]
    assert (errors <= target).all()
    assert len(set(solves)) == len(solves)
    assert {diffusion for diffusion, steps in solves if steps > 32} == set(problems.diffusion[:3])
