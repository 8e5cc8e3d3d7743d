"""Reads CSV and its relatives. Every cell stays text, and a broken line spoils only its own row."""

import csv
from collections.abc import Callable, Iterator, Sequence

import polars as pl

from gpuprice._base.errors import InputError
from gpuprice._io.files.decoding import NOT_DECODED, Piece, escaped, is_undecoded, split_lines
from gpuprice._io.files.source import MOST_TITLE_LINES, Block, Hints, Source, distinct

_SEPARATORS = ",;\t|"


def read_delimited(first: Piece, pieces: Iterator[Piece], hints: Hints) -> Source:
    lines = split_lines(first.text)
    start, separator = _find_header(lines, hints.is_known_header)
    headers, length = _record(lines, start, separator)
    if any("\0" in header or is_undecoded(header) for header in headers or [lines[start]]):
        raise InputError(f"line {start + 1} {NOT_DECODED}")
    if headers is None:
        raise InputError(f"line {start + 1} has an unmatched quote: close it, or double it")
    schema = dict.fromkeys(distinct(headers), pl.String)

    def blocks() -> Iterator[Block]:
        text, line, progress = "".join(lines[start + length :]), start + length + 1, first.progress
        while True:
            following = next(pieces, None)
            block, used, rest = _split_plain(text, separator, schema, line) or _split_records(
                text, separator, schema, line, more_to_come=following is not None
            )
            if block.frame.height:
                yield block._replace(progress=progress)
            if following is None:
                return
            text, line, progress = rest + following.text, line + used, following.progress

    return Source(pl.DataFrame(schema=schema), blocks(), lines[:start], separator)


def _find_header(lines: Sequence[str], is_known_header: Callable[[str], bool]) -> tuple[int, str]:
    """The earliest line, and the separator, that give the most known headers."""
    filled = [index for index, line in enumerate(lines[: MOST_TITLE_LINES + 1]) if line.strip()] or [0]

    def known_headers(choice: tuple[int, str]) -> int:
        index, separator = choice
        return sum(is_known_header(cell.strip().strip('"')) for cell in lines[index].split(separator))

    return max(((index, separator) for index in filled for separator in _SEPARATORS), key=known_headers)


# A block, the number of lines that it used, and the text left for the next.
_Split = tuple[Block, int, str]


def _split_plain(text: str, separator: str, schema: dict[str, type[pl.String]], line: int) -> _Split | None:
    """The quick way, for text in which each line is a whole row. None for any other."""
    if is_undecoded(text):
        return None
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
    lines = pl.Series([text]).str.split("\n")[0]
    if '"' in text:
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        is_whole = lines.str.contains(f"^{cell}(?:[{separator}]{cell})*$")
        is_whole &= (
            lines.str.replace_all('"[^"]*"', "").str.count_matches(separator, literal=True) == len(schema) - 1
        )
    else:
        is_whole = lines.str.count_matches(separator, literal=True) == len(schema) - 1
    if not (is_whole & (lines.str.strip_chars(separator + ' \t"') != "")).all():
        return None
    # A header of our own, or Polars could take the first cell for the mark of a compressed file.
    whole = f"{separator.join(map(str, range(len(schema))))}\n{text}".encode()
    cells = pl.read_csv(whole, separator=separator, infer_schema=False, null_values="")
    frame = pl.DataFrame(dict(zip(schema, cells, strict=True)))
    return Block(frame, {}, range(line, line + len(lines)), None), len(lines), ""


def _split_records(
    text: str, separator: str, schema: dict[str, type[pl.String]], line: int, more_to_come: bool
) -> _Split:
    lines, width = split_lines(text), len(schema)
    rows: list[list[str | None]] = []
    numbers, malformed = [], {}
    index = 0
    while index < len(lines):
        cells, length = _record(lines, index, separator)
        if cells is None and more_to_come and index + length > len(lines):
            break  # A quoted cell goes on in the next piece.
        fault = ""
        if cells is None or (length > 1 and len(cells) != width):
            cells, length = lines[index].rstrip("\r\n").split(separator), 1
            fault = "the line has an unmatched quote: close it, or write it twice inside a quoted cell"
        if any(cell.strip(" \t") for cell in cells):
            if not fault and len(cells) != width:
                fault = (
                    f"the line has {len(cells)} cells and the header has {width}: give one for each column, "
                    f"and put quotes around any that holds {separator!r}"
                )
            if any(map(is_undecoded, lines[index : index + length])):
                cells, fault = list(map(escaped, cells)), f"the line {NOT_DECODED}"
            if fault:
                malformed[len(rows)] = fault
                cells = [*cells[: width - 1], separator.join(cells[width - 1 :]), *[""] * width][:width]
            rows.append([cell or None for cell in cells])
            numbers.append(line + index)
        index += length
    frame = pl.DataFrame(rows, schema=schema, orient="row")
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
