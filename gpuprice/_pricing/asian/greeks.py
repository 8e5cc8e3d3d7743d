"""An Asian's Greeks, from its derivatives by the spot and its prices in shifted markets."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pricing.asian.averaging import Averaging
from gpuprice._pricing.common.timeline import total

# The rate, or a vol that is zero or local, is shifted up by this,
# once and twice. Any other vol is shifted by a share of itself.
_SHIFT, _VOL_SHARE = 2e-5, 1e-3


def shifts(averaging: Averaging) -> Floats:
    timeline = averaging.timeline
    vol = np.sqrt(total(timeline.variance) / timeline.end[-1])
    return np.array([np.where(vol > 0.0, _VOL_SHARE * vol, _SHIFT), np.full(vol.size, _SHIFT)])


def variants(averaging: Averaging) -> list[Averaging]:
    """The markets whose prices `table` needs."""
    vol, rate = shifts(averaging)
    return [
        averaging._replace(timeline=averaging.timeline.shifted(*shift))
        for times in (1.0, 2.0)
        for shift in ((times * vol, 0.0), (0.0, times * rate))
    ]


def table(
    averaging: Averaging,
    price: Floats,
    by_spot: tuple[Floats, Floats, Floats],
    after_today: tuple[Floats, Floats, Floats],
    shifted: list[Floats],
    variance: Floats | None = None,
) -> Floats:
    """`by_spot` has spot^n times the nth derivatives, and `after_today` the same once today's fixing is set.

    Theta follows from those by the equation. It includes what the average takes in as time passes.
    Under a local vol it needs the first period's `variance`, at the rate of the moment.
    """
    timeline, (slope, bend, _) = averaging.timeline, after_today
    variance = timeline.variance[0] if variance is None else variance
    theta = timeline.interest[0] * price - timeline.carry[0] * slope - 0.5 * variance * bend
    theta = np.where(timeline.duration[0] > 0.0, theta / timeline.duration[0], 0.0)
    changes = np.array(shifted) - price
    vega, rho = (2.0 * changes[:2] - 0.5 * changes[2:]) / shifts(averaging)
    delta, gamma, speed = (
        np.where(part == 0.0, 0.0, part / timeline.spot**n) for n, part in enumerate(by_spot, start=1)
    )
    return np.array([delta, gamma, theta, vega, rho, speed])
