"""gpuprice implied-vol: a table of quotes, held whole so that they can be compared with each other."""

from pathlib import Path

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats
from gpuprice._base.settings import Settings
from gpuprice._base.text import counted
from gpuprice._book.book import Book
from gpuprice._book.columns import COLUMNS, QUOTES, SYMBOL, UNDERLYING, VOL
from gpuprice._book.defaults import Defaults
from gpuprice._book.headers import Schema, lacking
from gpuprice._book.rows import Rows, Status, assemble
from gpuprice._cli.flags import Flags
from gpuprice._cli.plots.figure import check_plot
from gpuprice._cli.plots.smiles import draw_smiles
from gpuprice._cli.terminal.messages import say, warn
from gpuprice._cli.terminal.preview import table_or_preview
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._cli.terminal.summary import Report, choose_and_explain
from gpuprice._io.files.source import Block
from gpuprice._io.tables import cboe
from gpuprice._io.tables.books import review
from gpuprice._io.tables.opening import Input, open_source, read_whole, title_warnings
from gpuprice._io.tables.reader import Reader, check_choices
from gpuprice._io.tables.results import expiry_dates, groups_of, result_frame, with_results
from gpuprice._market.arbitrage import KINDS, find_arbitrage
from gpuprice._market.quotes import Vols, check_quotes, imply
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.chunks import cut_by_cost
from gpuprice._pricing.pricer import tolerances

_QUOTE_TABLE = Schema(
    [*(own for own in COLUMNS.values() if own is not VOL), *QUOTES.values(), SYMBOL, UNDERLYING]
)
# A bid that is above an ask by less than this share of max(spot, strike) is so by rounding.
_ROUNDING = 1e-12


def imply_file(
    path: str, output: Path | None, plot: Path | None, underlying: str | None, flags: Flags
) -> bool:
    """Returns whether every row is ok."""
    if plot:
        check_plot(plot)
    table, backend = Input.of(path, "quotes"), choose_and_explain(flags.settings)
    report = Report(table.name, backend)
    block, reader, defaults = _open(table, flags)
    columns, texts = reader.read(block.frame.get_column)
    columns = defaults.complete(columns, block.frame.height)
    rows = assemble(columns, block.malformed, defaults)
    quotes = {name: columns[name].values for name in QUOTES if name in columns}
    check_quotes(rows, quotes)

    names = texts.get("underlying", pl.Series(dtype=pl.String).clear(block.frame.height))
    names = names if underlying is None else names.fill_null(underlying)
    expiry = expiry_dates(defaults.as_of, rows.book.maturity, defaults.dated(columns))
    added = _added_terms(reader, rows.book, columns["option_type"].values, names, expiry)

    def joined(vols: Vols, arbitrage: pl.Series, height: int) -> pl.DataFrame:
        results = result_frame(*vols).insert_column(len(vols.numbers), arbitrage.alias("arbitrage"))
        return with_results(block.frame.head(height), pl.DataFrame([*added.head(height), *results]))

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
        say(f"Note: {counted(marked, 'quote')} marked in the column arbitrage")
    report.summarise()
    if plot:
        draw_smiles(plot, rows.book, vols, names, expiry, (arbitrage != "").to_numpy())
    return report.all_ok


def _added_terms(
    reader: Reader, book: Book, kinds: Floats, names: pl.Series, expiry: pl.Series
) -> pl.DataFrame:
    """So that the output stands alone, it gains the terms that came from a symbol, a title or a flag."""

    def numbers(values: Floats) -> pl.Series:
        return pl.Series(values, nan_to_null=True)

    is_floating = book.averages is not None and book.averages.is_floating
    terms = {
        "underlying": names,
        "option_type": pl.Series(["put", "call"]).gather(numbers(kinds).cast(pl.UInt32)),
        "spot": numbers(book.spot),
        "strike": numbers(np.where(is_floating, np.nan, book.strike)),
    }
    if not {"expiry", "maturity"} & reader.found.keys():
        terms |= {"expiry": expiry} if expiry.count() else {"maturity": numbers(book.maturity)}
    return pl.DataFrame(
        {name: own for name, own in terms.items() if name not in reader.found and own.count()}
    )


def _open(table: Input, flags: Flags) -> tuple[Block, Reader, Defaults]:
    terms, as_of = {**flags.terms, "vol": 0.0}, flags.as_of
    with open_source(table, _QUOTE_TABLE, flags.reading, warn) as source:
        block, warnings = read_whole(source), title_warnings(source)
        if cboe.is_cboe(source):
            block, spot, day = cboe.as_quotes(source, block)
            terms["spot"], as_of, warnings = terms["spot"] or spot, as_of or day, []
        defaults, headers = flags._replace(terms=terms, as_of=as_of).defaults(), block.frame.columns
        check_choices(flags.reading, [_QUOTE_TABLE], headers)
        reader = Reader(headers, _QUOTE_TABLE, flags.reading, defaults.as_of, source.separator)
        if "market_price" not in reader.names and not {"bid", "ask"} <= reader.names:
            raise lacking(["market_price, or for bid and ask,"], headers)
        for warning in (*warnings, *review(reader, defaults)):
            warn(f"{table.name}: {warning}")
    return block, reader, defaults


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
