"""Cuts each contract's life into periods: at its dividends, exercise times and curves' points."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Book
from gpuprice._book.lists import bracket
from gpuprice._book.scalars import SAME_TIME

# Fewer periods than this call for grids of their own, and so are never filled up.
_FEWEST_PADDED = 3
# With this many contracts for each period, a NumPy call for each period is quicker than `accumulate`.
_WIDE = 16

# Places to cut where nothing else happens: the row of each, and its time.
Cuts: TypeAlias = tuple[Indices, Floats]


class Timeline(NamedTuple):
    """Contracts cut into periods, in each of which the market is constant.

    The first fields have an element per contract. From `end` on they have shape (periods, contracts), in
    calendar order. Each rate is multiplied by the period's length: `interest` is r t, `payout` q t,
    `variance` vol^2 t (NaN under a local vol), and `variance_slope` its derivative as all implied vols shift
    together. At a period's end the spot becomes max(keep S - cash, 0), and then the holder `may_exercise`.
    A contract has `periods` of them. Any more are empty, and only fill the arrays up.
    """

    is_call: Mask
    is_american: Mask
    may_exercise_today: Mask
    spot: Floats
    strike: Floats
    absorb_at: Floats
    periods: Indices
    end: Floats
    duration: Floats
    interest: Floats
    payout: Floats
    variance: Floats
    variance_slope: Floats
    retained: Floats
    cash: Floats
    may_exercise: Mask

    def take(self, rows: Mask | Indices) -> Self:
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)._make(field.take(rows, axis=-1) for field in self)

    @property
    def carry(self) -> Floats:
        return self.interest - self.payout

    @property
    def has_dividend(self) -> Mask:
        return (self.retained < 1.0) | (self.cash > 0.0)

    @property
    def has_exercise_dates(self) -> Mask:
        """Between today and expiry."""
        return np.asarray((self.may_exercise & (self.end < self.end[-1])).any(axis=0))

    @property
    def sign(self) -> Floats:
        """Of the payoff's slope."""
        return np.where(self.is_call, 1.0, -1.0)

    def shifted(self, vol: Floats | float, rate: Floats | float) -> Self:
        """With all implied vols, and all zero rates, higher by these."""
        variance = self.variance + vol * (self.variance_slope + vol * self.duration)
        return self._replace(variance=variance, interest=self.interest + rate * self.duration)

    def exercise_may_pay(self) -> Mask:
        """Within each period. It earns a put r K - q S and a call the opposite, and that can be positive."""
        earned = np.where(self.is_call, self.payout, self.interest)
        forgone = np.where(self.is_call, self.interest, self.payout)
        return self.is_american & ((earned > 0.0) | (earned > forgone))


def total(periods: Floats) -> Floats:
    """The sum over periods. NumPy's own would order its additions by the shape of the batch."""
    # The same additions in the same order; row by row is far quicker on a wide array.
    summed: Floats = (
        reduce(np.add, periods) if 1 < len(periods) < periods[0].size else np.add.accumulate(periods)[-1]
    )
    return summed


def so_far(periods: Floats, combine: np.ufunc = np.add) -> Floats:
    """The running total over periods, or another accumulation."""
    if _WIDE * len(periods) > periods[0].size:
        return combine.accumulate(periods)
    running = periods.copy()
    for before, own in pairwise(running):
        combine(before, own, out=own)
    return running


def to_come(periods: Floats, combine: np.ufunc = np.add) -> Floats:
    """The same over each period and those after it."""
    return so_far(periods[::-1], combine)[::-1]


def previous(periods: Floats, first: Floats | float) -> Floats:
    """Each period's predecessor."""
    shifted = np.empty_like(periods)
    shifted[:1], shifted[1:] = first, periods[:-1]
    return shifted


def following(periods: Floats, last: Floats | float) -> Floats:
    """Each period's successor."""
    return previous(periods[::-1], last)[::-1]


