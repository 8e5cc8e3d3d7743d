"""gpuprice price: from file to file, one block at a time."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from gpuprice._backends.choice import choose
from gpuprice._book.columns import COLUMNS
from gpuprice._book.headers import column_name
from gpuprice._cli.preview import preview
from gpuprice._cli.report import Report
from gpuprice._errors import InputError
from gpuprice._files.reading import open_table
from gpuprice._files.source import Source
from gpuprice._files.writing import create_table
from gpuprice._pricing import price_rows
from gpuprice._settings import Settings
from gpuprice._tables import Layout, check_fills


def price_file(book: str, output: Path | None, settings: Settings, given: Mapping[str, object]) -> bool:
    """Returns whether every row is ok."""
    fills = check_fills(given)
    backend = choose(settings)
    report = Report(book, backend)
    with open_book(book) as source:
        layout = Layout(source.empty.columns, fills)
        report.warn([*source.notes, *layout.doubts])
        empty = layout.with_results(
            source.empty, price_rows(layout.check_frame(source.empty, {}), settings, backend)
        )
        to_screen = output is None and sys.stdout.isatty()
        with preview(empty) if to_screen else create_table(output, empty) as append, report.progress_bar():
            for block in source.blocks:
                rows = layout.check_frame(block.frame, block.malformed)
                priced = price_rows(rows, settings, backend, partial(report.advance, block))
                append(layout.with_results(block.frame, priced))
                report.count(block, priced)
    report.summarise()
    return report.all_ok


@contextmanager
def open_book(path: str) -> Iterator[Source]:
    """Any fault found in the book while it is open is reported under the file's name."""
    try:
        with open_table(path, lambda header: column_name(header) in COLUMNS) as source:
            yield source
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None
