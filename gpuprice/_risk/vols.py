"""Implied vols by underlying, expiry and strike, interpolated in total variance."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._book.cells import Checked, completed, or_else
from gpuprice._book.columns import ABSENT, COLUMNS, MATURITY, SPOT, STRIKE, SYMBOL, UNDERLYING, VOL, Text
from gpuprice._book.headers import Schema
from gpuprice._book.lists import between, bracket
from gpuprice._io.tables.opening import SideTable
from gpuprice._risk.market import Market, positions_in

_VOL, _SPOT = VOL.without_curves(), replace(SPOT, default=ABSENT)
_TYPE, _EXPIRY, _STATUS = COLUMNS["option_type"], COLUMNS["expiry"], Text("status", "That of implied-vol.")
VOLS = Schema([UNDERLYING, SYMBOL, _EXPIRY, MATURITY, STRIKE, _VOL, _TYPE, _SPOT, _STATUS])
_POINT = ("underlying", "time", "strike")


class Vols:
    """A bad row fails the positions that need its underlying's vols, because the surface would be another."""

    def __init__(self, table: SideTable, as_of: date, market: Market | None) -> None:
        points, faults = _read_points(table, as_of, market)
        is_rival = pl.col("vol").n_unique().over(_POINT) > 1
        for (name, *_), rivals in points.filter(is_rival).group_by(_POINT, maintain_order=True):
            first, second = rivals.unique("vol", maintain_order=True)["row"][:2]
            faults.setdefault(
                str(name),
                f"{table.place(second)}: row {first + 1} has another vol for this point: remove one",
            )
        if points.is_empty() and not faults:
            raise InputError(f"{table.name}: no row has a vol for today or later: give some, or leave it out")
        points = points.unique(_POINT).sort(_POINT)
        names = [*points["underlying"].unique(maintain_order=True), *faults]
        self._places = {name: place for place, name in enumerate(dict.fromkeys(names))}
        self.underlyings = set(self._places)
        self._faults = np.array([*(faults.get(name, "") for name in self._places), ""], dtype=object)

        owners, times = positions_in(self._places, points["underlying"]), points["time"].to_numpy()
        starts_smile = (np.diff(owners, prepend=-1) != 0) | (np.diff(times, prepend=-1.0) != 0.0)
        self._owners, self._times = owners[starts_smile], times[starts_smile]
        self._smiles, self._strikes = np.cumsum(starts_smile) - 1, points["strike"].to_numpy()
        self._variances = points["vol"].to_numpy() ** 2

    def at(self, underlyings: pl.Series, time: Floats, strike: Floats) -> Checked:
        """Blank for an underlying that has no vols. They are flat beyond its strikes and its expiries."""
        owners = positions_in(self._places, underlyings)
        faults, vols = self._faults[owners], np.zeros(owners.size)
        rows = np.flatnonzero((owners >= 0) & (faults == "") & np.isfinite(time) & np.isfinite(strike))
        before, after = bracket(self._owners, self._times, owners[rows], time[rows])
        first, second = (self._on_smile(smiles, strike[rows]) for smiles in (before, after))
        vols[rows] = np.sqrt(between(self._times[before], self._times[after], first, second, time[rows]))
        return Checked(vols, faults if any(self._faults) else None, None, owners < 0)

    def _on_smile(self, smiles: Indices, strike: Floats) -> Floats:
        below, above = bracket(self._smiles, self._strikes, smiles, strike)
        gap = np.where(below < above, self._strikes[above] - self._strikes[below], np.inf)
        rise = self._variances[above] - self._variances[below]
        variance: Floats = self._variances[below] + rise * (strike - self._strikes[below]) / gap
        return variance


def _read_points(table: SideTable, as_of: date, market: Market | None) -> tuple[pl.DataFrame, dict[str, str]]:
    """The points that count, and the first fault of each underlying that has one."""
    height, headers = table.frame.height, table.frame.columns
    # The output of implied-vol may also carry its source's own vols, and rows that have no result.
    is_ours = {"implied_vol", "vol_error", "status"} <= set(headers)
    needs = ["underlying", "expiry or maturity", "strike", "vol"]
    read = table.read(as_of, needs, **({"vol": "implied_vol"} if is_ours else {}))
    names = read.texts["underlying"]
    lives = [read.columns[n] for n in ("expiry", "maturity") if n in read.columns]
    columns = completed(
        read.columns | {"maturity": or_else(lives[0], lives[-1])}, [MATURITY, STRIKE, _VOL, _SPOT], height
    )
    spot = columns.pop("spot").values
    if market is not None and "spot" in market.columns:
        spot = np.where(np.isnan(spot), market.columns["spot"].values[market.rows_of(names)[0]], spot)
    numbers = {
        "time": columns["maturity"].values,
        **{name: columns[name].values for name in ("strike", "vol")},
    }
    is_call = read.columns["option_type"].values if "option_type" in read.columns else None
    points = pl.DataFrame({"underlying": names, **numbers, "is_call": is_call, "spot": spot}).with_row_index(
        "row"
    )
    points = points.cast({"is_call": pl.Float64}).fill_nan(None)
    if is_ours:
        points = points.filter(read.texts["status"] == "ok")
    elif (blank := read.columns["vol"].blank) is not None:  # There is no quote for that point.
        points = points.filter(pl.Series(~blank) | pl.col("row").is_in(list(table.malformed)))
    points = points.filter((pl.col("time") >= 0.0).fill_null(True))
    for row in points.filter(pl.col("underlying").is_null())["row"].head(1):
        raise InputError(f"{table.place(row)}: underlying is missing: give one in every row")

    found, faults = table.faults(columns.values()), dict[str, str]()
    is_bad = pl.col("row").is_in(list(found))
    for row, name in points.filter(is_bad).select("row", "underlying").iter_rows():
        faults.setdefault(name, f"{table.place(row)}: {found[row]}")
    # Quotes that are in the money count only in a smile that has a single type.
    is_in_money = (pl.col("is_call") == 1.0) == (pl.col("strike") < pl.col("spot"))
    has_both = pl.col("is_call").n_unique().over(_POINT[:2]) > 1
    return points.filter(~is_bad).filter(~(is_in_money.fill_null(False) & has_both)), faults
