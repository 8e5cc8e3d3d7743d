"""Opens a table of positions, which may be a broker's export, and leaves out its rows that are none."""

from collections.abc import Collection, Iterator
from datetime import date

import polars as pl

from gpuprice._base.text import quoted
from gpuprice._book.columns import COLUMNS, ID, LISTING, SIZES, UNDERLYING
from gpuprice._book.defaults import valuation_date
from gpuprice._book.headers import Schema
from gpuprice._io.files.source import Block, Source
from gpuprice._io.tables import titles
from gpuprice._io.tables.books import BookReader
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.holders import holder_of
from gpuprice._io.tables.layout import lay_out
from gpuprice._io.tables.opening import title_warnings
from gpuprice._io.tables.reader import Reader
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.sieve import Sieve

PORTFOLIO = Schema([*COLUMNS.values(), *LISTING, UNDERLYING, ID, *SIZES])
# Any of these may come from the market's table, which is read only once the date is known.
_OF_THE_MARKET = ("spot", "vol", "rate")


class Export:
    """`as_of` is the date that is given, or else the table's own. With neither, `doubt` may say why."""

    def __init__(self, source: Source, given: Given) -> None:
        first, self._source = source.peek()
        sample = Sample.from_frame(first.frame, source)
        layout = lay_out(sample, PORTFOLIO, given.reading, {*given.names, *_OF_THE_MARKET})
        is_export = holder_of(sample, layout).is_export
        self.sieve, ahead = Sieve(layout, is_export), Sieve(layout, is_export)
        self._first = ahead.sift(first).frame
        self._sample = Sample.from_frame(self._first, source)._replace(titles=[*source.titles, *ahead.notes])
        self._reader = Reader(
            self._sample, layout, PORTFOLIO, given.reading, valuation_date(given.as_of), Remarks()
        )
        self.as_of: date | None = self._reader.as_of
        self.doubt, self.headers = self._reader.dating.doubt, sample.headers

    def first_underlyings(self) -> set[str]:
        return set(
            self._reader.read(self._first.get_column).texts.get("underlying", pl.Series()).drop_nulls()
        )

    def open(
        self, given: Given, remarks: Remarks, supplied: Collection[str] = ()
    ) -> tuple[BookReader, Source]:
        """The source has only the rows that may be positions. At its end, the others are counted."""
        book_reader = BookReader(self._sample, PORTFOLIO, given, remarks, supplied)
        for warning in () if titles.date_of(self._sample.titles) else title_warnings(self._source):
            remarks.warn(warning)
        if (holder := book_reader.reader.holder).side and not holder.is_export:
            remarks.warn(
                f"column {quoted(holder.side)} is not used: a position that is sold needs a negative quantity"
            )

        def blocks() -> Iterator[Block]:
            yield from (own for own in map(self.sieve.sift, self._source.blocks) if own.frame.height)
            if self.sieve.counts:
                remarks.note(self.sieve.summary)

        return book_reader, self._source._replace(blocks=blocks())
