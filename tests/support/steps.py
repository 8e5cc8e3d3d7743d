"""Single steps of the march, and their complementarity problems written out as dense matrices."""

import numpy as np

from gpuprice._pde.mesh import Mesh, initial_values
from gpuprice._pde.problem import Problems
from gpuprice._pde.schedule import ORDER, schedule
from gpuprice._pde.step import Stencil, build_step
from gpuprice._pde.toolkit import NUMPY


def marching(batch, solver):
    """Each step, the guess at its solution, and the solver's solution."""
    problems = Problems(*batch.table)
    mesh = Mesh(problems, batch.grid.nodes, NUMPY)
    stencil = Stencil(problems, mesh)
    history = [initial_values(problems, mesh)] * ORDER
    for when in schedule(batch.grid):
        step = build_step(problems, mesh, stencil, when, history, batch.two_sided)
        values, converged = solver(step, history[0])
        assert converged.all()
        yield step, history[0], values
        history = [values, *history[:-1]]


def first_step(batch):
    return next(marching(batch, lambda step, guess: (guess, np.True_)))[:2]


def dense(down, up, nodes):
    matrix = (1 + down * up) * np.eye(nodes) - down * np.eye(nodes, k=-1) - up * np.eye(nodes, k=1)
    matrix[0, 0] = matrix[-1, -1] = 1
    return matrix


def largest_residual(batch, solver):
    """The largest |min(T u - rhs, u - obstacle)| over the whole march."""
    residuals = []
    for step, _, values in marching(batch, solver):
        matrices = np.array(
            [dense(down, up, len(values)) for down, up in zip(step.down, step.up, strict=True)]
        )
        equation = np.einsum("pij,jp->ip", matrices, values) - step.rhs
        residuals.append(np.abs(np.minimum(equation, values - step.obstacle)).max())
    return np.max(residuals)
