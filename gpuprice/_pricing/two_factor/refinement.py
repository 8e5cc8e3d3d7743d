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

# Each grid's nodes, lines and steps, as multiples of the model's own. An error needs the first three.
_FINENESS, _FEWEST_GRIDS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48), 3
# No finer grid is begun after one with this many points times steps. It bounds a contract's time to seconds.
_MOST_WORK = 6e7
# With `steps` alone, the nodes follow them only up to this fineness.
_FINEST_FOR_STEPS = 12
# The error has these shares of: the last change of the extrapolated value, and the change before that; the
# step that extrapolation took; and the roughness at the spot. bench/hunt_two_factors.py tries them.
_CHANGE_ERROR, _EARLIER_CHANGE_ERROR, _STEP_ERROR, _ROUGHNESS_ERROR = 1.5, 0.25, 0.5, 0.15
# An exercise boundary errs erratically: by up to this share of all that exercise could earn, over the
# fineness squared. Grids can agree by chance to less than that.
_BOUNDARY_ERROR = 0.005
# What the meshes leave out, as a share of the contract's size. It is the same on every grid.
_EDGE_ERROR = 1e-7


class Model(NamedTuple):
    """`shape` is the nodes and the lines at a fineness of 1. An error needs `fewest_grids`."""

    planes: Callable[[Book, Floats, Schedule, int, int], Planes]
    shape: tuple[int, int]
    fewest_grids: int = _FEWEST_GRIDS


class Solution(NamedTuple):
    """`taylor` is as in Readings, and extrapolated. `level` is the place of each row's finest grid."""

    taylor: Floats
    error: Floats
    failed: Mask
    level: Indices

    @classmethod
    def blank(cls, probes: Floats) -> "Solution":
        size = len(probes)
        return cls(
            np.zeros((WINDOW, WINDOW, *probes.shape)),
            np.zeros(probes.shape),
            np.zeros(size, bool),
            np.zeros(size, np.intp),
        )


class Grids:
    """The grids of one model. `nodes` and `steps` in the settings fix the finest of three."""

    def __init__(self, model: Model, settings: Settings, backend: Backend) -> None:
        self._model, self._backend = model, backend
        self._space = self._time = np.array(_FINENESS, dtype=np.float64)
        # An American's error in time goes as about dt^(4/3). With these steps it too goes as the spacing
        # squared.
        self._american_time = self._space * np.sqrt(self._space / 3.0)
        if settings.fixes_grid:
            space, time = (settings.nodes or 0) / model.shape[0], (settings.steps or 0) / STEPS
            shares = self._space[:_FEWEST_GRIDS] / self._space[_FEWEST_GRIDS - 1]
            self._space, self._time = (
                (space or min(time, _FINEST_FOR_STEPS)) * shares,
                (time or space) * shares,
            )
            self._american_time = self._time * np.sqrt(shares)

    def read(self, book: Book, probes: Floats, level: int) -> tuple[Readings, Indices]:
        """With the work that each row took."""
        nodes, lines = (max(round(own * self._space[level]), WINDOW + level) for own in self._model.shape)
        steps = schedule(book, np.where(book.is_american, self._american_time[level], self._time[level]))
        planes = self._model.planes(book, probes, steps, nodes, lines)
        return solve(planes, self._backend.run, self._backend.solver), nodes * lines * planes.step_counts

    def refine(self, book: Book, probes: Floats, sizes: Floats, allowed: Floats) -> Solution:
        """For each probe, `sizes` has the largest amount in the payoff, and `allowed` the error."""
        found, rows, earned = Solution.blank(probes), np.arange(len(probes)), _carry(book)[:, None] * sizes
        coarse, (changes, steps) = np.zeros_like(found.taylor), np.zeros((2, *probes.shape))
        for level, fineness in enumerate(self._space):
            (fine, roughness, failed), work = self.read(book.take(rows), probes[rows], level)
            # The error goes as the square of the spacing.
            shrinks = (fineness / self._space[level - 1]) ** 2 if level else np.inf
            limit = fine + (fine - coarse[:, :, rows]) / (shrinks - 1.0)
            change, step = np.abs(limit[0, 0] - found.taylor[0, 0, rows]), np.abs(limit[0, 0] - fine[0, 0])
            found.error[rows] = error = (
                _CHANGE_ERROR * change
                + _EARLIER_CHANGE_ERROR * (changes[rows] if level >= _FEWEST_GRIDS else 4.0 * change)
                + _STEP_ERROR * np.maximum(step, steps[rows] / shrinks)
                + _ROUGHNESS_ERROR * roughness
                + _BOUNDARY_ERROR * earned[rows] / fineness**2
                + _EDGE_ERROR * sizes[rows]
            )
            found.taylor[:, :, rows], found.level[rows] = limit, level
            found.failed[rows] |= failed
            coarse[:, :, rows], changes[rows], steps[rows] = fine, change, step
            if level + 1 >= self._model.fewest_grids:
                rows = rows[(error > allowed[rows]).any(axis=1) & (work < _MOST_WORK)]
            if not rows.size:
                break
        return found


def _carry(book: Book) -> Floats:
    """The largest of the rate and the yields, over the life of a contract that may be exercised early."""
    names = ["rate", "dividend_yield", *book.optional.keys() & {"dividend_yield_2"}]
    largest = np.fmax.reduce([np.abs(book.at_expiry(name)) for name in names])
    return np.where(book.may_exercise_early, largest * book.maturity, 0.0)
