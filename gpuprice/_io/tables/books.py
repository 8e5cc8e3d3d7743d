"""From a book's table to checked rows."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

import polars as pl

from gpuprice._base.text import quoted
from gpuprice._book.columns import COLUMNS, SYMBOL, TERMS
from gpuprice._book.defaults import Given
from gpuprice._book.headers import Vocabulary, lacking
from gpuprice._book.rows import Rows, assemble
from gpuprice._io.files.source import Source
from gpuprice._io.options import Reading
from gpuprice._io.tables.opening import Input, open_source, title_warnings
from gpuprice._io.tables.reader import Reader, check_choices

BOOK = Vocabulary([*COLUMNS.values(), SYMBOL])


class Layout:
    """How one table is read as a book, with no other table beside it."""

    def __init__(self, headers: Sequence[str], given: Given, reading: Reading, separator: str = "") -> None:
        check_choices(reading, [BOOK], headers)
        self._given, self._reader = given, Reader(headers, BOOK, reading, given.as_of, separator)
        self.doubts = review(self._reader, given)

    def check(self, series_of: Callable[[str], pl.Series], height: int, malformed: Mapping[int, str]) -> Rows:
        columns = self._reader.read(series_of).columns
        return assemble(self._given.complete(columns, height), malformed, self._given)

    def check_frame(self, frame: pl.DataFrame, malformed: Mapping[int, str]) -> Rows:
        return self.check(frame.get_column, frame.height, malformed)


def review(reader: Reader, given: Given, supplied: Collection[str] = ()) -> list[str]:
    """Refuses a book that lacks a term, and returns warnings. `supplied` terms come from other tables."""
    known = {*reader.names, *given.names, *supplied}
    known |= {name for name, other in (("maturity", "expiry"), ("strike", "strike_type")) if other in known}
    if missing := [term.name for term in TERMS if term.default is None and term.name not in known]:
        flag = f"--{missing[0].replace('_', '-')} (in Python, {missing[0]}=)"
        raise lacking(missing, reader.headers, f", or give one value for every row with {flag}")
    if "expiry" in reader.found or "maturity" not in given.names:
        reader.require_valuation_date()
    doubts = reader.doubts({*given.names, *supplied})
    if given.local_vol is not None and "vol" in reader.found:
        doubts.append(
            f"the local vol applies only where column {quoted(reader.found['vol'])} is blank: remove that "
            "column to apply it to every row"
        )
    return doubts


@contextmanager
def open_book(
    book: Input, given: Given, reading: Reading, warn: Callable[[str], None]
) -> Iterator[tuple[Source, Layout]]:
    """Matches the book's headers, and warns of what will not be read."""
    with open_source(book, BOOK, reading, warn) as source:
        layout = Layout(source.empty.columns, given, reading, source.separator)
        for warning in (*title_warnings(source), *layout.doubts):
            warn(f"{book.name}: {warning}")
        yield source, layout
