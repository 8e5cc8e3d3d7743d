"""A local vol given as a table of spot, time and vol."""

import os
import sys
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from gpuprice._arrays import Floats
from gpuprice._book.atoms import quoted
from gpuprice._book.book import LocalVol
from gpuprice._book.cells import check, from_array
from gpuprice._book.columns import Curve, Number, Time
from gpuprice._book.entries import MOST_ENTRIES
from gpuprice._book.headers import column_name
from gpuprice._errors import InputError
from gpuprice._files.reading import open_table

MOST_POINTS = 1_000_000
_MOST_TYPICAL_VOL = 5.0
_COLUMNS = {
    "spot": Number("spot", 0.0, 1e15, "a price from 0 to 1e15"),
    "time": Time("time", -1000.0, 1000.0, "years from today, or a date"),
    # Far from the spot, a local vol can be well above any implied vol.
    "vol": Curve("vol", 0.0, 1e6, "a yearly vol of 0 or more, such as 0.25 or 25%"),
}
_ALIASES = {
    "local_vol": "vol",
    "localvol": "vol",
    "maturity": "time",
    "expiry": "time",
    "date": "time",
    "t": "time",
}


def read_vol_table(table: Any, as_of: date | None) -> LocalVol:
    """From a path, a pandas, Polars or Arrow table, or a mapping of columns."""
    is_path = isinstance(table, str | os.PathLike)
    try:
        return _surface(**_checked(_read_file(os.fspath(table)) if is_path else _as_columns(table), as_of))
    except InputError as error:
        raise InputError(f"{os.fspath(table) if is_path else 'local_vol'}: {error}") from None


def _meaning(header: str) -> str:
    return _ALIASES.get(column_name(header), column_name(header))


def _read_file(path: str) -> Mapping[str, Any]:
    with open_table(path, lambda header: _meaning(header) in _COLUMNS) as source:
        frame = source.empty
        for block in source.blocks:
            for row, message in block.malformed.items():
                raise InputError(f"row {frame.height + row + 1}: {message}")
            frame = frame.vstack(block.frame)
            _check_size(frame.height)
    return frame.to_dict()


def _as_columns(table: Any) -> Mapping[str, Any]:
    if isinstance(table, pl.DataFrame):
        return table.to_dict()
    if "pyarrow" in sys.modules and isinstance(table, sys.modules["pyarrow"].Table):
        return dict(zip(table.column_names, table.columns, strict=True))
    if hasattr(table, "items"):
        return {str(header): column for header, column in table.items()}
    raise InputError(
        f"it is of type {type(table).__name__}: give a function of (spot, time), a table with the columns "
        "spot, time and vol, or the path of one"
    )


def _check_size(points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(f"the table has over {MOST_POINTS:,} points: thin it out")


def _checked(table: Mapping[str, Any], as_of: date | None) -> dict[str, Floats]:
    arrays = {}
    for header, column in table.items():
        if (name := _meaning(header)) in arrays:
            raise InputError(f"two columns mean {name}, one of them {quoted(header)}: remove or rename one")
        if name in _COLUMNS:
            arrays[name] = np.asarray(column).ravel()
    # A table with no time holds at every time, but only if no other column could be meant as one.
    needed = ("spot", "vol") if len(table) == len(arrays) else _COLUMNS
    if lacking := [name for name in needed if name not in arrays]:
        raise InputError(f"there is no column for {', '.join(lacking)}: give the columns spot, time and vol")
    size = arrays["spot"].size
    if not size or any(array.size != size for array in arrays.values()):
        raise InputError("give spot, time and vol for one point or more, a row for each")
    _check_size(size)

    columns = {"time": np.zeros(size)}
    for name, array in arrays.items():
        columns[name], faults, curves = check(_COLUMNS[name], from_array(_COLUMNS[name], array), None, as_of)
        if faults is not None:
            row = int(np.argmax(faults != ""))
            raise InputError(f"row {row + 1}: {faults[row]}")
        if curves is not None:
            raise InputError(f"row {curves.length.argmax() + 1}: vol is a curve: give a row for each time")
    if (typical := np.median(columns["vol"])) > _MOST_TYPICAL_VOL:
        raise InputError(f"vol is typically {typical:g}, which looks like a percentage: write 0.25 or 25%")
    return columns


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
    slices = [(spot[rows], vol[rows]) for rows in np.split(order, starts[1:])]

    def interpolated(at_spot: Floats, at_time: Floats) -> Floats:
        """Linear in spot and in time, and flat beyond the table."""
        position = np.interp(at_time, times, np.arange(times.size))
        earlier = position.astype(np.intp)
        vols = np.full(at_spot.shape, np.nan)
        for index in np.flatnonzero(np.bincount(earlier.ravel())).tolist():
            chosen = earlier == index
            spots = at_spot[chosen]
            before, after = (np.interp(spots, *slices[min(k, times.size - 1)]) for k in (index, index + 1))
            vols[chosen] = before + (position[chosen] - index) * (after - before)
        return vols

    return LocalVol(interpolated, times)
