"""The times at which an Asian that may be exercised early is looked at.

A continuous average becomes a trapezoidal sum, and an American a Bermudan. Between a contract's own events,
the times mostly crowd toward the start of its average, and each level has twice as many.
"""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Averages, Book
from gpuprice._book.lists import Lists
from gpuprice._book.scalars import SAME_TIME
from gpuprice._pricing.common.timeline import forward

# Events that are this near, in years, are at one time. A roll is nearer than that to its fixing.
ONE_TIME = 100 * SAME_TIME
# On level 0. A continuous average has from half as many to twice as many, so that its first estimate mostly
# suffices. With the usual number, that is about these shares of its deviation: if it is sure to end out of
# the money, and if in it; and this much more if it is young. A wrong guess costs only time.
_STEPS, _OUT, _IN, _IF_YOUNG = 8, 2.5e-4, 15e-4, 0.3
# Exercise only at the times loses in proportion to the step, and a young average's gain is the larger the
# younger it is, so its times crowd as a cube. From this share past they crowd as a square, which is enough
# for a spot near the exercise boundary and leaves shorter last steps.
_SETTLED = 0.25
# A step needs the more nodes the shorter it is. So a gap between events is not halved while that would leave
# steps under about this share of the longest, both in time and before the crowding.
_SHORT_GAP = 0.25
# Exercise between two fixings gains at most this times the interest on the payoff between them. Where that is
# under this share of the tolerance, it is counted as an error in place of further steps.
_BETWEEN_GAIN, _BETWEEN_SHARE = 0.25, 0.25

# What a step loses follows the forward vol, so a jump of that inside a step spoils the extrapolation. A
# curve's points are therefore times too, unless they are more than these, whose errors then cancel.
_FEW_POINTS = 24
# Holders gather where the forward rate jumps, if it does so by more than this over their whole time.
_RATE_JUMP = 0.02


class Times(NamedTuple):
    """Of the shape (steps, contracts). Past its `steps`, a contract's time stands still.

    `weight` is that of the fixings at a time, and `mass` the same times the share of the spot that they see,
    or times its log if the average is geometric. Then the spot jumps by the log `jump`. Before all that it
    drops by any `cash`, and such a time is listed twice: once for what happens before the drop.

    `in_turn` has the places of each contract's own steps, in a flattened array of that shape.
    """

    steps: Indices
    in_turn: Indices
    times: Floats
    weight: Floats
    mass: Floats
    jump: Floats
    may_exercise: Mask
    cash: Floats


class Events(NamedTuple):
    """Each contract's fixings, dividends, exercise times, curve points, start of averaging and expiry.

    An entry of `lists` has the last six fields of Times, and four for the gap that leads up to it: the roots
    of its ends' shares of the time, its steps on level 0, and for how many levels they are not halved.

    `today` is the weight of today's fixing, `begin` when the average has or gets any weight, and `folded` the
    sum of the jumps before that, unless cash comes among them. A contract that is not `is_stepped` is looked
    at only at its events, by which it may have `lost` so much. The times of one that is not `is_crowded` are
    even. There are about `first_steps` on level 0. `youth` falls from 1 to 0 as a fixed strike's continuous
    average settles. Along the forward's path, the average would `travel` about so many of its deviations.
    """

    today: Floats
    begin: Floats
    folded: Floats
    life: Floats
    is_stepped: Mask
    is_crowded: Mask
    youth: Floats
    travel: Floats
    first_steps: Floats
    lost: Floats
    lists: Lists

    def take(self, rows: Indices) -> Self:
        return type(self)._make(own.take(rows) for own in self)

    def stepped(self) -> Self:
        return self._replace(is_stepped=np.ones_like(self.is_stepped), lost=np.zeros_like(self.lost))

    @property
    def crowding(self) -> Floats:
        """The times are even steps to this power."""
        return np.where(self.is_crowded, 2.0 + self.youth, 1.0)

    @property
    def lead(self) -> Floats:
        """How many levels its own are above the usual ones."""
        return np.log2(self.first_steps / _STEPS)

    def counts(self, levels: Indices) -> Indices:
        rows, (*_, first_counts, spared) = self.lists.flattened()
        return np.bincount(rows, self._counts(rows, first_counts, spared, levels)).astype(np.intp)

    def _counts(self, rows: Indices, first_counts: Floats, spared: Floats, levels: Indices) -> Indices:
        counts = first_counts * 2.0 ** np.maximum(levels[rows] - spared, 0.0)
        return np.where(self.is_stepped[rows], counts, 1.0).astype(np.intp)

    def times(self, levels: Indices) -> Times:
        owners, (*entries, early, late, first_counts, spared) = self.lists.flattened()
        counts, size = self._counts(owners, first_counts, spared, levels), self.life.size
        ends, count = np.cumsum(counts) - 1, np.bincount(owners, counts).astype(np.intp)
        each = partial(np.repeat, repeats=counts)
        turns = np.arange(ends[-1] + 1)
        root = each(late) - each(late - early) * (each(ends) - turns) / each(counts)
        in_turn = turns * size + each((np.arange(size) - (np.cumsum(count) - count) * size)[owners])
        table = np.zeros((len(entries), count.max(), size))
        table[0], flat = self.life, table.reshape(len(entries), -1)
        begin, span, crowding = (
            each(own[owners]) for own in (self.begin, self.life - self.begin, self.crowding)
        )
        flat[0][in_turn] = begin + span * root**crowding
        flat[:, in_turn[ends]] = entries
        return Times(count, in_turn, table[0], table[1], table[2], table[3], table[4] > 0.0, table[5])

    def with_gaps(self) -> Self:
        """Its entries gain their last four fields."""
        rows, entries = self.lists.flattened()
        since = entries[0] - self.begin[rows]
        share = np.where(since > ONE_TIME, since / (self.life - self.begin)[rows], 0.0)
        late = share ** (1.0 / self.crowding[rows])
        early = np.where(np.diff(rows, prepend=-1) == 0, np.roll(late, 1), 0.0)
        counts = np.maximum(np.ceil(self.first_steps[rows] * (late - early) - 0.25), 1.0)
        lengths = np.array([late - early, share - early ** self.crowding[rows]]) / counts
        longest = np.maximum.reduceat(lengths, np.cumsum(self.lists.length) - self.lists.length, axis=1)
        spared = np.maximum(-np.frexp((lengths / longest[:, rows]).max(axis=0) / _SHORT_GAP)[1], 0)
        gaps = early, late, counts, np.where(late > early, spared, np.inf)
        return self._replace(lists=Lists.from_flat(rows, np.vstack([entries, *gaps]), self.life.size))


