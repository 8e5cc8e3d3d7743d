"""Reads OSI option symbols, padded (`SPY   260320C00650000`) or compact."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, or_else
from gpuprice._book.scalars import DAYS_A_YEAR

TERMS = ("option_type", "strike", "expiry")
_OSI = r"^(?:O:|[.-])?(?P<root>[A-Z0-9./^$]{1,6})[\s_]*(?P<day>[0-9]{6})(?P<type>[CP])(?P<strike>[0-9]{8})$"
# A listed US option is for 100 shares, and its symbol gives the strike in thousandths.
_MULTIPLIER, _STRIKE_UNITS = 100.0, 1000.0
# A tenth of that thousandth, and well under a day in years.
_SAME_TERM = 1e-4


def with_symbols(
    columns: Mapping[str, Checked], symbols: pl.Series, as_of: date | None
) -> tuple[dict[str, Checked], pl.Series]:
    """`columns` with their blanks filled from the symbols, and the underlyings.

    A symbol of another form is taken for its underlying's own. One that contradicts its row is a fault.
    """
    root, day, kind, strike = symbols.str.to_uppercase().str.extract_groups(_OSI).struct.unnest()
    days = ("20" + day).str.to_date("%Y%m%d", strict=False).cast(pl.Float64).to_numpy()
    is_other = np.isnan(days)
    terms: dict[str, Floats] = {
        "option_type": (kind == "C").cast(pl.Float64).to_numpy(),
        "strike": strike.cast(pl.Float64).to_numpy() / _STRIKE_UNITS,
        "multiplier": np.full(days.size, _MULTIPLIER),
    }
    if as_of is not None:
        terms["expiry"] = (days - (as_of - date(1970, 1, 1)).days) / DAYS_A_YEAR

    filled, faults = dict(columns), np.full(days.size, "", dtype=object)
    if "option_type" not in columns:
        is_meant = symbols.str.contains(r"\d{6}" if "strike" in columns else "").fill_null(False)
        for row in np.flatnonzero(is_other & is_meant.to_numpy()).tolist():
            faults[row] = f"symbol is {quoted(symbols[row])}: give an OSI symbol, such as SPY260320C00650000"
    for name, values in terms.items():
        told = Checked(np.where(is_other, np.nan, values), None, None, is_other if is_other.any() else None)
        filled[name] = or_else(columns[name], told) if name in columns else told
        if name in TERMS:
            for row in np.flatnonzero(np.abs(filled[name].values - told.values) > _SAME_TERM).tolist():
                faults[row] = f"symbol is {quoted(symbols[row])}, but the row has another {name}: correct one"
    if (faults != "").any():
        filled = {"symbol": Checked(days, faults), **filled}
    return filled, root.zip_with(pl.Series(~is_other), symbols)
