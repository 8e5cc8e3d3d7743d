"""The time march, one array operation at a time. With the sweep, kernels/fd1d/march.h is its fused twin."""

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.elementary import Toolkit
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import FIELDS, Batch, Stage
from gpuprice._pde.core.schedule import ORDER, schedule_of
from gpuprice._pde.fd1d.boundary_condition import FarField
from gpuprice._pde.fd1d.free_boundary import lifted
from gpuprice._pde.fd1d.initial_condition import Line, start
from gpuprice._pde.fd1d.operator import StepSolver, build_step, diffusion_line
from gpuprice._pde.fd2d import march as plane


def march(batch: Batch, toolkit: Toolkit, solver: StepSolver) -> Floats:
    """The batch's result, as an array of the toolkit's; NaN where the solver failed."""
    if batch.grid.planar:
        return plane.march(batch, toolkit, solver)
    xp, nodes = toolkit.xp, batch.grid.nodes
    table = xp.asarray(batch.table)
    solved = xp.ones(batch.size, dtype=bool)
    line: Line | None = None
    first_row = batch.grid.stages * FIELDS
    for number in range(batch.grid.stages):
        stage = Stage(*(table[number * FIELDS + field] for field in range(FIELDS)))
        line = start(stage, Mesh(stage, nodes, toolkit), line)
        history = [line.values] + [xp.zeros_like(line.values)] * (ORDER - 1)
        far_field = FarField(stage, line.mesh, line.bottom, line.top)
        for when in schedule_of(batch.grid):
            own, first_row = (
                table[first_row : first_row + batch.rows_per_step],
                first_row + batch.rows_per_step,
            )
            diffusion = diffusion_line(stage, line.mesh, own) if batch.varying else None
            step, row = build_step(line, far_field, when, history, diffusion, batch.sides == 2)
            solution = solver(step, history[0])
            solved = solved & solution.converged
            values = lifted(stage, line.mesh, step, row, solution) if batch.sides else solution.values
            history = [values, *history[:-1]]
        line = line._replace(values=history[0])

    assert line is not None
    window = line.mesh.window_start(batch.window) + line.mesh.index[: batch.window]
    result: Floats = xp.where(solved, line.mesh.gather(line.values, window), float("nan"))
    return result
