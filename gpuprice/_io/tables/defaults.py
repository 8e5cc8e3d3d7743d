"""Reads what a caller gives beside a book."""

import warnings
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import InputError, unnamed
from gpuprice._book.book import LocalVol
from gpuprice._book.defaults import Defaults, valuation_date
from gpuprice._io.options import Reading


class Given(NamedTuple):
    """All that a caller says beside a table. A term that is None is not given."""

    terms: Mapping[str, object]
    as_of: object
    local_vol: object
    reading: Reading

    @property
    def names(self) -> set[str]:
        """Those of the columns that rows need not have."""
        names = {name for name, term in self.terms.items() if term is not None}
        others = {"vol": self.local_vol, "as_of": self.as_of}
        return names | {name for name, own in others.items() if own is not None}

    def defaults(self, as_of: date | None, warn: Callable[[str], None]) -> Defaults:
        """`as_of` may have come from the table."""
        with unnamed():
            return read_defaults(self.terms, as_of, self.local_vol, self.reading, warn)


def read_defaults(
    fills: Mapping[str, object],
    as_of: object,
    local_vol: object,
    reading: Reading | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Defaults:
    """`local_vol` is a function, a table, a table's path, or None."""
    today = valuation_date(as_of)
    if local_vol is None:
        return Defaults(fills, today)
    if callable(local_vol):
        return Defaults(fills, today, LocalVol(_over_arrays(local_vol), None))
    # It needs Polars, which `price` otherwise does without.
    from gpuprice._io.tables.local_vol import read_vol_table

    return Defaults(fills, today, read_vol_table(local_vol, today, reading or Reading(), warn))


def _over_arrays(function: Callable[..., Any]) -> Callable[[Floats, Floats], Floats]:
    def vol(spot: Floats, time: Floats) -> Floats:
        # Flat copies, so that the function can neither depend on the layout nor change the caller's arrays.
        spots, times = spot.flatten(), time.flatten()
        try:
            vols = function(spots, times)
        except (TypeError, ValueError):  # It may be written for one number at a time, with `math` or `if`.
            vols = list(map(function, spots.tolist(), times.tolist()))
        try:
            return np.broadcast_to(np.asarray(vols, dtype=np.float64), spots.shape).reshape(spot.shape)
        except (TypeError, ValueError):
            raise InputError(
                "local_vol(spot, time) must return one number for each element of spot"
            ) from None

    return vol
