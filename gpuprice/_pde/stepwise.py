"""The time march, one array operation at a time. With the sweep, kernels/march.h is its fused twin."""

from gpuprice._arrays import Floats
from gpuprice._pde import plane
from gpuprice._pde.free_boundary import lifted
from gpuprice._pde.mesh import Mesh
from gpuprice._pde.problem import FIELDS, Batch, Stage
from gpuprice._pde.schedule import ORDER, schedule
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
        for when in schedule(nodes, batch.grid.steps):
            own, first_row = (
                table[first_row : first_row + batch.rows_per_step],
                first_row + batch.rows_per_step,
            )
            diffusion = diffusion_line(stage, line.mesh, own) if batch.varying else None
            step, row = build_step(line, when, history, diffusion, batch.sides == 2)
            values, converged = solver(step, history[0])
            solved = solved & converged
            history = [lifted(stage, line.mesh, step, row, values) if batch.sides else values, *history[:-1]]
        line = line._replace(values=history[0])

    assert line is not None
    window = line.mesh.window_start(batch.window) + line.mesh.index[: batch.window]
    result: Floats = xp.where(solved, line.mesh.gather(line.values, window), float("nan"))
    return result
