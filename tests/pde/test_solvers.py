"""Each step's complementarity problem, against its definition as a dense matrix."""

import numpy as np
import pytest

from gpuprice._pde.mesh import Mesh, initial_values
from gpuprice._pde.problem import Grid, Problems
from gpuprice._pde.schedule import ORDER, schedule
from gpuprice._pde.step import Stencil, build_step
from gpuprice._pde.sweep import sweep
from support import samples


def dense(down, up, nodes):
    matrix = (1 + down * up) * np.eye(nodes) - down * np.eye(nodes, k=-1) - up * np.eye(nodes, k=1)
    matrix[0, 0] = matrix[-1, -1] = 1
    return matrix


@pytest.mark.parametrize("size", [3, 16])
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(("nodes", "steps"), [(100, 16), (40, 120)], ids=["long steps", "very short steps"])
def test_complementarity_residual(size, two_sided, nodes, steps):
    problems = Problems(*samples.batch(size, two_sided=two_sided).table)
    mesh = Mesh(problems, nodes)
    stencil = Stencil(problems, mesh)
    history = [initial_values(problems, mesh)] * ORDER
    free_below_contact = False
    for when in schedule(Grid(nodes, steps)):
        step = build_step(problems, mesh, stencil, when, history, two_sided)
        values = sweep(step)
        assert ((step.down >= 0) & (step.down < 1) & (step.up >= 0) & (step.up < 1)).all()
        matrices = np.array([dense(down, up, nodes) for down, up in zip(step.down, step.up, strict=True)])
        residual = np.einsum("pij,jp->ip", matrices, values) - step.rhs
        assert np.abs(np.minimum(residual, values - step.obstacle)).max() < 1e-14
        contact = values == step.obstacle
        free_below_contact |= (contact.any(axis=0) & ~contact[0]).any()
        history = [values, *history[:-1]]
    assert free_below_contact or not two_sided
