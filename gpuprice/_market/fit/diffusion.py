"""Option prices from a local vol, by a scheme that can make no arbitrage however coarse it is.

X has a mean of 1, and v(k, t) is the time value of an option on it with a strike of k. Dupire's equation

    dv/dt = 1/2 vol(k, t)^2 k^2 (d2v/dk2 + delta(k - 1))

is marched by implicit Euler steps, as by Andreasen and Huge. The bracket is the density of X. Each step
multiplies it by a matrix with no negative entry, so prices are convex in the strike and rise with time.
"""

from bisect import bisect_left
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from gpuprice._base.arrays import Floats, Indices

# Cells are even in asinh(log k / width), where the width is this many deviations of the first expiry.
_SPACING, _WIDTH = 0.04, 2.0


class Reading(NamedTuple):
    """The time values at some strikes are `constant` plus the `weights` times the values at the `nodes`."""

    nodes: Indices
    weights: Floats
    constant: Floats

    def of(self, values: Floats) -> Floats:
        found: Floats = self.constant + (self.weights * values[self.nodes]).sum(axis=0)
        return found

    def of_changes(self, changes: Floats) -> Floats:
        """For `changes` of shape (nodes, causes), a row for each strike."""
        found: Floats = np.einsum("ns,nsc->sc", self.weights, changes[self.nodes])
        return found


class StrikeMesh(NamedTuple):
    """Each of the `strikes` is the middle of a cell between two `edges`, and one is 1.

    The time value is 0 at the first and at the last.
    """

    strikes: Floats
    edges: Floats

    @classmethod
    def of(cls, first_deviation: float, reach: float) -> Self:
        """Out to a log strike of `reach` on both sides."""
        width = _WIDTH * first_deviation
        count = ceil(np.arcsinh(reach / width) / _SPACING)
        edges = np.exp(width * np.sinh(_SPACING * (np.arange(-count - 1, count + 1) + 0.5)))
        edges /= 0.5 * (edges[count] + edges[count + 1])
        return cls(0.5 * (edges[1:] + edges[:-1]), edges)

    @property
    def middle(self) -> int:
        return self.strikes.size // 2

    def reading(self, strikes: Floats) -> Reading:
        """Each node's probability is spread evenly over its cell, which keeps both kinds of arbitrage out."""
        strikes = strikes.clip(self.edges[1], self.edges[-2])
        own = (self.edges.searchsorted(strikes) - 1).clip(1, self.strikes.size - 2)
        nodes = own + np.arange(-1, 2)[:, None]
        below, above = np.diff(self.strikes[nodes], axis=0)
        offset, radius = strikes - self.strikes[own], 0.5 * (self.edges[own + 1] - self.edges[own])
        rounding = (radius - np.abs(offset)) ** 2 / (4.0 * radius)
        lower = (rounding + np.maximum(-offset, 0.0)) / below
        upper = (rounding + np.maximum(offset, 0.0)) / above
        return Reading(nodes, np.array([lower, 1.0 - lower - upper, upper]), rounding * (own == self.middle))


class Step:
    """Solves (g - L) v' = g v + delta, where L takes the jump of the slope at each node.

    So g (v' - v) is each node's probability after the step.
    """

    def __init__(self, mesh: StrikeMesh, vols: Floats, duration: float) -> None:
        gaps, self._middle = np.diff(mesh.strikes), mesh.middle - 1
        self._g = (gaps[1:] + gaps[:-1]) / (duration * (vols * mesh.strikes)[1:-1] ** 2)
        self._factors = dpttrf(self._g + 1.0 / gaps[1:] + 1.0 / gaps[:-1], -1.0 / gaps[1:-1])[:2]

    def march(self, values: Floats, steps: int) -> Floats:
        """A row of values for the start, and one after each step."""
        path = np.zeros((steps + 1, values.size))
        path[0], inner = values, path[:, 1:-1]
        for step in range(steps):
            known = self._g * inner[step]
            known[self._middle] += 1.0
            inner[step + 1] = dpttrs(*self._factors, known, 1)[0]
        return path

    def changes(self, path: Floats, causes: Floats) -> Floats:
        """The derivatives of a march's last values, by each column of `causes` as a change of the log vol."""
        pushes, g = np.asfortranarray(2.0 * causes[1:-1]), self._g[:, None]
        changes = np.zeros_like(pushes)
        for rise in np.diff(path[:, 1:-1], axis=0):
            changes += pushes * rise[:, None]
            changes *= g
            changes = dpttrs(*self._factors, changes, 1)[0]
        edge = np.zeros((1, causes.shape[1]))
        return np.concatenate([edge, changes, edge])


class Period(NamedTuple):
    """So many `steps` at the local `vols` take the nodes' time values from `first` to `last`."""

    start: float
    end: float
    steps: int
    vols: Floats
    first: Floats
    last: Floats


class Diffusion(NamedTuple):
    mesh: StrikeMesh
    periods: list[Period]

    def period_at(self, time: float) -> Period:
        return self.periods[bisect_left([own.end for own in self.periods[:-1]], time)]

    def values_at(self, time: float) -> Floats:
        """At the nodes. Inside a period it takes as many steps, but shorter, so prices rise smoothly."""
        start, end, steps, vols, first, last = self.period_at(time)
        return last if time >= end else Step(self.mesh, vols, (time - start) / steps).march(first, steps)[-1]
