"""What the independent methods have in common: the form of a result, and reading one between nodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pricing.common.timeline import Timeline, total

# A mesh reaches this many deviations past the spot and the strike, and at most this far in log spot.
DEVIATIONS, FARTHEST = 5.5, 16.0
# Derivatives are differences of values this many deviations apart, or this far in log spot if that is less.
_PROBE_SPACING = 0.08
_PROBES = np.arange(-2.0, 3.0)
_DIFFERENCES = np.linalg.inv(np.vander(_PROBES, increasing=True))[:4] * np.array([[1], [1], [2], [6]])
# A boundary that is held to the nodes costs up to this times spacing^2 times the jump in gamma there.
_BETWEEN_NODES = 1 / 16


class Solved(NamedTuple):
    """`values` has price / strike and its first three derivatives by log spot, with shape (4, contracts).

    `hidden` is the error, in the same unit, that coarser grids would not show.
    """

    values: Floats
    hidden: Floats


class Flat(NamedTuple):
    """Contracts with one period. Each rate is times the life, and `moneyness` is log(spot / strike)."""

    sign: Floats
    moneyness: Floats
    variance: Floats
    interest: Floats
    payout: Floats

    @classmethod
    def of(cls, timeline: Timeline) -> "Flat":
        totals = map(total, (timeline.variance, timeline.interest, timeline.payout))
        return cls(timeline.sign, np.log(timeline.spot / timeline.strike), *totals)

    @property
    def drift(self) -> Floats:
        return self.interest - self.payout - 0.5 * self.variance

    @property
    def half_width(self) -> Floats:
        """Of an interval of log spot that is centred on the strike."""
        reach = np.minimum(DEVIATIONS * np.sqrt(self.variance) + 0.5 * self.variance, FARTHEST)
        return np.asarray(np.abs(self.moneyness) + reach + np.abs(self.interest - self.payout))

    def far_value(self, x: Floats, left: Floats | float) -> Floats:
        """A European's price / strike far from the strike, at x = spot / strike with this share of its life
        left.
        """
        return np.maximum(self.sign * (x * np.exp(-self.payout * left) - np.exp(-self.interest * left)), 0.0)

    def boundary_error(self, spacing: Floats) -> Floats:
        gain = np.maximum(np.abs(self.interest), np.abs(self.payout) * np.exp(self.moneyness))
        return np.asarray(_BETWEEN_NODES * spacing**2 * 2.0 * gain / self.variance)

    def derivatives(self, value_at: Callable[[Floats], Floats]) -> Floats:
        """As in Solved, from a function of log(spot / strike)."""
        spacing = _PROBE_SPACING * np.minimum(np.sqrt(self.variance), 1.0)
        values = [value_at(self.moneyness + probe * spacing) for probe in _PROBES]
        slopes = [
            total(weights[:, None] * values) / spacing**order for order, weights in enumerate(_DIFFERENCES)
        ]
        return np.array([values[2], *slopes[1:]])


def cubic(points: Floats, values: Floats, at: Floats) -> tuple[Floats, Floats]:
    """The value and the slope of the polynomial through four points, which run along the first axis."""
    differences = np.array(values)
    for order in 1, 2, 3:
        differences[order:] = (differences[order:] - differences[order - 1 : -1]) / (
            points[order:] - points[:-order]
        )
    value, slope = differences[3], np.zeros_like(at)
    for place in 2, 1, 0:
        value, slope = differences[place] + (at - points[place]) * value, value + (at - points[place]) * slope
    return value, slope
