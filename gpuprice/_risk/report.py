"""report.html: one page, with no script and nothing to fetch."""

from collections.abc import Iterator
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

import polars as pl

from gpuprice._base.text import counted
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._risk.change import CAUSES
from gpuprice._risk.folder import CHANGE, FAILURES, SCENARIO_PNL, SUMMARY
from gpuprice._risk.markup import bars, figures, table, tag
from gpuprice._risk.results import Revaluation

_MOST_BARS, _MOST_ROWS, _MOST_SCENARIO_COLUMNS = 12, 30, 7
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_NAME = pl.when("is_total").then(pl.lit("Total")).otherwise(pl.col("underlying").replace("", "(none)"))
_SUMMARY = {
    "underlying": _NAME,
    "positions": pl.col("positions"),
    "left out": pl.col("left_out"),
    "value": pl.col("value"),
    "estimated error": pl.col("error"),
    "cash delta": pl.col("cash_delta"),
    "vega for a point": pl.col("vega") / 100,
    "theta for a day": pl.col("theta") / DAYS_A_YEAR,
    "rho for 1%": pl.col("rho") / 100,
}


def report(revaluation: Revaluation) -> str:
    title, style = f"Valuation as of {revaluation.manifest['as_of']}", tag("style")
    style.text = files(__package__).joinpath("templates/report.css").read_text()
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        style,
    )
    sections = _overview, _failures, _underlyings, _scenarios, _change, _risks, _sources
    body = tag("body", tag("h1", title), *(part for section in sections for part in section(revaluation)))
    return f"<!DOCTYPE html>\n{tostring(tag('html', head, body, lang='en'), 'unicode', method='html')}\n"


def _overview(revaluation: Revaluation) -> Iterator[Element]:
    summary = revaluation.totals.summary
    total = summary.select(**_SUMMARY).row(-1, named=True)
    positions, inaccurate = counted(total["positions"], "position"), summary["inaccurate"][-1]
    gaps = [f"{total['left out']:,} of {positions} left out of the totals"] * bool(total["left out"])
    gaps += [f"{counted(inaccurate, 'price')} short of the tolerance"] * bool(inaccurate)
    if in_scenarios := revaluation.failure_count - total["left out"] - inaccurate:
        gaps.append(f"{counted(in_scenarios, 'failure')} in scenarios")
    if gaps:
        yield tag(
            "p",
            f"Incomplete: {'; '.join(gaps)}. ",
            tag("a", "See the failures.", href="#failures"),
            kind="bad",
        )
    else:
        yield tag("p", f"Complete: {positions}, all valued within the tolerance.", kind="good")

    tiles = {"value": total["value"]}
    if revaluation.change is not None:
        tiles["change"] = revaluation.change["change"][-1]
    tiles |= {
        name: total[name] for name in ("cash delta", "vega for a point", "theta for a day", "estimated error")
    }
    yield tag(
        "dl",
        *(tag("div", tag("dt", name), tag("dd", figures([own])[0] or "none")) for name, own in tiles.items()),
    )

    charts = [
        bars(
            f"{name.capitalize()} by underlying",
            _largest(summary, _SUMMARY[name], _MOST_BARS)[:-1].select(_NAME, _SUMMARY[name]).iter_rows(),
        )
        for name in ("value", "cash delta")
    ]
    charts.append(bars("Vega for a point, by expiry", revaluation.totals.vega_by_term.items()))
    if revaluation.scenarios is not None:
        charts.append(
            bars(
                "P&L by scenario",
                _worst(revaluation.scenarios, _MOST_BARS).select("scenario", "pnl").iter_rows(),
            )
        )
    yield tag("div", *charts, kind="pair")


def _largest(sums: pl.DataFrame, size: pl.Expr, count: int) -> pl.DataFrame:
    """So many underlyings, the largest first, and then the total."""
    return (
        sums[:-1]
        .sort(size.abs(), descending=True, nulls_last=True, maintain_order=True)
        .head(count)
        .vstack(sums[-1:])
    )


def _worst(scenarios: pl.DataFrame, count: int) -> pl.DataFrame:
    return scenarios.filter("is_total").sort("pnl", nulls_last=True, maintain_order=True).head(count)


def _more(count: int, shown: int, what: str, file: str) -> Iterator[Element]:
    if count > shown:
        yield tag("p", f"These are {shown:,} of {count:,} {what}. {file} has them all.", kind="note")


