"""The time march, one array operation at a time. With the sweep, kernels/march.h is its fused twin."""

from gpuprice._arrays import Floats
from gpuprice._pde import plane
from gpuprice._pde.far_field import FarField
from gpuprice._pde.free_boundary import lifted
from gpuprice._pde.mesh import Mesh
from gpuprice._pde.problem import FIELDS, Batch, Stage
from gpuprice._pde.schedule import ORDER, schedule_of
from gpuprice._pde.start import Line, start
from gpuprice._pde.step import StepSolver, build_step, diffusion_line
from gpuprice._pde.toolkit import Toolkit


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
