"""The Brennan-Schwartz sweep. kernels/lcp/sweep.h repeats this operation for operation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.lcp.problem import Lcp, LcpSolution

# Below this many problems, Python's own floats (which round alike) beat a NumPy call for each node.
_FEWEST_TO_VECTORISE = 12


def sweep(lcp: Lcp, guess: Floats) -> LcpSolution:
    """Solves the step exactly if its contact set is one interval. It is direct, so needs no guess.

    A sweep is exact at and above the contact set, and a lower bound beneath it. Its mirror image is
    exact at and beneath the set, so a step with two free boundaries uses that as the upward sweep's bound.
    """
    bound, converged = lcp.obstacle, np.ones(guess.shape[1], dtype=bool)
    if lcp.varying:
        if lcp.two_boundaries:
            bound = _sweep_varying(lcp.up[::-1], lcp.down[::-1], lcp.rhs[::-1], bound[::-1])[::-1]
        return LcpSolution(_sweep_varying(lcp.down, lcp.up, lcp.rhs, bound), converged)
    if lcp.two_boundaries:
        bound = np.maximum(_free_values(lcp.up, lcp.down, lcp.rhs[::-1], bound[::-1])[::-1], bound)
    free = _free_values(lcp.down, lcp.up, lcp.rhs, bound)
    return LcpSolution(np.maximum(free, bound), converged, None if lcp.two_boundaries else free - bound)


def _free_values(down: Floats, up: Floats, rhs: Floats, bound: Floats) -> Floats:
    """The upward sweep's values, each as it is just before it is raised to the bound."""
    if down.size < _FEWEST_TO_VECTORISE:
        problems = zip(down.tolist(), up.tolist(), rhs.T.tolist(), bound.T.tolist(), strict=True)
        return np.array([_free_values_of_one(*problem) for problem in problems]).T
    values = rhs.copy()
    carried = values[-1]
    for row in values[-2::-1]:
        row += up * carried
        carried = row
    carried /= 1.0 - down * up
    for row, least in zip(values[1:], bound, strict=False):
        row += down * np.maximum(carried, least)
        carried = row
    return values


def _free_values_of_one(down: float, up: float, rhs: list[float], bound: list[float]) -> list[float]:
    carried = 0.0
    eliminated = [carried := source + up * carried for source in reversed(rhs)]
    first = carried = eliminated.pop() / (1.0 - down * up)
    pairs = zip(reversed(eliminated), bound, strict=False)
    return [
        first,
        *[carried := source + down * (carried if carried > least else least) for source, least in pairs],
    ]


def _sweep_varying(down: Floats, up: Floats, rhs: Floats, bound: Floats) -> Floats:
    if rhs.shape[1] < _FEWEST_TO_VECTORISE:
        problems = zip(*(array.T.tolist() for array in (down, up, rhs, bound)), strict=True)
        return np.array([_sweep_rows(max, *problem) for problem in problems]).T
    return np.array(_sweep_rows(np.maximum, down, up, rhs, bound))


def _sweep_rows(larger: Callable[[Any, Any], Any], down: Any, up: Any, rhs: Any, bound: Any) -> list[Any]:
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
        for (gain, source), least in zip(reversed(eliminated), bound, strict=True)
    ]