def timelines(
    book: Book, since: Floats, cuts: Sequence[Cuts] = (), may_pad: Mask | bool = False
) -> Iterator[tuple[Indices, Timeline]]:
    """Rows with equally many periods, and their timeline from the time `since` on.

    Each timeline has a fixed cost, so rows that `may_pad` are filled up to a power of two, and share fewer.
    """
    size = book.spot.size
    rows, end, cash, share, may_exercise = period_ends(book, since, cuts)
    counts = np.bincount(rows, minlength=size)
    firsts = np.cumsum(counts) - counts
    duration = end - previous(end, 0.0)
    duration[firsts] = end[firsts] - since

    middle = end - 0.5 * duration
    fields = (
        duration,
        forward(book, "rate", rows, middle) * duration,
        forward(book, "dividend_yield", rows, middle) * duration,
        np.maximum(forward(book, "vol", rows, middle, np.square) * duration, 0.0),
        2.0 * (forward(book, "vol", rows, middle) * duration),
        share,
        cash,
        may_exercise,
    )
    # The last column is an empty period.
    periods = np.zeros((len(fields), end.size + 1))
    for field, values in zip(periods, fields, strict=True):
        field[:-1] = values
    today = book.may_exercise_at(since)
    contracts = book.is_call, book.is_american, today, book.spot, book.strike, book.absorb_at, counts
    is_padded = may_pad & (counts >= _FEWEST_PADDED)
    # A negative depth keeps padded rows apart from those that happen to have as many periods.
    depths = np.where(is_padded, -(2 ** np.ceil(np.log2(counts)).astype(np.intp)), counts)
    for depth in np.unique(depths).tolist():
        own, period = np.flatnonzero(depths == depth), np.arange(abs(depth))[:, None]
        places, lasts = firsts[own] + period, (firsts + counts - 1)[own]
        *totals, lost, paid, allowed = periods.take(np.where(places <= lasts, places, end.size), axis=1)
        own_periods = end[np.minimum(places, lasts)], *totals, 1.0 - lost, paid, allowed > 0.0
        yield own, Timeline._make([*(field[own] for field in contracts), *own_periods])


def period_ends(
    book: Book, since: Floats, cuts: Sequence[Cuts]
) -> tuple[Indices, Floats, Floats, Floats, Floats]:
    """The end of every period, sorted by row and time: row, time, cash, share, and the right to exercise."""
    life = book.maturity
    kinds: list[tuple[Indices, Floats, Floats | float, Floats | float, float]] = []
    if book.dividends is not None:
        rows, (time, cash, share) = book.dividends.flattened()
        counted = (time > since[rows]) & (time <= life[rows])
        kinds.append((rows[counted], time[counted], cash[counted], share[counted], 0.0))
    inside = [(cut, 0.0) for cut in cuts]
    for name in "vol", "rate", "dividend_yield", "exercise_times":
        if lists := book.lists.get(name):
            rows, entries = lists.flattened()
            inside.append(((rows, entries[0]), float(name == "exercise_times")))
    for (rows, time), allows in inside:
        counted = (time > since[rows] + SAME_TIME * (not allows)) & (time < life[rows])
        kinds.append((rows[counted], time[counted], 0.0, 0.0, allows))
    kinds.append((np.arange(life.size), life, 0.0, 0.0, 1.0))

    rows = np.concatenate([kind[0] for kind in kinds])
    events, start = np.empty((4, rows.size)), 0
    for own, *fields in kinds:
        for event, field in zip(events, fields, strict=True):
            event[start : start + own.size] = field
        start += own.size
    # Complex numbers sort by row and then by time. A stable sort is quick on runs that are in order already.
    order = np.argsort(rows + 1j * events[0], kind="stable")
    rows, events = rows[order], events.take(order, axis=1)

    # A bare cut gives way to a neighbour at nearly the same time. Events at the very same time merge.
    is_near = (rows[1:] == rows[:-1]) & (events[0, 1:] - events[0, :-1] <= SAME_TIME)
    if is_near.any():
        is_bare = events[1:].max(axis=0) == 0.0
        kept = ~(is_bare & (np.append(is_near, False) | np.insert(is_near & ~is_bare[:-1], 0, False)))
        rows, events = rows[kept], events.compress(kept, axis=1)
        starts = np.flatnonzero(np.insert((np.diff(rows) != 0) | (np.diff(events[0]) != 0.0), 0, True))
        rows = rows[starts]
        events = np.vstack([events[0, starts], np.add.reduceat(events[1:], starts, axis=1)])
    end, cash, share, allowed = events
    return rows, end, cash, share, allowed


def forward(
    book: Book, name: str, rows: Indices, time: Floats, of: Callable[[Floats], Floats] = np.positive
) -> Floats:
    """The slope at `time` of of(value) x time, which is linear between a curve's points."""
    slopes: Floats = of(book.column(name)[rows])
    if (curves := book.lists.get(name)) and (chosen := np.flatnonzero(curves.length[rows])).size:
        owners, (times, values) = curves.flattened()
        values, (before, after) = of(values), bracket(owners, times, rows[chosen], time[chosen])
        span = np.where(before < after, times[after] - times[before], 1.0)
        slopes[chosen] = values[after] + (values[after] - values[before]) * times[before] / span
    return slopes
