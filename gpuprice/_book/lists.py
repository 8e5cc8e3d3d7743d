"""Cells that hold lists (dividends, exercise times and curves), and the values on a curve."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask

# A list's entries in order of time. Each is a time, followed by the column's values for it.
Entries: TypeAlias = Sequence[tuple[float, ...]]


class Lists(NamedTuple):
    """A list for each row: the columns start to start + length of `entries`, whose first row is the time.

    Rows with the same cell share their entries.
    """

    start: Indices
    length: Indices
    entries: Floats

    @classmethod
    def of(cls, lists: Sequence[Entries], width: int = 0) -> Self:
        """`width`, the length of an entry, is needed only if there is none."""
        length = np.fromiter(map(len, lists), np.intp, len(lists))
        width = width or len(lists[int(length.argmax())][0])
        entries = np.fromiter(chain.from_iterable(chain.from_iterable(lists)), np.float64)
        return cls(np.cumsum(length) - length, length, entries.reshape(-1, width).T)

    @classmethod
    def from_flat(cls, rows: Indices, entries: Floats, size: int) -> Self:
        """The inverse of `flattened`, for `size` rows."""
        length = np.bincount(rows, minlength=size)
        return cls(np.cumsum(length) - length, length, entries)

    def followed_by(self, other: Self) -> Self:
        start = np.concatenate([self.start, other.start + self.entries.shape[1]])
        return type(self)(
            start, np.concatenate([self.length, other.length]), np.hstack([self.entries, other.entries])
        )

    def take(self, rows: Mask | Indices | slice) -> Self:
        return type(self)(self.start[rows], self.length[rows], self.entries)

    def flattened(self) -> tuple[Indices, Floats]:
        """Each row's entries in turn: the row of each, and the entries as columns."""
        rows = np.repeat(np.arange(self.length.size), self.length)
        places = np.arange(rows.size) + (self.start + self.length - np.cumsum(self.length))[rows]
        return rows, self.entries.take(places, axis=1)


def bracket(owners: Indices, points: Floats, own: Indices, at: Floats) -> tuple[Indices, Indices]:
    """Among points sorted by owner and value, the two of `own` around `at`; past an end, that twice."""
    # Complex numbers sort by one part and then by the other, with no rounding.
    after = np.searchsorted(owners + 1j * points, own + 1j * at, side="right")
    first, last = np.searchsorted(owners, own), np.searchsorted(owners, own, side="right") - 1
    return np.clip(after - 1, first, last), np.clip(after, first, last)


def between(start: Floats, end: Floats, first: Floats, second: Floats, time: Floats) -> Floats:
    """The value at `time` if value x time is linear from `start` to `end`, and `first` if those are one."""
    is_inside = (start < time) & (time < end)
    with np.errstate(all="ignore"):
        inside = first + (second - first) * (time - start) * end / ((end - start) * time)
    return np.where(is_inside, inside, first)


def value_at(
    flat: Floats, curves: Lists | None, time: Floats, of: Callable[[Floats], Floats] = np.positive
) -> Floats:
    """Each row's of(value) at its `time`. Of a zero rate that is the rate, and of a vol its square."""
    found = of(flat)
    if curves is not None and (rows := np.flatnonzero((curves.length > 0) & ~np.isnan(time))).size:
        owners, (times, values) = curves.flattened()
        before, after = bracket(owners, times, rows, time[rows])
        found[rows] = between(times[before], times[after], of(values[before]), of(values[after]), time[rows])
    return found
