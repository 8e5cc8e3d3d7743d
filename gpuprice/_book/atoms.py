"""Reads one number, date or time."""

import math
import re
from datetime import date, datetime
from decimal import Decimal
from numbers import Real

import numpy as np

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,9}))?\s*(%?)", re.ASCII)
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?", re.ASCII)
_LONGEST_QUOTE = 40
DAYS_A_YEAR = 365
# Two times this close are one day, written with different rounding.
SAME_DAY = 0.5 / DAYS_A_YEAR
NO_VALUATION_DATE = "a date needs a valuation date, so give --as-of (in Python, as_of=)"


class CellError(Exception):
    """A cell that cannot be read. The text says what to do."""


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with control characters escaped."""
    text = repr(cell if isinstance(cell, str | float | int) else str(cell))
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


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
    if not (isinstance(cell, str) and (match := _DATE.fullmatch(cell.strip()))):
        return None
    try:
        return date(*map(int, match.groups()))
    except ValueError:
        raise CellError(f"the calendar has no {match[0]}, so correct it, as year-month-day") from None


def years_until(cell: object, as_of: date | None) -> float | None:
    """ACT/365; None if the cell is not a date."""
    if (day := read_date(cell)) is None:
        return None
    if as_of is None:
        raise CellError(NO_VALUATION_DATE)
    return (day - as_of).days / DAYS_A_YEAR
