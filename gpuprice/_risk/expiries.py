"""by_expiry.csv, from positions.parquet. A life in years counts for the nearest day."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import count
from pathlib import Path

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._io.tables.results import expiry_dates
from gpuprice._risk.totals import COUNTS, NUMBERS, UNDERLYING, amounts_of, blank_unpriced

# It bounds the memory, both in reading and in writing.
_ROWS_AT_ONCE = 131_072
# A row that is invalid may have any life, and a longer one gets no date.
_DATED_YEARS = 1000.0
# A key has its underlying's place above these bits, and in them its day, or 0 if it has none.
_DAY_BITS, _FIRST_DAY = 32, -(2**31)


def by_expiry(path: Path, as_of: date, underlyings: pl.Series) -> Iterator[pl.DataFrame]:
    """The table in parts, of which there is at least one. `underlyings` has each once, in order.

    A large book can have a million rows here. So one reading finds them, and another adds into them in place.
    """
    scan, names = pl.scan_parquet(path, glob=False, hive_partitioning=False), pl.Enum(underlyings)

    def parts(*columns: str) -> Iterator[tuple[Indices, pl.DataFrame]]:
        wanted = scan.select(UNDERLYING, *{"used_expiry", "used_maturity", *columns})
        for start in count(0, _ROWS_AT_ONCE):
            positions = wanted.slice(start, _ROWS_AT_ONCE).collect()
            lives = positions["used_maturity"].to_numpy()
            dates = positions["used_expiry"].fill_null(expiry_dates(as_of, lives, abs(lives) < _DATED_YEARS))
            owners = positions["underlying"].cast(names).to_physical().cast(pl.Int64).to_numpy()
            yield (
                (owners << _DAY_BITS) + (dates.cast(pl.Int64) - _FIRST_DAY).fill_null(0).to_numpy(),
                positions,
            )
            if positions.height < _ROWS_AT_ONCE:
                return

    keys = np.empty(0, np.intp)
    for own, _ in parts():
        keys = np.sort(np.concatenate([keys, own]))
        keys = keys[np.diff(keys, prepend=-1) != 0]
    sums = defaultdict[str, Floats](lambda: np.zeros(keys.size))
    for own, positions in parts(*NUMBERS, "status"):
        places = keys.searchsorted(own)
        for name, amounts in amounts_of(positions)[0].items():
            np.add.at(sums[name], places, amounts)
    for start in range(0, max(keys.size, 1), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        owners, days = np.divmod(keys[rows], 2**_DAY_BITS)
        expiry = (pl.Series(days).replace(0, None) + _FIRST_DAY).cast(pl.Date)
        columns = {"underlying": underlyings.gather(owners), "expiry": expiry}
        yield blank_unpriced(
            pl.DataFrame(columns | {name: own[rows] for name, own in sums.items()}).cast(COUNTS)
        )
