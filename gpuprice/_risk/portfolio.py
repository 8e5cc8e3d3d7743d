"""From a block of the book, and the tables beside it, to positions that can be priced."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices
from gpuprice._base.text import quoted
from gpuprice._book.book import Book
from gpuprice._book.cells import Checked, blanks_of, completed, faults_by_row, or_else
from gpuprice._book.columns import COLUMNS, CONTRACT, SIZES, STOCK
from gpuprice._book.defaults import filled_from
from gpuprice._book.headers import lacking
from gpuprice._book.rows import Rows
from gpuprice._io.files.source import Block
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.exports import Export
from gpuprice._io.tables.results import expiry_dates
from gpuprice._io.tables.sample import Remarks
from gpuprice._risk.fixings import Fixings
from gpuprice._risk.market import Market
from gpuprice._risk.vols import Vols

_KINDS = pl.Series(
    [
        f"{style}{average}{strike} {payoff}"
        for style in ("european", "bermudan", "american")
        for average in ("", " arithmetic", " geometric")
        for strike in ("", " floating")
        for payoff in ("put", "call")
    ]
    + ["stock", "future"]
)
_BASKETS = pl.Series([", max of two", ", min of two", ", sum of two", ""])
_CONTRACT_TERMS = {"weight_1", "weight_2", *(name for name, own in COLUMNS.items() if own.group == CONTRACT)}


class Positions(NamedTuple):
    """`used` has the terms that each row was given, in the columns that positions.parquet keeps them in.

    `smiles` has the number of the underlying whose smile gave a row's strike its vol, or else -1.
    """

    rows: Rows
    used: pl.DataFrame
    smiles: Indices

    def take(self, rows: slice) -> "Positions":
        return Positions(self.rows.take(rows), self.used[rows], self.smiles[rows])


class Portfolio:
    """`source` has the rows of the table that may be positions."""

    def __init__(
        self,
        export: Export,
        given: Given,
        remarks: Remarks,
        market: Market | None,
        vols: Vols | None,
        fixings: Fixings | None,
    ) -> None:
        supplied = {*(market.columns if market else ()), *["vol"] * bool(vols)}
        self._book_reader, self.source = export.open(given, remarks, supplied)
        self._reader, self._defaults, self._market, self._vols = (
            self._book_reader.reader,
            self._book_reader.defaults,
            market,
            vols,
        )
        self._fixings = fixings
        if (market or fixings or (vols and vols.underlyings)) and "underlying" not in self._reader.names:
            raise lacking(["underlying"], self._reader.headers)
        self._book_reader.review()
        if vols and "vol" in self._reader.found:
            remarks.warn(
                f"the table of vols applies only where column {quoted(self._reader.found['vol'])} is blank: "
                "give --column vol= to apply it to every row"
            )

    def positions(self, block: Block, first_row: int) -> Positions:
        """A term comes from the book, or else the vols, or else the market, or else what is given."""
        read, height = self._reader.read(block.frame.get_column), block.frame.height
        columns, texts = read.columns, read.texts
        no_text = pl.Series(dtype=pl.String).clear(height)
        underlyings, unknown, others = texts.get("underlying", no_text), dict[int, str](), {}
        if self._market:
            places, unknown = self._market.rows_of(underlyings)
            others = {name: column.take(places) for name, column in self._market.columns.items()}
        smiles = np.full(height, -1, dtype=np.intp)
        if self._vols:
            surface, smiles = self._vols.at(
                underlyings, *self._defaults.place_on_surface(filled_from(columns, others), height)
            )
            smiles = np.where(blanks_of(columns["vol"]), smiles, -1) if "vol" in columns else smiles
            others["vol"] = or_else(surface, others["vol"]) if "vol" in others else surface
        sizes = completed(columns, SIZES, height)
        read = read._replace(columns=filled_from(columns, others) | sizes)
        rows, columns = self._book_reader.assembled(
            read,
            height,
            _unless_faulty(unknown, columns) | block.malformed,
            partial(self._fixings.closes, underlyings) if self._fixings else None,
        )

        book, is_option = rows.book, ~(columns["option_type"].values >= STOCK)
        with np.errstate(all="ignore"):  # A row that is invalid may hold anything.
            terms = {
                "strike": book.strike,
                "maturity": book.maturity,
                "vol": np.sqrt(book.at_expiry("vol", np.square)),
                "rate": book.at_expiry("rate"),
            }
        numbers = {name: column.values for name, column in sizes.items()} | {"spot": book.quoted_spot}
        numbers |= (
            terms
            if is_option.all()
            else {name: np.where(is_option, own, np.nan) for name, own in terms.items()}
        )
        used = {
            "id": texts.get("id", no_text),
            "underlying": underlyings,
            "contract": _described(book, columns),
            "expiry": expiry_dates(
                self._defaults.as_of, rows.calendar_lives, self._defaults.dated(columns) & is_option
            ),
            **{name: pl.Series(values, nan_to_null=True) for name, values in numbers.items()},
        }
        lines = no_text.cast(pl.Int64) if block.lines is None else pl.Series(_as_array(block.lines))
        place = {"source_row": np.arange(first_row, first_row + height) + 1, "source_line": lines}
        frame = pl.DataFrame(place | {f"used_{name}": own for name, own in used.items()})
        return Positions(rows, frame, np.where((book.strike > 0.0) & ~book.is_heston, smiles, -1))


def _unless_faulty(unknown: dict[int, str], columns: dict[str, Checked]) -> dict[int, str]:
    """A symbol that cannot be read is no underlying, and that is the fault to name."""
    faults = (
        faults_by_row(columns[name] for name in ("symbol", "option_type") if name in columns)
        if unknown
        else {}
    )
    return {row: own for row, own in unknown.items() if row not in faults}


def _as_array(lines: Sequence[int]) -> Indices:
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, dtype=np.intp)


def _described(book: Book, columns: dict[str, Checked]) -> pl.Series:
    """The terms that tell contracts of one strike and expiry apart, in words."""
    style, average = book.may_exercise_early + 1 * book.is_american, book.averages
    kind = 0 if average is None else 2 * average.is_asian * (1 + average.is_geometric) + average.is_floating
    types = columns["option_type"].values
    words = _KINDS.gather(
        np.where(types >= STOCK, len(_KINDS) - 2 + (types > STOCK), (style * 6 + kind) * 2 + book.is_call)
    )
    if "basket_type" in book.optional:
        words += _BASKETS.gather(np.nan_to_num(book.optional["basket_type"], nan=-1.0).astype(np.intp))
    # The market's terms change from day to day, and the contract stays the same.
    numbers = {name: columns[name].values for name in columns.keys() & {"fixing_count"}}
    numbers |= {name: own for name, own in book.optional.items() if name in _CONTRACT_TERMS}
    for name, own in numbers.items():
        number = pl.Series(np.where(types >= STOCK, np.nan, own), nan_to_null=True).cast(pl.String)
        words += (f", {name} " + number.str.strip_suffix(".0")).fill_null("")
    return words
