"""The kinks where a cash dividend takes the whole spot, which no step corrects.

kernels/vanilla/wipe_outs.h is the twin.
"""

from typing import NamedTuple

from gpuprice._pde.core.elementary import exp, log
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pricing.vanilla.closed_forms import squared
from gpuprice._pricing.vanilla.contract import Contract
from gpuprice._pricing.vanilla.meshes import LONG_LIFE_PERIODS
from gpuprice._pricing.vanilla.periods import WIPE_OUT_TAIL, Period, wipe_out_size

# A mesh sees the slope at what is left of up to this share of the cash. A kink below the second is left out.
_NEARLY_WIPED_OUT, _LEAST_WIPE_OUT = 0.3, 1e-4
# However many dividends there are, each counts for this share of the chance to be wiped out.
_LEAST_WIPING_SHARE = 0.2
# A cell is about this share of the deviation.
_USUAL_CELL = 0.1


class WipeOut(NamedTuple):
    """A kink at the `spot` that cash takes wholly, which the variance `age` has smoothed.

    Its `size` is the jump of the slope in log x, times the chance to get there.
    """

    size: float = 0.0
    spot: float = 0.0
    age: float = 0.0

    def before(self, cash: float) -> "WipeOut":
        """An earlier dividend moves it up, and in log x that makes it larger and sharper."""
        if not (self.size > 0.0 and cash > 0.0):
            return self
        steeper = 1.0 + cash / self.spot
        return WipeOut(self.size * steeper, self.spot + cash, self.age / (steeper * steeper))


class WipeOuts:
    """Follows them from expiry back to today.

    Attributes:
        share: A period's chance to be wiped out is that of all the dividends so far. In a long life, its own
            dividend takes only this share of those paths.
        fresh: The kink of the period's own dividend. `older` is the sharpest of the later ones'.
    """

    def __init__(self, own: Contract, periods: int) -> None:
        self.share = min(max(LONG_LIFE_PERIODS / periods, _LEAST_WIPING_SHARE), 1.0)
        self.fresh = self.older = WipeOut()
        # A call has such a kink only if a spot near zero can recover. It must pass its next cash or its
        # strike, within the variance until then, while drift lifts its log.
        self._own, self._hurdle, self._to_hurdle, self._lift = own, own.strike, 0.0, 0.0

    def enter(self, period: Period) -> None:
        cash, size = period.event.cash, self.share * wipe_out_size(self._own, period)
        if self._own.is_call and size > _LEAST_WIPE_OUT:
            climb = max(log(self._hurdle / (_NEARLY_WIPED_OUT * cash)) - self._lift, 0.0)
            size *= exp(-WIPE_OUT_TAIL * climb * climb / (self._to_hurdle + NEGLIGIBLE))
        self.fresh = WipeOut(size, cash, 0.0) if size > _LEAST_WIPE_OUT else WipeOut()
        self.older = self.older.before(cash)

    def leave(self, period: Period) -> None:
        """Keeps the kink that stands out more on the next meshes."""
        fresh, older, variance = self.fresh, self.older, period.market.variance
        blur = variance + squared(_USUAL_CELL * period.deviation)
        kept = fresh if fresh.size * squared(older.age + blur) > older.size * squared(blur) else older
        self.older = WipeOut(kept.size, kept.spot, kept.age + variance)
        if period.event.cash > 0.0:
            self._hurdle, self._to_hurdle, self._lift = min(period.event.cash, self._own.strike), 0.0, 0.0
        self._to_hurdle += variance
        self._lift += 0.5 * variance + max(-period.market.carry, 0.0)
