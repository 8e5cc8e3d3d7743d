"""Black and Scholes's put, and the perpetual put's boundary. kernels/vanilla/closed_forms.h is the twin."""

from math import sqrt
from typing import NamedTuple

from gpuprice._pde.core.elementary import exp, log
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pricing.vanilla.rules import TAIL

ROOT_TWO_PI = 2.5066282746310002
# Stands for infinity, as a bound on log x or on an error.
NO_BOUND = 1e6
# The tail's series is centred on the first, and beyond the second the tail is no normal number.
_TAIL_CENTRE, _FARTHEST_TAIL = 5.0, 37.0


def squared(x: float) -> float:
    return x * x


def normal(z: float, bell: float) -> float:
    """The normal distribution, given exp(-z^2 / 2). SciPy's would round differently from the kernels'."""
    inverse = 1.0 / (abs(z) + _TAIL_CENTRE)
    t = (abs(z) - _TAIL_CENTRE) * inverse
    square, odd, even = t * t, 0.0, 0.0
    for first, second in zip(TAIL[::2], TAIL[1::2], strict=True):
        odd, even = odd * square + first, even * square + second
    tail = (even + t * odd) * inverse * bell
    return tail if z < 0.0 else 1.0 - tail


def bell_of(z: float) -> float:
    return exp(-0.5 * z * z) if abs(z) < _FARTHEST_TAIL else 0.0


class European(NamedTuple):
    """The put is worth bond - share. `upper` is d1, and `density` the discounted normal density at d2."""

    bond: float
    share: float
    density: float
    upper: float
    deviation: float


def european(x: float, moneyness: float, deviation: float, interest: float, payout: float) -> European:
    upper = (moneyness + (interest - payout)) / deviation + 0.5 * deviation
    lower = upper - deviation
    discount, bell = exp(-interest), bell_of(lower)
    bond, share = discount * normal(-lower, bell), x * exp(-payout) * normal(-upper, bell_of(upper))
    return European(bond, share, discount * bell * (1.0 / ROOT_TWO_PI), upper, deviation)


def perpetual_boundary(variance: float, interest: float, payout: float) -> float:
    """The log x at or below which a put of any maturity is exercised at once."""
    if not interest > 0.0:
        return -NO_BOUND
    drift = interest - payout - 0.5 * variance
    total = abs(drift) + sqrt(drift * drift + 2.0 * variance * interest)
    # The perpetual put falls as x^(-1 / width). Each branch avoids a cancellation.
    return -log(1.0 + (variance / total if drift > 0.0 else total / (2.0 * interest + NEGLIGIBLE)))
