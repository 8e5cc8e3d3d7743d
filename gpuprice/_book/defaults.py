"""What a caller gives beside a book: the valuation date, a local vol, and values for what rows lack."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.book import LocalVol
from gpuprice._book.cells import Cells, Checked, check, check_fill, filled, on_each_day, or_else, with_faults
from gpuprice._book.columns import ABSENT, COLUMNS, FIXED, MATURITY, PLAIN_TERMS, STRIKE
from gpuprice._book.parsing import Value
from gpuprice._book.scalars import DAYS_A_YEAR, CellError, read_date
from gpuprice._book.two_factors import with_own_model


def filled_from(own: Mapping[str, Checked], others: Mapping[str, Checked]) -> dict[str, Checked]:
    """The columns of both, with `others` in the blank cells of `own`."""
    fills = with_own_model(own, others)
    return {
        **own,
        **{name: or_else(own[name], fill) if name in own else fill for name, fill in fills.items()},
    }


def valuation_date(cell: object) -> date | None:
    if cell is None:
        return None
    try:
        if day := read_date(cell):
            return day
        raise CellError("give a year-month-day date, such as 2026-03-20")
    except CellError as cure:
        raise InputError(f"as_of is {quoted(cell)}: {cure}") from None


class Defaults:
    """In `fills`, None means that no value was given. `names` are the terms that rows need not have."""

    def __init__(
        self, fills: Mapping[str, object], as_of: date | None = None, local_vol: LocalVol | None = None
    ) -> None:
        self.as_of, self.local_vol, self._cells = as_of, local_vol, fills
        self._offsets: Indices | None = None
        strike = STRIKE if fills.get("basket_type") is None else replace(STRIKE, least=-STRIKE.most)
        self._fills = {
            name: check_fill(strike if name == "strike" else COLUMNS[name], cell, as_of)
            for name, cell in fills.items()
            if cell is not None
        }
        if local_vol is not None:
            if "vol" in self._fills:
                raise InputError("vol and local_vol are both given: leave one out")
            self._fills["vol"] = ABSENT
        # A row may have its own maturity in either of two columns, so this one is applied after both.
        self._is_dated = "expiry" in self._fills
        lives = [self._fills.pop(name) for name in ("maturity", "expiry") if name in self._fills]
        if len(lives) > 1:
            raise InputError("maturity and expiry are both given: leave one out")
        self.maturity: Value | Floats | None = check_fill(MATURITY, lives[0], as_of) if lives else None
        # A floating strike must stay blank, so this one too is applied afterwards.
        self.strike = self._fills.get("strike")
        self.names = {*self._fills, *(["maturity"] if lives else [])}

    def days(self, height: int) -> Indices | None:
        """Each row's valuation date, as an ordinal."""
        offsets = np.zeros(height, np.intp) if self._offsets is None else self._offsets
        return None if self.as_of is None else self.as_of.toordinal() + offsets

    def on_days(self, offsets: Indices | None) -> Self:
        """For rows whose own valuation dates are so many days after `as_of`."""
        if offsets is None:
            return self
        own = copy(self)
        own._offsets = offsets
        if self._is_dated or read_date(self._cells.get("maturity")):
            own.maturity = (np.round(np.multiply(self.maturity or 0.0, DAYS_A_YEAR)) - offsets) / DAYS_A_YEAR
        return own

    def complete(self, columns: Mapping[str, Checked], height: int) -> dict[str, Checked]:
        """`columns` with no blanks, and those others that are given here or have a default."""
        fills = {
            name: self._filled(name, height)
            for name in dict.fromkeys([*columns, *PLAIN_TERMS, *self._fills])
            if name in COLUMNS and (name not in columns or columns[name].blank is not None)
        }
        whole = filled_from(columns, fills)
        if self.local_vol is not None and self._offsets is not None:
            message = (
                f"the local vol is for {self.as_of}, but the row's as_of is another day: price each day apart"
            )
            is_local = np.isnan(whole["vol"].values) & (self._offsets != 0)
            whole["vol"] = with_faults(whole["vol"], is_local, lambda _: message)
        return whole

    def _filled(self, name: str, height: int) -> Checked:
        if (
            self._offsets is None
            or self.as_of is None
            or name not in self._fills
            or self._cells.get(name) is None
        ):
            return filled(COLUMNS[name], self._fill(name), height)
        cells = Cells(np.zeros(1), np.ones(1, dtype=bool), [self._cells[name]])
        return on_each_day(
            self.as_of, self._offsets, lambda rows, day: check(COLUMNS[name], cells, day).take(0 * rows)
        )

    def dated(self, columns: Mapping[str, Checked]) -> Mask:
        """Of complete columns, the rows whose lives are counted to a date."""
        is_dated = self._is_dated & np.isnan(columns["maturity"].values)
        return is_dated | ~np.isnan(columns["expiry"].values) if "expiry" in columns else is_dated

    def place_on_surface(self, columns: Mapping[str, Checked], height: int) -> tuple[Floats, Floats]:
        """The time and the strike at which each row reads its vol. A floating strike reads at the spot."""

        def first(*sources: str | Value | Floats | None) -> Floats:
            found = np.full(height, np.nan)
            for source in sources:
                other = columns[source].values if isinstance(source, str) and source in columns else source
                if isinstance(other, float | np.ndarray):
                    found = np.where(np.isnan(found), other, found)
            return found

        is_fixed = first("strike_type", self._fill("strike_type")) == FIXED
        strike = np.where(
            is_fixed,
            first("strike", self.strike),
            first("spot", self._fill("spot"), "forward", self._fill("forward")),
        )
        return first("maturity", "expiry", self.maturity), strike

    def _fill(self, name: str) -> Value | None:
        return ABSENT if name in ("maturity", "strike") else self._fills.get(name, COLUMNS[name].default)
