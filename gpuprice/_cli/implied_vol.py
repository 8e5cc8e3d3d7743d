"""gpuprice implied-vol: a table of quotes, held whole so that they can be compared with each other."""

from pathlib import Path

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats
from gpuprice._base.settings import Settings
from gpuprice._base.text import counted
from gpuprice._book.rows import Rows
from gpuprice._cli.flags import Flags
from gpuprice._cli.plots.figure import check_plot
from gpuprice._cli.plots.smiles import draw_smiles
from gpuprice._cli.terminal.messages import note, warn
from gpuprice._cli.terminal.preview import table_or_preview
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._cli.terminal.summary import Report, choose_and_explain
from gpuprice._io.tables.opening import Input
from gpuprice._io.tables.results import groups_of
from gpuprice._io.tables.sample import Remarks
from gpuprice._market.arbitrage import arbitrage_among
from gpuprice._market.quotes import Vols, imply
from gpuprice._market.tables.quotes import QuoteTable
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.chunks import cut_by_cost


def imply_file(
    path: str, output: Path | None, plot: Path | None, underlying: str | None, flags: Flags
) -> bool:
    """Returns whether every row is ok."""
    if plot:
        check_plot(plot)
    table, backend, given = Input.of(path, "quotes"), choose_and_explain(flags.settings), flags.given()
    report = Report(table.name, backend)
    chain = QuoteTable(table, given, underlying, Remarks(warn, note))
    rows, quotes, names = chain.rows, chain.quotes, chain.terms["underlying"]
    if chain.offsets is not None:  # Each day's quotes are a chain of their own.
        names = names.fill_null("") + " " + chain.terms["as_of"].cast(pl.String)
    nothing = imply(
        rows.take(slice(0, 0)), {name: own[:0] for name, own in quotes.items()}, flags.settings, backend
    )
    empty = chain.with_vols(nothing, np.zeros(0, np.intp))
    with table_or_preview(output, empty, [*nothing.numbers, "arbitrage", "status"]) as append:
        vols = _imply_all(rows, quotes, flags.settings, backend)
        arbitrage = arbitrage_among(rows, quotes, groups_of(names)[1], flags.settings)
        append(chain.with_vols(vols, arbitrage))
    report.count(chain.block, vols.status, vols.messages)
    if marked := int(np.count_nonzero(arbitrage)):
        note(f"{counted(marked, 'quote')} marked in the column arbitrage")
    report.summarise()
    if plot:
        draw_smiles(plot, rows.book, vols, names, chain.terms["expiry"], arbitrage > 0)
    return report.all_ok


def _imply_all(rows: Rows, quotes: dict[str, Floats], settings: Settings, backend: Backend) -> Vols:
    parts, messages = [], dict[int, str]()
    with ProgressBar() as bar:
        for own in cut_by_cost(rows.book, backend.chunk_rows) or [slice(0, 0)]:
            parts.append(
                imply(rows.take(own), {name: side[own] for name, side in quotes.items()}, settings, backend)
            )
            messages |= {own.start + row: message for row, message in parts[-1].messages.items()}
            bar.show(own.stop, own.stop / max(rows.status.size, 1))
    numbers = {name: np.concatenate([part.numbers[name] for part in parts]) for name in parts[0].numbers}
    return Vols(numbers, np.concatenate([part.status for part in parts]), messages)
