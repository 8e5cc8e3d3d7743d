"""The time march, one array operation at a time. With the sweep, kernels/fd1d/march.h is its fused twin.

Each step of each stage solves the linear complementarity problem

    min(M ((now + decay) u - sum_j past_j u_j) - A u,  u - g) = 0

for u, of shape (nodes, problems). M and A are those of operator.py, the weights of the earlier values u_j are
those of core/schedule.py, and g is the obstacle. free_boundary.py then corrects u beside the contact set.
"""

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.elementary import ArrayLibrary
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import FIELDS, Batch, Stage
from gpuprice._pde.core.schedule import ORDER, schedule_of
from gpuprice._pde.fd1d.boundary_condition import FarField
from gpuprice._pde.fd1d.free_boundary import corrected_values
from gpuprice._pde.fd1d.initial_condition import StageState, start
from gpuprice._pde.fd1d.operator import build_lcp, diffusion_at_nodes
from gpuprice._pde.lcp.problem import LcpSolver


def march(batch: Batch, library: ArrayLibrary, solver: LcpSolver) -> Floats:
    """The batch's result, as an array of the library's; NaN where the solver failed."""
    xp, nodes = library.xp, batch.grid.nodes
    table = xp.asarray(batch.table)
    solved = xp.ones(batch.size, dtype=bool)
    state: StageState | None = None
    first_row = batch.grid.stages * FIELDS
    for number in range(batch.grid.stages):
        stage = Stage(*(table[number * FIELDS + field] for field in range(FIELDS)))
        state = start(stage, Mesh(stage, nodes, library), state)
        history = [state.values] + [xp.zeros_like(state.values)] * (ORDER - 1)
        far_field = FarField(stage, state.mesh, state.bottom, state.top)
        for when in schedule_of(batch.grid):
            own = table[first_row : first_row + batch.rows_per_step]
            first_row = first_row + batch.rows_per_step
            diffusion = diffusion_at_nodes(stage, state.mesh, own) if batch.varying else None
            lcp, row = build_lcp(state, far_field, when, history, diffusion, batch.free_boundaries == 2)
            solution = solver(lcp, history[0])
            solved = solved & solution.converged
            values = solution.values
            if batch.free_boundaries:
                values = corrected_values(stage, state.mesh, lcp, row, solution)
            history = [values, *history[:-1]]
        state = state._replace(values=history[0])

    assert state is not None
    window = state.mesh.window_start(batch.window) + state.mesh.index[: batch.window]
    result: Floats = xp.where(solved, state.mesh.gather(state.values, window), float("nan"))
    return result
