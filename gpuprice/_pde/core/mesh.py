"""A stage's mesh. kernels/core/mesh.h repeats this operation for operation."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.elementary import exponential
from gpuprice._pde.core.problem import Stage

# A mesh has this many more nodes than cells in the stage's interval: one closes the last cell, one
# lets the mesh slide until z = 0 is a node, and two keep a contact set at the bottom clear of the end row.
SPARE_NODES = 4


def node_spacing(stage: Stage, nodes: int) -> Floats:
    spacing: Floats = (stage.below + stage.above) / float(nodes - SPARE_NODES)
    return spacing


def origin_of(stage: Stage, spacing: Floats) -> Floats:
    cells = stage.below / spacing
    at_end = np.where(stage.absorbing_end < 0.0, cells, cells + float(SPARE_NODES - 1))
    origin: Floats = np.where(stage.absorbing_end == 0.0, np.floor(cells) + float(SPARE_NODES - 1), at_end)
    return origin


class Mesh:
    """Equally spaced nodes, with z = 0 at position `origin`. Each field has one element per problem.

    The origin is a node, unless the mesh has to end exactly on an absorbing end instead.
    """

    def __init__(self, stage: Stage, nodes: int) -> None:
        self.nodes = nodes
        self.index = np.arange(nodes, dtype=float)[:, None]
        self.spacing = node_spacing(stage, nodes)
        self.origin = origin_of(stage, self.spacing)
        # log(x) at node 0 when t = 0, that x, and its factors to node 1 and to the last but one.
        self.bottom = 0.0 - self.origin * self.spacing - stage.kink
        powers = exponential(np.stack((self.bottom, self.spacing, self.spacing * float(nodes - 2))))
        self.bottom_x, self.ratio, self.span = powers[0], powers[1], powers[2]

    def x_at_nodes(self, bottom_x: Floats) -> Floats:
        """x at every node, given x at the first. Shape (nodes, problems)."""
        return np.multiply.accumulate(np.where(self.index == 0.0, bottom_x, self.ratio))

    def within(self, first: Floats, count: int) -> Floats:
        """`first`, moved as little as needed for `count` nodes to fit from there on. A NaN becomes 0."""
        first = np.where(first > 0.0, first, 0.0)
        fitted: Floats = np.minimum(first, float(self.nodes - count))
        return fitted

    def inner(self, node: Floats) -> Floats:
        """The nearest node that has two more on each side."""
        return self.within(node - 2.0, 5) + 2.0

    def window_start(self, window: int) -> Floats:
        return self.within(np.floor(self.origin) - float((window - 1) // 2), window)

    def gather(self, values: Floats, node: Floats) -> Floats:
        """values[node[..., p], p] for each problem p."""
        gathered: Floats = values[node.astype(int), np.arange(node.shape[-1])]
        return gathered
