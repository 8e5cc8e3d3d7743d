"""A fit's report.html. templates/ lays out what this picks."""

from typing import Any

import numpy as np
import polars as pl

from gpuprice._io.files.pages import templates_of
from gpuprice._market.tables.charts import Chart, chart
from gpuprice._market.tables.market import FittedMarket

# What keeps the page small, whatever the size of the chain. The CSV files have the rest.
_MOST_DRAWN, _MOST_SMILES, _MOST_ROWS, _MOST_QUOTES = 6, 12, 30, 160
# A smile is drawn this share of its width past its last quote with a bid.
_MARGIN = 0.04
_IS_MISS = ~pl.col("within_spread").fill_null(True) | pl.col("outlier").fill_null(False)


def summary_of(fitted: FittedMarket) -> pl.DataFrame:
    """A row for each underlying, those with the most quotes outside their spreads first."""
    return (
        fitted.outcomes.group_by("underlying", maintain_order=True)
        .agg(
            quotes=pl.len(),
            judged=pl.col("within_spread").count(),
            inside=pl.col("within_spread").sum(),
            outliers=pl.col("outlier").sum(),
            unusable=pl.col("is_bad").sum(),
        )
        .sort(pl.col("judged") - pl.col("inside"), descending=True, maintain_order=True)
    )


def report(fitted: FittedMarket, source: str) -> str:
    summary, outcomes = summary_of(fitted), fitted.outcomes.with_row_index("row", 1)
    drawn = [name for name in summary["underlying"] if name in fitted.local_vols][:_MOST_DRAWN]
    beyond = pl.max_horizontal(pl.col("bid") - pl.col("fitted_price"), pl.col("fitted_price") - pl.col("ask"))
    when = pl.coalesce(pl.col("expiry").cast(pl.String), pl.col("maturity").round(4).cast(pl.String))
    outcomes = outcomes.with_columns(when=when)
    misses = outcomes.filter(_IS_MISS).sort(
        "outlier", beyond, descending=True, nulls_last=True, maintain_order=True
    )
    misses = misses.select(
        "row",
        "underlying",
        pl.col("when").alias("expiry"),
        "strike",
        pl.col("option_type").alias("type"),
        "bid",
        "ask",
        pl.col("fitted_price").alias("fitted price"),
        (beyond / (pl.col("ask") - pl.col("bid").fill_null(0.0)))
        .replace(float("inf"), None)
        .alias("spreads outside"),
        pl.when("outlier").then(pl.lit("outlier")).alias("marked as"),
    )
    remarks = fitted.tables.forwards.drop_nulls("message").select(
        "underlying", when.alias("expiry"), "message"
    )
    return (
        templates_of(__package__)
        .get_template("report.html")
        .render(
            source=source,
            summary=summary,
            fitted=len(fitted.local_vols),
            failures=list(fitted.failures.items()),
            misses=misses,
            remarks=remarks,
            unusable=outcomes.filter("is_bad").select("row", "underlying", "message"),
            sections={name: _section(fitted, outcomes, name) for name in drawn},
            most=_MOST_ROWS,
        )
    )


def _section(fitted: FittedMarket, outcomes: pl.DataFrame, name: str) -> dict[str, Any]:
    quotes, vols, forwards, grid = (
        own.filter(pl.col("underlying") == name) for own in (outcomes, *fitted.tables[1:])
    )
    places = np.unique(np.linspace(0, forwards.height - 1, _MOST_SMILES).round().astype(int))
    smiles = [
        _smile(quotes.filter(pl.col("life") == life), vols.filter(pl.col("maturity") == life), forward)
        for life, forward in forwards[places].select("maturity", "forward").iter_rows()
    ]
    by_life = vols.partition_by("maturity")
    lives = np.array([own["maturity"][0] for own in by_life])
    at_the_money = np.array([np.interp(own["forward"][0], own["strike"], own["vol"]) for own in by_life])
    is_quoted = np.isin(lives, forwards["maturity"])
    life, forward, error, yields = (
        forwards[name].fill_null(0.0).to_numpy()
        for name in ("maturity", "forward", "forward_error", "dividend_yield")
    )
    margin = error / (forward * np.where(life > 0.0, life, np.inf))
    terms = [
        chart(
            "Vol at the money, in %, by years",
            (lives, 100 * at_the_money),
            (lives[is_quoted], *[100 * at_the_money[is_quoted]] * 2),
        ),
        chart("Forward and its error, by years", (life, forward), (life, forward - error, forward + error)),
        chart(
            "Implied yield, in %, by years",
            (life, 100 * yields),
            (life, 100 * (yields - margin), 100 * (yields + margin)),
        ),
    ]
    by_delta = grid.with_columns(pl.col("vol") * 100).pivot("point", index="tenor", values="vol")
    return {"smiles": smiles, "expiries": forwards.height, "terms": terms, "grid": by_delta}


def _smile(quotes: pl.DataFrame, smile: pl.DataFrame, forward: float) -> Chart:
    """With the quotes that are out of the money, or any that there are; and every outlier that has a vol."""
    title, vol = quotes["when"][0], pl.col("implied_vol")
    quotes = quotes.filter(vol.is_not_null()).with_columns(pl.col("outlier").fill_null(False))
    is_out = (pl.col("option_type") == "call") == (pl.col("strike") >= forward)
    is_alone = pl.len().over("strike") == 1
    quotes = quotes.filter(is_out | (is_alone & ~is_out.any()) | pl.col("outlier")).sort("strike")
    quotes = quotes.filter(
        pl.col("outlier") | (pl.int_range(pl.len()) % (1 + quotes.height // _MOST_QUOTES) == 0)
    )
    quotes = quotes.head(2 * _MOST_QUOTES)
    strikes, vols, quoted = smile["strike"].to_numpy(), smile["vol"].to_numpy(), quotes["strike"].to_numpy()
    low, high = np.quantile(strikes, [0.3, 0.7]) if quoted.size < 2 or not np.ptp(quoted) else quoted[[0, -1]]
    shown = np.linspace(low - _MARGIN * (high - low), high + _MARGIN * (high - low), _MOST_QUOTES)
    sides = quotes.select(pl.col(side).fill_null(vol) * 100 for side in ("bid_vol", "ask_vol")).to_numpy().T
    line = shown, 100 * np.interp(shown, strikes, vols)
    return chart(title, line, (quoted, sides[0], sides[1]), quotes["outlier"].to_numpy())
