"""Exact values of puts."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from gpuprice._arrays import Flags, Floats, Indices


class Puts(NamedTuple):
    """Puts with the maturity folded in: `deviation` is vol sqrt(T), `interest` r T and `payout` q T."""

    spot: Floats
    strike: Floats
    deviation: Floats
    interest: Floats
    payout: Floats

    def take(self, rows: Flags | Indices) -> Self:
        return type(self)(*(field[rows] for field in self))


def european(puts: Puts, moneyness: Floats) -> Floats:
    """Black-Scholes, with moneyness = log(S / K). It holds where spot, strike and deviation are positive."""
    d1 = (moneyness + (puts.interest - puts.payout)) / puts.deviation + 0.5 * puts.deviation
    value: Floats = puts.strike * np.exp(-puts.interest) * ndtr(puts.deviation - d1)
    value -= puts.spot * np.exp(-puts.payout) * ndtr(-d1)
    return np.maximum(value, 0.0)


def certain(puts: Puts, american: Flags) -> Floats:
    """The value when the spot's path does not matter: the best of K e^(-r t) - S e^(-q t), and 0."""

    def exercised_at(fraction: Floats | float) -> Floats:
        return puts.strike * np.exp(-puts.interest * fraction) - puts.spot * np.exp(-puts.payout * fraction)

    with np.errstate(all="ignore"):  # NaN or infinity here means that there is no turning point.
        turning = np.log(puts.payout * puts.spot / (puts.interest * puts.strike)) / (
            puts.payout - puts.interest
        )
    early = np.maximum(exercised_at(0.0), exercised_at(np.clip(np.nan_to_num(turning), 0.0, 1.0)))
    return np.maximum(exercised_at(1.0), np.where(american, np.maximum(early, 0.0), 0.0))


def never_exercised_early(puts: Puts) -> Flags:
    """Exercise earns r K - q S, which is then never positive while the put is in the money."""
    return (puts.interest <= 0.0) & (puts.interest <= puts.payout)


def most_premium(puts: Puts) -> Floats:
    """A bound on American minus European: all that exercise could earn, r K - q S with S < K."""
    rate = np.maximum(puts.interest, puts.interest - puts.payout)
    return puts.strike * np.maximum(rate, 0.0) * np.exp(np.maximum(-puts.interest, 0.0))


def perpetual_boundary(puts: Puts) -> Floats:
    """log(S / K) at or below which a put of any maturity is exercised at once; -inf if there is none.

    The branches that are not taken may divide by zero.
    """
    variance = puts.deviation**2
    drift = puts.interest - puts.payout - 0.5 * variance
    interest = np.maximum(puts.interest, 0.0)
    total = np.abs(drift) + np.sqrt(drift * drift + 2.0 * variance * interest)
    # The perpetual put falls as S^(-1 / width). Each branch avoids a cancellation.
    width = np.where(drift > 0.0, variance / total, total / (2.0 * interest))
    return np.where(puts.interest > 0.0, -np.log1p(width), -np.inf)
