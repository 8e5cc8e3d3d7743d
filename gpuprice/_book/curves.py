"""Looks values up on curves, for many rows at once."""

from collections.abc import Callable

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.lists import Lists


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
