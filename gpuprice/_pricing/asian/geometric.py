"""European Asians on a geometric average. It is lognormal, so each is the right to swap two lognormals."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.special import ndtr, xlogy
from gpuprice._pricing.asian.averaging import Averaging
from gpuprice._pricing.common.timeline import to_come, total


class GeometricOption:
    """A call receives `first` and pays `second`, and a put the opposite. Both are discounted expectations.

    The price is Margrabe's, sign (first N(sign d1) - second N(sign (d1 - deviation))).
    Today's spot enters each to some power. `deviation` is that of the log of their ratio.
    """

    def __init__(self, averaging: Averaging) -> None:
        timeline, floating = averaging.timeline, averaging.is_floating
        spread, at_end, variance = averaging.spread, averaging.at_end, timeline.variance
        starts, ends = averaging.log_forwards()
        # The weight still to come, halfway through each period. It falls by `spread` across the period.
        coming = to_come(spread + at_end) - 0.5 * spread
        own_variance = total(variance * (coming**2 + spread**2 / 12.0))
        self.deviation = np.sqrt(
            np.where(floating, total(variance * ((1.0 - coming) ** 2 + spread**2 / 12.0)), own_variance)
        )

        # A forward of zero has a log of -inf, which counts only where it has weight.
        growth = np.where(spread > 0.0, spread * (starts + 0.5 * timeline.carry), 0.0) + np.where(
            at_end > 0.0, at_end * ends, 0.0
        )
        known = xlogy(averaging.past, averaging.so_far) + xlogy(1.0 - averaging.past, timeline.spot)
        discount = np.exp(-total(timeline.interest))
        average = discount * np.exp(known + total(growth - 0.5 * variance * coming) + 0.5 * own_variance)
        self.first = np.where(floating, discount * timeline.spot * np.exp(ends[-1]), average)
        self.second = np.where(floating, average, discount * timeline.strike)

        self._sign, self._floating = timeline.sign, floating
        # With no deviation this is infinite, and with nothing on either side it may as well be.
        self._d1 = np.nan_to_num(
            np.log(self.first / self.second) / self.deviation + 0.5 * self.deviation, nan=-np.inf
        )
        self._received = self._sign * self.first * ndtr(self._sign * self._d1)
        self._paid = self._sign * self.second * ndtr(self._sign * (self._d1 - self.deviation))
        self.price = np.maximum(self._received - self._paid, 0.0)

    def by_spot(self, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """spot^n times the price's nth derivative by the spot, if the average goes as spot^weight."""
        first, second = np.where(self._floating, 1.0, weight), np.where(self._floating, weight, 0.0)
        gap, d1 = first - second, self._d1
        density = gap**2 * self.first * np.exp(-0.5 * d1 * d1) / (np.sqrt(2.0 * np.pi) * self.deviation)
        has_density = density > 0.0
        # The derivatives by log(spot).
        once, twice, thrice = (first**n * self._received - second**n * self._paid for n in (1, 2, 3))
        twice += np.where(has_density, density, 0.0)
        thrice += np.where(has_density, density * (2.0 * first + second - gap * d1 / self.deviation), 0.0)
        return once, twice - once, thrice - 3.0 * twice + 2.0 * once
