"""Contracts whose value does not depend on chance: the spot follows its forward."""

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._pricing.common.timeline import Timeline
from gpuprice._pricing.common.valuation import Valuation


class _Path:
    """The spot on its way, with its derivatives by today's spot and by the rate; and the best payoff yet."""

    def __init__(self, timeline: Timeline) -> None:
        self.sign, self.strike, self.spot = timeline.sign, timeline.strike, timeline.spot
        self.by_spot, self.discount = np.ones((2, self.spot.size))
        self.by_rate, self.time = np.zeros((2, self.spot.size))
        # The value, delta, gamma, rho, speed, and the time of exercise.
        self.best = np.zeros((6, self.spot.size))

    def advance(self, duration: Floats, interest: Floats, carry: Floats) -> None:
        growth = np.exp(carry)
        self.spot, self.by_spot = self.spot * growth, self.by_spot * growth
        self.by_rate = self.by_rate * growth + duration * self.spot
        self.discount, self.time = self.discount * np.exp(-interest), self.time + duration

    def drop(self, retained: Floats, cash: Floats) -> None:
        left = retained * self.spot - cash
        slope = retained * (left >= 0.0)
        self.spot = np.maximum(left, 0.0)
        self.by_spot = self.by_spot * slope
        self.by_rate = self.by_rate * slope

    def offer(self, allowed: Mask, power: Floats | None = None) -> None:
        """Exercise now. If this moment moves with the spot, the value goes as that `power` of it."""
        value = self.discount * self.sign * (self.spot - self.strike)
        if power is None:
            slope, gamma, speed = self.discount * self.sign, np.zeros_like(value), np.zeros_like(value)
        else:
            slope, elasticity = power * value / self.spot, self.by_spot / self.spot
            gamma = slope * self.by_spot * (power - 1.0) * elasticity
            speed = gamma * (power - 2.0) * elasticity
        rho = slope * self.by_rate - self.time * value
        offered = value, slope * self.by_spot, gamma, rho, speed, self.time
        self.best = np.where(allowed & (value > self.best[0]), offered, self.best)


def value(timeline: Timeline, greeks: bool) -> Valuation:
    """The most that exp(-r t) payoff(S(t)) reaches at an allowed time: an event, or where r K = q S."""
    path, level = _Path(timeline), timeline.absorb_at
    side = np.sign(level - timeline.spot)
    alive = side != 0.0
    path.offer(timeline.may_exercise_today | ~alive)
    size = np.maximum(timeline.spot, timeline.strike)
    # NaN or infinity here means that there is no turning point, or no level to reach.
    with np.errstate(all="ignore"):
        for period, carry in enumerate(timeline.carry):
            duration, interest = timeline.duration[period], timeline.interest[period]
            reached = np.log(level / path.spot) / carry
            is_absorbed = alive & (reached >= 0.0) & (reached <= 1.0)
            last = np.where(is_absorbed, reached, 1.0)
            turning = np.log(interest * timeline.strike / (timeline.payout[period] * path.spot)) / carry
            turns = (turning > 0.0) & (turning < last)
            first = np.where(turns, turning, 0.0)

            path.advance(duration * first, interest * first, carry * first)
            path.offer(alive & turns & timeline.is_american, interest / carry)
            path.advance(duration * (last - first), interest * (last - first), carry * (last - first))
            path.offer(is_absorbed, interest / carry)
            alive = alive & ~is_absorbed
            path.offer(alive & timeline.is_american)
            size = np.maximum(size, path.discount * np.maximum(path.spot, timeline.strike))

            path.drop(timeline.retained[period], timeline.cash[period])
            is_absorbed = side * (path.spot - level) >= 0.0
            path.offer(alive & (timeline.is_american | timeline.may_exercise[period] | is_absorbed))
            alive = alive & ~is_absorbed

        price, delta, gamma, rho, speed, time = path.best
        rate, carry = timeline.interest[0] / timeline.duration[0], timeline.carry[0] / timeline.duration[0]
        theta = np.where(time > 0.0, rate * price - carry * timeline.spot * delta, 0.0)
    return Valuation.exact(
        price, size, np.array([delta, gamma, theta, 0.0 * price, rho, speed]) if greeks else None
    )
