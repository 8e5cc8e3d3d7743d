"""From a book's table to checked rows."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager

import polars as pl

from gpuprice._base.text import quoted
from gpuprice._book.averages import Closes
from gpuprice._book.cells import Checked
from gpuprice._book.columns import COLUMNS, LISTING, STOCK
from gpuprice._book.defaults import valuation_date
from gpuprice._book.headers import Schema, lacking
from gpuprice._book.rows import Rows, assemble
from gpuprice._io.files.source import Source
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.layout import Layout, check_choices, lay_out
from gpuprice._io.tables.opening import Input, open_source, title_warnings
from gpuprice._io.tables.reader import Read, Reader
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.units import far_strikes

BOOK = Schema([*COLUMNS.values(), *LISTING])
# A term, and another that may take its place.
_STAND_INS = ("maturity", "expiry"), ("strike", "strike_type"), ("spot", "forward"), ("vol", "heston_v0")


class BookReader:
    """How one table's rows are read as contracts. `supplied` terms come from other tables."""

    def __init__(
        self,
        sample: Sample,
        schema: Schema,
        given: Given,
        remarks: Remarks,
        supplied: Collection[str] = (),
        layout: Layout | None = None,
    ) -> None:
        self._sample, self._remarks, self._supplied = sample, remarks, {*given.names, *supplied}
        layout = layout or lay_out(sample, schema, given.reading, self._supplied)
        as_of = valuation_date(given.as_of)
        self.reader = Reader(sample, layout, schema, given.reading, as_of, remarks, self._supplied)
        self.defaults, self._has_read = given.defaults(self.reader.as_of, remarks.about("").warn), False

    def missing(self) -> list[str]:
        """The terms that are needed, and that nothing gives. Stocks and futures need only a spot."""
        known = {*self.reader.names, *self.defaults.names, *self._supplied}
        known |= {name for name, other in _STAND_INS if other in known}
        missing = [name for name, own in COLUMNS.items() if own.default is None and name not in known]
        if missing and "option_type" in self.reader.names:
            kinds = self.reader.read(self._sample.series_of).columns.get("option_type")
            if kinds and kinds.values.size and (kinds.values >= STOCK).all():
                return [name for name in missing if name == "spot"]
        return missing

    def review(self) -> None:
        """Refuses a book that lacks a term, and warns of what will not be read."""
        reader = self.reader
        if missing := self.missing():
            flag = f"{COLUMNS[missing[0]].flag} (in Python, {missing[0]}=)"
            raise lacking(missing, reader.headers, f", or give one value for every row with {flag}")
        if self.needs_date:
            reader.require_valuation_date()
        for warning in reader.warnings({*self.defaults.names, *self._supplied}):
            self._remarks.warn(warning)
        if self.defaults.local_vol is not None and "vol" in reader.found:
            self._remarks.warn(
                f"the local vol applies only where column {quoted(reader.found['vol'])} is blank: remove "
                "that column to apply it to every row"
            )

    @property
    def needs_date(self) -> bool:
        return "expiry" in self.reader.found or "maturity" not in self.defaults.names

    def assembled(
        self, read: Read, height: int, faults: Mapping[int, str], closes: Closes | None = None
    ) -> tuple[Rows, dict[str, Checked]]:
        """The rows, and their columns with every blank filled."""
        defaults = self.defaults.on_days(read.offsets)
        columns = defaults.complete(read.columns, height)
        rows = assemble(columns, faults, defaults, closes)
        if not self._has_read and (warning := far_strikes(rows)):
            self._remarks.warn(warning)
        self._has_read |= height > 0
        return rows, columns

    def check(self, series_of: Callable[[str], pl.Series], height: int, malformed: Mapping[int, str]) -> Rows:
        return self.assembled(self.reader.read(series_of), height, malformed)[0]

    def check_frame(self, frame: pl.DataFrame, malformed: Mapping[int, str]) -> Rows:
        return self.check(frame.get_column, frame.height, malformed)


def read_as_book(sample: Sample, given: Given, remarks: Remarks) -> BookReader:
    check_choices(given.reading, [BOOK], sample.headers)
    book_reader = BookReader(sample, BOOK, given, remarks)
    book_reader.review()
    return book_reader


@contextmanager
def open_book(book: Input, given: Given, remarks: Remarks) -> Iterator[tuple[Source, BookReader]]:
    """Every row of the table is kept."""
    with open_source(book, BOOK, given.reading, remarks.warn) as unseen:
        (first, source), remarks = unseen.peek(), remarks.about(book.name)
        book_reader = read_as_book(Sample.from_frame(first.frame, source), given, remarks)
        for warning in title_warnings(source):
            remarks.warn(warning)
        yield source, book_reader
