"""What each column of a book means and accepts."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np

from gpuprice._base.text import quoted
from gpuprice._book import parsing as entries
from gpuprice._book.lists import Entries
from gpuprice._book.scalars import CellError, read_number, years_until

# A blank cell of a column with this default means that the term is absent.
ABSENT = math.nan
# The years 1954 to 2173, as Excel counts them. A workbook may count from 1900 or from 1904.
_EXCEL_DAYS = (20_000, 100_000)
# What a cell holds.
Value: TypeAlias = float | Entries


@dataclass(frozen=True)
class Number:
    name: str
    least: float
    most: float
    wanted: str
    default: float | None = None

    def read(self, cell: object, as_of: date | None) -> Value:
        return self._number(cell, takes_percent=False)

    def _number(self, cell: object, takes_percent: bool) -> float:
        if (number := read_number(cell, takes_percent)) is not None:
            return number
        if isinstance(cell, str) and re.search(r"\d[,'\s]\d", cell):
            raise CellError("write numbers with a decimal point and no thousands separator")
        raise CellError(f"give {self.wanted}")


@dataclass(frozen=True)
class Time(Number):
    """Years from today, or a date."""

    def read(self, cell: object, as_of: date | None) -> float:
        years = years_until(cell, as_of)
        return self._number(cell, takes_percent=False) if years is None else years


@dataclass(frozen=True)
class Share(Number):
    """A number that may be a percentage.

    A column looks like percentages without the sign if over `odd_share` of its numbers are past `most_bare`.
    """

    most_bare: float = 0.5
    odd_share: float = 0.5

    def read(self, cell: object, as_of: date | None) -> Value:
        return self._number(cell, takes_percent=True)


@dataclass(frozen=True)
class Curve(Share):
    """A share, or a curve of them."""

    check: Callable[[Entries], None] | None = None

    def read(self, cell: object, as_of: date | None) -> Value:
        is_list = isinstance(cell, list | tuple | Mapping | np.ndarray)
        if not (is_list or (isinstance(cell, str) and (":" in cell or "|" in cell))):
            return self._number(cell, takes_percent=True)
        points = entries.read_curve(cell, as_of, self._point)
        if self.check:
            self.check(points)
        return points[0][1] if all(value == points[0][1] for _, value in points) else points

    def _point(self, cell: object) -> float:
        value = read_number(cell, takes_percent=True)
        if value is None or not self.least <= value <= self.most:
            raise CellError(f"in place of {quoted(cell)}, give {self.wanted}")
        return value


@dataclass(frozen=True)
class Date:
    """Read as the years until it."""

    name: str
    default: float = ABSENT

    def read(self, cell: object, as_of: date | None) -> float:
        if (years := years_until(cell, as_of)) is None:
            if _EXCEL_DAYS[0] <= (read_number(cell) or 0.0) <= _EXCEL_DAYS[1]:
                raise CellError("that looks like Excel's count of days, so format the column as dates")
            raise CellError("give a year-month-day date such as 2027-03-19, or put years in maturity")
        return years


@dataclass(frozen=True)
class Schedule:
    """A list of events."""

    name: str
    reader: Callable[[object, date | None], Entries]
    default: float = ABSENT

    def read(self, cell: object, as_of: date | None) -> Entries:
        return self.reader(cell, as_of)


@dataclass(frozen=True)
class Choice:
    """One of a few words, read as its position in `words`. The most common comes last."""

    name: str
    words: tuple[str, ...]
    default: float | None = None
    takes_initial: bool = False

    @property
    def wanted(self) -> str:
        return " or ".join(self.words)

    def read(self, cell: object, as_of: date | None) -> float:
        text = cell.strip().lower() if isinstance(cell, str) else None
        for position, word in enumerate(self.words):
            if text == word or (self.takes_initial and text == word[0]):
                return float(position)
        raise CellError(f"give {self.wanted}")


@dataclass(frozen=True)
class Text:
    """A name or a code, which is not checked."""

    name: str


Column = Number | Date | Schedule | Choice

_PRICE = "a price from 0 to 1e15"
_RATE = "a yearly rate from -200% to 200%, such as 0.05 or 5%"
# Below this, rate x maturity inflates a value more than 22,000-fold, and no tolerance means anything.
LEAST_RATE_TIMES_MATURITY = -10.0
EUROPEAN, BERMUDAN, AMERICAN = 0.0, 1.0, 2.0
GEOMETRIC, FIXED = 0.0, 1.0
STRIKE = Number("strike", 0.0, 1e15, _PRICE)
# A negative maturity is read, and makes the row `expired`.
MATURITY = Time("maturity", -1e15, 100.0, "the years to expiry, at most 100")
VOL = Curve(
    "vol",
    0.0,
    10.0,
    "a yearly vol from 0 to 1000%, such as 0.25 or 25%",
    most_bare=5.0,
    check=entries.check_total_variance,
)
SYMBOL, UNDERLYING = Text("symbol"), Text("underlying")

# Every book has each of these. A blank exercise is american, or european for an Asian.
TERMS: tuple[Number | Choice, ...] = (
    Choice("option_type", ("put", "call"), takes_initial=True),
    Choice("exercise", ("european", "bermudan", "american"), default=ABSENT, takes_initial=True),
    Number("spot", 0.0, 1e15, _PRICE),
    STRIKE,
    MATURITY,
    VOL,
    Curve("rate", -2.0, 2.0, _RATE),
    Curve("dividend_yield", -2.0, 2.0, _RATE, default=0.0),
)

COLUMNS: dict[str, Column] = {
    column.name: column
    for column in (
        *TERMS,
        Date("expiry"),
        Schedule("exercise_times", entries.read_times),
        Schedule("dividends", entries.read_dividends),
        Number("absorb_at", 0.0, 1e15, _PRICE, default=ABSENT),
        Choice("average", ("geometric", "arithmetic"), default=ABSENT),
        Choice("strike_type", ("floating", "fixed"), default=FIXED),
        Number(
            "fixing_count",
            1.0,
            entries.MOST_ENTRIES,
            f"a whole number from 1 to {entries.MOST_ENTRIES:,}",
            ABSENT,
        ),
        Schedule("fixing_times", entries.read_fixings),
        Time("average_start", -100.0, 100.0, "years from today, negative if under way, or a date", ABSENT),
        Number("average_so_far", 0.0, 1e15, _PRICE, default=ABSENT),
    )
}
