"""Array type names, and choices that are also quick on scalars.

For one contract, NumPy's own take ten times as long as the arithmetic around them.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Codes: TypeAlias = NDArray[np.uint8]
AnyArray: TypeAlias = NDArray[Any]


def either(test: Any, yes: Any, no: Any) -> Floats:
    """np.where."""
    chosen: Floats = np.where(test, yes, no) if isinstance(test, np.ndarray) else yes if test else no
    return chosen


def larger(first: Any, second: Any) -> Floats:
    """np.maximum. The second may be an array only if the first is."""
    chosen: Floats = np.maximum(first, second) if isinstance(first, np.ndarray) else max(first, second)
    return chosen


def smaller(first: Any, second: Any) -> Floats:
    """np.minimum. The second may be an array only if the first is."""
    chosen: Floats = np.minimum(first, second) if isinstance(first, np.ndarray) else min(first, second)
    return chosen
