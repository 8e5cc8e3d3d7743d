"""What a caller gives beside a book: the valuation date, a local vol, and values for what rows lack."""

from collections.abc import Mapping
from datetime import date

from gpuprice._book.atoms import CellError, quoted, read_date
from gpuprice._book.book import LocalVol
from gpuprice._book.cells import Cells, Checked, check, check_fill, filled
from gpuprice._book.columns import ABSENT, COLUMNS, MATURITY, STRIKE, TERMS, Value
from gpuprice._errors import InputError


def valuation_date(cell: object) -> date | None:
    if cell is None:
        return None
    try:
        if day := read_date(cell):
            return day
        raise CellError("give a year-month-day date, such as 2026-03-20")
    except CellError as cure:
        raise InputError(f"as_of is {quoted(cell)}: {cure}") from None


class Given:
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
        lives = [self._fills.pop(name) for name in ("maturity", "expiry") if name in self._fills]
        if len(lives) > 1:
            raise InputError("maturity and expiry are both given: leave one out")
        self.maturity = check_fill(MATURITY, lives[0], as_of) if lives else None
        # A floating strike must stay blank, so this one too is applied afterwards.
        self.strike = check_fill(STRIKE, fills["strike"], as_of) if "strike" in self._fills else None
        self.names = {*self._fills, *(["maturity"] if lives else [])}

    def check(self, name: str, cells: Cells) -> Checked:
        return check(COLUMNS[name], cells, self._fill(name), self.as_of)

    def complete(self, columns: Mapping[str, Checked], height: int) -> dict[str, Checked]:
        """`columns`, and those that are given here or have a default."""
        whole = dict(columns)
        for name in [*(term.name for term in TERMS), *self._fills]:
            if name not in whole:
                fill = self._fill(name)
                assert fill is not None
                whole[name] = filled(COLUMNS[name], fill, height)
        return whole

    def _fill(self, name: str) -> Value | None:
        return ABSENT if name in ("maturity", "strike") else self._fills.get(name, COLUMNS[name].default)
