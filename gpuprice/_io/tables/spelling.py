"""Reads columns of one table, block by block, however their numbers and dates are written."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.cells import Cells, Checked, Refused, check, on_each_day
from gpuprice._book.columns import (
    AS_OF,
    DAYS_LEFT,
    Calendar,
    Choice,
    Clock,
    Column,
    Date,
    Dated,
    Number,
    Schedule,
    Share,
    Time,
)
from gpuprice._book.scalars import DAYS_A_YEAR, LEAST_DATE_NUMBER, CellError
from gpuprice._io.options import Reading
from gpuprice._io.tables.date_order import MAY_HAVE_DATE, DateOrder
from gpuprice._io.tables.decimals import Decimals
from gpuprice._io.tables.percents import Percents
from gpuprice._io.tables.results import groups_of, groups_of_each
from gpuprice._io.tables.searching import any_match

# Day numbers count from here, as Polars' dates do.
EPOCH = date(1970, 1, 1)
# What exports write in place of a blank. Excel's #N/A is an error, and is not among them.
PLACEHOLDER = r"(?i)^\s*(?:n/a|-{1,3}|[\u2013\u2014]|<empty>)\s*$"
# In a table with decimal points, no other cell can need respelling.
_MAY_BE_DRESSED = rf"[,'\u2019$€£¥(\[{{<\u2013\u2014]|[nN]/|\d\s\d|-\s*$|{MAY_HAVE_DATE}"
# With this many cells left to read one by one, it pays to find the repeats first.
_WORTH_GROUPING = 1000
# With this many distinct dates, it pays to read them all at once.
_WORTH_CONVERTING = 50
# The seconds from the epoch to 1990 and to 2100. No other way of writing a date gives such a number.
_TIME_STAMPS, _SECONDS_A_DAY = (6.3e8, 4.1e9), 86_400
# New York's offset in winter. In summer it misplaces only the hour after midnight, when nothing trades.
_NEW_YORK_SECONDS = -5 * 3600


class Spelling:
    """`headers` has that of each column to read. Time stamps are in UTC, unless it `is_in_new_york`."""

    def __init__(self, headers: Mapping[Column, str], reading: Reading, separator: str = "") -> None:
        self._columns, self._reading, self._separator = {own.name: own for own in headers}, reading, separator
        # Where commas do not part the cells, the reason may be that they are decimal marks.
        self.decimals = Decimals(reading.decimal, trusts_points=separator in ("", ","))
        self.dates, self.is_in_new_york = DateOrder(reading.date_order), False
        self.percents = Percents(
            reading.percent, {own: name for own, name in headers.items() if isinstance(own, Share)}
        )

    def of(self, column: Column, header: str = "") -> Self:
        """For one more column of the same table."""
        own = type(self)({column: header}, self._reading, self._separator)
        own.decimals, own.dates, own.is_in_new_york = self.decimals, self.dates, self.is_in_new_york
        return own

    def trial(self, column: Column, series: pl.Series, order: str | None = None) -> Checked:
        """A reading from which the table learns nothing. A date is the years since EPOCH."""
        reading = replace(self._reading, date_order=order or self._reading.date_order, percent=("none",))
        own = type(self)({column: ""}, reading, self._separator)
        own.decimals.mark, own.is_in_new_york = self.decimals.mark, self.is_in_new_york
        return own.read({column.name: series}, EPOCH)[column.name]

    def day_numbers(self, series: pl.Series, order: str) -> Floats:
        return np.round(DAYS_A_YEAR * self.trial(AS_OF, series, order).values)

    def learn(self, series: Mapping[str, pl.Series], bare: Collection[str] = ()) -> None:
        """`bare` columns are known to have no date whose order does not show."""

        def texts_of(*kinds: type, but: Collection[str] = ()) -> Iterable[pl.Series]:
            names = (name for name in series if isinstance(self._columns[name], kinds) and name not in but)
            return (series[name] for name in names if series[name].dtype == pl.String)

        self.decimals.learn(texts_of(Number), texts_of(Schedule))
        self.dates.learn(texts_of(Time, Date, Schedule, Dated, but=bare))

    def read(
        self, series: Mapping[str, pl.Series], as_of: date | None, offsets: Indices | None = None
    ) -> dict[str, Checked]:
        """By name. Each row's valuation date may be `offsets` days after `as_of`."""
        series = {name: self._simplified(self._columns[name], own) for name, own in series.items()}
        # A book repeats its curves, dividends and dates from row to row, so each is looked at once.
        groups = groups_of_each(
            {
                name: own
                for name, own in series.items()
                if offsets is None and _may_repeat(self._columns[name], own)
            }
        )
        distinct = series | {name: series[name][firsts] for name, (firsts, _) in groups.items()}
        bare = {name for name in groups if not any_match(distinct[name], _MAY_BE_DRESSED)}
        self.learn(distinct, bare)
        quick = {name: self._quick(self._columns[name], own) for name, own in distinct.items()}
        self.percents.learn(
            lambda name: quick[name].to_numpy()[groups[name][1] if name in groups else slice(None)]
        )

        def read_column(name: str) -> Checked:
            column, own, numbers = self._columns[name], distinct[name], self.percents.quick(name, quick[name])
            if (
                as_of
                and offsets is not None
                and numbers.null_count()
                and isinstance(column, Time | Date | Schedule | Dated)
            ):
                return on_each_day(
                    as_of,
                    offsets,
                    lambda rows, day: self._checked(column, own[rows], numbers[rows], False, day),
                )
            if as_of and isinstance(column, Date) and name in groups and len(own) > _WORTH_CONVERTING:
                numbers = _years_until(own, as_of)
            checked = self._checked(column, own, numbers, name in bare, as_of)
            return checked.take(groups[name][1]) if name in groups else checked

        return {name: read_column(name) for name in series}

    def _simplified(self, column: Column, series: pl.Series) -> pl.Series:
        # Without its name, which Polars would read as a pattern if it looked like one.
        series = series.alias("")
        if isinstance(series.dtype, pl.Decimal):  # By way of text, which rounds correctly.
            return series.cast(pl.String).cast(pl.Float64)
        if isinstance(series.dtype, pl.Categorical | pl.Enum):
            series = series.cast(pl.String)
        if column is DAYS_LEFT and series.dtype == pl.String:
            return series.str.replace(r"(?i)\s*d(?:ays?)?\s*$", "")
        return (
            self._stamps_as_dates(series) if isinstance(column, Date) and is_time_stamps(series) else series
        )

    def _stamps_as_dates(self, series: pl.Series) -> pl.Series:
        """One that is at midnight in UTC stands for that day anywhere."""
        seconds = _seconds(series)
        seconds += _NEW_YORK_SECONDS * self.is_in_new_york * (seconds % _SECONDS_A_DAY != 0.0)
        days = pl.Series(seconds // _SECONDS_A_DAY, nan_to_null=True).cast(pl.Int32).cast(pl.Date)
        return days.cast(pl.String).fill_null(series.cast(pl.String))

    def _quick(self, column: Column, series: pl.Series) -> pl.Series:
        """What a vectorised reading makes of the cells. The others are null."""
        is_text = series.dtype == pl.String
        if isinstance(column, Choice) and is_text:
            return _positions(series, column.words)
        if not (isinstance(column, Number) and (is_text or series.dtype.is_numeric())):
            return pl.Series(np.full(len(series), np.nan), nan_to_null=True)
        numbers = self.decimals.quick(series) if is_text else series.cast(pl.Float64)
        if isinstance(column, Time) and (is_date := numbers >= LEAST_DATE_NUMBER).any():
            return numbers.set(is_date.fill_null(False), None)
        return numbers

    def _checked(
        self, column: Column, series: pl.Series, quick: pl.Series, is_bare: bool, as_of: date | None
    ) -> Checked:
        if quick.null_count() < _WORTH_GROUPING or series.dtype.is_nested() or series.dtype == pl.Object:
            return check(column, self._cells(column, series, quick, is_bare), as_of)
        firsts, places = groups_of(series)
        cells = self._cells(column, series[firsts], quick[firsts], is_bare)
        return check(column, cells, as_of).take(places)

    def _cells(self, column: Column, series: pl.Series, quick: pl.Series, is_bare: bool) -> Cells:
        if not quick.null_count():
            return Cells(np.ascontiguousarray(quick.to_numpy()), np.zeros(len(quick), dtype=bool), ())
        if quick.null_count() == len(quick):
            unread, rest = np.ones(len(quick), dtype=bool), series
        else:
            unread, rest = (nulls := quick.is_null()).to_numpy(), series.filter(nulls)
        is_percent = column.name in self.percents.scaled | self.percents.doubted
        if is_percent and rest.dtype.is_numeric():
            rest = rest.cast(pl.String)
        cells = rest.to_list()
        is_as_written = self.decimals.mark == "." and not is_percent
        has_text = rest.dtype == pl.String and rest.null_count() < len(rest)
        if has_text and not (is_as_written and is_bare):
            if is_as_written or isinstance(column, Choice | Clock | Calendar):
                rest = rest.filter(rest.str.contains(_MAY_BE_DRESSED))
            is_typed = series.dtype != pl.String
            if new := {cell: self._respell(column, cell, is_typed) for cell in rest.drop_nulls().unique()}:
                cells = list(map(new.get, cells, cells))
        return Cells(np.ascontiguousarray(quick.to_numpy()), unread, cells)

    def _respell(self, column: Column, cell: str, is_typed: bool) -> object:
        # A blank quantity is 1, which a placeholder does not mean.
        if re.match(PLACEHOLDER, cell) and column.name != "quantity":
            return None
        if isinstance(column, Choice | Clock | Calendar):
            return cell
        try:
            if isinstance(column, Dated | Schedule) and cell.lstrip().startswith(("[", "{")):
                with suppress(ValueError, RecursionError):
                    return json.loads(cell)
            text = cell if is_typed else self.dates.respell(cell)
            if not (is_typed or isinstance(column, Date)):
                text = self.decimals.respell(text)
            return self.percents.respell(column.name, text)
        except CellError as cure:
            return Refused(cell, str(cure))


def _may_repeat(column: Column, series: pl.Series) -> bool:
    """Whether a long column of texts starts with a list or a date, which are slow to search and to read."""
    if series.dtype != pl.String or len(series) < _WORTH_GROUPING:
        return False
    is_listed = isinstance(column, Dated) and ":" in str(series[0])
    return is_listed or isinstance(column, Schedule | Date)


def _positions(texts: pl.Series, words: Sequence[str]) -> pl.Series:
    """Null for any other text. A column holds few of the words, so comparing is quicker than hashing."""
    positions, left = np.zeros(len(texts)), np.ones(len(texts), dtype=bool)
    texts = texts.fill_null("") if texts.has_nulls() else texts
    for word in words:
        if left.any():
            left &= (texts != word).to_numpy()
            positions += left
    positions[left] = np.nan
    return pl.Series(positions, nan_to_null=True)


def _years_until(texts: pl.Series, as_of: date) -> pl.Series:
    """For those that are written as 2026-03-20. The others are null."""
    days = texts.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32).to_numpy() - (as_of - EPOCH).days
    is_plain = texts.str.contains(r"^[12]\d{3}-\d\d-\d\d$").fill_null(False).to_numpy()
    return pl.Series(np.where(is_plain, days / DAYS_A_YEAR, np.nan), nan_to_null=True)


