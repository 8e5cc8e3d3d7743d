"""Reads one table's columns, block by block, with all that its first rows have shown of it."""

from collections.abc import Callable, Collection
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, known, or_else, with_faults
from gpuprice._book.columns import AS_OF, DAYS_LEFT, STRIKE, Text
from gpuprice._book.headers import Schema
from gpuprice._book.scalars import NO_VALUATION_DATE
from gpuprice._io.options import Reading
from gpuprice._io.tables import holders, listings, units
from gpuprice._io.tables.dating import Dating, day_numbers, settle_order
from gpuprice._io.tables.layout import SYMBOL_TERMS, Layout, differ
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.spelling import EPOCH, Spelling, as_label, is_time_stamps
from gpuprice._io.tables.symbols import US_MULTIPLIER, Symbols, read_symbols

SeriesOf = Callable[[str], pl.Series]
_NAMES = "symbol", "contract_name"


class Read(NamedTuple):
    """A block's columns by name. Blanks are not filled yet, and texts are trimmed.

    `offsets` are the days from the reader's `as_of` to each row's own date, if any differs.
    """

    columns: dict[str, Checked]
    texts: dict[str, pl.Series]
    offsets: Indices | None = None


class Reader:
    """`found` has the header of each column, and `names` also those that other columns can supply.

    A table of positions is valued on one day, and any other row by row. `supplied` terms are given elsewhere.
    """

    def __init__(
        self,
        sample: Sample,
        layout: Layout,
        schema: Schema,
        reading: Reading,
        as_of: date | None,
        remarks: Remarks,
        supplied: Collection[str] = (),
    ) -> None:
        self.headers, self.layout, self.found = sample.headers, layout, dict(layout.found)
        self._schema, self._reading, self._remarks, self._supplied = schema, reading, remarks, supplied
        self._is_positions, self.strike_unit, self._days_doubt = "quantity" in schema.columns, 1.0, ""
        if layout.guessed:
            remarks.note(
                "read "
                + ", ".join(f"{quoted(self.found[name].strip())} as {name}" for name in layout.guessed)
            )
        self._set_spelling(sample)
        texts = self._texts(sample.series_of)
        symbols = self._symbols(texts)
        self._is_empty_with_dates = "as_of" in self.found and sample.series_of(self.found["as_of"]).is_empty()
        self.has_option_symbols = bool(symbols and symbols.is_option.any())
        self.holder = holders.holder_of(sample, layout)
        if self.holder.is_export:  # Its quantities may be all that is read, and its prices show the mark.
            self.spelling.decimals.learn(
                own for own in map(sample.series_of, sample.headers) if own.dtype == pl.String
            )
        self.dating = Dating(as_of, self.found.get("as_of"), not self._is_positions, remarks)
        if "symbol" in schema.columns:
            self._settle_dates(sample, symbols, as_of)
            self._settle_units(sample, symbols)
        self.names = {*self.found, *(["underlying", *SYMBOL_TERMS] if texts.keys() & _NAMES else [])}
        self.names |= {"maturity"} if "days_to_expiry" in self.found and "expiry" not in self.names else set()
        self.names -= {"maturity"} if self._days_doubt and "expiry" in self.names else set()
        self.names |= {"spot"} if self._has_spot_quotes else set()
        self.names |= {"option_type"} if "asset_class" in self.found and "strike" not in self.found else set()

    @property
    def as_of(self) -> date | None:
        return self.dating.as_of

    @property
    def _has_spot_quotes(self) -> bool:
        return {"underlying_bid", "underlying_ask"} <= self.found.keys() and "spot" not in {
            *self.found,
            *self._supplied,
        }

    def _set_spelling(self, sample: Sample) -> None:
        columns = {self._schema.columns[name]: header for name, header in self.found.items()}
        columns = {own: header for own, header in columns.items() if not isinstance(own, Text)}
        self.spelling = Spelling(columns, self._reading, sample.separator)
        self._spelled = {own.name: header for own, header in columns.items() if own.name != "as_of"}

    def _settle_dates(self, sample: Sample, symbols: Symbols | None, given: date | None) -> None:
        dated: dict[str, pl.Series] = {
            name: sample.series_of(self.found[name]) for name in ("expiry", "as_of") if name in self.found
        }
        are_us = symbols is not None and bool((symbols.multiplier == US_MULTIPLIER).any())
        self.spelling.is_in_new_york = are_us
        settle_order(sample, self._schema, self.layout, self.spelling, symbols, given)
        if "as_of" in dated:
            self.dating.take_from_column(self._own_dates(sample.series_of))
            if is_time_stamps(dated["as_of"]):
                zone = "New York" if are_us else "UTC"
                self._remarks.note(
                    f"the time stamps of column {quoted(self.found['as_of'])} are read as days in {zone}"
                )
        self.dating.take_from_titles(sample, self.spelling, are_us and self.holder.is_export)

    def _settle_units(self, sample: Sample, symbols: Symbols | None) -> None:
        if symbols is not None and "strike" in self.found:
            strikes = self.spelling.trial(STRIKE, sample.series_of(self.found["strike"])).values
            if units.is_in_thousandths(strikes, symbols.strike, within=1.001):
                self.read_strikes_as_thousandths("its symbols show")
        if "days_to_expiry" not in self._schema.columns:
            return
        if (
            "maturity" not in self.found
            or "maturity" in self._reading.column
            or "days_to_expiry" in self.found
        ):
            return
        header = self.found["maturity"]
        lives = self.spelling.trial(DAYS_LEFT, sample.series_of(header)).values
        if not (lives[~np.isnan(lives)] >= 1.0).any():
            return
        expiries = symbols.day if symbols else np.full(lives.size, np.nan)
        if "expiry" in self.found:
            column = self.spelling.of(AS_OF).read({"as_of": sample.series_of(self.found["expiry"])}, EPOCH)
            expiries = np.fmin(expiries, day_numbers(column["as_of"]))
        today = (self.as_of - EPOCH).days if self.as_of else np.nan
        left = expiries - (day_numbers(self._own_dates(sample.series_of)) if "as_of" in self.found else today)
        if units.is_in_days(lives, left):
            self._remarks.note(f"column {quoted(header)} is read as days, as the expiries show")
            self.found["days_to_expiry"] = self.found.pop("maturity")
            learned = self.spelling
            self._set_spelling(sample)
            self.spelling.dates, self.spelling.is_in_new_york = learned.dates, learned.is_in_new_york
        elif np.isnan(left).all() and units.looks_like_days(lives):
            days, years = (quoted(f"{name}={header.strip()}") for name in ("days_to_expiry", "maturity"))
            doubt = (
                f"column {quoted(header)} looks like days: give --column {days} if it is, or --column "
                f"{years} if it is years"
            )
            if "bid" in self._schema.columns or units.cannot_be_years(lives):
                self._days_doubt = doubt
            else:
                self._remarks.warn(doubt.replace("looks like days", "is read as years, but looks like days"))

    def read_strikes_as_thousandths(self, reason: str) -> None:
        self.strike_unit = units.THOUSANDTHS
        self._remarks.note(
            f"column {quoted(self.found['strike'])} is read as a thousand times the strike, as {reason}"
        )

    def warnings(self, given: Collection[str] = ()) -> list[str]:
        unread = [header for header in self.headers if header not in self.layout.headers]
        return self._schema.warnings(unread, {*given, *self.names})

    def require_valuation_date(self) -> None:
        """For a table whose rows' lives can only come from dates."""
        is_dated = "expiry" in self.names and "maturity" not in self.names
        if is_dated and self.as_of is None and not self._is_empty_with_dates:
            cure = NO_VALUATION_DATE + f"; {self.dating.doubt}" * bool(self.dating.doubt)
            if "expiry" not in self.found:
                header = self.found.get("symbol") or self.found["contract_name"]
                raise InputError(f"column {quoted(header)} gives expiries, and {cure}")
            raise InputError(
                f"column {quoted(self.found['expiry'])} is for dates, and {cure}"
                + "; if it holds years, rename it maturity" * (not self.dating.doubt)
            )

    def read(self, series_of: SeriesOf) -> Read:
        texts, offsets, faults = self._texts(series_of), None, {}
        series = {name: series_of(header) for name, header in self._spelled.items()}
        if "as_of" in self.found:
            self.spelling.learn(series)
            offsets, faults["as_of"] = self.dating.offsets(self._own_dates(series_of))
        columns = self.spelling.read(series, self.as_of, offsets) | faults
        for name, headers in self.layout.twins.items():
            for header in headers if name in series else ():
                twin = self.spelling.of(self._schema.columns[name], header).read(
                    {name: series_of(header)}, self.as_of, offsets
                )
                columns[name] = _joined(columns[name], twin[name], self.found[name], header)
        if "symbol" not in self._schema.columns or not self.found:
            return Read(columns, texts)
        height = len(series_of(next(iter(self.found.values()))))
        columns = self._in_our_units(columns)
        columns = self._with_listing(columns, texts, offsets, height, series_of)
        if "days_to_expiry" in columns:
            # An export counts from its own date, and may be valued on another.
            columns = listings.with_days(
                columns, self.found["days_to_expiry"], not self._is_positions, self.as_of, offsets
            )
        return Read(
            {name: own for name, own in columns.items() if name in self._schema.columns}, texts, offsets
        )

    def _in_our_units(self, columns: dict[str, Checked]) -> dict[str, Checked]:
        if self.strike_unit != 1.0:
            columns["strike"] = columns["strike"]._replace(values=columns["strike"].values / self.strike_unit)
        if self._days_doubt:
            own = columns["maturity"]
            columns["maturity"] = with_faults(own, own.values != 0.0, lambda _: self._days_doubt)
        sides = [columns.pop(name, None) for name in ("underlying_bid", "underlying_ask")]
        if self._has_spot_quotes and sides[0] and sides[1]:
            bid, ask = sides[0].values, sides[1].values
            columns["spot"] = known(np.where((bid > 0.0) & (ask > 0.0), 0.5 * (bid + ask), np.nan))
            self._remarks.note("the spot is the mid of the underlying's bid and ask")
        return columns

    def _with_listing(
        self,
        columns: dict[str, Checked],
        texts: dict[str, pl.Series],
        offsets: Indices | None,
        height: int,
        series_of: SeriesOf,
    ) -> dict[str, Checked]:
        """It sets the underlyings among the `texts` too. A symbol that is no option's names its own."""
        had_size = columns.get("multiplier")
        if symbols := self._symbols(texts):
            plain = texts.get("symbol", symbols.root)
            named = texts.get("contract_name", plain)
            own = plain.zip_with(plain.str.contains(r"\d").fill_null(False), named.fill_null(plain))
            today = (
                None
                if self.as_of is None
                else (self.as_of - EPOCH).days + (0.0 if offsets is None else 1.0 * offsets)
            )
            # A plain book's description of a contract leaves its multiplier alone.
            gives_size = "symbol" in texts or "strike" not in self.found or self.holder.is_export
            columns = listings.with_symbols(columns, symbols, own, today, gives_size)
            roots = symbols.root.fill_null(plain.str.to_uppercase() if self.holder.is_export else plain)
            texts["underlying"] = texts.get("underlying", roots).fill_null(roots)
            if symbols.assumes_order:
                self._remarks.note(
                    "the symbols' dates are read with the month first: if that is wrong, give --date-order"
                )
        columns = listings.with_holdings(columns, texts, height, "quantity" in self.found, self._supplied)
        if symbols and "option_type" not in self.found and "symbol" in texts:
            columns = listings.with_unread_symbols(columns, texts["symbol"], self.found)
        if self._is_positions and "option_type" in columns:
            columns = holders.with_sizes(columns, texts, had_size, self.holder, series_of, self._remarks)
        return columns

    def _own_dates(self, series_of: SeriesOf) -> Checked:
        return self.spelling.of(AS_OF).read({"as_of": series_of(self.found["as_of"])}, EPOCH)["as_of"]

    def _texts(self, series_of: SeriesOf) -> dict[str, pl.Series]:
        texts = {}
        for name, header in self.found.items():
            if isinstance(self._schema.columns[name], Text):
                texts[name] = as_label(series_of(header))
                for twin in self.layout.twins.get(name, ()):
                    texts[name] = texts[name].fill_null(as_label(series_of(twin)))
        return texts

    def _symbols(self, texts: dict[str, pl.Series]) -> Symbols | None:
        found = None
        for name in _NAMES:
            if name in texts and not (found and found.is_option.all()):
                own = read_symbols(texts[name], self._reading.date_order)
                found = found.or_else(own) if found else own
        return found


def _joined(own: Checked, twin: Checked, header: str, twins_header: str) -> Checked:
    message = f"columns {quoted(header)} and {quoted(twins_header)} mean the same, but differ: correct one"
    return with_faults(or_else(own, twin), differ(own, twin), lambda _: message)
