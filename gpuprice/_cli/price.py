"""gpuprice price: from file to file, one block at a time."""

import sys
from pathlib import Path

from gpuprice._backends.choice import choose
from gpuprice._book.given import Given
from gpuprice._cli.book import book_name, open_book, read_layout
from gpuprice._cli.preview import preview
from gpuprice._cli.progress import ProgressBar
from gpuprice._cli.report import Report
from gpuprice._files.writing import create_table
from gpuprice._pricing import price_rows, result_columns
from gpuprice._settings import Settings


def price_file(book: str, output: Path | None, settings: Settings, given: Given) -> bool:
    """Returns whether every row is ok."""
    backend = choose(settings)
    report = Report(book_name(book), backend)
    with open_book(book) as source:
        layout = read_layout(book_name(book), source, given, settings)
        empty = layout.with_results(
            source.empty, price_rows(layout.check_frame(source.empty, {}), settings, backend)
        )
        to_screen = output is None and sys.stdout.isatty()
        with (
            preview(empty, result_columns(settings.greeks))
            if to_screen
            else create_table(output, empty) as append,
            ProgressBar() as bar,
        ):
            for block in source.blocks:
                rows = layout.check_frame(block.frame, block.malformed)
                bar.start_block(block)
                priced = price_rows(rows, settings, backend, bar.advance)
                append(layout.with_results(block.frame, priced))
                report.count(block, priced)
    report.summarise()
    return report.all_ok
