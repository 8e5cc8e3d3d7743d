"""A kink between nodes, which would otherwise give a grid's error an erratic part."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.problem import NEGLIGIBLE


def positive_part(gain: Floats, rise: Floats) -> Floats:
    """max(gain, 0) with Euler and Maclaurin's term, for a gain that changes by `rise` over two cells."""
    cell = np.maximum(0.5 * rise, NEGLIGIBLE)
    offset = np.maximum(1.0 - np.abs(gain) / cell, 0.0)
    part: Floats = np.maximum(gain, NEGLIGIBLE) + cell * (offset * (offset * offset - 0.5) * (1 / 6))
    return part
