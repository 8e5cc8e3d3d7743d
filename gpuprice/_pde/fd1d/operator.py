"""The operator, and from it one implicit step's equations. kernels/fd1d/operator.h is the twin.

The stencil is the fourth-order compact one on three points, M (u_t + decay u) = A u. With constant
coefficients,

    A = (lower, -lower - upper, upper),   M = (m (1 - peclet), 1 - 2 m, m (1 + peclet)),   m = 1/12.

On very short steps m is cut, to keep the M-matrix that every solver relies on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import Stage
from gpuprice._pde.fd1d.boundary_condition import BoundaryValues, known_part, shift_of
from gpuprice._pde.fd1d.initial_condition import StageState
from gpuprice._pde.lcp.problem import Lcp

# Keeps the diffusion at the degeneracy positive, and far below that of the nodes beside it.
_LEAST_LEVERAGE = 1e-24


class OperatorRow(NamedTuple):
    """A node's equation, scaled so that its diagonal is 1 + down up.

    `softness` is spacing^2 / (2 diffusion), and the pulls are the scaled weights of A alone.
    """

    down: Floats
    up: Floats
    softness: Floats
    pull_lower: Floats
    pull_upper: Floats
    mass_lower: Floats
    mass_centre: Floats
    mass_upper: Floats


def build_lcp(
    state: StageState,
    ends: BoundaryValues,
    when: Floats,
    history: Sequence[Floats],
    diffusion: Floats | None,
    two_boundaries: bool,
) -> tuple[Lcp, OperatorRow]:
    """The step to the time in `when`, a row of the schedule, from `history`, newest first.

    `diffusion` has a value for each node if the batch is varying. There is then a row for each inner node.
    """
    stage, mesh = state.stage, state.mesh
    _, now, *past = when.tolist()
    shift = shift_of(stage.decay, now)
    if diffusion is None:
        row = _uniform_row(stage, mesh.spacing, shift)
    else:
        inertia = 1.0 / np.maximum(diffusion, least_diffusion(stage, mesh.spacing))
        row = varying_row(stage, mesh.spacing, shift, inertia[:-2], inertia[1:-1], inertia[2:])

    blend = known_part(past, history)
    rhs = np.empty_like(blend)
    rhs[1:-1] = row.mass_lower * blend[:-2] + row.mass_centre * blend[1:-1] + row.mass_upper * blend[2:]

    if diffusion is None:
        # The end rows let any departure from the far field fade as it would on an endless mesh.
        down, up = row.down, row.up
        rhs[0], rhs[-1] = ends.bottom - up * ends.next_to_bottom, ends.top - down * ends.next_to_top
    else:
        down, up = np.zeros_like(blend), np.zeros_like(blend)
        down[1:-1], up[1:-1] = row.down, row.up
        rhs[0], rhs[-1] = ends.bottom, ends.top
    return Lcp(down, up, rhs, ends.intercept - mesh.x_at_nodes(ends.bottom_x), two_boundaries), row


def diffusion_at_nodes(stage: Stage, mesh: Mesh, rows: Floats) -> Floats:
    """The diffusion at each node, from a step's rows of a varying Batch."""
    if rows.shape[0] == mesh.nodes:
        return rows
    diffusion: Floats = stage.diffusion + mesh.index * 0.0
    if rows.shape[0]:
        first = rows[0] / mesh.bottom_x
        lever = 1.0 - np.multiply.accumulate(np.where(mesh.index == 0.0, first, 1.0 / mesh.ratio))
        diffusion = diffusion * (lever * lever + _LEAST_LEVERAGE)
    return diffusion


def least_diffusion(stage: Stage, spacing: Floats) -> Floats:
    """The varying stencil needs a cell's Peclet number to be at most 1, and adds diffusion if need be."""
    least: Floats = np.abs((stage.diffusion + stage.drift) * (spacing * 0.5))
    return least


def _uniform_row(stage: Stage, spacing: Floats, shift: Floats) -> OperatorRow:
    """The compact stencil for constant coefficients, of shape (problems,). With p = drift h / (2 diffusion),

    A = diffusion / h^2 (1 + p^2 / 3 - p,  -2 (1 + p^2 / 3),  1 + p^2 / 3 + p).
    """
    stiffness = stage.diffusion / (spacing * spacing)
    peclet = stage.drift * spacing / stage.diffusion * 0.5
    even = 1.0 + peclet * peclet * (1 / 3)
    mass = np.minimum(stiffness / shift, 1 / 12)
    masses = mass * (1.0 - peclet), 1.0 - 2.0 * mass, mass * (1.0 + peclet)
    return _scaled_row(stiffness, even, peclet, masses, shift, shift)


def varying_row(
    stage: Stage, spacing: Floats, shift: Floats, below: Floats, here: Floats, above: Floats
) -> OperatorRow:
    """The compact stencil for u_zz + b u_z = inertia (u_t + decay u), with b = carry inertia - 1.

    The inertia is 1 / diffusion, at a node and its neighbours. The differences of b keep it fourth order.
    """
    half, area, diffusion = spacing * 0.5, spacing * spacing, 1.0 / here
    lean = (stage.diffusion + stage.drift) * half
    peclet, change = lean * here - half, lean * (above - below)
    even = 1.0 + peclet * peclet * (1 / 3) + change * (1 / 6)
    odd = peclet + (lean * (above + below - 2.0 * here) + peclet * change) * (1 / 12)
    mass = np.minimum(1.0 / (np.maximum(np.maximum(below, above), here) * (area * shift)), 1 / 12)
    masses = (
        mass * np.maximum(1.0 - peclet, 0.0) * (below * diffusion),
        1.0 - 2.0 * mass,
        mass * np.maximum(1.0 + peclet, 0.0) * (above * diffusion),
    )
    surplus = shift * (masses[0] + masses[1] + masses[2])
    return _scaled_row(diffusion * (1.0 / area), even, odd, masses, shift, surplus)


def _scaled_row(
    stiffness: Floats,
    even: Floats,
    odd: Floats,
    masses: tuple[Floats, Floats, Floats],
    shift: Floats,
    surplus: Floats,
) -> OperatorRow:
    """The row of shift M - A, where A = stiffness (even - odd, -2 even, even + odd). It sums to `surplus`."""
    pull_lower, pull_upper = stiffness * (even - odd), stiffness * (even + odd)
    lower = np.maximum(pull_lower - shift * masses[0], 0.0)
    upper = np.maximum(pull_upper - shift * masses[2], 0.0)
    total, difference = lower + upper, lower - upper
    scale = 2.0 / (surplus + total + np.sqrt(surplus * (surplus + 2.0 * total) + difference * difference))
    scaled = (entry * scale for entry in (pull_lower, pull_upper, *masses))
    return OperatorRow(lower * scale, upper * scale, 0.5 / stiffness, *scaled)
