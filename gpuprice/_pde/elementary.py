"""exp and log from + - * / alone, so that every backend rounds alike. kernels/elementary.h is the twin."""

from typing import Any

from gpuprice._arrays import Floats

# exp(x) is the series of x / 2^DOUBLINGS, squared that many times. Good to 1e-13 for |x| < 500.
_DOUBLINGS, _TERMS = 12, 8
_LOG_2 = 0.6931471805599453
# log(x) divides out these powers of two, then sums this many terms of 2 atanh((x - 1) / (x + 1)).
_HALVINGS, _ODD_TERMS = (64, 32, 16, 8, 4, 2, 1), 9
_ROOT_HALF = 0.7071067811865476


def exponential(xp: Any, x: Floats) -> Floats:
    small = xp.abs(x) * (1 / 2**_DOUBLINGS)
    excess = small * (1 / _TERMS)
    for term in range(_TERMS - 1, 0, -1):
        excess = (1.0 + excess) * (small * (1 / term))
    for _ in range(_DOUBLINGS):
        excess = excess * (2.0 + excess)
    value: Floats = xp.where(x < 0.0, 1.0 / (1.0 + excess), 1.0 + excess)
    return value


def logarithm(xp: Any, x: Floats) -> Floats:
    """For 1 <= x < 2^127."""
    halvings = xp.zeros_like(x)
    for count in _HALVINGS:
        is_small = x < _ROOT_HALF * 2.0**count
        halvings = xp.where(is_small, halvings, halvings + float(count))
        x = xp.where(is_small, x, x * 0.5**count)
    odd = (x - 1.0) / (x + 1.0)
    square = odd * odd
    series = square * (2 / (2 * _ODD_TERMS - 1))
    for term in range(_ODD_TERMS - 2, 0, -1):
        series = square * (2 / (2 * term + 1) + series)
    value: Floats = halvings * _LOG_2 + odd * (2.0 + series)
    return value
