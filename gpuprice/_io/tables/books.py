"""From a book's table to checked rows."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

import polars as pl

from gpuprice._base.text import quoted
from gpuprice._book.columns import COLUMNS, SYMBOL
from gpuprice._book.defaults import Defaults
from gpuprice._book.headers import Schema, lacking
from gpuprice._book.rows import Rows, assemble
from gpuprice._io.files.source import Source
from gpuprice._io.options import Reading
from gpuprice._io.tables.opening import Input, open_source, title_warnings
from gpuprice._io.tables.reader import Reader, check_choices

BOOK = Schema([*COLUMNS.values(), SYMBOL])


class BookReader:
    """How one table is read as a book, with no other table beside it."""

    def __init__(
        self, headers: Sequence[str], defaults: Defaults, reading: Reading, separator: str = ""
    ) -> None:
        check_choices(reading, [BOOK], headers)
        self._defaults, self._reader = defaults, Reader(headers, BOOK, reading, defaults.as_of, separator)
        self.warnings = review(self._reader, defaults)

    def check(self, series_of: Callable[[str], pl.Series], height: int, malformed: Mapping[int, str]) -> Rows:
        columns = self._reader.read(series_of).columns
        return assemble(self._defaults.complete(columns, height), malformed, self._defaults)

    def check_frame(self, frame: pl.DataFrame, malformed: Mapping[int, str]) -> Rows:
        return self.check(frame.get_column, frame.height, malformed)


def review(reader: Reader, defaults: Defaults, supplied: Collection[str] = ()) -> list[str]:
    """Refuses a book that lacks a term, and returns warnings. `supplied` terms come from other tables."""
    known = {*reader.names, *defaults.names, *supplied}
    known |= {name for name, other in (("maturity", "expiry"), ("strike", "strike_type")) if other in known}
    if missing := [name for name, own in COLUMNS.items() if own.default is None and name not in known]:
        flag = f"{COLUMNS[missing[0]].flag} (in Python, {missing[0]}=)"
        raise lacking(missing, reader.headers, f", or give one value for every row with {flag}")
    if "expiry" in reader.found or "maturity" not in defaults.names:
        reader.require_valuation_date()
    warnings = reader.warnings({*defaults.names, *supplied})
    if defaults.local_vol is not None and "vol" in reader.found:
        warnings.append(
            f"the local vol applies only where column {quoted(reader.found['vol'])} is blank: remove that "
            "column to apply it to every row"
        )
    return warnings


@contextmanager
def open_book(
    book: Input, defaults: Defaults, reading: Reading, warn: Callable[[str], None]
) -> Iterator[tuple[Source, BookReader]]:
    """Matches the book's headers, and warns of what will not be read."""
    with open_source(book, BOOK, reading, warn) as source:
        book_reader = BookReader(source.empty.columns, defaults, reading, source.separator)
        for warning in (*title_warnings(source), *book_reader.warnings):
            warn(f"{book.name}: {warning}")
        yield source, book_reader
