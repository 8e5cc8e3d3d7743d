"""What the stepwise march needs from the place where its arrays live."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats


class Toolkit(NamedTuple):
    """`xp` is NumPy or CuPy. The stepwise code uses only what both have and round alike."""

    xp: Any
    # Products down each column, strictly in order. CuPy's cumprod regroups them, which changes the bits.
    running_product: Callable[[Floats], Floats]


NUMPY = Toolkit(np, np.multiply.accumulate)
