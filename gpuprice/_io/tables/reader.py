"""Reads the columns of one table, block by block, however its numbers and dates are written."""

import json
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from datetime import date
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.errors import InputError, NamedInputError
from gpuprice._base.text import quoted
from gpuprice._book.cells import Cells, Checked, Refused, check
from gpuprice._book.columns import Choice, Column, Curve, Date, Number, Schedule, Share, Text, Time
from gpuprice._book.headers import Schema, find
from gpuprice._book.scalars import LEAST_DATE_NUMBER, NO_VALUATION_DATE, CellError
from gpuprice._io.options import NO_PERCENT, Reading
from gpuprice._io.tables import symbols
from gpuprice._io.tables.date_order import MAY_HAVE_DATE, DateOrder
from gpuprice._io.tables.decimals import Decimals
from gpuprice._io.tables.percents import Percents
from gpuprice._io.tables.results import groups_of, groups_of_each

# In a table with decimal points, no other cell can need respelling.
_MAY_BE_DRESSED = rf"[,'\u2019$€£¥(\[{{]|\d\s\d|-\s*$|{MAY_HAVE_DATE}"
# With this many cells left to read one by one, it pays to find the repeats first.
_WORTH_GROUPING = 1000


class Read(NamedTuple):
    """A block's columns by name. Blanks are not filled yet, and texts are trimmed."""

    columns: dict[str, Checked]
    texts: dict[str, pl.Series]


class Reader:
    """`found` has the header of each column, and `names` also those that a symbol can supply."""

    def __init__(
        self,
        headers: Sequence[str],
        schema: Schema,
        reading: Reading,
        as_of: date | None,
        separator: str = "",
    ) -> None:
        self.headers, self._schema, self._as_of = headers, schema, as_of
        self.found = schema.match(headers, reading.column)
        self.names = {*self.found, *(["underlying", *symbols.TERMS] if "symbol" in self.found else [])}
        self._columns = {name: schema.columns[name] for name in self.found}
        # Where commas do not part the cells, the reason may be that they are decimal marks.
        self._decimals = Decimals(reading.decimal, trusts_points=separator in ("", ","))
        self._dates = DateOrder(reading.date_order)
        shares = {own: self.found[name] for name, own in self._columns.items() if isinstance(own, Share)}
        self._percents = Percents(reading.percent, shares)

    def warnings(self, given: Collection[str] = ()) -> list[str]:
        return self._schema.warnings(self.headers, self.found, {*given, *self.names})

    def require_valuation_date(self) -> None:
        """For a table whose rows' lives can only come from dates."""
        if "expiry" in self.names and "maturity" not in self.names and self._as_of is None:
            if "expiry" not in self.found:
                raise InputError(
                    f"column {quoted(self.found['symbol'])} gives expiries, and {NO_VALUATION_DATE}"
                )
            raise InputError(
                f"column {quoted(self.found['expiry'])} is for dates, and {NO_VALUATION_DATE}; if it holds "
                "years, rename it maturity"
            )

    def read(self, series_of: Callable[[str], pl.Series]) -> Read:
        # Without their names, which Polars would read as patterns if they looked like them.
        series = {name: _simplified(series_of(header).alias("")) for name, header in self.found.items()}

        # A book repeats its curves, dividends and dates from row to row, so each is looked at once.
        groups = groups_of_each(
            {name: own for name, own in series.items() if _may_repeat(self._columns[name], own)}
        )
        distinct = series | {name: series[name].gather(firsts) for name, (firsts, _) in groups.items()}
        # Most such columns need no respelling, and one search of each shows that.
        bare = {name for name in groups if not distinct[name].str.contains(_MAY_BE_DRESSED).any()}

        def texts_of(*kinds: type, but: Collection[str] = ()) -> Iterable[pl.Series]:
            names = (name for name, column in self._columns.items() if isinstance(column, kinds))
            return (distinct[name] for name in names if name not in but and distinct[name].dtype == pl.String)

        # In a column of lists, a lone "1,2" may be meant as two times.
        lists = (texts.filter(texts.str.contains("[|:]")) for texts in texts_of(Schedule))
        self._decimals.learn(chain(texts_of(Number), lists))
        self._dates.learn(texts_of(Time, Date, Schedule, Curve, but=bare))
        quick = {name: self._quick(column, distinct[name]) for name, column in self._columns.items()}
        self._percents.learn(
            lambda name: quick[name].to_numpy()[groups[name][1] if name in groups else slice(None)]
        )

        read = Read({}, {})
        for name, column in self._columns.items():
            if isinstance(column, Text):
                read.texts[name] = as_label(series[name])
            else:
                numbers = self._percents.quick(name, quick[name])
                checked = self._checked(column, distinct[name], numbers, name in bare)
                read.columns[name] = checked.take(groups[name][1]) if name in groups else checked
        if "symbol" not in read.texts:
            return read
        columns, roots = symbols.with_symbols(read.columns, read.texts["symbol"], self._as_of)
        underlying = read.texts.get("underlying", roots)
        kept = {name: own for name, own in columns.items() if name in self._schema.columns}
        return Read(kept, read.texts | {"underlying": underlying.fill_null(roots)})

    def _quick(self, column: Column, series: pl.Series) -> pl.Series:
        """What a vectorised reading makes of the cells. The others are null."""
        is_text = series.dtype == pl.String
        if isinstance(column, Choice) and is_text:
            return series.cast(pl.Enum(column.words), strict=False).to_physical().cast(pl.Float64)
        if not (isinstance(column, Number) and (is_text or series.dtype.is_numeric())):
            return pl.Series(np.full(len(series), np.nan), nan_to_null=True)
        numbers = self._decimals.quick(series) if is_text else series.cast(pl.Float64)
        if isinstance(column, Time) and (is_date := numbers >= LEAST_DATE_NUMBER).any():
            return numbers.set(is_date.fill_null(False), None)
        return numbers

    def _checked(self, column: Column, series: pl.Series, quick: pl.Series, is_bare: bool) -> Checked:
        if quick.null_count() < _WORTH_GROUPING or series.dtype.is_nested() or series.dtype == pl.Object:
            return check(column, self._cells(column, series, quick, is_bare), self._as_of)
        firsts, places = groups_of(series)
        cells = self._cells(column, series[firsts], quick[firsts], is_bare)
        return check(column, cells, self._as_of).take(places)

    def _cells(self, column: Column, series: pl.Series, quick: pl.Series, is_bare: bool) -> Cells:
        if not quick.null_count():
            return Cells(np.ascontiguousarray(quick.to_numpy()), np.zeros(len(quick), dtype=bool), ())
        unread = quick.is_null()
        rest = series if quick.null_count() == len(quick) else series.filter(unread)
        is_percent = column.name in self._percents.scaled | self._percents.doubted
        if is_percent and rest.dtype.is_numeric():
            rest = rest.cast(pl.String)
        cells = rest.to_list()
        is_as_written = self._decimals.mark == "." and not is_percent
        has_text = rest.dtype == pl.String and rest.null_count() < len(rest)
        if has_text and not isinstance(column, Choice) and not (is_as_written and is_bare):
            if is_as_written:
                rest = rest.filter(rest.str.contains(_MAY_BE_DRESSED))
            is_typed = series.dtype != pl.String
            if new := {cell: self._respell(column, cell, is_typed) for cell in rest.drop_nulls().unique()}:
                cells = list(map(new.get, cells, cells))
        return Cells(np.ascontiguousarray(quick.to_numpy()), unread.to_numpy(), cells)

    def _respell(self, column: Column, cell: str, is_typed: bool) -> object:
        try:
            if isinstance(column, Curve | Schedule) and cell.lstrip().startswith(("[", "{")):
                with suppress(ValueError, RecursionError):
                    return json.loads(cell)
            text = cell if is_typed else self._dates.respell(cell)
            if not (is_typed or isinstance(column, Date)):
                text = self._decimals.respell(text)
            return self._percents.respell(column.name, text)
        except CellError as cure:
            return Refused(cell, str(cure))


