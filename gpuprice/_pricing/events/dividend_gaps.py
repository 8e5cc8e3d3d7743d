"""The time before a dividend in which an American put is not exercised, however deep in the money it is.

Waiting gains the dividend and loses the interest on the strike. For one cash dividend D and no yield, the
two balance log(1 + D / K) / r before it (Meyer).
"""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Flags, Floats
from gpuprice._pricing.common.timeline import Timeline, so_far

# A gap starts close to its period's start if their lengths differ by less than this share.
_CLOSE = 0.3
# Likely spots, and possible ones, are within this many deviations of today's.
_LIKELY, _POSSIBLE = 0.75, 3.0


class Gaps(NamedTuple):
    """`length` is that of the gap in which each period ends, in its own durations; 0 if there is none.

    `gain` is what waiting gains today, as a share of the strike.
    """

    length: Floats
    gain: Floats


def dividend_gaps(timeline: Timeline, x: Floats | float) -> Gaps:
    """For a spot that stays at x times the strike."""
    earned = timeline.interest - timeline.payout * x
    gains = timeline.cash / timeline.strike + (1.0 - timeline.keep) * x
    gain = np.zeros(timeline.spot.size)
    for own, discount in zip(gains[::-1], np.exp(-earned)[::-1], strict=True):
        own += gain
        gain = np.maximum((1.0 + own) * discount - 1.0, 0.0)
    return Gaps(np.fmax(np.log1p(gains) / np.maximum(earned, 0.0), 0.0), gain)


def close_calls(timeline: Timeline) -> Flags:
    """The periods at whose start, for a likely spot in the money, waiting is about as good as exercise."""
    x, deviation = timeline.spot / timeline.strike, np.sqrt(so_far(timeline.variance))
    spread = np.exp(np.fmin(_LIKELY * deviation, 1.0))  # A local vol's deviation is NaN.
    low, high = (dividend_gaps(timeline, own).length for own in (x / spread, np.minimum(x * spread, 1.0)))
    is_close = (np.minimum(low, high) < 1.0 + _CLOSE) & (np.maximum(low, high) > 1.0 - _CLOSE) & (x < spread)
    # After the first period, a gap does no harm if it is the same for all spots: cash that they can all pay.
    is_same = (low == high) & (so_far(timeline.cash) < timeline.spot * np.exp(-_POSSIBLE * deviation))
    is_close[1:] &= ~is_same[1:]
    return np.asarray(is_close)
