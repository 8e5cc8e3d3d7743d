"""Reads one number, or one date."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time
from decimal import Decimal
from numbers import Real

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._base.settings import DATE_ORDERS

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,9}))?\s*(%?)", re.ASCII)
DAYS_A_YEAR = 365
# Two times this close are one day, written with different rounding.
SAME_DAY = 0.5 / DAYS_A_YEAR
# Two times this close, in years, are the same but for rounding.
SAME_TIME = 1e-9
NO_VALUATION_DATE = "a date needs a valuation date, so give --as-of (in Python, as_of=)"
# A number from here on can only be a date, such as 20260320.
LEAST_DATE_NUMBER = 10_000_000

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:cut]: k + 1 for k, name in enumerate(_MONTHS.split()) for cut in (3, 4, None)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = r"(?:(?:t|,? (?:at )?)\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:[a-z]{1,4}|[+-]\d\d:?\d\d)?)?"
_DAY, _MONTH, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,9})\.?", r"(?P<y>\d{4}|\d\d)"
_FORMS = [
    re.compile(_WEEKDAY + form + _CLOCK, re.ASCII)
    for form in (
        r"(?P<y>\d{4})(?P<gap>[-/.])(?P<m>\d\d?|[a-z]{3,9})(?P=gap)(?P<d>\d\d?)",
        r"(?P<y>(?:19|20|21)\d\d)(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
        rf"{_DAY}\.?[-/ ]?{_MONTH}[-/ ,]{{0,2}}{_YEAR}",
        rf"{_MONTH}[-/ ]?{_DAY}[-/ ,]{{1,2}}{_YEAR}",
    )
]
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?", re.ASCII)
# Such as 3/4/2026, whose order does not show.
NUMERIC_DATE = re.compile(r"(?<![\d.])(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?![\d.])", re.ASCII)
_WHOLE_NUMERIC_DATE = re.compile(_WEEKDAY + NUMERIC_DATE.pattern + _CLOCK, re.ASCII)
# Any date within a longer text.
_IN_TEXT = re.compile(
    rf"(?<![\d.])\d{{4}}[-/]\d\d?[-/]\d\d?(?!\d)|{NUMERIC_DATE.pattern}"
    rf"|(?<![\w.$])\d\d?[- ]?(?:{'|'.join(_MONTH_NUMBERS)})[- ,]{{0,2}}'?(?:20)?\d\d(?![\d:]|\.\d)"
    rf"|(?<![a-z])(?:{'|'.join(_MONTH_NUMBERS)})\.?[- ]?\d\d?(?:st|nd|rd|th)?"
    r"(?:[- ,]{1,2}'?|')(?:20)?\d\d(?![\d:]|\.\d)",
    re.ASCII | re.IGNORECASE,
)


class CellError(Exception):
    """A cell that cannot be read. The text says what to do."""


def read_number(cell: object, takes_percent: bool = False) -> float | None:
    """None if the cell is not a number."""
    if isinstance(cell, str):
        match = _NUMBER.fullmatch(cell.strip().replace("\N{MINUS SIGN}", "-"))
        if match and (takes_percent or not match[3]):
            # Moving the exponent gives the same double as the decimal would; dividing by 100 may not.
            return float(f"{match[1]}e{int(match[2] or 0) - 2}" if match[3] else match[0])
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        try:
            return float(cell)
        except OverflowError:
            return math.inf
    return None


def read_date(cell: object) -> date | None:
    """None if the cell is not a date. Days count whole, so a time of day is dropped."""
    if isinstance(cell, date | np.datetime64):
        cell = cell.date().isoformat() if isinstance(cell, datetime) and cell == cell else str(cell)[:10]
    if not isinstance(cell, str | Real):
        return None
    text = " ".join(str(cell).lower().split())
    if numeric := _WHOLE_NUMERIC_DATE.fullmatch(text):
        first, *others = set(readings(numeric).values()) or [None]
        if others:
            raise CellError("the order of day and month does not show, so write it as year-month-day")
        if first is None:
            raise _no_such_day(text)
        return first
    for match in filter(None, (form.fullmatch(text) for form in _FORMS)):
        if (month := int(match["m"]) if match["m"].isdigit() else _MONTH_NUMBERS.get(match["m"])) is not None:
            try:
                return date(_year(match["y"]), month, int(match["d"]))
            except ValueError:
                raise _no_such_day(text) from None
    return None


def read_clock(cell: object) -> float | None:
    """The share of the day; None if the cell is not a time of day."""
    if not (
        isinstance(cell, str | time)
        and (match := _TIME_OF_DAY.fullmatch(" ".join(str(cell).lower().split())))
    ):
        return None
    hours = int(match[1])
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "p") if 1 <= hours <= 12 else 99
    seconds = 3600 * hours + 60 * int(match[2]) + float(match[3] or 0)
    return seconds / 86_400 if seconds <= 86_400 else None


def is_whole_days(years: Floats) -> Mask:
    with np.errstate(all="ignore"):  # A row that is invalid may hold anything.
        return np.abs(years - np.round(years * DAYS_A_YEAR) / DAYS_A_YEAR) < SAME_TIME


def readings(match: re.Match[str]) -> dict[str, date]:
    """What a NUMERIC_DATE means in each order that the calendar allows."""
    first, gap, second, third = match.groups()
    orders = {"mdy": (third, first, second), "dmy": (third, second, first)}
    if len(first) == len(second) == len(third) == 2 and gap != ".":
        orders["ymd"] = first, second, third
    found = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError):
            found[order] = date(_year(year), int(month), int(day))
    return found


def dates_in(text: str) -> Iterator[tuple[re.Match[str], dict[str, date]]]:
    """Each date in a text, with what it means in each order. One that is plain means the same in all."""
    for match in _IN_TEXT.finditer(text):
        with suppress(CellError):
            if numeric := NUMERIC_DATE.fullmatch(match[0]):
                meanings = readings(numeric)
            else:
                day = read_date(match[0].replace("'", " "))
                meanings = dict.fromkeys(DATE_ORDERS, day) if day else {}
            if meanings:
                yield match, meanings


def _year(digits: str) -> int:
    return int(digits) + 2000 * (len(digits) == 2)


def _no_such_day(text: str) -> CellError:
    return CellError(f"the calendar has no {text}, so correct it, as year-month-day")


def years_until(cell: object, as_of: date | None) -> float | None:
    """ACT/365; None if the cell is not a date."""
    if (day := read_date(cell)) is None:
        return None
    if as_of is None:
        raise CellError(NO_VALUATION_DATE)
    return (day - as_of).days / DAYS_A_YEAR
