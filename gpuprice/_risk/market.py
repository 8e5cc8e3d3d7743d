"""The market file: a row for each underlying, whose cells fill the blanks of its positions."""

from collections.abc import Callable
from datetime import date

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book import columns
from gpuprice._book.cells import Checked
from gpuprice._book.columns import COLUMNS, UNDERLYING
from gpuprice._book.headers import Schema
from gpuprice._io.tables.opening import SideTable
from gpuprice._io.tables.results import groups_of

_TERMS = {
    name: column for name, column in COLUMNS.items() if column.group in (columns.MARKET, columns.HESTON)
}
MARKET = Schema([UNDERLYING, *_TERMS.values()], underlying="symbol", spot="price last last_price close")


class Market:
    """A bad cell fails only the positions that need it."""

    def __init__(self, table: SideTable, as_of: date, warn: Callable[[str], None]) -> None:
        self._name = table.name
        read = table.read(as_of, ["underlying", " or ".join(_TERMS)])
        names = read.texts["underlying"]
        if names.null_count() == len(names):
            raise InputError(f"{table.name}: no row names an underlying: give a row for each")
        for row in names.is_null().arg_true().head(1):
            warn(f"{table.place(row)}: underlying is missing, so the row is not used")
        for row in (~names.is_first_distinct() & names.is_not_null()).arg_true().head(1):
            raise InputError(
                f"{table.place(row)}: underlying {quoted(names[row])} is also in row "
                f"{(names == names[row]).arg_true()[0] + 1}: keep one row for each"
            )
        self._rows = {name: row for row, name in enumerate(names) if name is not None}
        self.underlyings = set(self._rows)
        self._by_letters = {name.casefold(): name for name in self._rows}
        self.columns = {name: _placed(column, table) for name, column in read.columns.items()}

    def rows_of(self, underlyings: pl.Series) -> tuple[Indices, dict[int, str]]:
        """Each position's row, and why some have none. Those get row 0."""
        rows = positions_in(self._rows, underlyings)
        unknown = np.flatnonzero(rows < 0)
        messages = {name: self._explain(name) for name in underlyings.gather(unknown).unique()}
        return rows.clip(0), dict(
            zip(unknown.tolist(), map(messages.__getitem__, underlyings.gather(unknown)), strict=True)
        )

    def _explain(self, name: str | None) -> str:
        if name is None:
            return f"underlying is missing: give one of those in {self._name}"
        near = self._by_letters.get(name.casefold())
        cure = "add a row for it there" if near is None else f"if it is {quoted(near)}, spell it so"
        return f"underlying {quoted(name)} is not in {self._name}: {cure}"


def positions_in(places: dict[str, int], names: pl.Series) -> Indices:
    """-1 for a name that has no place. `fit` puts an apostrophe before a name that looks like a formula."""
    firsts, groups = groups_of(names)
    found = [places.get(name, places.get(f"'{name}", -1)) for name in names[firsts]]
    return np.array(found, dtype=np.intp)[groups]


def _placed(column: Checked, table: SideTable) -> Checked:
    """With its faults named by file and row. A line that could not be split is a fault in every column."""
    if not (found := table.faults([column])):
        return column
    faults = np.full(column.values.size, "", dtype=object)
    faults[list(found)] = [f"{table.place(row)}: {fault}" for row, fault in found.items()]
    return column._replace(
        faults=faults, blank=None if column.blank is None else column.blank & (faults == "")
    )