def events_of(book: Book, tol: float) -> Events:
    own, life, size = book.averages, book.maturity, book.spot.size
    assert own is not None
    owners, fixed = own.fixings(life)
    each, every = (1.0 - own.past) / np.maximum(own.counts, 1), np.arange(size)
    today = np.bincount(owners[fixed == 0.0], minlength=size) * each
    begin = np.where(own.is_continuous, own.start.clip(0.0), life)
    np.minimum.at(begin, owners, fixed)
    begin[own.past > 0.0] = 0.0
    paying, (paid, cash, share) = book.due_dividends()
    is_folded = paid < begin[paying] - ONE_TIME
    is_folded &= np.bincount(paying, cash * is_folded, size)[paying] == 0.0
    folded = np.bincount(paying[is_folded], np.log1p(-share[is_folded]), size).astype(np.float64)
    holders, (dates,) = (book.exercise_times or Lists.of([()] * size, 1)).flattened()
    is_date = (dates > 0.0) & (dates >= begin[holders] - ONE_TIME) & (dates < life[holders])
    is_kept = ~is_folded
    kinds: list[tuple[Any, ...]] = [
        (owners[fixed > 0.0], fixed[fixed > 0.0], each[owners[fixed > 0.0]], 0.0, 0.0, 0.0),
        (
            paying[is_kept],
            paid[is_kept],
            0.0,
            np.log1p(-share[is_kept]),
            0.0,
            (cash / (1.0 - share))[is_kept],
        ),
        (holders[is_date], dates[is_date], 0.0, 0.0, 1.0, 0.0),
        *(
            (*_curve_points(book, name, begin), 0.0, 0.0, 0.0, 0.0)
            for name in ("vol", "rate")
            if name in book.lists
        ),
        (every[begin > 0.0], begin[begin > 0.0], 0.0, 0.0, 0.0, 0.0),
        (every, life, 0.0, 0.0, 1.0, 0.0),
    ]
    lists = _merged(
        np.hstack([np.array(np.broadcast_arrays(*kind), np.float64) for kind in kinds]), own.is_geometric
    )

    payoff = np.abs(book.spot - book.strike) + own.past * np.abs(own.so_far - book.spot)
    payoff += book.spot * np.sqrt(book.at_expiry("vol", np.square) * life)
    payoff += np.bincount(paying, cash + share * book.spot[paying], size)
    lost = _BETWEEN_GAIN * _most_interest(book, begin, lists) * payoff * book.is_american
    is_stepped = own.is_continuous | (book.is_american & own.is_floating)
    is_stepped |= lost > _BETWEEN_SHARE * tol * np.maximum(book.spot, book.strike)
    # Between fixings, a fixed strike's payoff stands still, so its first gap is like any other.
    is_crowded = own.is_continuous | own.is_floating | (begin == 0.0)
    youth = np.where(own.is_continuous & ~own.is_floating, 1.0 - np.minimum(own.past / _SETTLED, 1.0), 1.0)
    steps = _first_steps(book, own, begin, youth, tol)
    dropped = np.bincount(paying, (share + cash / book.spot[paying]) * (paid >= begin[paying]), size)
    travel, lost = _travel(book, own, life - begin, dropped.astype(np.float64)), lost * ~is_stepped
    events = Events(today, begin, folded, life, is_stepped, is_crowded, youth, travel, steps, lost, lists)
    return events.with_gaps()


