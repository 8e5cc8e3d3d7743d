"""Fills a row's terms from what else it says of its contract, and compares what it says twice."""

from collections.abc import Collection, Mapping
from datetime import date, timedelta

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, blanks_of, known, or_else, with_faults
from gpuprice._book.columns import FUTURE, STOCK
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.tables.asset_classes import Asset, classes_of
from gpuprice._io.tables.dating import DAYS_SLACK
from gpuprice._io.tables.layout import SYMBOL_TERMS
from gpuprice._io.tables.spelling import EPOCH
from gpuprice._io.tables.symbols import TICKER, Symbols

# A tenth of a thousandth of a strike, and well under a day in years.
_SAME_TERM = 1e-4
_TRADING_SHARE, _TRADING_SLACK = 252 / DAYS_A_YEAR, 3.0
Columns = dict[str, Checked]


def with_symbols(
    columns: Columns, symbols: Symbols, texts: pl.Series, today: Floats | float | None, gives_size: bool
) -> Columns:
    """Their blanks are filled from the symbols. `today` is the day number of each row's valuation date."""
    terms = {"option_type": symbols.is_call, "strike": symbols.strike}
    terms |= {"multiplier": symbols.multiplier} if gives_size else {}
    terms |= {} if today is None else {"expiry": (symbols.day - today) / DAYS_A_YEAR}
    filled, faults = dict(columns), Checked(symbols.day, None)
    for name, values in terms.items():
        own = filled[name] = or_else(columns[name], known(values)) if name in columns else known(values)
        if name in SYMBOL_TERMS:

            def message(row: int, name: str = name, own: Checked = own) -> str:
                other = _shown(
                    name,
                    own.values[row],
                    today if np.isscalar(today) or today is None else np.asarray(today)[row],
                )
                return f"symbol is {quoted(texts[row])}, but the row has another {name}, {other}: correct one"

            faults = with_faults(faults, np.abs(own.values - values) > _SAME_TERM, message)
    return filled if faults.faults is None else {"symbol": faults, **filled}


def _shown(name: str, value: float, today: object) -> str:
    if name == "expiry" and isinstance(today, float | int):
        return str(EPOCH + timedelta(today + round(value * DAYS_A_YEAR)))
    return f"{value:g}" if name == "strike" else ("put", "call", "stock", "future")[int(value)]


def with_holdings(
    columns: Columns,
    texts: Mapping[str, pl.Series],
    height: int,
    has_tickers: bool,
    supplied: Collection[str],
) -> Columns:
    """A row with no type is a stock or a future by its class; or with `has_tickers`, by a bare ticker."""
    kind = columns.get("option_type")
    has_strike = columns["strike"].values > 0.0 if "strike" in columns else np.zeros(height, dtype=bool)
    classes = classes_of(texts["asset_class"]) if "asset_class" in texts else np.zeros(height, dtype=np.intp)
    if (kind is None or kind.blank is not None) and (has_tickers or classes.any()):
        is_stock = classes == Asset.STOCK
        if has_tickers and "symbol" in texts and "option_type" not in supplied:
            is_bare = texts["symbol"].str.contains(TICKER).fill_null(False).to_numpy() & (
                classes == Asset.UNKNOWN
            )
            for name in columns.keys() & {"expiry", "maturity"}:
                is_bare &= blanks_of(columns[name])
            is_stock |= is_bare
        told = np.where(
            has_strike, np.nan, np.where(is_stock, STOCK, np.where(classes == Asset.FUTURE, FUTURE, np.nan))
        )
        kind = known(told) if kind is None else or_else(kind, known(told))
    if kind is None:
        return columns
    kind = with_faults(
        kind,
        (kind.values >= STOCK) & has_strike,
        lambda row: (
            f"the row is the underlying itself, but has a strike of {columns['strike'].values[row]:g}: "
            "clear it, or make option_type call or put"
        ),
    )
    if "asset_class" in texts:
        kind = with_faults(
            kind,
            blanks_of(kind) & (classes == Asset.OTHER),
            lambda row: (
                f"the row is a {quoted(texts['asset_class'][row])}, which gpuprice does not value: remove it"
            ),
        )
    return columns | {"option_type": kind}


def with_unread_symbols(columns: Columns, texts: pl.Series, found: Collection[str]) -> Columns:
    """In a table with no column of types, a symbol that gave none was meant to."""
    is_meant = texts.str.contains(r"\d{6}" if "strike" in found else "").fill_null(False).to_numpy()
    faults = with_faults(
        columns.get("symbol", Checked(columns["option_type"].values, None)),
        is_meant & blanks_of(columns["option_type"]),
        lambda row: (
            f"symbol is {quoted(texts[row])}: give an OSI symbol, such as SPY260320C00650000, or one "
            "such as XYZ 08MAY26 105 C"
        ),
    )
    return (
        columns
        if faults.faults is None
        else {"symbol": faults} | {name: own for name, own in columns.items() if name != "symbol"}
    )


def with_days(
    columns: Columns, header: str, compares: bool, as_of: date | None, offsets: Indices | None
) -> Columns:
    """The days to expiry are the life if there is no other. Else they must agree, as days or trading days."""
    days, filled = columns["days_to_expiry"], dict(columns)
    del filled["days_to_expiry"]
    lives = [filled[name] for name in ("expiry", "maturity") if name in filled]
    years = days._replace(values=days.values / DAYS_A_YEAR)
    if not lives:
        return filled | {"maturity": years}
    if compares:
        left = or_else(lives[0], lives[-1]).values * DAYS_A_YEAR

        def message(row: int) -> str:
            since = f" from {as_of + timedelta(0 if offsets is None else int(offsets[row]))}" if as_of else ""
            return (
                f"column {quoted(header)} has {days.values[row]:g} days, but the expiry is {left[row]:.0f} "
                f"days{since}: check the valuation date, or give --column days_to_expiry= to leave the "
                "count unread"
            )

        is_off = (np.abs(left - days.values) > DAYS_SLACK) & (
            np.abs(left * _TRADING_SHARE - days.values) > _TRADING_SLACK
        )
        filled["days_to_expiry"] = with_faults(Checked(days.values, None), is_off, message)
    return filled
