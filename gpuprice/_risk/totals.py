"""Adds a run's chunks up. The order of every sum is fixed, so that its bits are."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.settings import GREEKS
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.tables.results import groups_of

TOTAL = "TOTAL"
UNITS = pl.col("used_quantity") * pl.col("used_multiplier")
UNDERLYING = pl.col("used_underlying").fill_null("").alias("underlying")
# In money, so that they can be compared across underlyings.
RISKS = {
    "cash delta": pl.col("delta") * UNITS * pl.col("used_spot"),
    "gamma, in cash delta for 1%": pl.col("gamma") * UNITS * pl.col("used_spot") ** 2 / 100,
    "vega for a point": pl.col("vega") * UNITS / 100,
    "theta for a day": pl.col("theta") * UNITS / DAYS_A_YEAR,
}
# The last day of each.
TERMS = {
    "to 1 week": 7,
    "to 1 month": 31,
    "to 3 months": 92,
    "to 6 months": 183,
    "to 1 year": 366,
    "to 2 years": 731,
}
# The positions that the report lists for each risk, in four tables that share a screen.
_LARGEST = 5
_SHOWN = (
    "source_row",
    "used_id",
    "used_underlying",
    "used_contract",
    "used_strike",
    "used_expiry",
    "used_maturity",
)
_NEEDED = (*_SHOWN, *GREEKS, "error", "value", "status", "used_quantity", "used_multiplier", "used_spot")


class Totals(NamedTuple):
    """`summary` is as in its file. `largest` has the top positions for each of RISKS, by `risk`."""

    summary: pl.DataFrame
    counts: dict[str, int]
    vega_by_term: dict[str, float]
    largest: dict[str, pl.DataFrame]


def add_up(frames: Iterable[pl.DataFrame], *keys: str) -> pl.DataFrame:
    """The other columns summed by `keys`, sorted, with null as 0. There must be at least one frame."""
    total = None
    for frame in frames:
        frame = frame if total is None else pl.concat([total, frame])
        first, groups = groups_of(*frame.select(keys))
        total = frame.select(keys)[first].with_columns(
            pl.Series(own.name, np.bincount(groups, own.fill_null(0).to_numpy()), pl.Float64).cast(own.dtype)
            for own in frame.drop(keys)
        )
    assert total is not None
    return total.sort(keys)


def with_totals(sums: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame:
    """After each group's underlyings, their total. One of them may be called TOTAL too, so a flag says."""
    zero = sums.clear(int(sums.is_empty() and not by))
    total = add_up([pl.concat([sums, zero]).with_columns(underlying=pl.lit(TOTAL))], *by, "underlying")
    rows = pl.concat([sums.with_columns(is_total=False), total.with_columns(is_total=True)])
    return rows.sort(*by, "is_total", maintain_order=True)


def blank_unpriced(sums: pl.DataFrame) -> pl.DataFrame:
    """Where every position is left out, the amounts are unknown and not zero."""
    is_known = (pl.col("left_out") < pl.col("positions")) | (pl.col("positions") == 0)
    return sums.with_columns(pl.when(is_known).then(pl.col(pl.Float64)))


def total_up(parts: Sequence[Path]) -> Totals:
    by_underlying = by_status = pl.DataFrame()
    vegas, largest = np.zeros(len(TERMS) + 1), dict[str, pl.DataFrame]()
    for part in parts:
        frame = pl.read_parquet(part, columns=list(_NEEDED), glob=False)
        is_priced = pl.col("value").is_not_null()
        sums = frame.select(
            UNDERLYING,
            positions=pl.repeat(1, pl.len(), dtype=pl.Int64),
            left_out=(~is_priced).cast(pl.Int64),
            inaccurate=(pl.col("status") == "inaccurate").cast(pl.Int64),
            value="value",
            error=pl.col("error") * UNITS.abs(),
            **{name: pl.col(name) * UNITS for name in GREEKS},
            cash_delta=RISKS["cash delta"],
        )
        by_underlying = add_up([by_underlying.vstack(sums)], "underlying")
        by_status = by_status.vstack(frame["status"].value_counts().cast({"count": pl.Int64}))

        frame = frame.filter(is_priced)
        terms = np.searchsorted(list(TERMS.values()), (frame["used_maturity"] * DAYS_A_YEAR).round())
        vegas += np.bincount(
            terms, frame.select(RISKS["vega for a point"]).to_series().fill_null(0), vegas.size
        )
        for name, risk in RISKS.items():
            sizes = np.nan_to_num(frame.select(risk.abs()).to_series().to_numpy())
            least = np.partition(sizes, -_LARGEST)[-_LARGEST] if sizes.size > _LARGEST else 0.0
            own = frame.filter((sizes >= least) & (sizes > 0.0)).select(*_SHOWN, risk=risk)
            own = largest.get(name, pl.DataFrame()).vstack(own)
            largest[name] = own.sort(pl.col("risk").abs(), descending=True, maintain_order=True).head(
                _LARGEST
            )
    counts = {"ok": 0} | dict(add_up([by_status], "status").iter_rows())
    by_term = dict(zip([*TERMS, "later"], vegas.tolist(), strict=True))
    return Totals(blank_unpriced(with_totals(by_underlying)), counts, by_term, largest)
