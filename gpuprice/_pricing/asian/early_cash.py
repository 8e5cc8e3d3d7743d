"""What cash dividends ask of the grids of early_grids.py. Arrays have the shape (steps, contracts)."""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._pricing.asian.early_times import Times
from gpuprice._pricing.common.timeline import following, previous, so_far, to_come

# After a drop, values are interpolated between nodes, which are closer by this factor. If a kink follows at
# once, the nodes before the drop are closer by as much again, so that their sums keep its correction.
_CLOSER = 2.0
# Where the cash takes the whole spot, it leaves a kink of its own size, which nothing corrects. The nodes
# before it are closer by this times the root of that size, once the lowest path has under this share left.
_CLOSER_FOR_WIPE_OUT, _NEARLY_WIPED_OUT = 16.0, 0.3
# A spot that is wiped out is left at the lowest node, which may cost this share of the tolerance.
_NOTHING_SHARE = 0.05
# A cubic misses exp(y) by this times the spacing^4 on average. All the drops together may cost as much again.
_CUBIC_BIAS = 11 / 720
# With no strike, the lines show only how the cash compares with the average, and this many do on level 0.
# From line to line, cash moves the kinks in proportion to its size. So where it is worth more than the
# deviation that smooths them, the lines are denser by that factor, up to the second.
_DENSITY, _MOST_DENSER = 2.0, 64.0


class Drops(NamedTuple):
    """`cash` is a share of today's spot, and `left` is the share of the lowest path that it has left so far.

    A share of the spot whose log is `nothing` is not worth telling from zero.
    """

    times: Times
    has_begun: Mask
    cash: Floats
    left: Floats
    nothing: float

    @classmethod
    def of(
        cls,
        times: Times,
        has_begun: Mask,
        spot: Floats,
        log_forward: Floats,
        variance: Floats,
        exponent: Floats,
        tol: float,
    ) -> Self:
        """The lowest path is the root of `exponent` deviations down."""
        cash, lowest = times.cash / spot, log_forward - 0.5 * variance - np.sqrt(exponent * variance)
        return cls(times, has_begun, cash, 1.0 - so_far(cash * np.exp(-lowest)), np.log(_NOTHING_SHARE * tol))

    @property
    def lowest_log(self) -> Floats:
        """What the cash adds to the log of the lowest path."""
        logs: Floats = np.log(np.maximum(self.left, np.exp(self.nothing)))
        return logs

    def lowest_y(self, plain: Floats, dropped: Floats) -> Floats:
        """From its bounds with no cash and on the lowest path. A wiped-out spot was about the cash."""
        paid = np.where(self.has_begun, so_far(self.cash * self.has_begun), so_far(self.cash))
        worthless = np.maximum(plain + self.nothing - np.log(paid), self.nothing)
        is_wiped_out = self.left < np.exp(self.nothing)
        lowest: Floats = np.minimum(np.where(is_wiped_out, worthless, np.maximum(dropped, worthless)), plain)
        return lowest

    def density(self, of_average: Floats, of_y: Floats) -> Floats:
        """A floating strike's, from two deviations: the average's at expiry, and y's at each time."""
        each = np.where(self.cash > 0.0, self.cash / of_y, 0.0)
        denser = np.fmax(to_come(each, np.maximum), so_far(self.cash)[-1] / of_average)
        density: Floats = _DENSITY * denser.clip(1.0, _MOST_DENSER)
        return density

    def spacing(self, usual: Floats, deviation: Floats, widest: Floats, is_floating: Mask) -> Floats:
        """After a drop, which takes no time, the nodes resolve the next step of an average under way."""
        times, drops = self.times, self.cash > 0.0
        onward = following(deviation * (np.arange(len(drops))[:, None] < times.steps), 0.0)
        after = np.minimum(previous(usual, np.inf), np.where(self.has_begun & (onward > 0.0), onward, np.inf))
        for_cubics = np.sqrt(np.sqrt(np.exp(self.nothing) / (_CUBIC_BIAS * drops.sum(axis=0))))
        after = np.minimum(np.minimum(after, widest) / _CLOSER, for_cubics)
        is_kinked = drops & ((times.weight > 0.0) | times.may_exercise | is_floating)
        for_wipe_out = (
            _CLOSER_FOR_WIPE_OUT * np.sqrt(self.cash.clip(max=1.0)) * (self.left < _NEARLY_WIPED_OUT)
        )
        before = usual / np.maximum(following(for_wipe_out, 0.0), 1.0)
        before = np.minimum(before, following(np.where(is_kinked, after / _CLOSER, np.inf), np.inf))
        return np.where(drops, after, before)
