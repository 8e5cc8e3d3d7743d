"""Exact values of puts. All but the slopes also take NumPy scalars, for one put."""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask, either, larger, smaller
from gpuprice._base.special import log_ndtr, ndtr
from gpuprice._pricing.common.greeks import Slopes


class Puts(NamedTuple):
    """Puts with the maturity folded in: `deviation` is vol sqrt(T), `interest` r T and `payout` q T."""

    spot: Floats
    strike: Floats
    deviation: Floats
    interest: Floats
    payout: Floats

    def take(self, rows: Mask | Indices) -> Self:
        return type(self)(*(field[rows] for field in self))


def as_puts(
    is_call: Mask, spot: Floats, strike: Floats, deviation: Floats, interest: Floats, payout: Floats
) -> Puts:
    """A call is the put with spot and strike swapped, and rate and yield (McDonald and Schroder)."""
    return Puts(
        spot=either(is_call, strike, spot),
        strike=either(is_call, spot, strike),
        deviation=deviation,
        interest=either(is_call, payout, interest),
        payout=either(is_call, interest, payout),
    )


def european(puts: Puts, moneyness: Floats) -> Floats:
    """Black-Scholes, with moneyness = log(S / K). It holds where spot, strike and deviation are positive."""
    d1 = (moneyness + (puts.interest - puts.payout)) / puts.deviation + 0.5 * puts.deviation
    value: Floats = puts.strike * np.exp(-puts.interest) * ndtr(puts.deviation - d1)
    value -= puts.spot * np.exp(-puts.payout) * ndtr(-d1)
    return larger(value, 0.0)


def european_slopes(puts: Puts, is_call: Mask, deviation_slope: Floats, life: Floats) -> Slopes:
    """`deviation_slope` is the deviation's derivative by vol. A call's rate is its put's yield."""
    moneyness = np.log(puts.spot) - np.log(puts.strike)
    d1 = (moneyness + (puts.interest - puts.payout)) / puts.deviation + 0.5 * puts.deviation
    d2, discount = d1 - puts.deviation, np.exp(-puts.interest)
    bond, share = discount * ndtr(-d2), np.exp(moneyness - puts.payout + log_ndtr(-d1))
    density = discount * np.exp(-0.5 * d2 * d2) / np.sqrt(2.0 * np.pi)
    second = density / puts.deviation
    third = -second * (1.0 + d1 / puts.deviation)
    by_rate = life * np.where(is_call, share, -bond)
    return Slopes(
        bond - share, -share, second, third, density * deviation_slope, by_rate, np.zeros_like(is_call)
    )


def largest_term(puts: Puts) -> Floats:
    return larger(
        puts.spot * np.exp(-smaller(puts.payout, 0.0)),
        puts.strike * np.exp(-smaller(puts.interest, 0.0)),
    )


def never_exercised_early(puts: Puts) -> Mask:
    """Exercise earns r K - q S, which is then never positive while the put is in the money."""
    return (puts.interest <= 0.0) & (puts.interest <= puts.payout)


def most_premium(puts: Puts) -> Floats:
    """A bound on American minus European: all that exercise could earn, r K - q S with S < K."""
    rate = larger(puts.interest, puts.interest - puts.payout)
    return puts.strike * larger(rate, 0.0) * np.exp(larger(-puts.interest, 0.0))


def perpetual_boundary(puts: Puts) -> Floats:
    """log(S / K) at or below which a put of any maturity is exercised at once; -inf if there is none.

    The branches that are not taken may divide by zero.
    """
    variance = puts.deviation * puts.deviation
    drift = puts.interest - puts.payout - 0.5 * variance
    interest = larger(puts.interest, 0.0)
    total = abs(drift) + np.sqrt(drift * drift + 2.0 * variance * interest)
    # The perpetual put falls as S^(-1 / width). Each branch avoids a cancellation.
    width = either(drift > 0.0, variance / total, total / (2.0 * interest))
    return either(puts.interest > 0.0, -np.log1p(width), -np.inf)
