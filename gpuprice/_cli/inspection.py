"""gpuprice inspect: how a file will be read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from heapq import nsmallest
from textwrap import wrap
from typing import NamedTuple

import polars as pl

from gpuprice._base.text import counted, printable, quoted
from gpuprice._book import columns
from gpuprice._book.cells import faults_by_row
from gpuprice._book.headers import Schema
from gpuprice._book.two_factors import as_baskets_need
from gpuprice._io.files.source import Block, Source
from gpuprice._io.tables.books import BOOK, BookReader
from gpuprice._io.tables.chains import CHAIN, Chain
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.exports import PORTFOLIO, Export
from gpuprice._io.tables.layout import check_choices
from gpuprice._io.tables.opening import Input, open_source
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.sides import without_side
from gpuprice._io.tables.sieve import Sieve

_SCHEMAS = {"implied-vol": CHAIN, "revalue": PORTFOLIO, "price": BOOK}
_ANY = Schema([*PORTFOLIO.columns.values(), *CHAIN.columns.values()])
# Of the rows that are passed over, and of those that fail. More would scroll the rest away.
_MOST_ROWS = 12
_WIDTH = 100


class _Opened(NamedTuple):
    kind: str
    form: Sequence[str]
    book_reader: BookReader
    blocks: Iterable[Block]
    sieve: Sieve | None = None
    # What the flags or the file's other lines give, by name.
    told: Mapping[str, object] = {}
    lacks_quotes: bool = False


def describe_file(path: str, command: str | None, given: Given) -> str:
    table, said = Input.of(path, "file"), list[str]()
    remarks = Remarks(lambda text: said.append(f"Warning: {text}"), said.append)
    with open_source(table, _SCHEMAS.get(command or "", _ANY), given.reading, remarks.warn) as source:
        command = command or _suited(source.empty.columns)
        opened = _open(command, source, given, remarks)
        reader, (first, count, faults) = opened.book_reader.reader, _read_all(opened)
    for warning in reader.warnings(given.names):
        remarks.warn(warning)
    sieve = opened.sieve
    sections = {
        "Form": [*opened.form, f"{opened.kind}, for `gpuprice {command}`: {counted(count, 'row')}"],
        "Columns": _columns(opened, first),
        "Units": list(_units(opened)),
        "Notes": [text for text in said if not (sieve and text == sieve.summary)],
        "Passed over": list(_passed(sieve)) if sieve and sieve.counts else [],
        "Cannot be read": faults,
        "Still needed": list(_needed(opened, command)) or ["nothing"],
    }
    parts = (
        f"{name}\n" + "".join(f"  {printable(line)}\n" for line in lines)
        for name, lines in sections.items()
        if lines
    )
    return "\n".join(parts).rstrip()


def _suited(headers: Sequence[str]) -> str:
    names = {_ANY.likeliest(own) for header in headers for own in (header, *without_side(header))}
    if "quantity" in map(PORTFOLIO.likeliest, headers):
        return "revalue"
    has_quotes = {"bid", "ask"} <= names or ("market_price" in names and "vol" not in names)
    return "implied-vol" if has_quotes else "price"


def _open(command: str, source: Source, given: Given, remarks: Remarks) -> _Opened:
    if command == "implied-vol":
        chain = Chain(source, given, remarks)
        if chain.has_quotes and "spot" not in chain.book_reader.missing():
            chain.read(None)  # The spot may show the unit of the strikes or of the quotes.
        told = {"spot": chain.title_spot, "underlying": chain.underlying}
        return _Opened(
            "a table of quotes",
            chain.form,
            chain.book_reader,
            [chain.block],
            chain.sieve,
            told,
            not chain.has_quotes,
        )
    check_choices(given.reading, [_SCHEMAS[command]], source.empty.columns)
    if command == "revalue":
        export = Export(source, given)
        book_reader, blocks = export.open(given, remarks)
        kind = "a broker's export" if book_reader.reader.holder.is_export else "a book of positions"
        return _Opened(kind, source.form, book_reader, blocks.blocks, export.sieve)
    first, source = source.peek()
    return _Opened(
        "a book",
        source.form,
        BookReader(Sample.from_frame(first.frame, source), BOOK, given, remarks),
        source.blocks,
    )


def _read_all(opened: _Opened) -> tuple[pl.DataFrame | None, int, list[str]]:
    """The first rows, the number of them all, and the faults of their own cells."""
    reader, first, count, failed, lines = opened.book_reader.reader, None, 0, 0, list[str]()
    for block in opened.blocks:
        columns = as_baskets_need(reader.read(block.frame.get_column).columns)
        faults = faults_by_row(columns.values()) | block.malformed
        # Without a valuation date no date can be read, and that is said once, below.
        faults = {row: own for row, own in faults.items() if reader.as_of or "a valuation date" not in own}
        for row in nsmallest(_MOST_ROWS - len(lines), faults):
            place = f"row {count + row + 1}" if block.lines is None else f"line {block.lines[row]}"
            lines.append(f"{place}: {faults[row]}")
        first, count, failed = (
            block.frame if first is None else first,
            count + block.frame.height,
            failed + len(faults),
        )
    return first, count, lines + [f"... and {failed - len(lines):,} more"] * (failed > len(lines))


def _columns(opened: _Opened, first: pl.DataFrame | None) -> list[str]:
    reader = opened.book_reader.reader
    names = {header: name for name, own in reader.layout.twins.items() for header in own}
    names |= {header: name for name, header in reader.found.items()}
    rows = []
    for header in filter(names.__contains__, reader.headers):
        cells = [] if first is None else first[header].drop_nulls().head(1).to_list()
        rows.append((quoted(header.strip()), names[header], *(f"such as {quoted(own)}" for own in cells), ""))
    widths = [max((len(row[place]) for row in rows), default=0) for place in (0, 1)]
    lines = [
        f"{header:{widths[0]}}  is {name:{widths[1]}}  {cell}".rstrip() for header, name, cell, *_ in rows
    ]
    if reader.has_option_symbols:
        lines.append("an option's symbol gives its underlying, type, strike and expiry")
    lines += [
        f"{name} is {value}, from the lines above the header" for name, value in opened.told.items() if value
    ]
    unread = [header.strip() for header in reader.headers if header not in names and header.strip()]
    return lines + wrap(f"not read: {', '.join(map(quoted, unread))}", _WIDTH, subsequent_indent="  ") * bool(
        unread
    )


def _units(opened: _Opened) -> Iterator[str]:
    reader = opened.book_reader.reader
    spelling = reader.spelling
    if reader.dating.is_by_row:
        yield f"each row's valuation date is its own, and the first is {reader.as_of}"
    elif reader.as_of:
        yield f"the valuation date is {reader.as_of}"
    if len(spelling.dates.possible) == 1:
        yield f"dates in numbers are in the order {min(spelling.dates.possible)}"
    if spelling.decimals.mark:
        yield f"numbers have a decimal {'point' if spelling.decimals.mark == '.' else 'comma'}"
    for name in reader.found:
        if name in spelling.percents.scaled:
            yield f"{name} is in percent"
    if reader.strike_unit != 1.0:
        yield "strike is in thousandths"
    if life := next((name for name in ("days_to_expiry", "maturity") if name in reader.found), None):
        yield f"{quoted(reader.found[life].strip())} is in {'years' if life == 'maturity' else 'days'}"


def _passed(sieve: Sieve) -> Iterator[str]:
    yield sieve.summary.removeprefix("passed over ")
    for line, kind, cells in sieve.passed[:_MOST_ROWS]:
        yield f"{f'line {line}, ' if line else ''}{kind}: {quoted(', '.join(cells))}"


def _needed(opened: _Opened, command: str) -> Iterator[str]:
    book_reader = opened.book_reader
    reader, missing = book_reader.reader, book_reader.missing()
    if opened.lacks_quotes:
        yield "--column market_price=HEADER, or the same for bid and ask"
    is_dated = book_reader.needs_date and "expiry" in reader.names and "maturity" not in reader.names
    if reader.as_of is None and (is_dated or command == "revalue"):
        yield "--as-of DATE" + f", as {reader.dating.doubt}" * bool(reader.dating.doubt)
    in_market = [
        name for name in missing if command == "revalue" and columns.COLUMNS[name].group == columns.MARKET
    ]
    if in_market:
        yield f"--market FILE, with each underlying's {', '.join(in_market)}"
    for column in (columns.COLUMNS[name] for name in missing if name not in in_market):
        flag = "--expiry DATE" if column is columns.MATURITY else f"{column.flag} {column.form}"
        yield f"{flag}, or --column {column.name}=HEADER"
    for name in sorted(reader.spelling.percents.doubted):
        yield f"--percent {name}, or --percent none"
