"""Single steps of the march, and their complementarity problems written out as dense matrices."""

import numpy as np

from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import FIELDS, Stage
from gpuprice._pde.core.schedule import ORDER, schedule
from gpuprice._pde.fd1d.boundary_condition import FarField, Tilt
from gpuprice._pde.fd1d.initial_condition import start
from gpuprice._pde.fd1d.operator import build_lcp


def marching(batch, solver):
    """For a batch of one stage: each step, the guess at its solution, and the solver's solution."""
    stage, (nodes, steps, *_) = Stage(*batch.table[:FIELDS]), batch.grid
    state = start(stage, Mesh(stage, nodes), None)
    history, far_field = [state.values] * ORDER, FarField(stage, state.mesh, state.bottom, state.top)
    diffusions = batch.table[FIELDS:].reshape(steps, nodes, -1) if batch.varying else [None] * steps
    for when, diffusion in zip(schedule(nodes, steps), diffusions, strict=True):
        step, _ = build_lcp(
            state,
            far_field.step(*when[:2], when[2:], Tilt()),
            when,
            history,
            diffusion,
            batch.free_boundaries == 2,
        )
        values, converged, _ = solver(step, history[0])
        assert converged.all()
        yield step, history[0], values
        history = [values, *history[:-1]]


def first_step(batch):
    return next(marching(batch, lambda step, guess: (guess, np.True_, None)))[:2]


def dense(down, up, nodes):
    down, up = np.reshape(down, (-1, 1)), np.reshape(up, (-1, 1))
    matrix = (1 + down * up) * np.eye(nodes) - down * np.eye(nodes, k=-1) - up * np.eye(nodes, k=1)
    matrix[0, 0] = matrix[-1, -1] = 1
    return matrix


def largest_residual(batch, solver):
    """The largest |min(T u - rhs, u - obstacle)| over the whole march."""
    residuals = []
    for step, _, values in marching(batch, solver):
        matrices = np.array(
            [dense(down, up, len(values)) for down, up in zip(step.down.T, step.up.T, strict=True)]
        )
        equation = np.einsum("pij,jp->ip", matrices, values) - step.rhs
        residuals.append(np.abs(np.minimum(equation, values - step.obstacle)).max())
    return np.max(residuals)
