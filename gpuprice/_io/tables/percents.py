"""Settles which of a table's columns are in percent without the sign."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats
from gpuprice._book.columns import Share
from gpuprice._book.headers import says_percent
from gpuprice._book.scalars import CellError, read_number
from gpuprice._io.options import NO_PERCENT

# Beside a column in percent, the others are suspect from this share of their usual limit on.
_STRICTER = 0.3
# A cell's only number, or each value of a curve.
_VALUE = re.compile(r"(?:^|(?<=:))[^:|]+(?=\||$)")


class Percents:
    """The `scaled` columns are read as percent. In the `doubted` ones, bare numbers are refused."""

    def __init__(self, stated: Collection[str], headers: Mapping[Share, str]) -> None:
        self.scaled = {column.name for column in headers if column.name in stated}
        self.doubted: set[str] = set()
        self._open = (
            {} if NO_PERCENT in stated else {c: h for c, h in headers.items() if c.name not in stated}
        )
        self._counts = Counter[tuple[str, float]]()

    def learn(self, numbers_of: Callable[[str], Floats]) -> None:
        """From a block's bare numbers. What is found holds for the rest of the table."""
        for column in self._open:
            sizes = np.abs(numbers_of(column.name))
            for share in 0.0, _STRICTER, 1.0:
                self._counts[column.name, share] += int(np.count_nonzero(sizes > share * column.most_bare))

        def is_plain(column: Share, share: float) -> bool:
            return self._counts[column.name, share] > column.odd_share * self._counts[column.name, 0.0]

        is_usual = self.scaled or self.doubted or any(is_plain(column, 1.0) for column in self._open)
        for column, header in list(self._open.items()):
            is_labelled = says_percent(header)
            if is_plain(column, _STRICTER if is_usual or is_labelled else 1.0):
                (self.scaled if is_labelled else self.doubted).add(column.name)
            elif is_labelled and self._counts[column.name, 0.0]:
                self.doubted.add(column.name)
            else:
                continue
            del self._open[column]

    def quick(self, name: str, numbers: pl.Series) -> pl.Series:
        """Null where a cell must be respelled."""
        if name in self.scaled:  # Moving the exponent gives the same double as the sign would.
            return (numbers.cast(pl.String) + "e-2").cast(pl.Float64, strict=False)
        return numbers.set((numbers != 0.0).fill_null(False), None) if name in self.doubted else numbers

    def respell(self, name: str, cell: str) -> str:
        def signed(value: re.Match[str]) -> str:
            if not read_number(value[0]):
                return value[0]
            if name in self.doubted:
                raise CellError(
                    f"the column looks like percentages without the sign, so give --percent {name} if it is, "
                    f"or --percent {NO_PERCENT} (in Python, percent=)"
                )
            return value[0].strip() + "%"

        return _VALUE.sub(signed, cell) if name in self.scaled or name in self.doubted else cell
