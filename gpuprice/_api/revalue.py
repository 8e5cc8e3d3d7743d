"""gpuprice.revalue."""

import logging
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from gpuprice._api.keywords import choose_or_warn, split_keywords
from gpuprice._base.errors import public
from gpuprice._risk import run


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class RevalueResult:
    """What `revalue` returns. The tables are Polars frames, with the columns of their files.

    Attributes:
        output: The run's folder, which also holds the positions, the failures, the exercises and the report.
        failures: The number of rows in failures.csv; 0 if the valuation is complete.
        summary: Values and Greeks by underlying, and then in total.
        scenario_pnl: P&L by scenario and underlying; None without `scenarios`.
        change: The change by underlying and cause; None without `previous`.
        var: VaR and expected shortfall by level and underlying; None without `var`.
    """

    output: Path
    failures: int
    summary: pl.DataFrame
    scenario_pnl: pl.DataFrame | None
    change: pl.DataFrame | None
    var: pl.DataFrame | None = None


def revalue(
    book: Any,
    *,
    as_of: date | str | None = None,
    output: str | os.PathLike[str],
    market: Any = None,
    vols: Any = None,
    scenarios: Any = None,
    fixings: Any = None,
    sticky: str = "strike",
    var: float | str | Sequence[float | str] | None = None,
    previous: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    chunk_rows: int | None = None,
    local_vol: Any = None,
    **keywords: Any,
) -> RevalueResult:
    """Values a portfolio into the folder `output`, or goes on with an unfinished run there.

    Each table is a path, a pandas or Polars DataFrame, or an Arrow Table. A bad row is left out and counted.

    Args:
        book: The positions: a broker's export, or a book with underlying, quantity and multiplier.
        as_of: The valuation date; by default, the book's own.
        output: The folder for the results.
        market: A row for each underlying, with any of spot, vol, rate, dividend_yield and dividends.
        vols: Implied vols by underlying, expiry and strike.
        scenarios: A row for each scenario, with any of spot_shock, vol_shock, rate_shock and days.
        fixings: Closing prices by underlying and date, from which Asians' past fixings are read.
        sticky: "strike", or "moneyness" for a vol that moves along its smile when a scenario moves the spot.
        var: A level such as 0.99 or "99%", or several, at which to find the VaR over the scenarios.
        previous: The folder of an earlier run, to explain the change since.
        scheduler: A Dask scheduler's address, or a Client, whose workers then do the pricing.
        chunk_rows: The most rows in a chunk, which is the unit of resuming and of a worker's work.
        local_vol: As for `price`.
        **keywords: The terms and settings of `price_table`, except `greeks`, which are always computed. For
            files, there are also `encoding` and `sheet`.

    Returns:
        A RevalueResult.

    Raises:
        InputError: A setting or a table is unusable.
        OutputError: The folder is in use, or cannot be written.
        BackendUnavailableError: The backend asked for by name, or the cluster, cannot run.
    """
    terms, settings, reading = split_keywords("revalue", keywords, refused=["greeks"])
    if scheduler is None:
        choose_or_warn(settings)
    tables = {"book": book, "market": market, "vols": vols, "scenarios": scenarios}
    tables |= {"fixings": fixings, "local_vol": local_vol}
    earlier = None if previous is None else Path(previous)
    request = run.Request(
        tables, Path(output), as_of, earlier, terms, settings, reading, chunk_rows, scheduler, sticky, var
    )
    revaluation = run.revalue(request, run.Listener(warnings.warn, logging.getLogger("gpuprice").info))
    return RevalueResult(
        output=Path(output),
        failures=revaluation.failure_count,
        summary=revaluation.totals.summary,
        scenario_pnl=revaluation.scenarios,
        change=revaluation.change,
        var=revaluation.var,
    )
