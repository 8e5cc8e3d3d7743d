"""Opens the book named on a command line."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpuprice._book.columns import COLUMNS
from gpuprice._book.given import Given
from gpuprice._book.headers import column_name
from gpuprice._cli.text import say
from gpuprice._errors import InputError
from gpuprice._files.reading import open_table
from gpuprice._files.source import Source
from gpuprice._settings import Settings
from gpuprice._tables import Layout


def book_name(path: str) -> str:
    return "standard input" if path == "-" else path


@contextmanager
def open_book(path: str) -> Iterator[Source]:
    """Any fault found in the book while it is open is reported under the file's name."""
    try:
        with open_table(path, lambda header: column_name(header) in COLUMNS) as source:
            yield source
    except InputError as error:
        raise InputError(f"{book_name(path)}: {error}") from None


def read_layout(name: str, source: Source, given: Given, settings: Settings) -> Layout:
    """Matches the book's headers, and warns of what will not be read."""
    layout = Layout(source.empty.columns, given, settings.greeks)
    for warning in (*source.notes, *layout.doubts):
        say(f"Warning: {name}: {warning}")
    return layout
