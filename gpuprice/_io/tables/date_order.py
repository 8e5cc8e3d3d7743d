"""Settles whether a table's dates put the day or the month first."""

import re
from collections.abc import Callable, Iterable

import polars as pl

from gpuprice._base.settings import DATE_ORDERS
from gpuprice._book.scalars import NUMERIC_DATE, CellError, readings

# Finds every NUMERIC_DATE, in the simpler patterns that Polars has.
MAY_HAVE_DATE = r"(?:^|\D)\d\d?[-/.]\d\d?[-/.]\d\d"


class DateOrder:
    def __init__(self, order: str | None) -> None:
        self.possible = {order} if order else set(DATE_ORDERS)

    def learn(self, columns: Iterable[pl.Series]) -> None:
        """From columns of text. If their dates contradict each other, no order is possible."""
        if len(self.possible) <= 1:
            return
        for texts in columns:
            for cell in texts.filter(texts.str.contains(MAY_HAVE_DATE)).unique():
                for match in NUMERIC_DATE.finditer(cell):
                    self.possible &= set(readings(match)) or self.possible

    def keep_best(self, agreements: Callable[[str], int]) -> None:
        """Keeps the orders with which the table agrees with itself most often."""
        if len(self.possible) > 1:
            counts = {order: agreements(order) for order in self.possible}
            self.possible = {order for order, count in counts.items() if count == max(counts.values())}

    def respell(self, cell: str) -> str:
        """With each such date as year-month-day."""
        return NUMERIC_DATE.sub(self._respell_date, cell)

    def _respell_date(self, match: re.Match[str]) -> str:
        if not (own := readings(match)):
            return match[0]
        days = {order: day for order, day in own.items() if order in (self.possible or DATE_ORDERS)}
        if not days:
            raise CellError(
                f"the file's dates are read as {min(self.possible)}, so write this one so too, or give "
                "--date-order"
            )
        if len(set(days.values())) > 1:
            choices = ", or ".join(f"--date-order {order} for {day}" for order, day in days.items())
            raise CellError(f"the order of day and month does not show, so give {choices}")
        return next(iter(days.values())).isoformat()
