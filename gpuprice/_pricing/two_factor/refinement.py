"""Solves on finer and finer grids, and extrapolates, until the error is within the tolerance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.fd2d.adi import WINDOW
from gpuprice._pde.fd2d.planes import Planes, Readings, solve
from gpuprice._pricing.two_factor.schedule import STEPS, Schedule, schedule

# Each grid's nodes, lines and steps, as multiples of the model's own.
FINENESS = 3, 4, 6, 8, 12, 16, 24, 32, 48, 64
# No finer grid is begun after one with this many points times steps. It bounds a contract's time to a second.
_MOST_WORK = 1e8


class Model(NamedTuple):
    """`shape` is the nodes and the lines at a fineness of 1."""

    planes: Callable[[Book, Floats, Schedule, int, int], Planes]
    shape: tuple[int, int]


class Solution(NamedTuple):
    """`taylor` is extrapolated, and `level` is the place of each row's finest grid."""

    taylor: Floats
    error: Floats
    failed: Mask
    level: Indices


class Grids:
    """The grids of one model. `nodes` and `steps` in the settings fix the finest of three."""

    def __init__(self, model: Model, settings: Settings, backend: Backend) -> None:
        self._model, self._backend = model, backend
        self._space = self._time = np.array(FINENESS, dtype=np.float64)
        if settings.fixes_grid:
            space, time = (settings.nodes or 0) / model.shape[0], (settings.steps or 0) / STEPS
            shares = self._space[:3] / self._space[2]
            self._space, self._time = (space or min(time, FINENESS[-1])) * shares, (time or space) * shares

    def read(self, book: Book, probes: Floats, level: int) -> tuple[Readings, Floats]:
        """With the work that each row took."""
        nodes, lines = (max(round(own * self._space[level]), WINDOW + level) for own in self._model.shape)
        planes = self._model.planes(book, probes, schedule(book, self._time[level]), nodes, lines)
        return solve(planes, self._backend.run, self._backend.solver), 1.0 * nodes * lines * planes.step_counts

    def extrapolated(self, coarse: Floats, fine: Floats, level: int) -> Floats:
        """From the grids before and at this level. The error goes as the square of the spacing."""
        limit: Floats = fine + (fine - coarse) / ((self._space[level] / self._space[level - 1]) ** 2 - 1.0)
        return limit

    def refine(self, book: Book, probes: Floats, allowed: Floats) -> Solution:
        """Each probe has its own `allowed` error."""
        size = book.spot.size
        found = Solution(np.zeros((WINDOW, WINDOW, *probes.shape)), np.zeros(probes.shape), np.zeros(size, bool), np.zeros(size, np.intp))
        rows, coarse = np.arange(size), np.zeros_like(found.taylor)
        for level in range(self._space.size):
            (fine, roughness, failed), work = self.read(book.take(rows), probes[rows], level)
            limit = self.extrapolated(coarse[:, :, rows], fine, level) if level else fine
            found.error[rows] = error = _error(found.taylor[0, 0, rows], limit[0, 0], fine[0, 0], roughness)
            found.taylor[:, :, rows], coarse[:, :, rows], found.level[rows] = limit, fine, level
            found.failed[rows] |= failed
            if level >= 2 and not (rows := rows[(error > allowed[rows]).any(axis=1) & (work < _MOST_WORK)]).size:
                break
        return found


def _error(earlier: Floats, limit: Floats, fine: Floats, roughness: Floats) -> Floats:
    return np.abs(limit - earlier) + 0.3 * np.abs(limit - fine) + 0.05 * roughness
