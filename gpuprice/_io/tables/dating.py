"""Finds a table's valuation date, and settles the order of its dates by what the table says twice."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, blanks_of, with_faults
from gpuprice._book.columns import DAYS_LEFT
from gpuprice._book.headers import Schema
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.tables import titles
from gpuprice._io.tables.date_order import MAY_HAVE_DATE
from gpuprice._io.tables.layout import Layout
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.searching import any_match
from gpuprice._io.tables.spelling import EPOCH, Spelling
from gpuprice._io.tables.symbols import Symbols

# Vendors count the first day, or the last, or both.
DAYS_SLACK = 1.01


def settle_order(
    sample: Sample,
    schema: Schema,
    layout: Layout,
    spelling: Spelling,
    symbols: Symbols | None,
    given: date | None,
) -> None:
    """By a symbol's expiry, a count of days or years, a twin column, or the valuation date that is given."""
    dated = {
        name: [layout.found[name], *layout.twins.get(name, ())]
        for name in ("expiry", "as_of")
        if name in layout.found
    }
    columns = (sample.series_of(header) for own in dated.values() for header in own)
    if not (texts := [own for own in columns if own.dtype == pl.String and any_match(own, MAY_HAVE_DATE)]):
        return
    spelling.dates.learn(texts)
    lives = ("maturity", "days_to_expiry")
    counted = {header for name, header in layout.found.items() if name in lives}
    counted |= {
        header for header in sample.headers if (guess := schema.guess(header)) and guess.name in lives
    }
    counts = [spelling.trial(DAYS_LEFT, sample.series_of(header)).values for header in counted]
    title = titles.date_of(sample.titles)

    def agreements(order: str) -> int:
        days = {
            name: [spelling.day_numbers(sample.series_of(own), order) for own in headers]
            for name, headers in dated.items()
        }
        expiries = days.get("expiry", []) + ([symbols.day] if symbols else [])
        known = given or (title.days.get(order) if title else None)
        todays = days.get("as_of", []) + ([np.full(1, (known - EPOCH).days)] if known else [])
        hits = [own[0] == other for own in (expiries, todays) for other in own[1:]]
        if expiries and todays:
            left = expiries[0] - todays[0]
            # The count may be in days or in years.
            hits += [np.abs(left - own * unit) <= DAYS_SLACK for own in counts for unit in (1, DAYS_A_YEAR)]
        return sum(int(own.sum()) for own in hits)

    spelling.dates.keep_best(agreements)


class Dating:
    """`as_of` is the valuation date, and `origin` where it is from. If there is none, `doubt` may say why.

    With `by_row`, a row's own date wins, and `as_of` is only what the rows' dates are counted from.
    """

    def __init__(self, given: date | None, header: str | None, by_row: bool, remarks: Remarks) -> None:
        self.as_of, self.origin, self.doubt = given, "given" if given else "", ""
        self._given, self._header, self._by_row, self._remarks = given, header, by_row, remarks
        # The one date of the first rows, which a blank cell then shares.
        self._sole: date | None = None

    @property
    def is_by_row(self) -> bool:
        return self._by_row and self._header is not None

    def take_from_column(self, column: Checked) -> None:
        days = _days_among(column)
        if not days:
            faults = filter(None, () if column.faults is None else column.faults)
            self.doubt = next(faults, "")
        elif not self._given or self._by_row:
            self.as_of, self.origin = self._given or days[0], f"column {quoted(self._header)}"
            self._sole = days[0] if len(days) == 1 else None

    def take_from_titles(self, sample: Sample, spelling: Spelling, symbols_are_us: bool) -> None:
        if self.as_of or not (title := titles.date_of(sample.titles)):
            return
        days: Mapping[str, date] = {
            order: day for order, day in title.days.items() if order in spelling.dates.possible
        } or title.days
        if len(set(days.values())) > 1 and "mdy" in days and (title.is_us or symbols_are_us):
            days = {"mdy": days["mdy"]}
        if len(set(days.values())) > 1:
            choices = " or ".join(sorted({str(day) for day in days.values()}))
            self.doubt = f"the file's date {quoted(title.text)} could be {choices}"
            return
        self.as_of, self.origin, self.doubt = (
            next(iter(days.values())),
            f"the line with {quoted(title.text)}",
            "",
        )
        self._remarks.note(f"the valuation date is {self.as_of}, from {self.origin}")

    def offsets(self, column: Checked) -> tuple[Indices | None, Checked]:
        """The days from `as_of` to each row's own date, if any differs; and the column, with its faults."""
        days, header = _days_among(column), quoted(self._header)
        others = [day for day in days if day != self.as_of]
        if not self._by_row:
            if others and not self._given:
                raise InputError(
                    f"column {header} has both {self.as_of} and {others[0]}: keep one day's rows, or give "
                    "--as-of"
                )
            if others:
                self._remarks.note(
                    f"column {header} has other dates than {self.as_of}, as of which all is valued"
                )
            return None, Checked(column.values, None)
        if others and self._given:
            self._remarks.warn(
                f"column {header} is used as the valuation date, although {self._given} is given: to use "
                "that, give --column as_of="
            )
        if not (self._given or (self._sole and not others)):
            column = with_faults(column, blanks_of(column), lambda _: "as_of is missing: give the row's date")
        if not others or self.as_of is None:
            return None, column
        numbers = day_numbers(column) - (self.as_of - EPOCH).days
        return np.nan_to_num(numbers).astype(np.intp), column


def day_numbers(column: Checked) -> Floats:
    """Of dates that were read as the years since EPOCH."""
    return np.round(DAYS_A_YEAR * column.values)


def _days_among(column: Checked) -> list[date]:
    numbers = np.unique(day_numbers(column))
    return [EPOCH + timedelta(number) for number in numbers[~np.isnan(numbers)].tolist()]
