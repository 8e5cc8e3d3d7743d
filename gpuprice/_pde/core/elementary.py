"""Operations that every backend rounds alike. kernels/core/elementary.h is the twin of exp and log."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats

# exp(x) is the series of x / 2^DOUBLINGS, squared that many times. Good to 1e-13 for |x| < 500.
_DOUBLINGS, _TERMS = 12, 8
_LOG_2 = 0.6931471805599453
_ROOT_HALF = 0.7071067811865476


def exponential(xp: Any, x: Floats) -> Floats:
    """exp(x), of any shape. Squaring works on exp - 1, so that a small x loses no digits."""
    small = xp.abs(x) * (1 / 2**_DOUBLINGS)
    excess = small * (1 / _TERMS)
    for term in range(_TERMS - 1, 0, -1):
        excess = (1.0 + excess) * (small * (1 / term))
    for _ in range(_DOUBLINGS):
        excess = excess * (2.0 + excess)
    value: Floats = xp.where(x < 0.0, 1.0 / (1.0 + excess), 1.0 + excess)
    return value


def logarithm(xp: Any, x: Floats) -> Floats:
    """Divides out the nearest power of two, then sums nine terms of 2 atanh((x - 1) / (x + 1))."""
    fraction, exponent = xp.frexp(x)
    is_small, exponent = fraction < _ROOT_HALF, exponent.astype(float)
    x = xp.where(is_small, fraction + fraction, fraction)
    halvings = xp.where(is_small, exponent - 1.0, exponent)
    odd = (x - 1.0) / (x + 1.0)
    square = odd * odd
    fourth = square * square
    first = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15)))
    second = 2.0 + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13 + fourth * (2 / 17))))
    value: Floats = halvings * _LOG_2 + odd * (second + square * first)
    return value


class ArrayLibrary(NamedTuple):
    """`xp` is NumPy or CuPy. The stepwise code uses only what both have and round alike."""

    xp: Any
    # Products down each column, strictly in order. CuPy's cumprod regroups them, which changes the bits.
    running_product: Callable[[Floats], Floats]


NUMPY = ArrayLibrary(np, np.multiply.accumulate)
