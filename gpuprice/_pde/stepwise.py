"""The time march, one array operation at a time. With the sweep, kernels/march.h is its fused twin."""

from gpuprice._arrays import Floats
from gpuprice._pde.free_boundary import lifted
from gpuprice._pde.mesh import Mesh, initial_values
from gpuprice._pde.problem import Batch, Problems
from gpuprice._pde.schedule import ORDER, schedule
from gpuprice._pde.step import Stencil, StepSolver, build_step
from gpuprice._pde.toolkit import Toolkit


def march(batch: Batch, toolkit: Toolkit, solver: StepSolver) -> Floats:
    """u(0, 1) for each problem of the batch, as an array of the toolkit's; NaN where the solver failed."""
    xp = toolkit.xp
    table = xp.asarray(batch.table)
    problems = Problems(*(table[field] for field in range(len(batch.table))))
    mesh = Mesh(problems, batch.grid.nodes, toolkit)
    stencil = Stencil(problems, mesh)
    start = initial_values(problems, mesh)
    history = [start] + [xp.zeros_like(start)] * (ORDER - 1)
    solved = xp.ones(batch.size, dtype=bool)
    for when in schedule(batch.grid):
        step = build_step(problems, mesh, stencil, when, history, batch.two_sided)
        values, converged = solver(step, history[0])
        solved = solved & converged
        history = [lifted(problems, mesh, stencil, step, values), *history[:-1]]
    result: Floats = xp.where(solved, mesh.gather(history[0], mesh.probe), float("nan"))
    return result
