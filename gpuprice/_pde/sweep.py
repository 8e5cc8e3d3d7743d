"""The Brennan-Schwartz sweep. kernels/sweep.h repeats this operation for operation."""

import numpy as np

from gpuprice._arrays import Flags, Floats
from gpuprice._pde.step import Step

# Below this many problems, Python's own floats (which round alike) beat a NumPy call for each node.
_FEWEST_TO_VECTORISE = 12


def sweep(step: Step, guess: Floats) -> tuple[Floats, Flags]:
    """Solves the step exactly if its contact set is one interval. It is direct, so needs no guess.

    A sweep is exact at and above the contact set, and a lower bound beneath it. Its mirror image is
    exact at and beneath the set, so a two-sided step uses that as the floor for the upward sweep.
    """
    floor = step.obstacle
    if step.two_sided:
        floor = _sweep_upward(step.up, step.down, step.rhs[::-1], floor[::-1])[::-1]
    return _sweep_upward(step.down, step.up, step.rhs, floor), np.ones(step.down.size, dtype=bool)


def _sweep_upward(down: Floats, up: Floats, rhs: Floats, floor: Floats) -> Floats:
    if down.size < _FEWEST_TO_VECTORISE:
        problems = zip(down.tolist(), up.tolist(), rhs.T.tolist(), floor.T.tolist(), strict=True)
        return np.array([_sweep_one(*problem) for problem in problems]).T
    values = rhs.copy()
    carried = values[-1]
    for row in values[-2::-1]:
        row += up * carried
        carried = row
    carried /= 1.0 - down * up
    np.maximum(carried, floor[0], out=carried)
    for row, least in zip(values[1:], floor[1:], strict=True):
        row += down * carried
        carried = np.maximum(row, least, out=row)
    return values


def _sweep_one(down: float, up: float, rhs: list[float], floor: list[float]) -> list[float]:
    carried = 0.0
    eliminated = [carried := source + up * carried for source in reversed(rhs)]
    eliminated[-1] /= 1.0 - down * up
    carried = 0.0
    return [
        carried := free if (free := source + down * carried) > least else least
        for source, least in zip(reversed(eliminated), floor, strict=True)
    ]
