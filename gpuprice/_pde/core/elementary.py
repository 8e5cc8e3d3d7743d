"""Operations that every backend rounds alike. kernels/core/elementary.h is the twin of exp and log."""

import math
from typing import TypeVar

import numpy as np

from gpuprice._base.arrays import Floats

Number = TypeVar("Number", float, Floats)
# exp is held to arguments within this, so that it neither overflows nor becomes subnormal.
_LARGEST = 700.0
_LOG_2, _PER_LOG_2, _ROOT_HALF = 0.6931471805599453, 1.4426950408889634, 0.7071067811865476
# log(2) in two parts, of which the first has so few bits that its multiples are exact.
_LOG_2_HEAD, _LOG_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
# Adding 1.5 x 2^52, and taking it away again, rounds to a whole number.
_ROUNDER = 6755399441055744.0


def _split_exponential(x: Number) -> tuple[Number, Number]:
    """exp(x) as a factor near 1 and a power of 2. The series is summed in short chains, side by side."""
    doublings = (x * _PER_LOG_2 + _ROUNDER) - _ROUNDER
    rest = (x - doublings * _LOG_2_HEAD) - doublings * _LOG_2_TAIL
    square = rest * rest
    fourth = square * square
    low = (1 / 2 + rest * (1 / 6)) + square * (1 / 24 + rest * (1 / 120))
    middle = (1 / 720 + rest * (1 / 5040)) + square * (1 / 40320 + rest * (1 / 362880))
    high = (1 / 3628800 + rest * (1 / 39916800)) + square * (1 / 479001600)
    return 1.0 + (rest + square * (low + fourth * (middle + fourth * high))), doublings


def _joined_logarithm(x: Number, halvings: Number) -> Number:
    """log(x 2^halvings) for an x near 1, from nine terms of 2 atanh((x - 1) / (x + 1))."""
    odd = (x - 1.0) / (x + 1.0)
    square = odd * odd
    fourth = square * square
    first = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15)))
    second = 2.0 + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13 + fourth * (2 / 17))))
    return halvings * _LOG_2 + odd * (second + square * first)


def exponential(x: Floats) -> Floats:
    factor, doublings = _split_exponential(np.minimum(np.where(x > -_LARGEST, x, -_LARGEST), _LARGEST))
    value: Floats = np.ldexp(factor, doublings.astype(np.int32))
    return value


def logarithm(x: Floats) -> Floats:
    """For positive, normal numbers."""
    fraction, exponent = np.frexp(x)
    is_small, exponent = fraction < _ROOT_HALF, exponent.astype(float)
    near_one: Floats = np.where(is_small, fraction + fraction, fraction)
    return _joined_logarithm(near_one, np.where(is_small, exponent - 1.0, exponent))


def exp(x: float) -> float:
    """`exponential`, for one number."""
    factor, doublings = _split_exponential(min(max(-_LARGEST, x), _LARGEST))
    return math.ldexp(factor, int(doublings))


def log(x: float) -> float:
    """`logarithm`, for one number."""
    fraction, exponent = math.frexp(x)
    if fraction < _ROOT_HALF:
        return _joined_logarithm(fraction + fraction, exponent - 1.0)
    return _joined_logarithm(fraction, float(exponent))
