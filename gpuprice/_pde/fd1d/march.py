"""The march through a chain of stages. kernels/fd1d/march.h is its fused twin."""

from collections.abc import Iterator

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import FIELDS, PLACEMENT_FIELDS, Batch, Placement, Stage
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pde.fd1d.boundary_condition import Tilt
from gpuprice._pde.fd1d.initial_condition import Handover, StageState, start
from gpuprice._pde.fd1d.local_vol import local_diffusion
from gpuprice._pde.fd1d.operator import diffusion_at_nodes
from gpuprice._pde.fd1d.step import take_steps
from gpuprice._pde.lcp.problem import LcpSolver


def march(batch: Batch, solver: LcpSolver) -> Floats:
    """The batch's result; NaN where the solver failed."""
    solved = np.ones(batch.size, dtype=bool)
    state: StageState | None = None
    for number in range(batch.grid.stages):
        stage = Stage(*batch.table[number * FIELDS :][:FIELDS])
        mesh = Mesh(stage, batch.grid.nodes)
        steps = ((Tilt(), diffusion) for diffusion in _diffusions(batch, number, stage, mesh))
        state, converged = take_steps(start(stage, mesh, state and Handover.of(state)), batch, steps, solver)
        solved = solved & converged

    assert state is not None
    window = state.mesh.window_start(batch.window) + state.mesh.index[: batch.window]
    return np.where(solved, state.mesh.gather(state.values, window), np.nan)


def _diffusions(batch: Batch, number: int, stage: Stage, mesh: Mesh) -> Iterator[Floats | None]:
    """For each step of a stage, the diffusion at the nodes, if it varies."""
    grid, rows = batch.grid, batch.rows_per_step
    rest = batch.table[grid.stages * FIELDS :]
    for k, time in enumerate(schedule_of(grid)[:, 0].tolist()):
        if batch.vols:
            placement = Placement(*rest[number * PLACEMENT_FIELDS :][:PLACEMENT_FIELDS])
            yield local_diffusion(batch.vols.vol, placement, stage, mesh, time)
        elif batch.varying:
            yield diffusion_at_nodes(stage, mesh, rest[(number * grid.steps + k) * rows :][:rows])
        else:
            yield None
