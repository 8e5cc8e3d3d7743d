"""The time march, one array operation at a time. With the sweep, kernels/fd1d/march.h is its fused twin.

Each step of each stage solves the linear complementarity problem

    min(M ((now + decay) u - sum_j past_j u_j) - A u,  u - g) = 0

for u, of shape (nodes, problems). M and A are those of operator.py, the weights of the earlier values u_j are
those of core/schedule.py, and g is the obstacle. free_boundary.py then corrects u beside the contact set.
"""

from collections.abc import Iterable

from gpuprice._base.arrays import Floats, Mask
from gpuprice._pde.core.elementary import ArrayLibrary
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import FIELDS, Batch, Stage
from gpuprice._pde.core.schedule import ORDER, schedule_of
from gpuprice._pde.fd1d.boundary_condition import FarField, Tilt
from gpuprice._pde.fd1d.free_boundary import corrected_values
from gpuprice._pde.fd1d.initial_condition import Handover, StageState, start
from gpuprice._pde.fd1d.operator import build_lcp, diffusion_at_nodes
from gpuprice._pde.lcp.problem import LcpSolver


def march(batch: Batch, library: ArrayLibrary, solver: LcpSolver) -> Floats:
    """The batch's result, as an array of the library's; NaN where the solver failed."""
    xp, grid, rows = library.xp, batch.grid, batch.rows_per_step
    table = xp.asarray(batch.table)
    solved = xp.ones(batch.size, dtype=bool)
    state: StageState | None = None
    for number in range(grid.stages):
        stage = Stage(*(table[number * FIELDS + field] for field in range(FIELDS)))
        mesh = Mesh(stage, grid.nodes, library)
        firsts = (grid.stages * FIELDS + (number * grid.steps + k) * rows for k in range(grid.steps))
        steps = (
            (Tilt(), diffusion_at_nodes(stage, mesh, table[first : first + rows]) if batch.varying else None)
            for first in firsts
        )
        state, converged = take_steps(start(stage, mesh, state and Handover.of(state)), batch, steps, solver)
        solved = solved & converged

    assert state is not None
    window = state.mesh.window_start(batch.window) + state.mesh.index[: batch.window]
    result: Floats = xp.where(solved, state.mesh.gather(state.values, window), float("nan"))
    return result


def take_steps(
    state: StageState, batch: Batch, steps: Iterable[tuple[Tilt, Floats | None]], solver: LcpSolver
) -> tuple[StageState, Mask]:
    """The end of a stage, and where the solver converged. Each step has a tilt, and may have a diffusion."""
    xp = state.mesh.xp
    solved = xp.ones(batch.size, dtype=bool)
    history = [state.values] + [xp.zeros_like(state.values)] * (ORDER - 1)
    far_field = FarField(state.stage, state.mesh, state.bottom, state.top)
    for when, (tilt, diffusion) in zip(schedule_of(batch.grid), steps, strict=True):
        time, now, *past = when.tolist()
        ends = far_field.step(time, now, past, tilt)
        lcp, row = build_lcp(state, ends, when, history, diffusion, batch.free_boundaries == 2)
        solution = solver(lcp, history[0])
        solved = solved & solution.converged
        values = solution.values
        if batch.free_boundaries:
            values = corrected_values(ends, state.mesh, lcp, row, solution)
        history = [values, *history[:-1]]
    return state._replace(values=history[0]), solved
