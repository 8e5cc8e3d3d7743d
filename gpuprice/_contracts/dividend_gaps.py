"""The time before a dividend in which an American put is not exercised, however deep in the money it is.

Waiting gains the dividend and loses the interest on the strike. For one cash dividend D and no yield, the
two balance log(1 + D / K) / r before it (Meyer).
"""

from typing import NamedTuple

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._contracts.timeline import Timeline


class Gaps(NamedTuple):
    """`start` is, by period, the time within it at which a gap starts, or NaN.

    `gain` is what waiting gains today, as a share of the strike.
    """

    start: Floats
    gain: Floats


def dividend_gaps(timeline: Timeline, x: Floats | float) -> Gaps:
    """For a spot that stays at x times the strike."""
    start, gain = np.full_like(timeline.end, np.nan), np.zeros(timeline.spot.size)
    for period in reversed(range(len(start))):
        gain = gain + timeline.cash[period] / timeline.strike + (1.0 - timeline.keep[period]) * x
        earned = timeline.interest[period] - timeline.payout[period] * x
        share = np.log1p(gain) / earned
        ends_here = (gain > 0.0) & (earned > 0.0) & (share < 1.0)
        start[period] = np.where(ends_here, timeline.end[period] - share * timeline.duration[period], np.nan)
        gain = np.maximum((1.0 + gain) * np.exp(-earned) - 1.0, 0.0)
    return Gaps(start, gain)
