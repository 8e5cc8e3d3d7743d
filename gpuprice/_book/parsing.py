"""Reads the cells that hold lists. Text separates entries with `|`, and a time from its value with `:`."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import compress, pairwise, repeat

import numpy as np

from gpuprice._base.arrays import Mask
from gpuprice._base.text import quoted
from gpuprice._book.lists import Entries, Lists
from gpuprice._book.scalars import LEAST_DATE_NUMBER, CellError, read_number, years_until

MOST_ENTRIES = 1000
MOST_CASH = 1e15
# Far past any maturity, and far short of a date written as a number, such as 46101 or 20260320.
_MOST_YEARS = 1000.0
# Longer lists are rare, and are read one by one.
_MOST_PLAIN_ENTRIES = 64
_PLAIN_MARKS = {"|".join(":" * count): count for count in range(1, _MOST_PLAIN_ENTRIES + 1)}
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789.")
# Unlike a blank, these are not filled from elsewhere.
_NO_DIVIDENDS = ("none", "0", "0.0")
# Total variance may fall by this share, which is rounding.
_ROUNDING = 1e-12


def read_times(cell: object, as_of: date | None) -> Entries:
    """Times in any order."""
    form = "write times such as 0.25|0.5|2027-03-19"
    return [(time,) for time in sorted({_read_time(item, as_of, form) for item in _items(cell)})]


def read_fixings(cell: object, as_of: date | None) -> Entries:
    """Times in any order. A repeat is refused, as it could be meant to count twice."""
    times = read_times(cell, as_of)
    if len(times) < len(_items(cell)):
        raise CellError("a time is repeated, so give each once")
    return times


def read_dividends(cell: object, as_of: date | None) -> Entries:
    """(time, cash, share of the spot), from dividends in any order. Those at one time add up."""
    form = "write time:amount|time:amount, such as 0.25:1.5|0.75:2%"
    if isinstance(cell, str | int | float) and str(cell).strip().lower() in _NO_DIVIDENDS:
        return []
    dividends = []
    for time, amount in _pairs(cell, as_of, form):
        value = read_number(amount, takes_percent=True)
        if value is None or math.isnan(value):
            raise CellError(f"{quoted(amount)} is not an amount, so {form}")
        is_share = isinstance(amount, str) and "%" in amount
        if not 0.0 <= value <= MOST_CASH:
            fault = "negative" if value < 0.0 else "too large"
            raise CellError(f"the dividend {quoted(amount)} is {fault}, so give one from 0 to {MOST_CASH:g}")
        dividends.append((time, 0.0, value) if is_share else (time, value, 0.0))

    merged: list[tuple[float, float, float]] = []
    for time, cash, share in sorted(dividends):
        if merged and merged[-1][0] == time:
            _, more_cash, more_share = merged.pop()
            cash, share = cash + more_cash, share + more_share
        if share > 1.0:
            raise CellError(f"the dividend at time {time:g} is more than the spot, so give at most 100%")
        if cash or share:
            merged.append((time, cash, share))
    return merged


def read_plain_dividends(cells: Sequence[str]) -> tuple[Mask, Lists | None]:
    """Which cells are positive cash amounts in order of time, and the lists of those, read in bulk."""
    marks = "\n".join(cells).translate(_WITHOUT_DIGITS).split("\n")
    if len(marks) != len(cells):  # A cell has a line break.
        marks = [cell.translate(_WITHOUT_DIGITS) for cell in cells]
    counts = np.fromiter(map(_PLAIN_MARKS.get, marks, repeat(0)), np.intp, len(marks))
    is_plain = counts > 0
    numbers = ":".join(compress(cells, is_plain.tolist())).replace("|", ":").split(":")
    try:
        times, cash = np.fromiter(map(float, numbers), np.float64, len(numbers)).reshape(-1, 2).T.copy()
    except ValueError:  # There are none, or one has a stray point or a gap for a number.
        return np.zeros_like(is_plain), None
    counts = counts[is_plain]
    starts = np.cumsum(counts) - counts
    rises = np.diff(times, prepend=0.0) > 0.0
    rises[starts] = True
    is_good = np.logical_and.reduceat(
        rises & (times <= _MOST_YEARS) & (cash > 0.0) & (cash <= MOST_CASH), starts
    )
    is_plain[is_plain] = is_good
    lists = Lists(starts, counts, np.array([times, cash, 0.0 * times]))
    return is_plain, lists.take(is_good) if is_good.any() else None


def read_curve(cell: object, as_of: date | None, read_value: Callable[[object], float]) -> Entries:
    """(time, value), with rising times."""
    form = "write a curve as time:value|time:value, such as 0.5:0.04|2:4.5%"
    points = [(time, read_value(value)) for time, value in _pairs(cell, as_of, form)]
    if not points:
        raise CellError(f"it is empty, so {form}")
    for (before, _), (after, _) in pairwise(points):
        if after == before:
            raise CellError(f"time {after:g} is repeated, so give each time once")
        if after < before:
            raise CellError(f"time {after:g} comes after time {before:g}, so sort the curve by time")
    if points[0][0] < 0.0:
        raise CellError(f"time {points[0][0]:g} is in the past, so start the curve at today or later")
    return points


def check_total_variance(vols: Entries) -> None:
    for (before, first), (after, second) in pairwise(vols):
        if second * second * after < first * first * before * (1.0 - _ROUNDING):
            least = math.ceil(first * math.sqrt(before / after) * 1e4) / 1e4
            raise CellError(
                f"total variance falls from time {before:g} to time {after:g}, so raise the later vol to at "
                f"least {least:g}, or lower the earlier one"
            )


def _items(cell: object) -> Sequence[object]:
    items: Sequence[object]
    if isinstance(cell, str):
        items = cell.split("|", MOST_ENTRIES)
    elif isinstance(cell, Mapping):
        items = list(cell.items())
    elif isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim):
        items = list(cell)
    else:
        items = [cell]
    if len(items) > MOST_ENTRIES:
        raise CellError(f"give at most {MOST_ENTRIES:,} entries")
    return items


def _pairs(cell: object, as_of: date | None, form: str) -> list[tuple[float, object]]:
    pairs = []
    for item in _items(cell):
        parts: Sequence[object] = ()
        if isinstance(item, str):
            parts = item.rsplit(":", 1)
        elif isinstance(item, Mapping):
            parts = _time_first(item)
        elif isinstance(item, list | tuple | np.ndarray):
            parts = list(item)
        if len(parts) != 2:
            raise CellError(f"{quoted(item)} is not a time with a value, so {form}")
        pairs.append((_read_time(parts[0], as_of, form), parts[1]))
    return pairs


def _time_first(record: Mapping[object, object]) -> list[object]:
    """A struct's fields. Only a name can say which is the time."""
    times = [value for name, value in record.items() if name in ("time", "date")]
    others = [value for name, value in record.items() if name not in ("time", "date")]
    if len(times) != 1:
        raise CellError("name one of each entry's two fields time or date")
    return times + others


def _read_time(item: object, as_of: date | None, form: str) -> float:
    time = read_number(item)
    if time is None or time >= LEAST_DATE_NUMBER:
        time = years_until(item, as_of)
    if time is None or not abs(time) <= _MOST_YEARS:
        raise CellError(f"{quoted(item)} is not a time in years or a date, so {form}")
    return time
