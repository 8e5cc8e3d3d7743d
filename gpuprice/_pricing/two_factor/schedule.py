"""The steps that take contracts from expiry back to today."""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Book
from gpuprice._book.lists import value_at
from gpuprice._pde.fd2d.adi import TIMES
from gpuprice._pricing.common.timeline import forward, period_ends, previous

# The steps of a life with no events, at a fineness of 1.
STEPS = 4
# Exercise dates that are nearer than this share of the life leave no time for a kink to spread over a cell.
# The value then meets the payoff smoothly, as an American's does.
_SHORTEST_WAIT = 1 / 100


class Schedule(NamedTuple):
    """Each contract's steps in turn. Each goes back to its `time`, and one with no `duration` is an event.

    An event takes back any dividend of `cash`, and then offers exercise if the holder `may_exercise`.
    That `makes_kink` unless another chance comes soon after.

    `kept` is the share of the spot that proportional dividends have left at that time, and `kept_with_cash`
    the same once the dividend is paid.
    """

    rows: Indices
    time: Floats
    duration: Floats
    may_exercise: Mask
    makes_kink: Mask
    cash: Floats
    kept: Floats
    kept_with_cash: Floats

    def accrued(self, book: Book, name: str, later: Floats | float = 0.0) -> Floats:
        """A rate or a yield, summed from today until so much `later` than each step's time."""
        flat, curves = book.column(name), book.lists.get(name)
        time = self.time + later
        if curves is None:
            summed: Floats = flat[self.rows] * time
            return summed
        return value_at(flat[self.rows], curves.take(self.rows), time) * time


def short_rate(book: Book, name: str) -> Floats:
    """Of a rate or a yield, today, as a column."""
    return forward(book, name, np.arange(book.spot.size), np.zeros(book.spot.size))[:, None]


def schedule(book: Book, fineness: Floats) -> Schedule:
    """Only dividends and exercise dates cut a life into periods. A curve just moves the obstacle.

    Each period may end in a kink, so its steps crowd toward its end, and their number goes as the root of
    its length.
    """
    dated = {name: own for name, own in book.lists.items() if name in ("dividends", "exercise_times")}
    rows, end, cash, share, allowed = period_ends(book._replace(lists=dated), np.zeros(book.spot.size), ())
    is_first = np.diff(rows, prepend=-1) != 0
    start, (before, after) = np.where(is_first, 0.0, previous(end, 0.0)), _kept(is_first, share)
    steps = (
        np.ceil(np.ceil(STEPS * np.sqrt((end - start) / book.maturity[rows])) * fineness[rows])
        .clip(TIMES - 1)
        .astype(np.intp)
    )

    # A period has the exercise after its dividend, the dividend, and its steps. The last period comes first.
    backward = np.lexsort((-end, rows))
    own = np.repeat(backward, steps[backward] + 2)
    number = np.arange(own.size) - np.repeat(
        np.cumsum(steps[backward] + 2) - steps[backward], steps[backward] + 2
    )
    is_needed = np.select([number == -2, number == -1], [allowed[own] > 0.0, (cash + share)[own] > 0.0], True)
    own, number = own[is_needed], number[is_needed]
    later, earlier = (_crowded((number + k).clip(0) / steps[own]) for k in (0, 1))
    length, waits = (end - start)[own], np.diff(end, append=0.0)
    is_apart = (
        np.append(is_first[1:], True) | (cash + share > 0.0) | (waits > _SHORTEST_WAIT * book.maturity[rows])
    )
    return Schedule(
        rows=rows[own],
        time=np.where(number < 0, end[own], start[own] + length * (1.0 - earlier)),
        duration=length * (earlier - later),
        may_exercise=(number == -2) | book.is_american[rows[own]],
        makes_kink=(number == -1) | is_apart[own],
        cash=cash[own] * (number == -1),
        kept=np.where(number == -2, after[own], before[own]),
        kept_with_cash=after[own],
    )


def _crowded(share: Floats) -> Floats:
    """Toward the kink, from which a boundary leaves as the root of time; and evenly at the other end."""
    crowded: Floats = share * np.sqrt(share) * (1.5 - 0.5 * share)
    return crowded


def _kept(is_first: Mask, share: Floats) -> tuple[Floats, Floats]:
    """Before and after each period's dividend."""
    before, after = np.ones(share.size), np.maximum(1.0 - share, 0.0)
    own = np.flatnonzero(is_first) if share.any() else np.empty(0, np.intp)
    while (own := own[~np.append(is_first[1:], True)[own]] + 1).size:
        before[own] = after[own - 1]
        after[own] *= before[own]
    return before, after
