"""The kinks where a cash dividend takes the whole spot, which no step corrects.

kernels/vanilla/wipe_outs.h is the twin.
"""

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


def wiping_share(periods: int) -> float:
    """A period's chance to be wiped out is that of all the dividends so far. Its own takes this share."""
    return min(max(LONG_LIFE_PERIODS / periods, _LEAST_WIPING_SHARE), 1.0)


def trace_wipe_outs(own: Contract, periods: list[Period]) -> None:
    """Gives each period its own kink, and the sharpest of the later dividends'.

    A kink's size is the jump of the slope in log x, times the chance to get there. The older one lies at the
    `spot` that cash takes wholly, and the variance `age` has smoothed it. A call has a kink only if a spot
    near zero can recover: it must pass the `hurdle`, its next cash or its strike, while drift lifts its log.
    """
    share, hurdle = wiping_share(len(periods)), own.strike
    older = spot = age = to_hurdle = lift = 0.0
    for period in periods:
        cash, variance, size = period.event.cash, period.market.variance, share * wipe_out_size(own, period)
        if own.is_call and size > _LEAST_WIPE_OUT:
            climb = max(log(hurdle / (_NEARLY_WIPED_OUT * cash)) - lift, 0.0)
            size *= exp(-WIPE_OUT_TAIL * climb * climb / (to_hurdle + NEGLIGIBLE))
        size = size if size > _LEAST_WIPE_OUT else 0.0
        if older > 0.0 and cash > 0.0:  # Cash moves it up, which in log x makes it larger and sharper.
            steeper = 1.0 + cash / spot
            older, spot, age = older * steeper, spot + cash, age / (steeper * steeper)
        period.wipe_out, period.older_wipe_out, period.older_age = size, older, age

        # The one that stands out more on the next meshes goes on.
        blur = variance + squared(_USUAL_CELL * period.deviation)
        if size * squared(age + blur) > older * squared(blur):
            older, spot, age = size, cash, 0.0
        if cash > 0.0:
            hurdle, to_hurdle, lift = min(cash, own.strike), 0.0, 0.0
        age, to_hurdle = age + variance, to_hurdle + variance
        lift += 0.5 * variance + max(-period.market.carry, 0.0)
