"""gpuprice implied-vol: a table of quotes, held whole so that they can be compared with each other."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats
from gpuprice._base.settings import Settings
from gpuprice._base.text import counted
from gpuprice._book.columns import QUOTES
from gpuprice._book.rows import Rows, Status
from gpuprice._cli.flags import Flags
from gpuprice._cli.plots.figure import check_plot
from gpuprice._cli.plots.smiles import draw_smiles
from gpuprice._cli.terminal.messages import note, warn
from gpuprice._cli.terminal.preview import table_or_preview
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._cli.terminal.summary import Report, choose_and_explain
from gpuprice._io.tables.chains import CHAIN, Chain
from gpuprice._io.tables.opening import Input, open_source
from gpuprice._io.tables.results import groups_of, result_frame, with_results
from gpuprice._io.tables.sample import Remarks
from gpuprice._market.arbitrage import KINDS, find_arbitrage
from gpuprice._market.quotes import Vols, check_quotes, imply
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.chunks import cut_by_cost
from gpuprice._pricing.pricer import tolerances

# A bid that is above an ask by less than this share of max(spot, strike) is so by rounding.
_ROUNDING = 1e-12


def imply_file(
    path: str, output: Path | None, plot: Path | None, underlying: str | None, flags: Flags
) -> bool:
    """Returns whether every row is ok."""
    if plot:
        check_plot(plot)
    table, backend, given = Input.of(path, "quotes"), choose_and_explain(flags.settings), flags.given()
    report = Report(table.name, backend)
    with open_source(table, CHAIN, flags.reading, warn) as source:
        chain = Chain(source, given, Remarks(warn, note).about(table.name))
        chain.review()
        rows, quotes, terms, offsets = chain.read(underlying)
    check_quotes(rows, quotes)
    block, added, names = (
        chain.block,
        _added_terms(chain.book_reader.reader.found, terms),
        terms["underlying"],
    )
    if offsets is not None:  # Each day's quotes are a chain of their own.
        names = names.fill_null("") + " " + terms["as_of"].cast(pl.String)

    def joined(vols: Vols, arbitrage: pl.Series, height: int) -> pl.DataFrame:
        results = result_frame(*vols).insert_column(len(vols.numbers), arbitrage.alias("arbitrage"))
        used = terms.select(pl.all().name.prefix("used_")).head(height)
        return with_results(block.frame.head(height), pl.DataFrame([*added.head(height), *results, *used]))

    nothing = imply(
        rows.take(slice(0, 0)), {name: own[:0] for name, own in quotes.items()}, flags.settings, backend
    )
    empty = joined(nothing, pl.Series(dtype=pl.String), 0)
    with table_or_preview(output, empty, [*nothing.numbers, "arbitrage", "status"]) as append:
        vols = _imply_all(rows, quotes, flags.settings, backend)
        arbitrage = _arbitrage(rows, quotes, names, flags.settings)
        append(joined(vols, arbitrage, block.frame.height))
    report.count(block, vols.status, vols.messages)
    if marked := int((arbitrage != "").sum()):
        note(f"{counted(marked, 'quote')} marked in the column arbitrage")
    report.summarise()
    if plot:
        draw_smiles(plot, rows.book, vols, names, terms["expiry"], (arbitrage != "").to_numpy())
    return report.all_ok


def _added_terms(found: Collection[str], terms: pl.DataFrame) -> pl.DataFrame:
    """So that the output stands alone, it gains the terms that came from a symbol, a title or a flag."""
    names = ["underlying", "option_type", "spot", "strike"]
    if "expiry" not in found and "maturity" not in found:
        names.append("expiry" if terms["expiry"].count() else "maturity")
    return pl.DataFrame([terms[name] for name in names if name not in found and terms[name].count()])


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


def _arbitrage(rows: Rows, quotes: dict[str, Floats], names: pl.Series, settings: Settings) -> pl.Series:
    """A market price with no spread stands for both sides, give or take the error that a price may have."""
    valid = np.flatnonzero(rows.status == Status.OK)
    book, blank = rows.book.take(valid), np.full(rows.status.size, np.nan)
    price, bid, ask = (quotes.get(name, blank)[valid] for name in QUOTES)
    scale, is_bare = np.maximum(book.spot, book.strike), ~(bid > 0.0) & ~(ask > 0.0)
    slack = scale * np.where(is_bare, tolerances(book, settings), _ROUNDING)
    bid = np.where(is_bare, price, bid) - slack
    ask = np.where(is_bare, price, np.where(ask > 0.0, ask, np.nan)) + slack
    kinds = np.zeros(rows.status.size, dtype=np.intp)
    kinds[valid] = find_arbitrage(book, groups_of(names)[1][valid], bid, ask)
    return pl.Series(KINDS).gather(kinds)
