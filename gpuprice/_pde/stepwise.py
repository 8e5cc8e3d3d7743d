"""The time march, one array operation at a time. kernels/march.h is its fused twin."""

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._pde.free_boundary import lifted
from gpuprice._pde.mesh import Mesh, gather, initial_values
from gpuprice._pde.problem import Batch, Problems
from gpuprice._pde.schedule import ORDER, schedule
from gpuprice._pde.step import Stencil, build_step
from gpuprice._pde.sweep import sweep


def march(batch: Batch) -> Floats:
    """u(0, 1) for each problem of the batch."""
    problems = Problems(*batch.table)
    mesh = Mesh(problems, batch.grid.nodes)
    stencil = Stencil(problems, mesh)
    start = initial_values(problems, mesh)
    history = [start] + [np.zeros_like(start)] * (ORDER - 1)
    for when in schedule(batch.grid):
        step = build_step(problems, mesh, stencil, when, history, batch.two_sided)
        history = [lifted(problems, mesh, stencil, step, sweep(step)), *history[:-1]]
    return gather(history[0], mesh.probe)