def _may_repeat(column: Column, series: pl.Series) -> bool:
    """Whether a long column of texts starts with a list or a date, which are slow to search and to read."""
    if series.dtype != pl.String or len(series) < _WORTH_GROUPING:
        return False
    is_listed = isinstance(column, Curve) and ":" in str(series[0])
    return is_listed or isinstance(column, Schedule | Date)


def _simplified(series: pl.Series) -> pl.Series:
    if isinstance(series.dtype, pl.Decimal):  # By way of text, which rounds correctly.
        return series.cast(pl.String).cast(pl.Float64)
    return series.cast(pl.String) if isinstance(series.dtype, pl.Categorical | pl.Enum) else series


def as_label(series: pl.Series) -> pl.Series:
    """As trimmed text, with null for a blank. A code such as 7203 is the same however it is stored."""
    if series.dtype.is_nested() or series.dtype in (pl.Object, pl.Binary, pl.Duration):
        series = pl.Series(
            [None if cell is None else str(cell) for cell in series.to_list()], dtype=pl.String
        )
    texts = series.cast(pl.String).str.normalize("NFC")
    texts = texts.str.strip_suffix(".0") if series.dtype.is_float() else texts
    return texts.str.strip_chars().replace("", None)


def check_choices(reading: Reading, schemas: Iterable[Schema], headers: Sequence[str]) -> None:
    """Refuses a --column or a --percent that fits none of a command's tables."""
    columns = {name: column for own in schemas for name, column in own.columns.items()}
    for name, header in reading.column.items():
        if name not in columns:
            raise NamedInputError(f"--column names {quoted(name)}: choose from {', '.join(columns)}")
        if header and not find(header, list(dict.fromkeys(headers))):
            raise NamedInputError(
                f"--column gives the header {quoted(header)} for {name}: choose from "
                f"{', '.join(map(quoted, headers))}"
            )
    shares = [*(name for name, column in columns.items() if isinstance(column, Share)), NO_PERCENT]
    for name in set(reading.percent) - set(shares):
        raise NamedInputError(f"--percent names {quoted(name)}: choose from {', '.join(shares)}")
