"""Places the free boundary between nodes. kernels/fd1d/free_boundary.h repeats this operation for operation.

A step's solution can leave the obstacle only at a node, which costs an erratic O(h^2) error. But the
equation gives the shape at the boundary: x cells beyond it, u - g = bend x^2, where
bend = h^2 (g_t - L g) / (2 diffusion). Elimination gives one more relation for the first free node,

    gap = bend (x^2 - pull (1 - x)^2),

where `gap` is that node's height above the obstacle when its neighbour is held on it, and `pull` is
the stencil's weight on that neighbour, which should have been on the parabola too. Solving for x gives
the node's true height. The difference, the correction, fades into the nodes beyond as any change does. Only
the step and its solution are used, so the correction is the same for every solver.
"""

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pde.fd1d.boundary_condition import BoundaryValues
from gpuprice._pde.fd1d.operator import OperatorRow
from gpuprice._pde.lcp.problem import Lcp, LcpSolution


def corrected_values(
    ends: BoundaryValues, mesh: Mesh, lcp: Lcp, row: OperatorRow, solved: LcpSolution
) -> Floats:
    """The step's solution, of shape (nodes, problems), corrected at each edge of the contact set."""
    values = solved.values
    contact = values <= lcp.obstacle
    if lcp.varying:  # The end nodes are given, and an absorbing one would hide the free boundary.
        contact = contact & (mesh.index > 0.0) & (mesh.index < float(mesh.nodes - 1))
    corrected = values
    for side in (-1, 1) if lcp.two_boundaries else (1,):
        corrected = corrected + _correction(ends, mesh, lcp, row, solved, contact, side)
    return corrected


def _correction(
    ends: BoundaryValues,
    mesh: Mesh,
    lcp: Lcp,
    row: OperatorRow,
    solved: LcpSolution,
    contact: Mask,
    side: int,
) -> Floats:
    """The correction from the upper edge (side 1) or the lower edge (side -1)."""
    if side > 0:
        edge = np.where(contact, mesh.index, -1.0).max(axis=0)
    else:
        edge = np.where(contact, mesh.index, float(mesh.nodes)).min(axis=0)
    node = mesh.inner(edge)
    below, here, above, beyond = (
        mesh.gather(solved.values, node + offset) for offset in (-1.0, 0.0, 1.0, 2.0 * side)
    )
    if lcp.varying:
        row = OperatorRow._make(mesh.gather(field, node - 1.0) for field in row)

    def bend_at(x: Floats) -> Floats:
        pressure = ends.earned - x * ends.forgone
        bend: Floats = np.maximum(pressure, 0.0) * row.softness
        return bend

    # The first free node is the edge itself, or else the next one.
    outward = mesh.ratio if side > 0 else 1.0 / mesh.ratio
    next_x = (ends.intercept - here) * outward
    next_gap = (above if side > 0 else below) - (ends.intercept - next_x)
    if solved.gaps is None:
        pulled = mesh.gather(lcp.rhs, node) + row.down * below + row.up * above
        edge_gap = pulled - (1.0 + row.down * row.up) * here
    else:
        edge_gap = mesh.gather(solved.gaps, node)
    next_bend = bend_at(next_x)
    edge_is_free = next_bend < next_gap
    gap = np.where(edge_is_free, edge_gap, next_gap)
    # On the parabola, the second free node is at least `bend` high. Far less means that it has not formed.
    most_bend = np.maximum(beyond - (ends.intercept - next_x * outward), 0.0) * 2.0
    bend = np.where(edge_is_free, bend_at(ends.intercept - here), np.minimum(next_bend, most_bend))

    pull = np.minimum(row.pull_lower if side > 0 else row.pull_upper, 1.0)
    base = pull * bend
    rise = np.maximum(gap + base, 0.0)
    root = np.sqrt(base * base + (1.0 - pull) * bend * rise)
    distance = np.minimum(rise / np.maximum(base + root, NEGLIGIBLE), 1.0)
    amount = np.maximum(bend * distance * distance - np.maximum(gap, 0.0), 0.0)
    amount = np.where(node == edge, amount, 0.0)

    fade = lcp.down if side > 0 else lcp.up
    past = (mesh.index - np.where(edge_is_free, node, node + float(side))) * float(side)
    factors = np.where(past > 0.0, fade, np.where(past == 0.0, amount, 1.0))
    faded = np.maximum(np.where(past > 0.0, np.multiply.accumulate(factors[::side])[::side], 0.0), NEGLIGIBLE)
    correction: Floats = np.where(past == 0.0, amount, faded)
    return correction
