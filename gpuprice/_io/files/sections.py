"""Reads a statement of several tables, in which each line starts with its section's name and its own kind."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from gpuprice._base.errors import InputError
from gpuprice._io.files.decoding import Piece, escaped, split_lines
from gpuprice._io.files.records import Record, gather
from gpuprice._io.files.source import Hints, Source, distinct

_HEADER = "header"


def has_sections(lines: Sequence[str], separator: str) -> bool:
    kinds = [[*_cells(line, separator), "", ""][1].lower() for line in lines if line.strip()]
    return kinds[:2] == [_HEADER, "data"]


def read_section(first: Piece, pieces: Iterable[Piece], separator: str, hints: Hints, folder: Path) -> Source:
    """That of the positions, or else the one with the most known headers. The first section is the title."""
    rows, known = defaultdict[str, list[tuple[int, list[str]]]](list), defaultdict[str, int](int)
    lines = (line for piece in chain([first], pieces) for line in split_lines(piece.text))
    for number, line in enumerate(lines, start=1):
        if len(cells := _cells(line, separator)) > 2:
            if cells[1].lower() == _HEADER:
                known[cells[0]] = max(known[cells[0]], sum(map(hints.is_known_header, cells[2:])))
            if known[cells[0]] or not rows or cells[0] in rows:
                rows[cells[0]].append((number, cells))
    names = [name for name in rows if known[name] > 1]
    if hints.sheet is not None:
        names = [name for name in names if name.casefold() == hints.sheet.casefold()]
    elif len(names) > 1:
        names = [name for name in names if "position" in name.lower()]
    if len(names) != 1 and (open_ones := [name for name in names if "open" in name.lower()]):
        names = open_ones
    if len(names) != 1 or (hints.sheet is None and "trade" in names[0].lower()):
        listed = ", ".join(repr(name) for name in rows if known[name] > 1) or "none"
        raise InputError(
            f"the statement has no one section of positions (its tables are {listed}): export it with its "
            "open positions, or name a section with --sheet"
        )
    titles = [cells[2:] for _, cells in next(iter(rows.values()))]
    source = gather(_records(rows[names[0]], separator), (), folder)
    return source._replace(titles=titles, separator=separator, form=(f"a statement's section {names[0]!r}",))


def _records(rows: Iterable[tuple[int, list[str]]], separator: str) -> Iterator[Record]:
    """A section may change its headers on the way."""
    headers: list[str] = []
    for number, (_, kind, *cells) in rows:
        if kind.lower() == _HEADER:
            headers = distinct(["line kind", *cells])
        else:
            is_whole = len(cells) >= len([own for own in headers if own.strip()]) - 1 and not any(
                cells[len(headers) - 1 :]
            )
            fault = (
                f"the line has {len(cells)} cells and its header has {len(headers) - 1}: export the file "
                "again"
            )
            yield Record(dict(zip(headers, [kind, *cells], strict=False)), number, "" if is_whole else fault)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([escaped(line)], delimiter=separator), [])]
    except csv.Error:
        return []
