"""Tells a broker's export from a plain book, and gives each position its multiplier and its sign."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Mask
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, blanks_of, known, or_else, with_faults
from gpuprice._book.columns import FUTURE, STOCK
from gpuprice._book.headers import letters
from gpuprice._io.tables.asset_classes import OPTIONS, Asset, classes_of
from gpuprice._io.tables.layout import Layout
from gpuprice._io.tables.listings import Columns
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.spelling import as_label
from gpuprice._io.tables.symbols import US_MULTIPLIER, read_symbols

_BROKERS_WORDS = re.compile(
    r"^p(?:n?l|andl)|p(?:n?l|andl)$|gain|cost|(?:market|mkt|current|position|ending)val|netliq|pricepaid"
)
_SIDES = "side", "buysell", "longshort", "direction"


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


def with_sizes(
    columns: dict[str, Checked],
    texts: dict[str, pl.Series],
    own: Checked | None,
    holder: Holder,
    series_of: Callable[[str], pl.Series],
    remarks: Remarks,
) -> dict[str, Checked]:
    """A position's multiplier and its signed quantity. `own` are the table's own multipliers."""
    is_open = _lacks_multiplier(
        {"option_type": columns["option_type"]} | ({"multiplier": own} if own else {})
    )
    if holder.is_export:
        currencies = as_label(series_of(holder.currency)) if holder.currency else None
        columns = _with_multipliers(columns, texts, currencies, remarks)
        if side := holder.side:
            columns["quantity"] = _with_sides(columns["quantity"], as_label(series_of(side)), side, remarks)
        quantity = columns["quantity"]
        if quantity.blank is not None and holder.has_brokers_words:
            columns["quantity"] = with_faults(
                quantity, quantity.blank, lambda _: "quantity is missing: give the number held"
            )
    if "multiplier" in columns and (is_open & (columns["multiplier"].values == US_MULTIPLIER)).any():
        remarks.note(
            "options with no multiplier get 100, as listed US options have: for another, add a column "
            "multiplier"
        )
    elif holder.has_brokers_words and not holder.is_export and is_open.any():
        remarks.note(
            "options have a multiplier of 1, as the file gives none: for another, add a column multiplier"
        )
    return columns


def _with_multipliers(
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


def _with_sides(quantity: Checked, sides: pl.Series, header: str, remarks: Remarks) -> Checked:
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


def _lacks_multiplier(columns: Columns) -> Mask:
    """The options that have none of their own."""
    is_option = columns["option_type"].values < STOCK
    return is_option & blanks_of(columns["multiplier"]) if "multiplier" in columns else is_option
