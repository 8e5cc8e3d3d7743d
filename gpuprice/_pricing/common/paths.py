"""How far a Brownian path strays. `reach` is the distance that a path with no drift hardly ever exceeds."""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, either, larger

# From 3.5 deviations on, a normal distribution's two tails hold less than this times exp(-z^2 / 2).
TAIL_FACTOR = 0.25


class Spread(NamedTuple):
    """For each period: its variance, and how far log x can have strayed from its forward by its end."""

    variance: Floats
    rise: Floats
    fall: Floats


def travel(reach: Floats, headwind: Floats) -> Floats:
    """How far a path gets against a drift of `headwind`, at any time of its life."""
    half = 0.5 * reach
    return either(headwind < half, reach - headwind, half * half / larger(headwind, half))


def detour(reach: Floats, mark: Floats) -> Floats:
    """How far a path strays in one direction if it is to end at `mark`, measured in that direction.

    A Brownian bridge from 0 to `mark` touches d with probability exp(-2 d (d - mark) / variance),
    whatever its drift. This halves the interval that `travel` alone would ask for.
    """
    return 0.5 * (mark + np.sqrt(mark * mark + reach * reach))
