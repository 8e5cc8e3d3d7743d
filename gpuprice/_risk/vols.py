"""Reads the table of implied vols by underlying, expiry and strike."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, completed, or_else
from gpuprice._book.columns import (
    ABSENT,
    AS_OF,
    COLUMNS,
    LISTING,
    MATURITY,
    SPOT,
    STRIKE,
    UNDERLYING,
    VOL,
    Text,
)
from gpuprice._book.headers import Schema
from gpuprice._book.smiles import Smiles
from gpuprice._io.tables.opening import SideTable
from gpuprice._risk.market import Market, positions_in

_VOL, _SPOT = VOL.without_curves(), replace(SPOT, default=ABSENT)
_TYPE, _EXPIRY, _STATUS = COLUMNS["option_type"], COLUMNS["expiry"], Text("status", "That of implied-vol.")
# Unlike a book's `as_of`, it only picks rows. Their expiries still count from the day of the valuation.
_DAY = replace(AS_OF, name="quote_day", aliases=f"as_of {AS_OF.aliases}", guesses="")
VOLS = Schema([UNDERLYING, *LISTING[:2], _EXPIRY, MATURITY, STRIKE, _VOL, _TYPE, _SPOT, _STATUS, _DAY])
# What is read of the output of implied-vol.
_OURS = {
    name: f"used_{name}" for name in ("underlying", "option_type", "spot", "strike", "expiry", "maturity")
}
_OURS |= {"quote_day": "used_as_of", "vol": "implied_vol", "status": "status"}
# Quotes with no underlying are taken for the one whose spot is within this share of theirs.
_SAME_SPOT = 0.05
_POINT = ("underlying", "time", "strike")


class Vols:
    """A bad row fails the positions that need its underlying's vols, because the surface would be another."""

    def __init__(
        self,
        table: SideTable,
        as_of: date,
        market: Market | None,
        held: Callable[[], set[str]],
        warn: Callable[[str], None],
    ) -> None:
        """`held` gives the book's underlyings, for a table that names none."""
        points, faults = _read_points(table, as_of, market, held, warn)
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
        self.underlyings = set(self._places) - {""}
        self._faults = np.array([*(faults.get(name, "") for name in self._places), ""], dtype=object)

        owners, times = positions_in(self._places, points["underlying"]), points["time"].to_numpy()
        self.smiles = Smiles.of(owners, times, points["strike"].to_numpy(), points["vol"].to_numpy())

    def at(self, underlyings: pl.Series, time: Floats, strike: Floats) -> tuple[Checked, Indices]:
        """Blank for an underlying that has no vols; and each one's number among the `smiles`, or -1."""
        owners = positions_in(self._places, underlyings.fill_null(""))
        faults, vols = self._faults[owners], np.zeros(owners.size)
        rows = np.flatnonzero((owners >= 0) & (faults == "") & np.isfinite(time) & np.isfinite(strike))
        vols[rows] = self.smiles.at(owners[rows], time[rows], strike[rows])
        return Checked(vols, faults if any(self._faults) else None, None, owners < 0), owners


def _read_points(
    table: SideTable,
    as_of: date,
    market: Market | None,
    held: Callable[[], set[str]],
    warn: Callable[[str], None],
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The points that count, and the first fault of each underlying that has one."""
    height, headers = table.frame.height, table.frame.columns
    # The output of implied-vol may also carry its source's own vols, and rows that have no result.
    is_ours = {"implied_vol", "vol_error", "status"} <= set(headers)
    if set(_OURS.values()) <= set(headers):
        table.keep(_OURS)
    needs = [*["underlying"] * (not is_ours), "expiry or maturity", "strike", "vol"]
    read = table.read(
        as_of, needs, **({"vol": "implied_vol"} if "vol_error" in table.frame and is_ours else {})
    )
    names = read.texts.get("underlying", pl.Series(dtype=pl.String).clear(height))
    lives = [read.columns[n] for n in ("expiry", "maturity") if n in read.columns]
    columns = completed(
        read.columns | {"maturity": or_else(lives[0], lives[-1])}, [MATURITY, STRIKE, _VOL, _SPOT], height
    )
    spot = columns.pop("spot").values
    if is_ours and height and names.null_count() == height:
        name = _whose(table.name, spot, market, held())
        names = names.fill_null(name)
        if name:
            warn(f"{table.name}: its quotes name no underlying, and are taken for those of {quoted(name)}")
    for name in "spot", "forward":
        if market and name in market.columns:
            spot = np.where(np.isnan(spot), market.columns[name].values[market.rows_of(names)[0]], spot)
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
    if "quote_day" in read.columns:
        points = _of_one_day(
            points, read.columns["quote_day"].values, lambda text: warn(f"{table.name}: {text}")
        )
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


def _whose(table: str, spots: Floats, market: Market | None, held: set[str]) -> str:
    """The underlying of quotes that name none, or "" if the book names none either."""
    names = sorted(held)
    if len(names) > 1 and market is not None and "spot" in market.columns and not np.isnan(spots).all():
        rows, unknown = market.rows_of(pl.Series(names))
        is_near = np.abs(market.columns["spot"].values[rows] / np.nanmedian(spots) - 1.0) < _SAME_SPOT
        names = [name for place, name in enumerate(names) if is_near[place] and place not in unknown] or names
    if len(names) > 1:
        raise InputError(
            f"{table}: its quotes name no underlying, and could be those of {quoted(names[0])} or "
            f"{quoted(names[1])}: run implied-vol with --underlying"
        )
    return names[0] if names else ""


def _of_one_day(points: pl.DataFrame, days: Floats, warn: Callable[[str], None]) -> pl.DataFrame:
    """Each underlying's latest quotes up to today, or else its earliest. `days` are years from today."""
    day = pl.col("day")
    chosen = day.filter(day <= 0.0).max().fill_null(day.min()).over("underlying")
    dated = points.with_columns(day=pl.Series(days, nan_to_null=True).gather(points["row"]))
    kept = dated.filter((day == chosen).fill_null(True)).drop("day")
    if kept.height < points.height:
        warn(
            "it has several days' quotes, so each underlying gets those of its last day up to the "
            "valuation date"
        )
    return kept
