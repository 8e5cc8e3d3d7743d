"""Fills a row's terms from what else it says of its contract, and compares what it says twice."""

import re
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, blanks_of, known, or_else, with_faults
from gpuprice._book.columns import FUTURE, STOCK
from gpuprice._book.headers import letters
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.tables.asset_classes import OPTIONS, Asset, classes_of
from gpuprice._io.tables.dating import DAYS_SLACK
from gpuprice._io.tables.layout import SYMBOL_TERMS, Layout
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.spelling import EPOCH, as_label
from gpuprice._io.tables.symbols import TICKER, US_MULTIPLIER, Symbols, read_symbols

_BROKERS_WORDS = re.compile(
    r"^p(?:n?l|andl)|p(?:n?l|andl)$|gain|cost|(?:market|mkt|current|position|ending)val|netliq|pricepaid"
)
# A tenth of a thousandth of a strike, and well under a day in years.
_SAME_TERM = 1e-4
_TRADING_SHARE, _TRADING_SLACK = 252 / DAYS_A_YEAR, 3.0
_SIDES = "side", "buysell", "longshort", "direction"
Columns = dict[str, Checked]


class Holder(NamedTuple):
    """What a table of positions shows of where it is from."""

    is_export: bool = False
    has_brokers_words: bool = False
    # The headers that say in which currency each row is, and whether it is long or short.
    currency: str | None = None
    side: str | None = None


def holder_of(sample: Sample, layout: Layout) -> Holder:
    """A broker's export has quantities, and its own symbols or several of a broker's other marks."""
    side = next((own for own in sample.headers if letters(own) in _SIDES and own not in layout.headers), None)
    if "quantity" not in layout.found:
        return Holder(side=side)
    words = sum(bool(_BROKERS_WORDS.search(letters(header))) for header in sample.headers)
    has_symbol, classes = "symbol" in layout.found, layout.found.get("asset_class")
    names_options = bool(classes and OPTIONS & set(classes_of(as_label(sample.series_of(classes)))))
    named = (
        as_label(sample.series_of(header))
        for name, header in layout.found.items()
        if name in ("symbol", "contract_name")
    )
    has_own_symbols = "strike" not in layout.found and any(read_symbols(own).is_option.any() for own in named)
    is_export = has_own_symbols or (names_options and (has_symbol or words > 0)) or (has_symbol and words > 1)
    currency = next((own for own in sample.headers if letters(own).startswith(("currency", "ccy"))), None)
    return Holder(bool(is_export), words > 0, currency, side)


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


def with_multipliers(
    columns: Columns, texts: Mapping[str, pl.Series], currencies: pl.Series | None, remarks: Remarks
) -> Columns:
    """For a broker's export, whose options are never for one share."""
    kinds = columns["option_type"].values
    own = columns.get("multiplier", known(np.full(kinds.size, np.nan)))
    is_open, is_us = blanks_of(own) & (kinds < STOCK), np.ones(kinds.size, dtype=bool)
    if "asset_class" in texts:
        is_us &= classes_of(texts["asset_class"]) != Asset.FUTURES_OPTION
    if currencies is not None:
        is_us &= currencies.str.to_uppercase().is_in(["USD", "$", "US$"]).fill_null(True).to_numpy()
    if (blanks_of(own) & (kinds == FUTURE)).any():
        remarks.warn("futures have a multiplier of 1, as the file gives none: add a column multiplier")
    own = with_faults(
        own,
        is_open & ~is_us,
        lambda _: "multiplier is missing, and the option is not on a US stock: add a column multiplier",
    )
    return columns | {"multiplier": or_else(own, known(np.where(is_open, US_MULTIPLIER, np.nan)))}


def with_sides(quantity: Checked, sides: pl.Series, header: str, remarks: Remarks) -> Checked:
    """Some exports have no signs, and say which positions are short."""
    is_short, is_long = (
        sides.str.contains(own).fill_null(False).to_numpy()
        for own in ("(?i)^(?:short|sell|sold|s)$", "(?i)^(?:long|buy|bought|[lb])$")
    )
    if (is_short := is_short & (quantity.values > 0.0)).any():
        remarks.note(f"a quantity is made negative where column {quoted(header)} says that it is short")
    return with_faults(
        quantity._replace(values=np.where(is_short, -quantity.values, quantity.values)),
        is_long & (quantity.values < 0.0),
        lambda row: (
            f"quantity is {quantity.values[row]:g}, but {quoted(header)} is {quoted(sides[row])}: correct one"
        ),
    )


def lacks_multiplier(columns: Columns) -> Mask:
    """The options that have none of their own."""
    is_option = columns["option_type"].values < STOCK
    return is_option & blanks_of(columns["multiplier"]) if "multiplier" in columns else is_option
