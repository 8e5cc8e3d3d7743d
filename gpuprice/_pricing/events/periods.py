"""Where else a timeline is cut, for the march's sake, and which of its contracts can be marched together.

Most of these cuts are for the gap before a dividend, in which an American put is not exercised however deep
in the money it is. Waiting gains the dividend and loses the interest on the strike. For one cash dividend D
and no yield, the two balance log(1 + D / K) / r years before it (Meyer).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Book
from gpuprice._pricing.common import local_vol
from gpuprice._pricing.common.timeline import Cuts, Timeline, forward, so_far, timelines
from gpuprice._pricing.events.problems import FAST_FORWARD

# A gap starts close to its period's start if their lengths differ by less than this share.
_CLOSE = 0.3
# Likely spots, and possible ones, are within this many deviations of today's.
_LIKELY, _POSSIBLE = 0.75, 3.0
# A put's boundary returns abruptly where the gap before a dividend starts, so a period is cut there: when it
# passes this share of the strike.
_TYPICAL_BOUNDARY = 0.5
# A return close to a period's start falls in its longest steps, where grids share a large error. So the
# period is cut this share of the way along; twice if it starts soon, because little then smooths that error.
_CLOSE_CALL_SHARE = 0.25
# Contracts x periods under a local vol that are worked on at once, to bound the memory.
_MOST_LOCAL_PERIODS = 2048


class Gaps(NamedTuple):
    """`length` is that of the gap in which each period ends, in its own durations; 0 if there is none.

    `gain` is what waiting gains today, as a share of the strike.
    """

    length: Floats
    gain: Floats


def dividend_gaps(timeline: Timeline, x: Floats | float) -> Gaps:
    """For a spot that stays at x times the strike."""
    earned = timeline.interest - timeline.payout * x
    gains = timeline.cash / timeline.strike + (1.0 - timeline.retained) * x
    gain = np.zeros(timeline.spot.size)
    for own, discount in zip(gains[::-1], np.exp(-earned)[::-1], strict=True):
        own += gain
        gain = np.maximum((1.0 + own) * discount - 1.0, 0.0)
    return Gaps(np.fmax(np.log1p(gains) / np.maximum(earned, 0.0), 0.0), gain)


def close_calls(timeline: Timeline) -> Mask:
    """The periods at whose start, for a likely spot in the money, waiting is about as good as exercise."""
    x, deviation = timeline.spot / timeline.strike, np.sqrt(so_far(timeline.variance))
    spread = np.exp(np.fmin(_LIKELY * deviation, 1.0))  # A local vol's deviation is NaN.
    low, high = (dividend_gaps(timeline, own).length for own in (x / spread, np.minimum(x * spread, 1.0)))
    is_close = (np.minimum(low, high) < 1.0 + _CLOSE) & (np.maximum(low, high) > 1.0 - _CLOSE) & (x < spread)
    # After the first period, a gap does no harm if it is the same for all spots: cash that they can all pay.
    is_same = (low == high) & (so_far(timeline.cash) < timeline.spot * np.exp(-_POSSIBLE * deviation))
    is_close[1:] &= ~is_same[1:]
    return np.asarray(is_close)


def cut_up(book: Book, since: Floats, may_pad: bool = False) -> Iterator[tuple[Indices, Timeline]]:
    cuts = [_fast_forward_cuts(book, since), *_gap_cuts(book, since), *local_vol.cuts(book)]
    return timelines(book, since, cuts, may_pad & ~np.isnan(book.vol))


def grid_groups(timeline: Timeline, chosen: Mask) -> Iterator[tuple[Indices, bool]]:
    """The chosen contracts, in groups that can form one Stages, and whether a group has a local vol."""
    is_local, absorbs = np.isnan(timeline.variance[0]), ~np.isnan(timeline.absorb_at)
    for kind in ~is_local & ~absorbs, ~is_local & absorbs:
        if (rows := np.flatnonzero(chosen & kind)).size:
            yield rows, False
    rows, width = np.flatnonzero(chosen & is_local), max(_MOST_LOCAL_PERIODS // len(timeline.end), 1)
    for start in range(0, rows.size, width):
        yield rows[start : start + width], True


def _fast_forward_cuts(book: Book, since: Floats) -> Cuts:
    """A first period at rest for Americans with a fast forward. Exercise near today needs one."""
    rows = np.arange(since.size)
    rate = forward(book, "rate", rows, since)
    payout = forward(book, "dividend_yield", rows, since)
    time = forward(book, "vol", rows, since, np.square) * (0.5 * FAST_FORWARD / (rate - payout)) ** 2
    rows = np.flatnonzero(book.is_american & (4.0 * time < book.maturity - since))
    return rows, (since + time)[rows]


def _gap_cuts(book: Book, since: Floats) -> Iterator[Cuts]:
    if book.dividends is None:
        return
    puts = np.flatnonzero(
        book.is_american & ~book.is_call & (book.dividends.length > 0) & (book.strike > 0.0)
    )
    for rows, timeline in timelines(book.take(puts), since[puts], may_pad=True) if puts.size else ():
        length, is_close = dividend_gaps(timeline, _TYPICAL_BOUNDARY).length, close_calls(timeline)
        is_soon = timeline.end - since[puts[rows]] < (1.0 + _CLOSE_CALL_SHARE) * timeline.duration
        for chosen, before_end in (
            ((length > 0.0) & (length < 1.0), length),
            (is_close, 1.0 - _CLOSE_CALL_SHARE),
            (is_close & is_soon, 1.0 - _CLOSE_CALL_SHARE**2),
        ):
            periods, columns = np.nonzero(chosen)
            yield puts[rows[columns]], (timeline.end - before_end * timeline.duration)[periods, columns]
