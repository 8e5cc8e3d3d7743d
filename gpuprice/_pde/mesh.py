"""The mesh and the initial values. kernels/mesh.h repeats this operation for operation."""

from typing import Any

from gpuprice._arrays import Floats
from gpuprice._pde.problem import NEGLIGIBLE, Problems
from gpuprice._pde.toolkit import Toolkit

# A mesh has this many more nodes than cells in the problem's interval: one closes the last cell, one
# lets the mesh slide until z = 0 is a node, and two keep a contact set at the bottom clear of the end row.
SPARE_NODES = 4
# exp(x) is the series of x / 2^DOUBLINGS, squared that many times. Good to 1e-13 for |x| < 500.
_DOUBLINGS, _TERMS = 12, 8


def exponential(xp: Any, x: Floats) -> Floats:
    """exp(x) from + * / alone, so that every backend rounds alike."""
    small = xp.abs(x) * (1 / 2**_DOUBLINGS)
    excess = small * (1 / _TERMS)
    for term in range(_TERMS - 1, 0, -1):
        excess = (1.0 + excess) * (small * (1 / term))
    for _ in range(_DOUBLINGS):
        excess = excess * (2.0 + excess)
    value: Floats = xp.where(x < 0.0, 1.0 / (1.0 + excess), 1.0 + excess)
    return value


def node_spacing(problems: Problems, nodes: int) -> Floats:
    return (problems.below + problems.above) / float(nodes - SPARE_NODES)


class Mesh:
    """Equally spaced nodes, with z = 0 on node `probe`. Each field has one element per problem."""

    def __init__(self, problems: Problems, nodes: int, toolkit: Toolkit) -> None:
        self.xp = xp = toolkit.xp
        self.running_product = toolkit.running_product
        self.nodes = nodes
        self.index = xp.arange(nodes, dtype=float)[:, None]
        self.spacing = node_spacing(problems, nodes)
        self.probe = xp.floor(problems.below / self.spacing) + float(SPARE_NODES - 1)
        # z - kink at node 0, and the factors by which exp(z) grows to node 1 and to the last node but one.
        self.bottom = 0.0 - self.probe * self.spacing - problems.kink
        self.ratio = exponential(xp, self.spacing)
        self.span = exponential(xp, self.spacing * float(nodes - 2))

    def obstacle(self, bottom_part: Floats) -> Floats:
        """1 - bottom_part * ratio^i, of shape (nodes, problems)."""
        return 1.0 - self.running_product(self.xp.where(self.index == 0.0, bottom_part, self.ratio))

    def gather(self, lines: Floats, node: Floats) -> Floats:
        """lines[node[p], p] for each problem p."""
        gathered: Floats = lines[node.astype(int), self.xp.arange(node.size)]
        return gathered


def initial_values(problems: Problems, mesh: Mesh) -> Floats:
    """max(g, 0) on the nodes, of shape (nodes, problems).

    Sampling a kink is only second-order accurate. The two nodes beside it are corrected by the
    Euler-Maclaurin terms, so that sums against smooth functions match integrals to fourth order.
    """
    xp, h = mesh.xp, mesh.spacing
    position = problems.kink / h + mesh.probe
    cell = xp.floor(position)
    offset = position - cell
    bernoulli2 = offset * (offset - 1.0) + 1 / 6
    bernoulli3 = offset * (offset - 0.5) * (offset - 1.0)
    total = h * (bernoulli2 * 0.5 - h * bernoulli3 * (1 / 6))
    upper = offset * total - h * bernoulli3 * (1 / 3)
    correction = xp.where(cell == mesh.index, total - upper, xp.where(cell == mesh.index - 1.0, upper, 0.0))
    values: Floats = xp.maximum(mesh.obstacle(exponential(xp, mesh.bottom)), NEGLIGIBLE) + correction
    return values
