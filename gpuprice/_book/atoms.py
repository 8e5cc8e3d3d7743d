"""Reads one number."""

import math
import re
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
