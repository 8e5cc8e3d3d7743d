"""gpuprice price: from file to file, one block at a time."""

from pathlib import Path

import polars as pl

from gpuprice._base.settings import Settings
from gpuprice._cli.terminal.messages import note, warn
from gpuprice._cli.terminal.preview import table_or_preview
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._cli.terminal.summary import Report, choose_and_explain
from gpuprice._io.tables.books import open_book
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.opening import Input
from gpuprice._io.tables.results import result_frame, with_results
from gpuprice._io.tables.sample import Remarks
from gpuprice._pricing.pricer import Priced, price_rows, result_columns


def price_file(path: str, output: Path | None, settings: Settings, given: Given) -> bool:
    """Returns whether every row is ok."""
    backend, book = choose_and_explain(settings), Input.of(path, "book")
    report = Report(book.name, backend)
    with open_book(book, given, Remarks(warn, note)) as (source, book_reader):
        no_rows = book_reader.check_frame(source.empty, {})
        empty = _joined(source.empty, price_rows(no_rows, settings, backend))
        with (
            table_or_preview(output, empty, result_columns(no_rows.book, settings)) as append,
            ProgressBar() as bar,
        ):
            for block in source.blocks:
                rows = book_reader.check_frame(block.frame, block.malformed)
                bar.start_block(block)
                priced = price_rows(rows, settings, backend, bar.advance)
                append(_joined(block.frame, priced))
                report.count(block, priced.status, priced.messages)
    report.summarise()
    return report.all_ok


def _joined(frame: pl.DataFrame, priced: Priced) -> pl.DataFrame:
    return with_results(frame, result_frame(priced.numbers(), priced.status, priced.messages))
