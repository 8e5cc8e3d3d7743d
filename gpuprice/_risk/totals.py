"""Adds a run's chunks up. The order of every sum is fixed, so that its bits are."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Codes, Floats, Indices
from gpuprice._base.settings import GREEKS
from gpuprice._book.rows import STATUS_NAMES, Status
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.tables.results import groups_of

TOTAL = "TOTAL"
UNITS = pl.col("used_quantity") * pl.col("used_multiplier")
UNDERLYING = pl.col("used_underlying").fill_null("").alias("underlying")
# In money, so that they can be compared across underlyings.
RISKS = "cash delta", "gamma, in cash delta for 1%", "vega for a point", "theta for a day"
# The last day of each.
TERMS = {
    "to 1 week": 7,
    "to 1 month": 31,
    "to 3 months": 92,
    "to 6 months": 183,
    "to 1 year": 366,
    "to 2 years": 731,
}
_ALL_TERMS = *TERMS, "later"
# The positions that the report lists for each risk, in four tables that share a screen.
_LARGEST = 5
_ROWS_ADDED_AT_ONCE = 100_000
COUNTS = pl.Schema(dict.fromkeys(("positions", "left_out", "inaccurate"), pl.Int64))
_SHOWN = (
    "source_row",
    "used_id",
    "used_underlying",
    "used_contract",
    "used_strike",
    "used_expiry",
    "used_maturity",
)
NUMBERS = (*GREEKS, "value", "error", "used_quantity", "used_multiplier", "used_spot", "used_maturity")


class Totals(NamedTuple):
    """`summary` is as in its file. `largest` has the top positions for each of RISKS, by `risk`."""

    summary: pl.DataFrame
    counts: dict[str, int]
    vega_by_term: dict[str, float]
    largest: dict[str, pl.DataFrame]


def add_up(frames: Iterable[pl.DataFrame], *keys: str) -> pl.DataFrame:
    """The other columns summed by `keys`, sorted, with null as 0. There must be at least one frame."""
    total, waiting = pl.DataFrame(), list[pl.DataFrame]()
    for frame in frames:
        waiting.append(frame)
        if sum(map(len, waiting)) > len(total) + _ROWS_ADDED_AT_ONCE:
            waiting = [total := _summed(pl.concat(waiting), keys)]
    return _summed(pl.concat(waiting), keys).sort(keys)


def _summed(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    first, groups = groups_of(*frame.select(keys))
    return frame.select(keys)[first].with_columns(
        pl.Series(
            own.name,
            np.bincount(groups, (own.fill_null(0) if own.null_count() else own).to_numpy()),
            pl.Float64,
        ).cast(own.dtype)
        for own in frame.drop(keys)
    )


def with_totals(sums: pl.DataFrame) -> pl.DataFrame:
    """After the underlyings, their total. One of them may be called TOTAL too, so a flag says."""
    every = pl.concat([sums, sums.clear(int(sums.is_empty()))])
    total = add_up([every.with_columns(underlying=pl.lit(TOTAL))], "underlying")
    return pl.concat([sums.with_columns(is_total=False), total.with_columns(is_total=True)])


def blank_unpriced(sums: pl.DataFrame) -> pl.DataFrame:
    """Where every position is left out, the amounts are unknown and not zero."""
    is_known = (pl.col("left_out") < pl.col("positions")) | (pl.col("positions") == 0)
    return sums.with_columns(pl.when(is_known).then(pl.col(pl.Float64)))


def amounts_of(positions: pl.DataFrame) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """What each position adds to the columns of a summary, and its NUMBERS.

    Both are 0 where it has no price.
    """
    numbers = {name: positions[name].to_numpy() for name in NUMBERS}
    is_priced = ~np.isnan(numbers["value"])
    if not is_priced.all() or any(positions[name].null_count() for name in GREEKS):
        numbers = {name: np.where(is_priced & ~np.isnan(own), own, 0.0) for name, own in numbers.items()}
    units, spot = numbers["used_quantity"] * numbers["used_multiplier"], numbers["used_spot"]
    with np.errstate(all="ignore"):
        greeks = {name: numbers[name] * units for name in GREEKS}
        amounts = {
            "positions": np.ones(is_priced.size),
            "left_out": 1.0 * ~is_priced,
            "inaccurate": 1.0 * (positions["status"] == STATUS_NAMES[Status.INACCURATE]).to_numpy(),
            "value": numbers["value"],
            "error": numbers["error"] * np.abs(units),
            **greeks,
            "cash_delta": greeks["delta"] * spot,
            "cash_gamma": greeks["gamma"] * spot**2 / 100,
        }
    return amounts, numbers


def by_scenario(
    parts: Iterable[tuple[pl.DataFrame, pl.DataFrame]], summary: pl.DataFrame, names: Sequence[str]
) -> pl.DataFrame:
    """scenario_pnl.csv, from each chunk's sums by underlying, and its sums for each of those by scenario."""
    places = {name: place for place, name in enumerate(summary["underlying"][:-1])}
    sums = defaultdict[str, Floats](lambda: np.zeros((summary.height, len(names))))
    for underlyings, amounts in parts:
        rows = [places[name] for name in underlyings["underlying"]]
        for own in amounts:
            sums[own.name][rows] += own.to_numpy().reshape(len(rows), len(names))
    for total in sums.values():
        total[-1] = total[:-1].sum(axis=0)
    scenario, owner = np.indices((len(names), summary.height)).reshape(2, -1)
    keys = {"scenario": pl.Series(names).gather(scenario), "underlying": summary["underlying"].gather(owner)}
    columns = {name: own.T.ravel() for name, own in sums.items()} | {"is_total": owner == len(places)}
    return blank_unpriced(pl.DataFrame(keys | columns).cast(COUNTS).head(owner.size * bool(places)))


