"""Reads solutions between their nodes, so that one solve serves many values of z."""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._pde.core.mesh import node_spacing, origin_of
from gpuprice._pde.core.problem import Stage
from gpuprice._pde.fd1d.initial_condition import CUBIC_NODES, interpolate

# The march's x is a long running product, so its obstacle is rounded by up to these, of x and of 1.
_X_ROUNDING, _ONE_ROUNDING = 1e-12, 1e-15


class Window(NamedTuple):
    """The last values of consecutive nodes, of shape (nodes, problems). z = 0 lies `origin` cells along."""

    values: Floats
    origin: Floats
    spacing: Floats


def in_contact(values: Floats, x: Floats) -> Mask:
    """Whether values lie on the obstacle 1 - x."""
    return values - (1.0 - x) <= _X_ROUNDING * x + _ONE_ROUNDING


class Solutions:
    """The last values at every node, for the `problems` whose last stage is `stage`.

    In the methods, `columns` are places among those problems, and broadcast against z.
    """

    def __init__(self, problems: Indices, stage: Stage, values: Floats) -> None:
        self.problems, self.nodes = problems, len(values)
        self._spacing, self._log_x = node_spacing(stage, self.nodes), stage.growth - stage.kink
        self._probe = origin_of(stage, self._spacing)
        self._values = np.ascontiguousarray(values.T).ravel()
        x = (np.arange(self.nodes) - self._probe[:, None]) * self._spacing[:, None] + self._log_x[:, None]
        self._x = np.exp(x, out=x).ravel()
        self._contact = in_contact(self._values, self._x) & np.repeat(
            stage.obstacle_intercept > 0.0, self.nodes
        )
        # By a cubic's first node, how many of its nodes are in contact.
        self._contacts = self._contact.astype(np.uint8)
        for shift in range(1, CUBIC_NODES):
            self._contacts[:-shift] += self._contact[shift:]

    def at(self, columns: Indices, z: Floats) -> Floats:
        """A cubic, which keeps to its own side of a free boundary, where the second derivative jumps."""
        position = self._probe[columns] + z / self._spacing[columns]
        first = (position - 1.0).astype(np.intp).clip(0, self.nodes - CUBIC_NODES)
        position -= first
        first += columns * self.nodes
        values = interpolate([self._values[shift:].take(first) for shift in range(CUBIC_NODES)], position)
        contacts = self._contacts.take(first)
        np.subtract(1.0, np.exp(z + self._log_x[columns]), out=values, where=contacts > 0)
        near = np.flatnonzero((contacts > 0) & (contacts < CUBIC_NODES))
        values.ravel()[near] += self._excess_near(first.ravel()[near], position.ravel()[near])
        return values

    def _excess_near(self, first: Indices, position: Floats) -> Floats:
        """u less the obstacle, where some of the cubic's nodes are in contact."""
        cell = first + position.astype(np.intp).clip(0, CUBIC_NODES - 2)
        excess, free = np.zeros(first.size), np.flatnonzero(~(self._contact[cell] & self._contact[cell + 1]))
        cell, offset = cell[free], position[free] - (cell - first)[free]
        under, over = self._contact[cell], self._contact[cell + 1]
        # The nodes run from the one beside the contact set, away from it.
        rises = under | (~over & self._contact[np.maximum(cell - 1, 0)])
        start, way = np.where(rises, cell + under, cell + 1 - over), np.where(rises, 1, -1)
        places = (start + way * np.arange(CUBIC_NODES)[:, None]).clip(0, self._x.size - 1)
        nodes = np.maximum(self._values[places] - (1.0 - self._x[places]), 0.0)
        along = (cell - start + offset) * way
        # In the boundary's own cell, the root of the excess runs straight to zero.
        root = interpolate(list(np.sqrt(nodes[:-1])), along).clip(0.0)
        excess[free] = np.where(under | over, root * root, interpolate(list(nodes), along))
        return excess

    def window(self, columns: Indices, z: Floats, size: int) -> Window:
        position = self._probe[columns] + z / self._spacing[columns]
        first = (position.astype(np.intp) - (size - 1) // 2).clip(0, self.nodes - size)
        values = self._values[columns * self.nodes + first + np.arange(size)[:, None]]
        return Window(values, position - first, self._spacing[columns])