def _failures(revaluation: Revaluation) -> Iterator[Element]:
    if revaluation.failure_count:
        failures = revaluation.failures.head(_MOST_ROWS)
        failures = failures.select(own.name for own in failures if own.null_count() < len(own))
        yield tag("h2", "Failures", id="failures")
        yield table(failures.columns, failures.iter_rows())
        yield from _more(revaluation.failure_count, failures.height, "failures", FAILURES)


def _underlyings(revaluation: Revaluation) -> Iterator[Element]:
    summary = revaluation.totals.summary
    yield tag("h2", "By underlying")
    yield table(
        list(_SUMMARY),
        _largest(summary, pl.col("value"), _MOST_ROWS).select(**_SUMMARY).iter_rows(),
        has_total=True,
    )
    yield from _more(summary.height - 1, _MOST_ROWS, "underlyings, the largest by value", SUMMARY)


def _scenarios(revaluation: Revaluation) -> Iterator[Element]:
    if (scenarios := revaluation.scenarios) is None:
        return
    worst, by_name = _worst(scenarios, _MOST_ROWS), scenarios.filter(~pl.col("is_total"))
    by_size = by_name.sort(pl.col("pnl").abs(), descending=True, nulls_last=True, maintain_order=True)
    names = by_size["underlying"].unique(maintain_order=True).head(_MOST_SCENARIO_COLUMNS).to_list()
    shown = by_name.filter(pl.col("underlying").is_in(names)).select("scenario", "underlying", "pnl")
    cells = {(scenario, name): pnl for scenario, name, pnl in shown.iter_rows()}
    rows = [
        (scenario, pnl, *(cells[scenario, name] for name in names), left_out)
        for scenario, pnl, left_out in worst.select("scenario", "pnl", "left_out").iter_rows()
    ]
    yield tag("h2", "Scenario P&L")
    yield table(["scenario", "total", *(name or "(none)" for name in names), "left out"], rows)
    yield from _more(int(scenarios["is_total"].sum()), len(rows), "scenarios, the worst", SCENARIO_PNL)
    yield from _more(
        by_name["underlying"].n_unique(), len(names), "underlyings, the most exposed", SCENARIO_PNL
    )


def _change(revaluation: Revaluation) -> Iterator[Element]:
    if (change := revaluation.change) is None:
        return
    yield tag("h2", f"Change since {revaluation.manifest['previous']['as_of']}")
    yield tag(
        "div", bars("By cause", ((name.replace("_", " "), change[name][-1]) for name in CAUSES)), kind="pair"
    )
    shown = _largest(change, pl.col("change"), _MOST_ROWS).select(
        _NAME.alias("underlying"), *CAUSES, "change"
    )
    yield table([name.replace("_", " ") for name in shown.columns], shown.iter_rows(), has_total=True)
    yield from _more(change.height - 1, _MOST_ROWS, "underlyings, those that changed most", CHANGE)


def _risks(revaluation: Revaluation) -> Iterator[Element]:
    def line(
        row: int,
        label: str | None,
        name: str | None,
        kind: str,
        strike: float,
        day: object,
        years: float,
        risk: float,
    ) -> tuple[object, ...]:
        terms = name, str(day or f"{years:.3g} years"), f"{strike:g}" if strike else None, kind
        return label or f"row {row:,}", " ".join(filter(None, terms)), risk

    yield tag("h2", "Largest risks")
    tables = (
        tag(
            "section",
            tag("h3", name.capitalize()),
            table(("position", "contract", "amount"), (line(*row) for row in rows.iter_rows())),
        )
        for name, rows in revaluation.totals.largest.items()
    )
    yield tag("div", *tables, kind="pair")


def _sources(revaluation: Revaluation) -> Iterator[Element]:
    manifest = revaluation.manifest
    yield tag("h2", "Inputs")
    rows = ((role, own["name"], own.get("sha256", "")[:16]) for role, own in manifest["inputs"].items())
    yield table(("role", "name", "SHA-256 begins"), rows)
    yield tag(
        "p",
        f"gpuprice {manifest['version']}, backend {manifest['backend']}, "
        f"tol {manifest['settings']['tol']:g}. "
        "Amounts are in the currency of the prices, and are not converted. "
        "The error is the sum of each position's estimated numerical error.",
        kind="note",
    )