def _curve_points(book: Book, name: str, begin: Floats) -> tuple[Indices, Floats]:
    """The rows and the times of those that are events."""
    curves = book.lists[name]
    rows, (points, _) = curves.flattened()
    is_event = (points > begin[rows]) & (points < book.maturity[rows] - ONE_TIME)
    if name == "rate":
        after, before = (forward(book, name, rows, points + side) for side in (ONE_TIME, -ONE_TIME))
        is_event &= np.abs(after - before) * (book.maturity - begin)[rows] > _RATE_JUMP
        is_event &= book.is_american[rows]
    is_event &= np.bincount(rows, is_event)[rows] <= _FEW_POINTS
    return rows[is_event], points[is_event]


def _most_interest(book: Book, begin: Floats, events: Lists) -> Floats:
    """That over any one gap between events, from when the average begins."""
    rows, (times, *_) = events.flattened()
    ends = np.maximum([np.where(np.diff(rows, prepend=-1) == 0, np.roll(times, 1), 0.0), times], begin[rows])
    early, late = (book.at_times("rate", rows, own) * own for own in ends)
    return np.maximum.reduceat(np.abs(late - early), events.start)


def _travel(book: Book, own: Averages, span: Floats, dropped: Floats) -> Floats:
    """It moves toward the spot, and by half of the forward's rise over its `span`, less dividends."""
    rise = (book.at_expiry("rate") - book.at_expiry("dividend_yield")) * span - dropped
    apart = np.where(own.past > 0.0, np.log(own.so_far / book.spot), 0.0)
    spread = np.sqrt(book.at_expiry("vol", np.square) * span / 3.0)
    return np.where(spread > 0.0, (np.abs(apart) + 0.5 * np.abs(rise)) / spread, 0.0)


def _first_steps(book: Book, own: Averages, begin: Floats, youth: Floats, tol: float) -> Floats:
    """The estimate falls as the steps to the power 3/2."""
    variance, to_come = book.at_expiry("vol", np.square) * book.spot**2, 1.0 - own.past
    deviation = to_come * np.sqrt(variance * (book.maturity - begin))
    gain = np.where(own.past > 0.0, own.past * own.so_far, 0.0) + to_come * book.spot - book.strike
    moneyness = np.where(book.is_call, gain, -gain) / np.sqrt(variance * begin + deviation**2 / 3.0)
    chance = 0.5 + 0.5 * np.tanh(0.85 * moneyness)  # Near enough the normal distribution.
    estimate = (_OUT + (_IN - _OUT) * chance) * (1.0 + _IF_YOUNG * youth) * deviation
    factor = np.cbrt(estimate / (tol * np.maximum(book.spot, book.strike))) ** 2
    is_guessed = own.is_continuous & ~own.is_floating & np.isfinite(factor)
    return np.where(is_guessed, np.ceil(_STEPS * factor.clip(0.5, 2.0)), _STEPS)


def _merged(table: Floats, is_geometric: Mask) -> Lists:
    """From columns of a row, a time, a fixing's weight, a jump, whether exercise is allowed, and cash."""
    owners, times, weight, jump, allowed, cash = table[:, np.argsort(table[0] + 1j * table[1], kind="stable")]
    rows = owners.astype(np.intp)
    opens = (np.diff(rows, prepend=-1) != 0) | (np.diff(times, prepend=0.0) > ONE_TIME)
    starts, groups = np.flatnonzero(opens), np.cumsum(opens) - 1
    # A fixing sees a dividend of its own time, but not a roll, which comes just after it.
    jumped_at = np.minimum.reduceat(np.where(jump != 0.0, times, np.inf), starts)
    seen = np.add.reduceat(jump, starts)[groups] * (jumped_at[groups] <= times + 2.0 * SAME_TIME)
    mass = weight * np.where(is_geometric[rows], seen, np.exp(seen))
    sums = np.add.reduceat([weight, mass, jump, allowed, cash], starts, axis=1)
    entries, pays = np.vstack([times[starts], sums]), np.flatnonzero(sums[-1])
    before_cash = np.zeros((len(entries), pays.size))
    before_cash[0], rows = entries[0, pays], rows[starts]
    return Lists.from_flat(
        np.insert(rows, pays, rows[pays]), np.insert(entries, pays, before_cash, axis=1), is_geometric.size
    )