def chunk_totals(
    positions: pl.DataFrame, status: Codes, names: pl.Series, owners: Indices
) -> dict[str, pl.DataFrame]:
    """The small tables that `total_up` needs of a chunk. Each row's underlying is names[owner]."""
    amounts, numbers = amounts_of(positions)
    sums = {name: np.bincount(owners, own, len(names)).astype(np.float64) for name, own in amounts.items()}
    in_money = (
        amounts["cash_delta"],
        amounts["cash_gamma"],
        amounts["vega"] / 100,
        amounts["theta"] / DAYS_A_YEAR,
    )

    terms = np.searchsorted(list(TERMS.values()), np.round(numbers["used_maturity"] * DAYS_A_YEAR))
    tops = [_largest(np.abs(own)) for own in in_money]
    largest = positions[list(_SHOWN)][np.concatenate(tops)].hstack(
        [
            pl.Series("risk", np.concatenate([own[rows] for own, rows in zip(in_money, tops, strict=True)])),
            pl.Series(
                "kind", [name for name, rows in zip(RISKS, tops, strict=True) for _ in rows], pl.String
            ),
        ]
    )
    counts = zip(STATUS_NAMES.tolist(), np.bincount(status, minlength=len(Status)).tolist(), strict=True)
    vegas = zip(
        _ALL_TERMS, np.bincount(terms, in_money[2], len(_ALL_TERMS)).astype(np.float64).tolist(), strict=True
    )
    work = pl.DataFrame([dict([*counts, *vegas])])
    return {
        "sums": pl.DataFrame({"underlying": names, **sums}).cast(COUNTS),
        "largest": largest,
        "work": work,
    }


def _largest(sizes: Floats) -> Indices:
    least = np.partition(sizes, -_LARGEST)[-_LARGEST] if sizes.size > _LARGEST else 0.0
    rows = np.flatnonzero((sizes >= least) & (sizes > 0.0))
    return rows[np.argsort(-sizes[rows], kind="stable")[:_LARGEST]]


def total_up(sums: Iterable[pl.DataFrame], largest: pl.DataFrame, work: pl.DataFrame) -> Totals:
    """From the tables of `chunk_totals`, in the order of the chunks."""
    counts = {name: sum(work[name]) for name in sorted(STATUS_NAMES.tolist())}
    ranked = largest.sort(pl.col("risk").abs(), descending=True, maintain_order=True)
    return Totals(
        blank_unpriced(with_totals(add_up(sums, "underlying"))),
        {"ok": 0} | {name: own for name, own in counts.items() if own},
        {name: sum(work[name]) for name in _ALL_TERMS},
        {name: ranked.filter(kind=name).drop("kind").head(_LARGEST) for name in RISKS},
    )
