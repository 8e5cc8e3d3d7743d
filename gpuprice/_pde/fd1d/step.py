"""A stage's time steps, one array operation at a time. kernels/fd1d/step.h is the fused twin.

Each step solves the linear complementarity problem

    min(M ((now + decay) u - sum_j past_j u_j) - A u,  u - g) = 0

for u, of shape (nodes, problems). M and A are those of operator.py, the weights of the earlier values u_j are
those of core/schedule.py, and g is the obstacle. free_boundary.py then corrects u beside the contact set.
"""

from collections.abc import Iterable

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._pde.core.problem import Batch
from gpuprice._pde.core.schedule import ORDER, schedule_of
from gpuprice._pde.fd1d.boundary_condition import FarField, Tilt
from gpuprice._pde.fd1d.free_boundary import corrected_values
from gpuprice._pde.fd1d.initial_condition import StageState
from gpuprice._pde.fd1d.operator import build_lcp
from gpuprice._pde.lcp.problem import LcpSolver


def take_steps(
    state: StageState, batch: Batch, steps: Iterable[tuple[Tilt, Floats | None]], solver: LcpSolver
) -> tuple[StageState, Mask]:
    """The end of a stage, and where the solver converged. Each step has a tilt, and may have a diffusion."""
    solved = np.ones(batch.size, dtype=bool)
    history = [state.values] + [np.zeros_like(state.values)] * (ORDER - 1)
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
