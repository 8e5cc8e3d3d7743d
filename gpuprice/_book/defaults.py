"""What a caller gives beside a book: the valuation date, a local vol, and values for what rows lack."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.book import LocalVol
from gpuprice._book.cells import Checked, check_fill, filled, or_else
from gpuprice._book.columns import ABSENT, COLUMNS, FIXED, MATURITY, PLAIN_TERMS, STRIKE
from gpuprice._book.parsing import Value
from gpuprice._book.scalars import CellError, read_date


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
        self.as_of, self.local_vol = as_of, local_vol
        self._fills = {
            name: check_fill(COLUMNS[name], cell, as_of) for name, cell in fills.items() if cell is not None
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
        self.maturity = check_fill(MATURITY, lives[0], as_of) if lives else None
        # A floating strike must stay blank, so this one too is applied afterwards.
        self.strike = check_fill(STRIKE, fills["strike"], as_of) if "strike" in self._fills else None
        self.names = {*self._fills, *(["maturity"] if lives else [])}

    def complete(self, columns: Mapping[str, Checked], height: int) -> dict[str, Checked]:
        """`columns` with no blanks, and those others that are given here or have a default."""
        whole = dict(columns)
        for name in dict.fromkeys([*columns, *PLAIN_TERMS, *self._fills]):
            if name in COLUMNS and (name not in columns or columns[name].blank is not None):
                fill = filled(COLUMNS[name], self._fill(name), height)
                whole[name] = or_else(columns[name], fill) if name in columns else fill
        return whole

    def dated(self, columns: Mapping[str, Checked]) -> Mask:
        """Of complete columns, the rows whose lives are counted to a date."""
        is_dated = self._is_dated & np.isnan(columns["maturity"].values)
        return is_dated | ~np.isnan(columns["expiry"].values) if "expiry" in columns else is_dated

    def place_on_surface(self, columns: Mapping[str, Checked], height: int) -> tuple[Floats, Floats]:
        """The time and the strike at which each row reads its vol. A floating strike reads at the spot."""

        def first(*sources: str | Value | None) -> Floats:
            found = np.full(height, np.nan)
            for source in sources:
                other = columns[source].values if isinstance(source, str) and source in columns else source
                if isinstance(other, float | np.ndarray):
                    found = np.where(np.isnan(found), other, found)
            return found

        is_fixed = first("strike_type", self._fill("strike_type")) == FIXED
        strike = np.where(is_fixed, first("strike", self.strike), first("spot", self._fill("spot")))
        return first("maturity", "expiry", self.maturity), strike

    def _fill(self, name: str) -> Value | None:
        return ABSENT if name in ("maturity", "strike") else self._fills.get(name, COLUMNS[name].default)
