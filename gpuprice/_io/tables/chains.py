"""From a table of quotes, in any vendor's form, to checked rows. It is held whole."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.text import quoted
from gpuprice._book.columns import AS_OF, COLUMNS, LISTING, QUOTES, SPOT, SPOT_QUOTES, UNDERLYING, VOL
from gpuprice._book.headers import Schema, find, lacking
from gpuprice._book.rows import Rows
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.files.source import Block, Source
from gpuprice._io.tables import titles, units
from gpuprice._io.tables.books import BookReader
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.layout import check_choices, lay_out
from gpuprice._io.tables.opening import read_whole, title_warnings
from gpuprice._io.tables.results import expiry_dates
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.sides import find_sides, unfolded
from gpuprice._io.tables.sieve import Sieve
from gpuprice._io.tables.spelling import Spelling

# In a book these could be anything. Beside a quote, they say when it was made.
_AS_OF = replace(AS_OF, guesses=f"date trade_date {AS_OF.guesses} datetime timestamp last_updated updated")
CHAIN = Schema(
    [
        *(own for own in COLUMNS.values() if own is not VOL),
        *QUOTES.values(),
        *SPOT_QUOTES,
        *LISTING,
        _AS_OF,
        UNDERLYING,
    ]
)


class Quoted(NamedTuple):
    """`terms` has what each row was taken for, in types that no locale can change."""

    rows: Rows
    quotes: dict[str, Floats]
    terms: pl.DataFrame
    # The days from the first valuation date to each row's own, if any differs.
    offsets: Indices | None


class Chain:
    """`block` has a row for each quote, and `form` says in words how the table is laid out."""

    def __init__(self, source: Source, given: Given, remarks: Remarks) -> None:
        given, self._remarks = given._replace(terms={**given.terms, "vol": 0.0}), remarks
        self.form, reading = source.form, given.reading
        block, is_unfolded = self._unfolded(read_whole(source), source, given)
        sample = Sample.from_frame(block.frame, source)
        check_choices(reading, [CHAIN], sample.headers)
        layout = lay_out(sample, CHAIN, reading, given.names)
        self.sieve = Sieve(layout, False, is_unfolded)
        self.block = self.sieve.sift(block)
        lines = [*source.titles, *self.sieve.notes]
        sample = Sample.from_frame(self.block.frame, source)._replace(titles=lines)

        spot, self.underlying = titles.spot_of(source.titles), titles.underlying_of(source.titles)
        self.title_spot = None
        if (
            spot
            and not {"spot", "underlying_bid"} & {*layout.found, *given.names}
            and "forward" not in given.names
        ):
            self.title_spot = self._number(spot, sample, layout.found, given)
        if self.title_spot:
            given = given._replace(terms={**given.terms, "spot": self.title_spot})
            remarks.note(f"the spot is {self.title_spot:g}, from the lines above the header")
        self.book_reader = BookReader(sample, CHAIN, given, remarks, layout=layout)
        for warning in () if spot or is_unfolded or titles.date_of(lines) else title_warnings(source):
            remarks.warn(warning)
        if self.sieve.counts:
            remarks.note(self.sieve.summary)

    def _unfolded(self, block: Block, source: Source, given: Given) -> tuple[Block, bool]:
        chosen = [find(header, block.frame.columns) for header in given.reading.column.values()]
        spelling = Spelling({}, given.reading, source.separator)
        sides = find_sides(Sample.from_frame(block.frame, source), CHAIN, spelling, self._remarks)
        if not sides:
            return block, False
        # A caller who names one side's columns wants only that side.
        is_one_side = any(header in chosen for pair in sides.pairs.values() for header in pair)
        if is_one_side and "option_type" in given.names and "symbol" not in sides.pairs:
            return block, False
        self.form += (sides.form,)
        return unfolded(block, sides, CHAIN), True

    def _number(self, text: str, sample: Sample, found: dict[str, str], given: Given) -> float | None:
        """By the decimal mark of the table's own prices, if it needs one."""
        spelling = Spelling({}, given.reading, sample.separator)
        if np.isnan(number := spelling.trial(SPOT, pl.Series([text])).values[0]) or "," in text:
            prices = (sample.series_of(found[name]) for name in ("strike", *QUOTES) if name in found)
            spelling.decimals.learn(own for own in prices if own.dtype == pl.String)
            number = spelling.trial(SPOT, pl.Series([text])).values[0]
        return float(number) if number > 0.0 else None

    @property
    def has_quotes(self) -> bool:
        names = self.book_reader.reader.names
        return "market_price" in names or {"bid", "ask"} <= names

    def review(self) -> None:
        if not self.has_quotes:
            raise lacking(["market_price, or for bid and ask,"], self.block.frame.columns)
        self.book_reader.review()
        found = self.book_reader.reader.found
        if "as_of" not in found and (header := find("trade_date", self.block.frame.columns)):
            self._remarks.warn(
                f"column {quoted(header)} is not used: if it is the day of the quotes, give --column "
                f"{quoted(f'as_of={header.strip()}')}"
            )

    def read(self, underlying: str | None) -> Quoted:
        """`underlying` is for the rows that lack one."""
        frame, reader, defaults = self.block.frame, self.book_reader.reader, self.book_reader.defaults
        read = reader.read(frame.get_column)
        if "strike" in reader.found and reader.strike_unit == 1.0:
            spots = defaults.complete(
                {name: read.columns[name] for name in read.columns.keys() & {"spot"}}, frame.height
            )["spot"]
            if units.is_in_thousandths(read.columns["strike"].values, spots.values):
                reader.read_strikes_as_thousandths("the spot shows")
                read = reader.read(frame.get_column)
        rows, columns = self.book_reader.assembled(read, frame.height, self.block.malformed)
        book, quotes = rows.book, {name: columns[name].values for name in QUOTES if name in columns}
        if quotes:
            units.check_quotes_are_prices(book, np.fmax.reduce(list(quotes.values())))

        def numbers(values: Floats) -> pl.Series:
            return pl.Series(values, nan_to_null=True)

        names = read.texts.get("underlying", pl.Series(dtype=pl.String).clear(frame.height))
        underlying, is_floating = (
            underlying or self.underlying,
            book.averages is not None and book.averages.is_floating,
        )
        since = np.zeros(frame.height) if read.offsets is None else read.offsets / DAYS_A_YEAR
        terms = {
            "underlying": names if underlying is None else names.fill_null(underlying),
            "option_type": pl.Series(["put", "call", "stock", "future"]).gather(
                numbers(columns["option_type"].values).cast(pl.UInt32)
            ),
            "spot": numbers(book.spot),
            "strike": numbers(np.where(is_floating, np.nan, book.strike)),
            "as_of": expiry_dates(defaults.as_of, since, np.ones(frame.height, dtype=bool)),
            "expiry": expiry_dates(defaults.as_of, rows.calendar_lives + since, defaults.dated(columns)),
            "maturity": numbers(book.maturity),
        }
        return Quoted(rows, quotes, pl.DataFrame(terms), read.offsets)