def is_time_stamps(series: pl.Series) -> bool:
    """Whether it starts with a count of seconds from the epoch, or of their thousandths, and so on."""
    if not (series.dtype == pl.String or series.dtype.is_numeric()) or series.null_count() == len(series):
        return False
    first = series[0] if series[0] is not None else series.drop_nulls()[0]
    return str(first).strip()[:9].replace(".", "").isdigit() and not np.isnan(_seconds(pl.Series([first]))[0])


def _seconds(stamps: pl.Series) -> Floats:
    numbers = stamps.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False).to_numpy()
    seconds = np.full(numbers.size, np.nan)
    for unit in 1.0, 1e3, 1e6, 1e9:
        fits = (numbers > _TIME_STAMPS[0] * unit) & (numbers < _TIME_STAMPS[1] * unit)
        seconds[fits] = numbers[fits] / unit
    return seconds


def as_label(series: pl.Series) -> pl.Series:
    """As trimmed text, with null for a blank. A code such as 7203 is the same however it is stored."""
    series = series.alias("")
    if series.dtype.is_nested() or series.dtype in (pl.Object, pl.Binary, pl.Duration):
        series = pl.Series(
            [None if cell is None else str(cell) for cell in series.to_list()], dtype=pl.String
        )
    is_fraction = series.dtype.is_float() or isinstance(series.dtype, pl.Decimal)
    texts = (series.cast(pl.Float64) if is_fraction else series).cast(pl.String)
    # Few labels need any of this, and one search costs less.
    if not (is_fraction or texts.str.contains(r"[^!-~]|^(?:--|[nN]/[aA])?$").any()):
        return texts
    texts = texts.str.normalize("NFC").str.strip_chars()
    return (texts.str.strip_suffix(".0") if is_fraction else texts).replace(["", "--", "N/A", "n/a"], None)
