"""Black's formula for the time value, which is the price less the price at no vol, and its inverse."""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.special import exprel, ndtr
from gpuprice._book.book import Book

# Newton's steps for a root that only guides the search, and for one that is exact.
_ROUGH_STEPS, _EXACT_STEPS = 6, 14
_ROOT_TWO_PI = np.sqrt(2.0 * np.pi)
# An average over a whole life has about this share of the spot's deviation.
_AVERAGE_SHARE = 0.6
# Dividends, or a past average, leave at least this share of the forward or the strike, so that it has a log.
_LEAST_LEFT = 0.01
# At the whole of the largest time value, the deviation would be infinite.
_MOST_SHARE = 1.0 - 1e-9


class Black(NamedTuple):
    """A rough model of each contract, in whose terms the search for a vol is nearly linear.

    `distance` is |log(forward / strike)|, `most` the time value at an endless vol, and the deviation is
    about `root_time` x vol. `prepaid` and `discount` are today's values of a share and of 1 at expiry.
    """

    distance: Floats
    most: Floats
    root_time: Floats
    prepaid: Floats
    discount: Floats

    @classmethod
    def of(cls, book: Book) -> Self:
        life = book.maturity
        interest = book.at_expiry("rate") * life
        carry = interest - book.at_expiry("dividend_yield") * life
        forward, cash = book.spot * np.exp(carry), np.zeros(life.size)
        rows, (time, paid, share) = book.due_dividends()
        np.multiply.at(forward, rows, 1.0 - share)
        np.add.at(cash, rows, paid * np.exp(carry[rows] * (1.0 - time / life[rows])))
        discount = np.exp(-interest)
        prepaid, forward = forward * discount, np.maximum(forward - cash, _LEAST_LEFT * forward)
        strike, root_time = book.strike, np.sqrt(life)
        if (own := book.averages) is not None:
            coming = (1.0 - own.past) * book.spot * exprel(np.log(forward / book.spot))
            known = own.past * own.so_far
            floating = np.where(
                own.is_floating, coming + known, np.maximum(strike - known, _LEAST_LEFT * coming)
            )
            strike = np.where(own.is_asian, floating, strike)
            forward = np.where(own.is_asian & ~own.is_floating, coming, forward)
            root_time = root_time * np.where(own.is_asian, _AVERAGE_SHARE, 1.0)
        distance, most = np.abs(np.log(forward / strike)), discount * np.minimum(forward, strike)
        return cls(distance, most, root_time, prepaid, discount)

    def take(self, rows: Mask | Indices) -> Self:
        return type(self)._make(field[rows] for field in self)

    def deviation(self, time_value: Floats) -> Floats:
        return _deviation(self.distance, time_value / self.most, _ROUGH_STEPS)

    def slope(self, deviation: Floats) -> Floats:
        """The time value's derivative by the deviation."""
        upper = 0.5 * deviation - self.distance / deviation
        slope: Floats = self.most * np.exp(-0.5 * upper * upper) / _ROOT_TWO_PI
        return slope


def unit_time_value(strike: Floats, deviation: Floats) -> Floats:
    """For a forward of 1, and no discounting."""
    return np.minimum(strike, 1.0) * _share(np.abs(np.log(strike)), deviation)


def unit_deviation(strike: Floats, time_value: Floats) -> Floats:
    """The inverse of `unit_time_value`."""
    with np.errstate(all="ignore"):  # There may be no time value.
        return _deviation(np.abs(np.log(strike)), time_value / np.minimum(strike, 1.0), _EXACT_STEPS)


def _share(distance: Floats, deviation: Floats) -> Floats:
    """The time value, as a share of that at an endless vol."""
    upper = 0.5 * deviation - distance / deviation
    share: Floats = ndtr(upper) - np.exp(distance) * ndtr(upper - deviation)
    return share


def _deviation(distance: Floats, share: Floats, steps: int) -> Floats:
    """0 where there is no time value. The formula's log is concave, so Newton rises to its root."""
    share = np.minimum(share, _MOST_SHARE)
    middle = np.log(share) - 0.5 * distance
    deviation = np.maximum(distance / np.sqrt(-2.0 * middle), _ROOT_TWO_PI * np.exp(middle))
    for _ in range(steps):
        upper, value = 0.5 * deviation - distance / deviation, _share(distance, deviation)
        deviation += np.log(share / value) * value * _ROOT_TWO_PI * np.exp(0.5 * upper * upper)
    return np.where(share > 0.0, deviation, 0.0)
