"""A rough model of each contract, in whose terms the search for a vol is nearly linear.

It is Black's formula for the time value: the price less the price at no vol. It only guides the search.
"""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.special import exprel, ndtr
from gpuprice._book.book import Book

# The model only guides the search, so its root need not be exact.
_NEWTON_STEPS = 6
_ROOT_TWO_PI = np.sqrt(2.0 * np.pi)
# An average over a whole life has about this share of the spot's deviation.
_AVERAGE_SHARE = 0.6
# Dividends, or a past average, leave at least this share of the forward or the strike, so that it has a log.
_LEAST_LEFT = 0.01
# At the whole of the largest time value, the deviation would be infinite.
_MOST_SHARE = 1.0 - 1e-9


class Black(NamedTuple):
    """`distance` is |log(forward / strike)|, `most` the time value at an endless vol, and the deviation is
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
        """0 where there is no time value. The formula's log is concave, so Newton rises to its root."""
        share, distance = np.minimum(time_value / self.most, _MOST_SHARE), self.distance
        middle = np.log(share) - 0.5 * distance
        deviation = np.maximum(distance / np.sqrt(-2.0 * middle), _ROOT_TWO_PI * np.exp(middle))
        for _ in range(_NEWTON_STEPS):
            upper = 0.5 * deviation - distance / deviation
            value = ndtr(upper) - np.exp(distance) * ndtr(upper - deviation)
            deviation += np.log(share / value) * value * _ROOT_TWO_PI * np.exp(0.5 * upper * upper)
        return np.where(time_value > 0.0, deviation, 0.0)

    def slope(self, deviation: Floats) -> Floats:
        """The time value's derivative by the deviation."""
        upper = 0.5 * deviation - self.distance / deviation
        slope: Floats = self.most * np.exp(-0.5 * upper * upper) / _ROOT_TWO_PI
        return slope
