"""The Brennan-Schwartz sweep. kernels/lcp/sweep.h repeats this operation for operation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.fd1d.operator import Solved, Step

# Below this many problems, Python's own floats (which round alike) beat a NumPy call for each node.
_FEWEST_TO_VECTORISE = 12


def sweep(step: Step, guess: Floats) -> Solved:
    """Solves the step exactly if its contact set is one interval. It is direct, so needs no guess.

    A sweep is exact at and above the contact set, and a lower bound beneath it. Its mirror image is
    exact at and beneath the set, so a two-sided step uses that as the floor for the upward sweep.
    """
    floor, converged = step.obstacle, np.ones(guess.shape[1], dtype=bool)
    if step.varying:
        if step.two_sided:
            floor = _sweep_varying(step.up[::-1], step.down[::-1], step.rhs[::-1], floor[::-1])[::-1]
        return Solved(_sweep_varying(step.down, step.up, step.rhs, floor), converged)
    if step.two_sided:
        floor = np.maximum(_free_values(step.up, step.down, step.rhs[::-1], floor[::-1])[::-1], floor)
    free = _free_values(step.down, step.up, step.rhs, floor)
    return Solved(np.maximum(free, floor), converged, None if step.two_sided else free - floor)


def _free_values(down: Floats, up: Floats, rhs: Floats, floor: Floats) -> Floats:
    """The upward sweep's values, each as it is just before it is raised to the floor."""
    if down.size < _FEWEST_TO_VECTORISE:
        problems = zip(down.tolist(), up.tolist(), rhs.T.tolist(), floor.T.tolist(), strict=True)
        return np.array([_free_values_of_one(*problem) for problem in problems]).T
    values = rhs.copy()
    carried = values[-1]
    for row in values[-2::-1]:
        row += up * carried
        carried = row
    carried /= 1.0 - down * up
    for row, least in zip(values[1:], floor, strict=False):
        row += down * np.maximum(carried, least)
        carried = row
    return values


def _free_values_of_one(down: float, up: float, rhs: list[float], floor: list[float]) -> list[float]:
    carried = 0.0
    eliminated = [carried := source + up * carried for source in reversed(rhs)]
    first = carried = eliminated.pop() / (1.0 - down * up)
    pairs = zip(reversed(eliminated), floor, strict=False)
    return [
        first,
        *[carried := source + down * (carried if carried > least else least) for source, least in pairs],
    ]


def _sweep_varying(down: Floats, up: Floats, rhs: Floats, floor: Floats) -> Floats:
    if rhs.shape[1] < _FEWEST_TO_VECTORISE:
        problems = zip(*(array.T.tolist() for array in (down, up, rhs, floor)), strict=True)
        return np.array([_sweep_rows(max, *problem) for problem in problems]).T
    return np.array(_sweep_rows(np.maximum, down, up, rhs, floor))


def _sweep_rows(larger: Callable[[Any, Any], Any], down: Any, up: Any, rhs: Any, floor: Any) -> list[Any]:
    """The upward sweep with a multiplier for each node. A node's entries are all floats or all arrays."""
    gain = carried = 0.0
    eliminated = []
    for lower, upper, source in zip(down[::-1], up[::-1], rhs[::-1], strict=True):
        pivot = 1.0 / (1.0 + upper * (lower - gain))
        gain, carried = lower * pivot, (source + upper * carried) * pivot
        eliminated.append((gain, carried))
    carried = 0.0
    return [
        carried := larger(source + gain * carried, least)
        for (gain, source), least in zip(reversed(eliminated), floor, strict=True)
    ]
