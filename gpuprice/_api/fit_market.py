"""gpuprice.fit_market."""

import logging
import os
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from gpuprice._api.keywords import choose_or_warn, split_keywords
from gpuprice._base.errors import public
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.opening import Input
from gpuprice._io.tables.sample import Remarks
from gpuprice._market.tables import market
from gpuprice._market.tables.folder import claim, write_fit
from gpuprice._market.tables.quotes import QuoteTable


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult:
    """What `fit_market` returns. The tables are Polars frames, with the columns of their files.

    Attributes:
        market: Each underlying's spot, rate, implied yield and dividends, for `revalue`.
        vols: The fitted vols by underlying, expiry and strike, for `revalue`.
        forwards: Each expiry's forward, its error and its yield.
        quotes: Every quote, with its own vol, and its vol and its price in the fit.
        grid: Vols by tenor and delta.
        local_vol: By underlying, a table for the keyword `local_vol`.
        failures: By underlying, why it is not fitted; empty if all are.
    """

    market: pl.DataFrame
    vols: pl.DataFrame
    forwards: pl.DataFrame
    quotes: pl.DataFrame
    grid: pl.DataFrame
    local_vol: dict[str, pl.DataFrame]
    failures: dict[str, str]


def fit_market(
    chain: Any,
    *,
    as_of: date | str | None = None,
    output: str | os.PathLike[str] | None = None,
    underlying: str | None = None,
    **keywords: Any,
) -> FitResult:
    """Fits forwards and a vol surface without arbitrage to each underlying's quotes.

    A bad row, or an underlying that cannot be fitted, does not stop the others.

    Args:
        chain: A vendor's option chain, or a book with bid and ask or market_price in place of vol. It is a
            path, a pandas or Polars DataFrame, or an Arrow Table.
        as_of: The day of the quotes; by default, the chain's own.
        output: A folder for the files and the report; by default, nothing is written.
        underlying: The underlying, for rows that lack one.
        **keywords: The terms and settings of `price_table`, except `vol` and `greeks`. For a file, there are
            also `encoding` and `sheet`.

    Returns:
        A FitResult.

    Raises:
        InputError: A setting or the table is unusable.
        OutputError: The folder is in use, holds other files of these names, or cannot be written.
        BackendUnavailableError: The backend asked for by name cannot run.
    """
    terms, settings, reading = split_keywords("fit_market", keywords, refused=["vol", "greeks"])
    source, backend = Input.of(chain, "chain"), choose_or_warn(settings)
    remarks = Remarks(warnings.warn, logging.getLogger("gpuprice").info)
    with nullcontext() if output is None else claim(Path(output), source.name):
        table = QuoteTable(source, Given(terms, as_of, None, reading), underlying, remarks)
        fitted = market.fit_market(table, as_of, settings, backend, remarks.warn)
        if output is not None:
            write_fit(Path(output), fitted, Path(source.name).name)
    return FitResult(
        **fitted.tables._asdict(), quotes=fitted.quotes, local_vol=fitted.local_vols, failures=fitted.failures
    )
