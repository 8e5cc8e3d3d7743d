"""Reads CSV and its relatives. Every cell stays text, and a broken line spoils only its own row."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import AnyArray
from gpuprice._base.errors import InputError
from gpuprice._io.files.decoding import NOT_DECODED, Piece, escaped, is_undecoded, split_lines
from gpuprice._io.files.sections import has_sections, read_section
from gpuprice._io.files.source import (
    MOST_COLUMNS,
    MOST_TITLE_LINES,
    Block,
    Hints,
    Source,
    check_width,
    distinct,
)

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# The lines that show whether a table's rows end in spare separators.
_LINES_SAMPLED = 200


class _Shape(NamedTuple):
    """A row may have any of `widths` cells, if those that the header does not name are blank."""

    separator: str
    headers: list[str]
    widths: range
    usual_width: int


def read_delimited(
    first: Piece, pieces: Iterator[Piece], hints: Hints, scratch: Callable[[], Path]
) -> Source:
    lines = split_lines(first.text, MOST_TITLE_LINES + _LINES_SAMPLED)
    for separator in _SEPARATORS:
        if has_sections(lines[:MOST_TITLE_LINES], separator):
            return read_section(first, pieces, separator, hints, scratch())
    start, separator = _find_header(lines, hints.is_known_header)
    headers, length = _record(lines, start, separator)
    if any("\0" in header or is_undecoded(header) for header in headers or [lines[start]]):
        raise InputError(f"line {start + 1} {NOT_DECODED}")
    if headers is None:
        raise InputError(f"line {start + 1} has an unmatched quote: close it, or double it")
    check_width(len(headers))
    shape = _shape(distinct(headers), lines[start + length :], separator)

    def blocks() -> Iterator[Block]:
        text = first.text[sum(map(len, lines[: start + length])) :]
        line, progress = start + length + 1, first.progress
        while True:
            following = next(pieces, None)
            block, used, rest = _split_plain(text, shape, line) or _split_records(
                text, shape, line, more_to_come=following is not None
            )
            if block.frame.height:
                yield block._replace(progress=progress)
            if following is None:
                return
            text, line, progress = rest + following.text, line + used, following.progress

    titles = [_record([escaped(own)], 0, separator)[0] or [own] for own in lines[:start]]
    form = f"text parted by {_SEPARATORS[separator]}, with its header in line {start + 1}"
    return Source(
        pl.DataFrame(schema=dict.fromkeys(shape.headers, pl.String)), blocks(), titles, separator, (form,)
    )


def _find_header(lines: Sequence[str], is_known_header: Callable[[str], bool]) -> tuple[int, str]:
    """The earliest line, and the separator, that give the most known headers."""
    filled = [index for index, line in enumerate(lines[: MOST_TITLE_LINES + 1]) if line.strip()] or [0]

    def known_headers(choice: tuple[int, str]) -> tuple[int, bool]:
        cells = lines[choice[0]].split(choice[1])
        is_too_wide = len(cells) > MOST_COLUMNS
        return sum(
            is_known_header(cell.strip().strip('"')) for cell in cells[:MOST_COLUMNS]
        ), is_too_wide and choice[0] == filled[0]

    return max(((index, separator) for index in filled for separator in _SEPARATORS), key=known_headers)


def _shape(headers: list[str], lines: Sequence[str], separator: str) -> _Shape:
    """One row with a spare blank cell may have slipped by a column. If most rows have one, it is a habit."""
    named = max((place + 1 for place, header in enumerate(headers) if header.strip()), default=1)
    rows = (_record([line], 0, separator)[0] or [] for line in lines if line.strip(f"{separator} \r\n"))
    widths = Counter(
        len(cells) for cells in rows if len(cells) >= named and not "".join(cells[len(headers) :]).strip()
    )
    usual = max(widths, key=lambda width: (widths[width], width == len(headers)), default=len(headers))
    return _Shape(separator, headers, range(named, max(usual, len(headers)) + 1), usual)


# A block, the number of lines that it used, and the text left for the next.
_Split = tuple[Block, int, str]


def _split_plain(text: str, shape: _Shape, line: int) -> _Split | None:
    """The quick way, for text in which each line is a whole row. None for any other."""
    if is_undecoded(text):
        return None
    separator, width = shape.separator, shape.usual_width
    text = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).removesuffix("\n")
    # A header of our own, or Polars could take the first cell for the mark of a compressed file.
    whole = f"{separator.join(map(str, range(width)))}\n{text}".encode()
    if '"' in text and not _has_whole_lines(text, separator, width):
        return None
    codes = np.frombuffer(whole, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    # Polars refuses a line with too many cells. If the separators then add up, none has too few.
    if '"' not in text and np.count_nonzero(codes == ord(separator)) != (width - 1) * (ends.size + 1):
        return None
    try:
        cells = pl.read_csv(whole, separator=separator, infer_schema=False, null_values="").get_columns()
    except pl.exceptions.PolarsError:
        return None
    if len(cells[0]) != ends.size or _has_blank_row(cells, codes.take(ends + 1, mode="clip"), separator):
        return None
    if any((spare.str.strip_chars() != "").any() for spare in cells[len(shape.headers) :]):
        return None
    cells += [cells[0].clear(ends.size)] * (len(shape.headers) - width)
    frame = pl.DataFrame(dict(zip(shape.headers, cells, strict=False)))
    return Block(frame, {}, range(line, line + ends.size), None), ends.size, ""


def _has_whole_lines(text: str, separator: str, width: int) -> bool:
    lines, cell = pl.Series([text]).str.split("\n")[0], f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
    counts = lines.str.replace_all('"[^"]*"', "").str.count_matches(separator, literal=True)
    return bool((lines.str.contains(f"^{cell}(?:[{separator}]{cell})*$") & (counts == width - 1)).all())


def _has_blank_row(cells: list[pl.Series], first_bytes: AnyArray, separator: str) -> bool:
    suspects = np.flatnonzero(np.isin(first_bytes, list(f'{separator} \t"\n'.encode())))
    for column in cells:
        if not suspects.size:
            break
        suspects = suspects[column.gather(suspects).str.strip_chars(" \t").fill_null("").eq("").to_numpy()]
    return suspects.size > 0


def _split_records(text: str, shape: _Shape, line: int, more_to_come: bool) -> _Split:
    lines, separator, width = split_lines(text), shape.separator, len(shape.headers)
    rows: list[list[str | None]] = []
    numbers, malformed = [], {}
    index = 0
    while index < len(lines):
        cells, length = _record(lines, index, separator)
        if cells is None and more_to_come and index + length > len(lines):
            break  # A quoted cell goes on in the next piece.
        fault = ""
        if cells is None or (length > 1 and len(cells) not in shape.widths):
            cells, length = lines[index].rstrip("\r\n").split(separator), 1
            fault = "the line has an unmatched quote: close it, or write it twice inside a quoted cell"
        if any(cell.strip(" \t") for cell in cells):
            if not fault and (len(cells) not in shape.widths or "".join(cells[width:]).strip()):
                fault = (
                    f"the line has {len(cells)} cells and the header has {width}: give one for each column, "
                    f"and put quotes around any that holds {separator!r}"
                )
            if any(map(is_undecoded, lines[index : index + length])):
                cells, fault = list(map(escaped, cells)), f"the line {NOT_DECODED}"
            if fault:
                malformed[len(rows)] = fault
                cells = [*cells[: width - 1], separator.join(cells[width - 1 :])]
            rows.append([cell or None for cell in (*cells, *[""] * (width - len(cells)))[:width]])
            numbers.append(line + index)
        index += length
    frame = pl.DataFrame(rows, schema=dict.fromkeys(shape.headers, pl.String), orient="row")
    return Block(frame, malformed, numbers, None), index, "".join(lines[index:])


def _record(lines: Sequence[str], start: int, separator: str) -> tuple[list[str] | None, int]:
    """The cells of the record at line `start`, or None if its quotes are wrong, and the lines it takes.

    If the lines end inside a quoted cell, the count is one more than there are.
    """
    if '"' not in lines[start]:
        return lines[start].rstrip("\r\n").split(separator), 1
    following = (lines[index] if index < len(lines) else "" for index in range(start, len(lines) + 1))
    reader = csv.reader(following, delimiter=separator, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return None, reader.line_num
