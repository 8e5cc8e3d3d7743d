"""Opens the book named on a command line."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpuprice._book.given import Given
from gpuprice._cli.text import warn
from gpuprice._files.source import Source
from gpuprice._reading import Reading
from gpuprice._tables.layout import BOOK, Layout
from gpuprice._tables.opening import Input, open_source, title_warnings


@contextmanager
def open_book(book: Input, given: Given, reading: Reading) -> Iterator[tuple[Source, Layout]]:
    """Matches the book's headers, and warns of what will not be read."""
    with open_source(book, BOOK, reading, warn) as source:
        layout = Layout(source.empty.columns, given, reading, source.separator)
        for warning in (*title_warnings(source), *layout.doubts):
            warn(f"{book.name}: {warning}")
        yield source, layout
