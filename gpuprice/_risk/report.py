"""report.html: one page, with no script and nothing to fetch. templates/ lays out what this picks."""

import math
from collections.abc import Iterable
from typing import Any

import polars as pl

from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.files.pages import templates_of
from gpuprice._risk import folder
from gpuprice._risk.change import CAUSES
from gpuprice._risk.results import Revaluation
from gpuprice._risk.scenario_charts import distribution, heat_map, shares_of_shortfall
from gpuprice._risk.scenarios import Scenarios

# What fits a screen or two, whatever the size of the book. The CSV files have the rest.
_MOST_BARS, _MOST_ROWS, _MOST_SCENARIO_COLUMNS = 12, 30, 7
_NAME = pl.when("is_total").then(pl.lit("Total")).otherwise(pl.col("underlying").replace("", "(none)"))
_SUMMARY = {
    "underlying": _NAME,
    "positions": pl.col("positions"),
    "left out": pl.col("left_out"),
    "value": pl.col("value"),
    "estimated error": pl.col("error"),
    "cash delta": pl.col("cash_delta"),
    "cash gamma for 1%": pl.col("cash_gamma"),
    "vega for a point": pl.col("vega") / 100,
    "theta for a day": pl.col("theta") / DAYS_A_YEAR,
    "rho for 1%": pl.col("rho") / 100,
}


def report(run: Revaluation, scenarios: Scenarios | None) -> str:
    summary, failures = run.totals.summary, run.failures.head(_MOST_ROWS)
    charts: dict[str, Iterable[tuple[Any, ...]]] = {}
    for name in "value", "cash delta":
        largest = _by_size(summary[:-1], _SUMMARY[name]).head(_MOST_BARS)
        charts[f"{name.capitalize()} by underlying"] = largest.select(_NAME, _SUMMARY[name]).rows()
    charts["Vega for a point, by expiry"] = run.totals.vega_by_term.items()
    parts: dict[str, Any] = {
        "underlyings": _largest(summary, pl.col("value"), _MOST_ROWS).select(**_SUMMARY),
        "failures": failures.select(own.name for own in failures if own.null_count() < len(own)),
        "risks": {name: [_risk(*row) for row in own.rows()] for name, own in run.totals.largest.items()},
        "inputs": [
            (role, own["name"], own.get("sha256", "")[:16]) for role, own in run.manifest["inputs"].items()
        ],
    }
    if run.exercise_count:
        parts["exercises"] = [
            (
                *_risk(
                    row["row"],
                    row["id"],
                    row["underlying"],
                    row["contract"],
                    row["strike"],
                    row["expiry"],
                    None,
                    0.0,
                )[:2],
                row["action"],
                str(row["date"]),
                row["reason"],
                row["at_stake"],
            )
            for row in run.exercises.head(_MOST_BARS).iter_rows(named=True)
        ]
    if run.scenarios is not None and scenarios:
        totals = run.scenarios.filter("is_total")
        grid = parts["grid"] = heat_map(
            scenarios.common_shocks(), dict(totals.select("scenario", "pnl").iter_rows())
        )
        # The points of a grid are not draws, so their distribution means nothing.
        if run.var is not None or not grid or 2 * grid.scenarios < totals.height:
            parts["spread"] = distribution(totals["pnl"].to_numpy(), run.var)
        if run.var is not None and (var := run.var.filter("is_total").drop_nulls()).height:
            parts["var"] = [
                (f"{100 * level:g}%", *others)
                for level, *others in var.select(
                    "level", "var", "expected_shortfall", "error", "scenario"
                ).iter_rows()
            ]
            parts["shares"] = shares_of_shortfall(run.scenarios, totals.height, var["level"][-1])[:_MOST_BARS]
        parts["scenarios"] = _scenarios(run.scenarios)
        charts["P&L by scenario" if totals.height <= _MOST_BARS else "P&L of the worst scenarios"] = [
            row[:2] for row in parts["scenarios"]["rows"][:_MOST_BARS]
        ]
    if run.change is not None:
        shown = _largest(run.change, pl.col("change"), _MOST_ROWS)
        parts["change"] = shown.select(_NAME.alias("underlying"), *CAUSES, "change")
    return _TEMPLATES.get_template("report.html").render(run=run, charts=charts, folder=folder, **parts)


def _largest(sums: pl.DataFrame, size: pl.Expr, count: int) -> pl.DataFrame:
    """So many underlyings, the largest first, and then the total."""
    return _by_size(sums[:-1], size).head(count).vstack(sums[-1:])


def _by_size(sums: pl.DataFrame, size: pl.Expr) -> pl.DataFrame:
    return sums.sort(size.abs(), descending=True, nulls_last=True, maintain_order=True)


def _scenarios(pnl: pl.DataFrame) -> dict[str, Any]:
    """The worst scenarios, with a column for each of the most exposed underlyings."""
    totals, parts = pnl.filter("is_total"), pnl.filter(~pl.col("is_total"))
    worst = totals.sort("pnl", nulls_last=True, maintain_order=True).head(_MOST_ROWS)
    exposed = _by_size(parts, pl.col("pnl"))["underlying"].unique(maintain_order=True)
    names = exposed.head(_MOST_SCENARIO_COLUMNS).to_list()
    shown = parts.filter(pl.col("underlying").is_in(names)).select("scenario", "underlying", "pnl")
    cells = {(scenario, name): amount for scenario, name, amount in shown.iter_rows()}
    rows = [
        (scenario, total, *(cells[scenario, name] for name in names), left_out)
        for scenario, total, left_out in worst.select("scenario", "pnl", "left_out").iter_rows()
    ]
    names = [name or "(none)" for name in names]
    return {"names": names, "rows": rows, "count": totals.height, "underlyings": len(exposed)}


def _risk(
    row: int, label: str, name: str, kind: str, strike: float, day: Any, years: float | None, risk: float
) -> Any:
    terms = (
        name,
        str(day or ("" if years is None else f"{years:.3g} years")),
        f"{strike:g}" if strike else None,
        kind,
    )
    return label or f"row {row:,}", " ".join(filter(None, terms)), risk


_TEMPLATES = templates_of(__package__)
_TEMPLATES.filters |= {
    "shock": lambda share: f"{100 * share:+z.3g}%".replace("-", "\N{MINUS SIGN}").replace("+0%", "0%"),
    "drawable": lambda bars: [own for own in bars if own[1] is not None and math.isfinite(own[1])],
}
