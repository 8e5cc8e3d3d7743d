"""What each column of a book means and accepts."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,9}))?\s*(%?)", re.ASCII)
_LONGEST_QUOTE = 40


class CellError(Exception):
    """A cell that cannot be read. The text says what to do."""


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with control characters escaped."""
    text = repr(cell if isinstance(cell, str | float | int) else str(cell))
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


@dataclass(frozen=True)
class Number:
    name: str
    least: float
    most: float
    wanted: str
    default: float | None = None
    takes_percent: bool = False

    def read(self, cell: object) -> float:
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            try:
                return float(cell)
            except OverflowError:
                return math.inf
        text = cell.strip().replace("\N{MINUS SIGN}", "-") if isinstance(cell, str) else ""
        match = _NUMBER.fullmatch(text)
        if match and (self.takes_percent or not match[3]):
            # Moving the exponent gives the same double as the decimal would; dividing by 100 may not.
            return float(f"{match[1]}e{int(match[2] or 0) - 2 * len(match[3])}")
        if re.search(r"\d[,'\s]\d", text):
            raise CellError("write numbers with a decimal point and no thousands separator")
        if self.takes_percent and ":" in text:
            raise CellError("this version does not price with curves, so give one number")
        raise CellError(f"give {self.wanted}")


@dataclass(frozen=True)
class Choice:
    """One of a few words, read as its position in `words`."""

    name: str
    words: tuple[str, ...]
    default: float | None = None
    takes_initial: bool = False

    @property
    def wanted(self) -> str:
        return " or ".join(self.words)

    def read(self, cell: object) -> float:
        text = cell.strip().lower() if isinstance(cell, str) else None
        for position, word in enumerate(self.words):
            if text == word or (self.takes_initial and text == word[0]):
                return float(position)
        raise CellError(f"give {self.wanted}")


@dataclass(frozen=True)
class Unpriced:
    """A term that this version cannot price. It must be blank, because ignoring it would misprice the row."""

    name: str
    cure: str = (
        "this version cannot price that term, so remove the row, or clear the cell to price without it"
    )
    default: float = 0.0

    def read(self, cell: object) -> float:
        raise CellError(self.cure)


Column = Number | Choice | Unpriced

_PRICE = "a price from 0 to 1e15"
_RATE = "a yearly rate from -200% to 200%, such as 0.05 or 5%"
# Below this, rate x maturity inflates a value more than 22,000-fold, and no tolerance means anything.
LEAST_RATE_TIMES_MATURITY = -10.0

TERMS: tuple[Number | Choice, ...] = (
    Choice("option_type", ("put", "call"), takes_initial=True),
    Choice("exercise", ("european", "american"), default=1.0),
    Number("spot", 0.0, 1e15, _PRICE),
    Number("strike", 0.0, 1e15, _PRICE),
    # A negative maturity is read, and makes the row `expired`.
    Number("maturity", -1e15, 100.0, "the years to expiry, at most 100"),
    Number("vol", 0.0, 10.0, "a yearly vol from 0 to 1000%, such as 0.25 or 25%", takes_percent=True),
    Number("rate", -2.0, 2.0, _RATE, takes_percent=True),
    Number("dividend_yield", -2.0, 2.0, _RATE, default=0.0, takes_percent=True),
)

COLUMNS: dict[str, Column] = {
    column.name: column
    for column in (
        *TERMS,
        Choice("strike_type", ("fixed",), default=0.0),
        Unpriced("expiry", "this version does not read dates, so give the years to expiry in maturity alone"),
        Unpriced("exercise_times"),
        Unpriced("dividends"),
        Unpriced("absorb_at"),
        Unpriced("average"),
        Unpriced("fixing_count"),
        Unpriced("fixing_times"),
        Unpriced("average_start"),
        Unpriced("average_so_far"),
    )
}
