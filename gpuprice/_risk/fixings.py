"""The table of closing prices by underlying and date, from which Asians' past fixings are read."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.text import quoted
from gpuprice._book.columns import SPOT, UNDERLYING, Date, Number
from gpuprice._book.headers import Schema
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.tables.opening import SideTable
from gpuprice._risk.market import positions_in

_DATE = Date("date", "The day of the fixing.", aliases="fixing_date trade_date day")
_PRICE = Number(
    "price",
    "The price at which it fixed.",
    least=-SPOT.most,
    wanted="the price of that day",
    aliases="close settle settlement settlement_price closing_price fixing",
)
FIXINGS = Schema([UNDERLYING, _DATE, _PRICE], underlying="symbol")


class Fixings:
    """A bad price fails only the positions that need it."""

    def __init__(self, table: SideTable, as_of: date, warn: Callable[[str], None]) -> None:
        self._table, self._as_of = table, as_of
        read = table.read(as_of, ["underlying", "date", "price"])
        names, days = read.texts["underlying"], np.round(read.columns["date"].values * DAYS_A_YEAR)
        self._faults = table.faults(read.columns.values())
        for row in np.flatnonzero(np.isnan(days) | names.is_null().to_numpy())[:1].tolist():
            reason = self._faults.get(row, "its underlying or its date is missing")
            warn(f"{table.place(row)}: {reason}; so the row is not used")
        self._places = {
            name: place for place, name in enumerate(names.drop_nulls().unique(maintain_order=True))
        }
        prices, owners = read.columns["price"].values.copy(), positions_in(self._places, names)
        prices[list(self._faults)] = np.nan
        is_known = (
            (owners >= 0)
            & ~np.isnan(days)
            & (~np.isnan(prices) | np.isin(np.arange(days.size), list(self._faults)))
        )
        # Complex numbers sort by one part and then by the other. The last key is past any that is asked for.
        rows, keys = np.flatnonzero(is_known), (owners + 1j * days)[is_known]
        order = np.argsort(keys, kind="stable")
        self._rows, self._keys = np.append(rows[order], -1), np.append(keys[order], np.inf)
        self._prices = np.append(prices[rows[order]], np.nan)
        for place in np.flatnonzero(
            (np.diff(self._keys[:-1]) == 0) & (np.diff(self._prices[:-1]) != 0.0)
        ).tolist():
            first = int(self._keys.searchsorted(self._keys[place]))
            self._faults.setdefault(
                int(self._rows[first]),
                f"row {self._rows[place + 1] + 1} has another price for this day: remove one",
            )
            self._prices[first] = np.nan

    def closes(self, underlyings: pl.Series, rows: Indices, days: Indices) -> tuple[Floats, dict[int, str]]:
        """With `underlyings` bound, it is the Closes of _book/averages.py."""
        keys = positions_in(self._places, underlyings)[rows] + 1j * days
        places = self._keys.searchsorted(keys)
        is_found = self._keys[places] == keys
        prices, messages = np.where(is_found, self._prices[places], np.nan), dict[int, str]()
        lacking = np.flatnonzero(np.isnan(prices))
        lacking = lacking[np.lexsort((days[lacking], rows[lacking]))]
        for own, first, count in zip(
            *np.unique(rows[lacking], return_index=True, return_counts=True), strict=True
        ):
            name, day = underlyings[int(own)], self._as_of + timedelta(int(days[lacking[first]]))
            if name is None:
                message = f"underlying is missing: give one of those in {self._table.name}"
            elif is_found[lacking[first]]:
                row = int(self._rows[places[lacking[first]]])
                message = f"the fixing of {day} is unusable: {self._table.place(row)}: {self._faults[row]}"
            else:
                more = f", nor on {count - 1:,} later days" * bool(count > 1)
                message = f"{self._table.name} has no price for {quoted(name)} on {day}{more}: add it"
            messages[int(own)] = message
        return prices, messages
