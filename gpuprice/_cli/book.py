"""Opens the book named on a command line."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpuprice._book.columns import COLUMNS
from gpuprice._book.headers import column_name
from gpuprice._errors import InputError
from gpuprice._files.reading import open_table
from gpuprice._files.source import Source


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
