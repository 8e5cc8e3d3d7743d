"""From a block of the book, and the tables beside it, to positions that can be priced."""

from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.text import quoted
from gpuprice._book.book import Book
from gpuprice._book.cells import Checked, completed, or_else
from gpuprice._book.columns import COLUMNS, ID, SIZES, SYMBOL, UNDERLYING
from gpuprice._book.defaults import Defaults
from gpuprice._book.headers import Schema, lacking, letters
from gpuprice._book.rows import Rows, assemble
from gpuprice._io.files.source import Block, Source
from gpuprice._io.options import Reading
from gpuprice._io.tables.books import review
from gpuprice._io.tables.reader import Reader
from gpuprice._io.tables.results import expiry_dates
from gpuprice._risk.market import Market
from gpuprice._risk.vols import Vols

PORTFOLIO = Schema([*COLUMNS.values(), SYMBOL, UNDERLYING, ID, *SIZES])
_SIDES = {"side", "buysell", "longshort", "direction"}
_KINDS = pl.Series(
    [
        f"{style}{average}{strike} {payoff}"
        for style in ("european", "bermudan", "american")
        for average in ("", " arithmetic", " geometric")
        for strike in ("", " floating")
        for payoff in ("put", "call")
    ]
)


class Positions(NamedTuple):
    """`used` has the terms that each row was given, in the columns that positions.parquet keeps them in."""

    rows: Rows
    used: pl.DataFrame


class Portfolio:
    def __init__(
        self, source: Source, defaults: Defaults, reading: Reading, market: Market | None, vols: Vols | None
    ) -> None:
        self._defaults, self._market, self._vols, headers = defaults, market, vols, source.empty.columns
        self._reader = Reader(headers, PORTFOLIO, reading, defaults.as_of, source.separator)
        if (market or vols) and "underlying" not in self._reader.names:
            raise lacking(["underlying"], headers)
        self.warnings = review(
            self._reader, defaults, {*(market.columns if market else ()), *["vol"] * bool(vols)}
        )
        self.warnings += [
            f"column {quoted(header)} is not used: a position that is sold needs a negative quantity"
            for header in headers
            if letters(header) in _SIDES and header not in self._reader.found.values()
        ]
        if vols and "vol" in self._reader.found:
            self.warnings.append(
                f"the table of vols applies only where column {quoted(self._reader.found['vol'])} is blank: "
                "give --column vol= to apply it to every row"
            )

    def positions(self, block: Block, first_row: int) -> Positions:
        """A term comes from the book, or else the vols, or else the market, or else what is given."""
        (columns, texts), height = self._reader.read(block.frame.get_column), block.frame.height
        no_text = pl.Series(dtype=pl.String).clear(height)
        underlyings, unknown, others = texts.get("underlying", no_text), dict[int, str](), {}
        if self._market:
            places, unknown = self._market.rows_of(underlyings)
            others = {name: column.take(places) for name, column in self._market.columns.items()}
        if self._vols:
            surface = self._vols.at(
                underlyings, *self._defaults.place_on_surface(_filled(columns, others), height)
            )
            others["vol"] = or_else(surface, others["vol"]) if "vol" in others else surface
        sizes = completed(columns, SIZES, height)
        columns = self._defaults.complete(_filled(columns, others) | sizes, height)
        rows = assemble(columns, unknown | block.malformed, self._defaults)

        book = rows.book
        with np.errstate(all="ignore"):  # A row that is invalid may hold anything.
            numbers = {
                **{name: column.values for name, column in sizes.items()},
                "spot": book.spot,
                "strike": book.strike,
                "maturity": book.maturity,
                "vol": np.sqrt(book.at_expiry("vol", np.square)),
                "rate": book.at_expiry("rate"),
            }
        used = {
            "id": texts.get("id", no_text),
            "underlying": underlyings,
            "contract": _described(book, columns),
            "expiry": expiry_dates(self._defaults.as_of, book.maturity, self._defaults.dated(columns)),
            **{name: pl.Series(values, nan_to_null=True) for name, values in numbers.items()},
        }
        lines = no_text.cast(pl.Int64) if block.lines is None else pl.Series(block.lines, dtype=pl.Int64)
        place = {"source_row": np.arange(first_row, first_row + height) + 1, "source_line": lines}
        return Positions(rows, pl.DataFrame(place | {f"used_{name}": own for name, own in used.items()}))


def _filled(columns: dict[str, Checked], others: dict[str, Checked]) -> dict[str, Checked]:
    return columns | {
        name: or_else(columns[name], own) if name in columns else own for name, own in others.items()
    }


def _described(book: Book, columns: dict[str, Checked]) -> pl.Series:
    """The terms that tell contracts of one strike and expiry apart, in words."""
    style, average = book.may_exercise_early + 1 * book.is_american, book.averages
    kind = 0 if average is None else 2 * average.is_asian * (1 + average.is_geometric) + average.is_floating
    words = _KINDS.gather((style * 6 + kind) * 2 + book.is_call)
    for name in "fixing_count", *book.optional:
        if name in columns:
            number = pl.Series(columns[name].values, nan_to_null=True).cast(pl.String).str.strip_suffix(".0")
            words += (f", {name} " + number).fill_null("")
    return words
