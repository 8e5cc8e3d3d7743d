"""gpuprice check: one book on every backend and solver, or by every method, compared."""

from pathlib import Path

import click
import numpy as np

from gpuprice._base.arrays import Indices
from gpuprice._base.errors import InputError
from gpuprice._base.text import printable
from gpuprice._book.rows import Rows, Status
from gpuprice._cli.checks.backends import compare_backends
from gpuprice._cli.checks.books import BUILT_IN_BOOK, BUILT_IN_TERMS
from gpuprice._cli.checks.methods import compare_methods
from gpuprice._cli.checks.report import report
from gpuprice._cli.checks.timings import time_and_print
from gpuprice._cli.flags import Flags
from gpuprice._cli.terminal.messages import note, warn
from gpuprice._io.files.writing import check_writable, write_whole
from gpuprice._io.tables.books import open_book
from gpuprice._io.tables.opening import Input, read_whole
from gpuprice._io.tables.sample import Remarks


def check(book: str | None, methods: bool, sample: int | None, output: Path | None, flags: Flags) -> bool:
    """Returns whether everything that ran agreed."""
    if output:
        if output.suffix.lower() != ".json":
            raise InputError(f"{output} would hold JSON: give a name that ends in .json")
        check_writable(output)
    rows, numbers = _read(book, sample, flags)
    if methods:
        return compare_methods(rows, numbers, flags.settings)
    comparison = compare_backends(rows, numbers, flags.settings)
    comparison.print()
    timings = time_and_print(comparison, flags.settings) if output else []
    agrees = comparison.agrees and not any(own.mismatches for own in timings)
    if output:
        write_whole(output, report(comparison, timings, agrees, flags.settings))
        click.echo(f"The report is in {printable(str(output))}.")
    failure = "FAILED: do not use a backend and solver that differ."
    click.echo(f"OK: all {len(comparison.runs)} runs agree." if agrees else failure)
    return agrees


def _read(book: str | None, sample: int | None, flags: Flags) -> tuple[Rows, Indices]:
    """The rows to check, and their numbers in the file."""
    settings, given, remarks = flags.settings, flags.given(), Remarks(warn, note)
    if book is None:
        opened, given, remarks = Input("the built-in book", BUILT_IN_BOOK), BUILT_IN_TERMS, Remarks()
    else:
        opened = Input.of(book, "book")
    with open_book(opened, given, remarks) as (source, book_reader):
        block = read_whole(source)
        rows = book_reader.check_frame(block.frame, block.malformed)
        if not (valid := np.flatnonzero(rows.status == Status.OK)).size:
            raise InputError("no row can be priced: `gpuprice price` says why, row by row")
    bad = block.frame.height - valid.size
    left_out = f" ({bad:,} more have no price, and were left out)" * bool(bad)
    if sample is not None and sample < valid.size:
        valid = np.sort(np.random.default_rng(0).choice(valid, sample, replace=False))
    click.echo(f"{valid.size:,} contracts from {printable(opened.name)}{left_out}, at tol {settings.tol:g}\n")
    return Rows.valid(rows.book.take(valid)), valid + 1
