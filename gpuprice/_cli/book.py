"""Opens the book named on a command line."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpuprice._book.defaults import Given
from gpuprice._cli.terminal.messages import warn
from gpuprice._io.files.source import Source
from gpuprice._io.options import Reading
from gpuprice._io.tables.books import BOOK, Layout
from gpuprice._io.tables.opening import Input, open_source, title_warnings


@contextmanager
def open_book(book: Input, given: Given, reading: Reading) -> Iterator[tuple[Source, Layout]]:
    """Matches the book's headers, and warns of what will not be read."""
    with open_source(book, BOOK, reading, warn) as source:
        layout = Layout(source.empty.columns, given, reading, source.separator)
        for warning in (*title_warnings(source), *layout.doubts):
            warn(f"{book.name}: {warning}")
        yield source, layout
