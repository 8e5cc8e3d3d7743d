"""Fits each underlying of a table of quotes in turn, and gathers the results."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.settings import Settings
from gpuprice._base.text import quoted
from gpuprice._book.defaults import valuation_date
from gpuprice._book.rows import Rows, Status
from gpuprice._io.tables.opening import MOST_WHOLE_ROWS
from gpuprice._io.tables.results import groups_of
from gpuprice._market.arbitrage import arbitrage_among
from gpuprice._market.fit.carry import FitError, members_of
from gpuprice._market.fit.underlying import Fit, Repriced, fit_underlying, reprice
from gpuprice._market.quotes import Vols, imply, sides_of
from gpuprice._market.tables.fitted import Tables, tables_of
from gpuprice._market.tables.quotes import QuoteTable
from gpuprice._pde.backends.backend import Backend

UNNAMED = "unnamed"
# A yield that is this far from the one given, over the whole life, is more likely a wrong spot or strike.
_ODD_YIELD, _ODD_LOG_FORWARD = 0.25, 0.02


class FittedMarket(NamedTuple):
    """`failures` says why each other underlying is not fitted.

    `quotes` is as in its file. `outcomes` has the same rows, under headers that no input can change.
    """

    tables: Tables
    local_vols: dict[str, pl.DataFrame]
    quotes: pl.DataFrame
    outcomes: pl.DataFrame
    failures: dict[str, str]


def fit_market(
    table: QuoteTable,
    as_of: object,
    settings: Settings,
    backend: Backend,
    warn: Callable[[str], None],
    progress: Callable[[float, float], None] = lambda rows, share: None,
) -> FittedMarket:
    """`as_of` is the date that the caller gave, if any. `progress` is told the rows done, and their share."""
    if not (size := table.rows.status.size):
        raise InputError(f"{table.name}: it has no quotes: give a row for each")
    day, names = _keep_one_day(table, valuation_date(as_of), warn), table.terms["underlying"]
    if names.null_count():
        warn(f"{table.name}: quotes that name no underlying are fitted as {UNNAMED!r}: give --underlying")
    names = names.fill_null(UNNAMED)
    firsts, owners = groups_of(names)
    vols, parts = Vols({}, np.zeros(size, np.uint8), {}), []
    arbitrage, repriced = np.zeros(size, np.intp), np.full((len(Repriced._fields), size), np.nan)
    local_vols, failures, done = dict[str, pl.DataFrame](), dict[str, str](), 0
    for name, own in zip(names[firsts], members_of(owners), strict=True):
        rows, quotes = table.rows.take(own), {side: prices[own] for side, prices in table.quotes.items()}
        try:
            fit = fit_underlying(rows, quotes, settings, backend)
        except FitError as reason:
            failures[name], found = str(reason), imply(rows, quotes, settings, backend)
        else:
            if doubt := _doubt(fit, rows):
                warn(f"{table.name}: {quoted(name)}: {doubt}")
            rows, found, repriced[:, own] = fit.rows, fit.vols, reprice(fit, quotes, settings, backend)
            parts.append(tables_of(name, fit, day))
            local_vols[name] = pl.DataFrame(dict(zip(("time", "spot", "vol"), fit.local_vols, strict=True)))
        _store(vols, own, found)
        arbitrage[own] = arbitrage_among(rows, quotes, np.zeros(own.size, np.intp), settings)
        progress(done := done + own.size, done / size)

    tables = Tables.joined(parts)
    if tables.vols.height > MOST_WHOLE_ROWS:
        warn(f"the vols have over {MOST_WHOLE_ROWS:,} rows, too many for revalue: fit fewer underlyings")
    results = [
        pl.Series(name, own, nan_to_null=True) for name, own in zip(Repriced._fields, repriced, strict=True)
    ]
    results[2:] = [own.cast(pl.Boolean) for own in results[2:]]
    numbers: dict[str, Floats] = dict(zip(("bid", "mid", "ask"), sides_of(table.quotes, size), strict=True))
    numbers |= {name: np.full(size, np.nan) for name in ("bid_vol", "ask_vol")} | vols.numbers
    numbers |= {"life": table.rows.calendar_lives}
    outcomes = table.terms.with_columns(
        *results,
        *(pl.Series(name, own, nan_to_null=True) for name, own in numbers.items()),
        underlying=names,
        is_bad=pl.Series(np.isin(vols.status, [Status.INVALID, Status.EXPIRED])),
        message=pl.Series([vols.messages.get(row) for row in range(size)], dtype=pl.String),
    )
    return FittedMarket(tables, local_vols, table.with_vols(vols, arbitrage, *results), outcomes, failures)


def _keep_one_day(table: QuoteTable, given: date | None, warn: Callable[[str], None]) -> date | None:
    """Makes invalid the quotes of every day but the one given, or else the last."""
    days = table.terms["as_of"].set(pl.Series(table.rows.status != Status.OK), None)
    known: list[date] = days.drop_nulls().unique().sort().to_list()
    if not known:
        return given
    day = given if given in known else known[-1]
    for row in (days != day).arg_true():
        table.rows.status[row] = Status.INVALID
        table.rows.messages[row] = (
            f"as_of is {days[row]}, but the fit is for {day}: fit each day with --as-of"
        )
    if len(known) > 1:
        warn(f"{table.name}: it has quotes of {len(known):,} days, and only those of {day} are fitted")
    return day


def _store(whole: Vols, rows: Indices, part: Vols) -> None:
    for name, own in part.numbers.items():
        if name not in whole.numbers:
            whole.numbers[name] = np.full(whole.status.size, np.nan)
        whole.numbers[name][rows] = own
    whole.status[rows] = part.status
    whole.messages.update({int(rows[row]): message for row, message in part.messages.items()})


def _doubt(fit: Fit, given: Rows) -> str:
    is_ok = given.status == Status.OK
    book, fitted = given.book.take(is_ok), fit.rows.book.take(is_ok).at_expiry("dividend_yield")
    gap = np.abs(fitted - book.at_expiry("dividend_yield"))
    if ((gap > _ODD_YIELD) & (gap * book.maturity > _ODD_LOG_FORWARD)).any():
        worst = fitted[(gap * book.maturity * (gap > _ODD_YIELD)).argmax()]
        cure = "unless it is that hard to borrow, check the spot and the dividends"
        return f"its quotes imply a yield of {worst:.0%}: {cure}"
    if np.isnan(fit.forwards.errors).all():
        return "no strike has both a call and a put with a vol, so its forwards are from the yield given"
    return ""
