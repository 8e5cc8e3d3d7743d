"""Splits the change in value since an earlier run, by that run's Greeks."""

import json
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple, Self

import polars as pl

from gpuprice._base.errors import InputError
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._risk.folder import MANIFEST, POSITIONS
from gpuprice._risk.manifest import FORMAT_VERSION, file_hash
from gpuprice._risk.totals import UNDERLYING, UNITS, add_up, with_totals

CAUSES = ("spot", "vol", "rate", "time", "new", "closed", "left_out", "unexplained")
_KEY = ["underlying", "id", "contract", "strike"]
# Not a half, which is just where half a year falls.
_ROUND_UP = 0.54
# The two runs are matched in parts of about this many rows, to bound the memory.
_PART_ROWS = 400_000


class Earlier(NamedTuple):
    positions: Path
    as_of: date
    sha256: str

    @classmethod
    def of(cls, folder: Path, today: date) -> Self:
        try:
            manifest = json.loads((folder / MANIFEST).read_bytes())
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError(f"{folder} was written by a later gpuprice: upgrade this one")
            earlier = cls(
                folder / POSITIONS, date.fromisoformat(manifest["as_of"]), manifest["files"][POSITIONS]
            )
            is_whole = file_hash(earlier.positions) == earlier.sha256
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"{folder} is not a finished run: give --previous a folder with {MANIFEST} and {POSITIONS}"
            ) from None
        if not is_whole:
            raise InputError(
                f"{earlier.positions} has changed since its run: restore it, or make that run again"
            )
        if earlier.as_of > today:
            raise InputError(
                f"{folder} is as of {earlier.as_of}, after {today}: give --previous an earlier run"
            )
        return earlier


def explain(earlier: Earlier, positions: Path, today: date) -> pl.DataFrame:
    """By underlying: previous_value, plus each of CAUSES, is value."""
    old, new = _scan(earlier.positions, earlier.as_of), _scan(positions, today)
    (old_rows, old_ids), (new_rows, new_ids) = (
        own.select(pl.len(), pl.col("id").count()).collect(engine="streaming").row(0) for own in (old, new)
    )
    if not (old_ids and new_ids):
        old, new = (own.with_columns(id=pl.lit(None, pl.String)) for own in (old, new))
    parts = max(old_rows, new_rows) // _PART_ROWS + 1

    def by_part() -> Iterator[pl.DataFrame]:
        for part in range(parts):
            is_own = pl.struct(_KEY).hash() % parts == part
            before, after = (own.filter(is_own).collect(engine="streaming") for own in (old, new))
            yield add_up(map(_causes, _pairs(before, after)), "underlying")

    return with_totals(add_up(by_part(), "underlying"))


def _scan(path: Path, as_of: date) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False).select(
        UNDERLYING,
        *(pl.col(f"used_{name}").alias(name) for name in (*_KEY[1:], "maturity", "spot", "vol", "rate")),
        *("status", "price", "value", "delta", "gamma", "theta", "vega", "rho"),
        units=UNITS,
        day=(pl.col("used_maturity") * DAYS_A_YEAR + _ROUND_UP).floor() + as_of.toordinal(),
        is_dated=pl.col("used_expiry").is_not_null(),
    )


def _pairs(old: pl.DataFrame, new: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Each row of either run once, beside its match if it has one. The old run's columns end in _was.

    Rows match by their day of expiry. Those with a life in years may then match by that, or by id alone.
    Equal rows pair off in order.
    """
    by_life = pl.when("is_dated").then("day").when(pl.col("id").is_null()).then("maturity")
    terms = [name for name in new.columns if name not in _KEY]
    for is_last, life in (False, pl.col("day")), (True, by_life):
        on = [*_KEY, "life", "turn"]
        old, new = (
            own.with_columns(life=life).with_columns(turn=pl.int_range(pl.len()).over(on[:-1]))
            for own in (old, new)
        )
        pairs = new.join(
            old, on, "full", suffix="_was", nulls_equal=True, coalesce=True, maintain_order="left_right"
        )
        is_new, is_old = pl.col("status").is_not_null(), pl.col("status_was").is_not_null()
        yield pairs if is_last else pairs.filter(is_new & is_old)
        new = pairs.filter(~is_old).select(*_KEY, *terms)
        old = pairs.filter(~is_new).select(*_KEY, *(pl.col(f"{name}_was").alias(name) for name in terms))


def _causes(pairs: pl.DataFrame) -> pl.DataFrame:
    def was(name: str) -> pl.Expr:
        return pl.col(f"{name}_was")

    def moved(name: str) -> pl.Expr:
        return pl.col(name) - was(name)

    before, after, units = was("value").fill_null(0.0), pl.col("value").fill_null(0.0), pl.col("units")
    is_lost = ((pl.col("status") == "invalid") | (was("status") == "invalid")).fill_null(False)
    is_priced = was("price").is_not_null() & pl.col("price").is_not_null()
    is_kept = (is_priced & (units * was("units") > 0.0)).fill_null(False)
    smaller = units.sign() * pl.min_horizontal(units.abs(), was("units").abs())
    held = pl.when(is_kept).then(smaller).otherwise(0.0)
    causes = {
        "spot": held * moved("spot") * (was("delta") + 0.5 * was("gamma") * moved("spot")),
        "vol": held * was("vega") * moved("vol"),
        "rate": held * was("rho") * moved("rate"),
        "time": -held * was("theta") * moved("maturity"),
        "new": pl.when(~is_lost).then((units - held) * pl.col("price")),
        "closed": pl.when(~is_lost).then((held - was("units")) * was("price")),
        "left_out": pl.when(is_lost).then(after - before),
    }
    known = {name: cause.fill_nan(None).fill_null(0.0) for name, cause in causes.items()}
    market = pl.sum_horizontal(known[name] for name in CAUSES[:4])
    unexplained = pl.when(is_kept).then(held * moved("price") - market)
    known |= {"unexplained": unexplained, "change": after - before, "value": after}
    return pairs.select("underlying", previous_value=before, **known)
