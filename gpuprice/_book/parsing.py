"""Reads one cell of a column. In a list, `|` parts the entries, and `:` parts a time from its value."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import compress, pairwise, repeat
from typing import TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._base.text import quoted
from gpuprice._book import columns
from gpuprice._book.calendars import calendar_number
from gpuprice._book.columns import (
    Calendar,
    Choice,
    Clock,
    Column,
    Curve,
    Date,
    Dated,
    Number,
    Payments,
    Prices,
    Schedule,
    Share,
    Time,
)
from gpuprice._book.lists import Entries, Lists
from gpuprice._book.scalars import (
    DAYS_A_YEAR,
    LEAST_DATE_NUMBER,
    CellError,
    read_clock,
    read_number,
    years_until,
)

# What a cell holds.
Value: TypeAlias = float | Entries
# The years 1954 to 2173, as Excel counts them. A workbook may count from 1900 or from 1904.
_EXCEL_DAYS = (20_000, 100_000)
# Far past any maturity, and far short of a date written as a number, such as 46101 or 20260320.
_MOST_YEARS = 1000.0
# Longer lists are rare, and are read one by one.
_MOST_PLAIN_ENTRIES = 64
# What is left of such a list without its digits: in years, and in dates.
_PLAIN_MARKS = [
    {"|".join([own] * count): count for count in range(1, _MOST_PLAIN_ENTRIES + 1)} for own in (":", "--:")
]
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789.")
# Unlike a blank, these are not filled from elsewhere.
_NO_DIVIDENDS = ("none", "0", "0.0")
# Total variance may fall by this share, which is rounding.
_ROUNDING = 1e-12


def read_cell(column: Column, cell: object, as_of: date | None) -> Value:
    """A cell that is not blank. If it cannot be read, the CellError says what to do."""
    is_list = isinstance(cell, list | tuple | Mapping | np.ndarray)
    match column:
        case Choice():
            text = cell.strip().lower() if isinstance(cell, str) else None
            for position, word in enumerate(column.words):
                if text == word or (column.takes_initial and text == word[0]):
                    return float(position)
            for position, words in enumerate(column.spellings):
                if text in words.split("|"):
                    return float(position)
        case Clock() if (share := read_clock(cell)) is not None:
            return share
        case Calendar():
            return calendar_number(cell)
        case Prices():
            return [(_read_price(item, "write prices such as 71.2|70.85"),) for item in _items(cell)]
        case Payments():
            return _read_dividends(cell, as_of)
        case Schedule():
            times = read_times(cell, as_of)
            if column.could_count_twice and len(times) < len(_items(cell)):
                raise CellError("a time is repeated, so give each once")
            return times
        case Dated() if is_list or (isinstance(cell, str) and (":" in cell or "|" in cell)):
            return (
                _read_curve(column, cell, as_of) if isinstance(column, Curve) else _read_futures(cell, as_of)
            )
        case Time() | Date() if (years := years_until(cell, as_of)) is not None:
            return years
        case Date():
            if _EXCEL_DAYS[0] <= (read_number(cell) or 0.0) <= _EXCEL_DAYS[1]:
                raise CellError("that looks like Excel's count of days, so format the column as dates")
            raise CellError(f"give {column.wanted}, or put years in maturity")
        case Number():
            if (number := read_number(cell, takes_percent=isinstance(column, Share))) is not None:
                return number
            if isinstance(cell, str) and re.search(r"\d[,'\s]\d", cell):
                raise CellError("write numbers with a decimal point and no thousands separator")
    raise CellError(f"give {column.wanted}")


def read_times(cell: object, as_of: date | None) -> Entries:
    """Times in any order."""
    form = "write times such as 0.25|0.5|2027-03-19"
    return [(time,) for time in sorted({_read_time(item, as_of, form) for item in _items(cell)})]


def _read_dividends(cell: object, as_of: date | None) -> Entries:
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
        if not 0.0 <= value <= columns.SPOT.most:
            fault = "negative" if value < 0.0 else "too large"
            raise CellError(
                f"the dividend {quoted(amount)} is {fault}, so give one from 0 to {columns.SPOT.most:g}"
            )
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


def read_plain_dividends(cells: Sequence[str], as_of: date | None) -> tuple[Mask, Lists | None]:
    """Which cells are positive cash amounts in order of time, and the lists of those, read in bulk.

    Their times are all in years, or all dates such as 2026-03-20.
    """
    joined = "\n".join(cells).translate(_WITHOUT_DIGITS)
    is_dated, marks = as_of is not None and "--:" in joined, joined.split("\n")
    if len(marks) != len(cells):  # A cell has a line break.
        marks = [cell.translate(_WITHOUT_DIGITS) for cell in cells]
    counts = np.fromiter(map(_PLAIN_MARKS[is_dated].get, marks, repeat(0)), np.intp, len(marks))
    is_plain = counts > 0
    parts = ":".join(compress(cells, is_plain.tolist())).replace("|", ":").split(":")
    try:
        cash = _amounts(parts[1::2])
        times = (
            _years_until_each(parts[::2], as_of)
            if as_of and is_dated
            else np.array(list(map(float, parts[::2])))
        )
    except ValueError:  # There are none, or one has a stray point, a gap for a number, or no such day.
        return np.zeros_like(is_plain), None
    counts = counts[is_plain]
    starts = np.cumsum(counts) - counts
    rises = np.diff(times, prepend=0.0) > 0.0
    rises[starts] = True
    is_good = np.logical_and.reduceat(
        rises & (np.abs(times) <= _MOST_YEARS) & (cash > 0.0) & (cash <= columns.SPOT.most), starts
    )
    is_plain[is_plain] = is_good
    lists = Lists(starts, counts, np.array([times, cash, 0.0 * times]))
    return is_plain, lists.take(is_good) if is_good.any() else None


def _years_until_each(dates: Sequence[str], as_of: date) -> Floats:
    if set(map(len, dates)) != {len("2026-03-20")}:
        raise ValueError
    days = np.array(dates, "datetime64[D]") - np.datetime64(as_of, "D")
    return np.asarray(days.astype(np.float64) / DAYS_A_YEAR)


def _amounts(texts: Sequence[str]) -> Floats:
    """A share pays the same each quarter, so each is read once."""
    numbers = {text: float(text) for text in set(texts)}
    return np.fromiter(map(numbers.__getitem__, texts), np.float64, len(texts))


def _read_curve(column: Curve, cell: object, as_of: date | None) -> Value:
    """(time, value), with rising times; or one number if all the values are the same."""
    form = "write a curve as time:value|time:value, such as 0.5:0.04|2:4.5%"
    points = []
    for time, item in _pairs(cell, as_of, form):
        value = read_number(item, takes_percent=True)
        if value is None or not column.least <= value <= column.most:
            raise CellError(f"in place of {quoted(item)}, give {column.wanted}")
        points.append((time, value))
    _check_order(points, form)
    if points[0][0] < 0.0:
        raise CellError(f"time {points[0][0]:g} is in the past, so start the curve at today or later")
    if column.is_vol:
        _check_total_variance(points)
    return points[0][1] if all(value == points[0][1] for _, value in points) else points


def _read_futures(cell: object, as_of: date | None) -> Entries:
    """(time, price), with rising times."""
    form = "write futures as date:price|date:price, such as 2026-04-21:71.2|2026-05-19:70.85"
    futures = [(time, _read_price(item, form)) for time, item in _pairs(cell, as_of, form)]
    _check_order(futures, form)
    if (least := min(price for _, price in futures)) <= 0.0:
        raise CellError(f"in place of {least:g}, give a price above 0")
    return futures


def _read_price(item: object, form: str) -> float:
    if (price := read_number(item)) is None or not abs(price) <= columns.SPOT.most:
        raise CellError(f"{quoted(item)} is not a price, so {form}")
    return price


def _check_order(points: Entries, form: str) -> None:
    if not points:
        raise CellError(f"it is empty, so {form}")
    for (before, _), (after, _) in pairwise(points):
        if after == before:
            raise CellError(f"time {after:g} is repeated, so give each time once")
        if after < before:
            raise CellError(f"time {after:g} comes after time {before:g}, so sort the curve by time")


def _check_total_variance(vols: Entries) -> None:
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
        items = cell.split("|", columns.MOST_ENTRIES)
    elif isinstance(cell, Mapping):
        items = list(cell.items())
    elif isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim):
        items = list(cell)
    else:
        items = [cell]
    if len(items) > columns.MOST_ENTRIES:
        raise CellError(f"give at most {columns.MOST_ENTRIES:,} entries")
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
