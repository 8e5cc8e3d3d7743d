"""A local vol given as a table of spot, time and vol."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import InputError
from gpuprice._base.vol_table import VolTable
from gpuprice._book.book import LocalVol
from gpuprice._book.cells import completed
from gpuprice._book.columns import MOST_ENTRIES, SPOT, VOL, Time
from gpuprice._book.headers import Schema
from gpuprice._io.options import Reading
from gpuprice._io.tables.opening import Input, SideTable, named

_COLUMNS = (
    SPOT,
    Time(
        "time",
        "When the vol applies.",
        least=-1e3,
        most=1e3,
        wanted="years from today, or a date",
        default=None,
    ),
    # Far from the spot, a local vol can be well above any implied vol.
    replace(VOL.without_curves(), most=1e6, wanted="a yearly vol of 0 or more, such as 0.25 or 25%"),
)
_SCHEMA = Schema(_COLUMNS, vol="local_vol", time="maturity expiry date t")


def read_vol_table(given: Any, as_of: date | None, reading: Reading, warn: Callable[[str], None]) -> LocalVol:
    """From a path, a pandas, Polars or Arrow table, or a mapping of columns."""
    table = SideTable(Input.of(given, "local_vol"), _SCHEMA, replace(reading, column={}), warn)
    # A table with no time holds at every time, but only if no other column could be meant as one.
    columns = table.read(as_of, ["spot", "vol", *["time"] * (table.frame.width > 2)]).columns
    columns = completed(columns, (own for own in _COLUMNS if own.name in columns), table.frame.height)
    table.raise_first(table.faults(columns.values()))
    with named(table.name):
        if not table.frame.height:
            raise InputError("give spot, time and vol for one point or more, a row for each")
        return _surface(
            **{"time": np.zeros(table.frame.height)} | {name: own.values for name, own in columns.items()}
        )


def _surface(spot: Floats, time: Floats, vol: Floats) -> LocalVol:
    """Each time may have spots of its own."""
    order = np.lexsort((spot, time))
    repeats = np.flatnonzero((np.diff(spot[order]) == 0.0) & (np.diff(time[order]) == 0.0))
    if repeats.size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"rows {first + 1} and {second + 1} are both for spot {spot[first]:g} and time {time[first]:g}: "
            "remove one"
        )
    times, starts = np.unique(time[order], return_index=True)
    if times.size > MOST_ENTRIES:
        raise InputError(f"the table has {times.size:,} times: give at most {MOST_ENTRIES:,}")
    smiles = [(spot[rows], vol[rows]) for rows in np.split(order, starts[1:])]
    return LocalVol.of(VolTable.of(times, smiles))
