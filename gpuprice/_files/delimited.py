"""Reads CSV and its relatives. Every cell stays text, and a broken line spoils only its own row."""

import codecs
import csv
import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import count

import polars as pl

from gpuprice._errors import InputError
from gpuprice._files.source import Block, Source

_BLOCK_CHARACTERS = 4_000_000
_LONGEST_LINE = 1_000_000
_MOST_TITLE_LINES = 20
_SEPARATORS = ",;\t|"
# UTF-32's marks begin with UTF-16's, so they come first.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
# What the "surrogateescape" handler makes of bytes that are not UTF-8.
_UNDECODED = re.compile("[\udc80-\udcff]")
_SAVE_AS_UTF8 = "save the file as UTF-8 (in Excel, CSV UTF-8)"


def read_delimited(stream: io.BufferedReader, is_known_header: Callable[[str], bool]) -> Source:
    texts = _texts(stream)
    lines = _lines(next(texts, ""))
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty: it needs a header line, then one line for each contract")
    start, separator = _find_header(lines, is_known_header)
    headers, length = _record(lines, start, separator)
    if any("\0" in header or _UNDECODED.search(header) for header in headers or [lines[start]]):
        raise InputError(f"line {start + 1} is not UTF-8 text: {_SAVE_AS_UTF8}")
    if headers is None:
        raise InputError(f"line {start + 1} has an unmatched quote: close it, or double it")
    schema = dict.fromkeys(_distinct(headers), pl.String)
    size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0

    def blocks() -> Iterator[Block]:
        text, line = "".join(lines[start + length :]), start + length + 1
        while True:
            progress = stream.tell() / size if size else None
            following = next(texts, "")
            block, used, rest = _split_plain(text, separator, schema, line) or _split_records(
                text, separator, schema, line, more_to_come=bool(following)
            )
            if block.frame.height:
                yield block._replace(progress=progress)
            if not following:
                return
            text, line = rest + following, line + used

    has_title = any(line.strip(_SEPARATORS + " \r\n") for line in lines[:start])
    notes = [f"the header is line {start + 1}; what is above it was left out"] if has_title else []
    return Source(pl.DataFrame(schema=schema), blocks(), notes)


def _texts(stream: io.BufferedReader) -> Iterator[str]:
    """The decoded file, in pieces that end with a line."""
    start = stream.peek(4)
    encoding = next(
        (name for marks, name in _BYTE_ORDER_MARKS.items() if start.startswith(marks)), "utf-8-sig"
    )
    errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
    decoded = io.TextIOWrapper(stream, encoding, errors, newline="")
    try:
        while text := decoded.read(_BLOCK_CHARACTERS):
            end = decoded.readline(_LONGEST_LINE)
            if len(end) == _LONGEST_LINE:
                raise InputError(
                    f"a line is longer than {_LONGEST_LINE:,} characters: check that this is a CSV file"
                )
            yield text + end
    except UnicodeError:
        raise InputError(
            f"the file starts as {encoding.upper()} but does not go on so: {_SAVE_AS_UTF8}"
        ) from None
    except OSError as error:
        raise InputError(f"reading failed part way ({error.strerror}): check the file and its disk") from None
    finally:
        if not stream.closed:
            decoded.detach()  # The stream is its opener's to close.


def _lines(text: str) -> list[str]:
    """Unlike str.splitlines, this breaks only at CR and LF."""
    return io.StringIO(text, newline="").readlines()


def _find_header(lines: Sequence[str], is_known_header: Callable[[str], bool]) -> tuple[int, str]:
    """The earliest line, and the separator, that give the most known headers."""
    filled = [index for index, line in enumerate(lines[: _MOST_TITLE_LINES + 1]) if line.strip()] or [0]

    def known_headers(choice: tuple[int, str]) -> int:
        index, separator = choice
        return sum(is_known_header(cell.strip().strip('"')) for cell in lines[index].split(separator))

    return max(((index, separator) for index in filled for separator in _SEPARATORS), key=known_headers)


def _distinct(headers: Sequence[str]) -> list[str]:
    """A repeated header gains a space. It then reads the same, to people and to the matching of columns."""
    seen: dict[str, None] = {}
    for header in headers:
        seen[next(name for spaces in count() if (name := header + " " * spaces) not in seen)] = None
    return list(seen)


# A block, the number of lines that it used, and the text left for the next.
_Split = tuple[Block, int, str]


def _split_plain(text: str, separator: str, schema: dict[str, type[pl.String]], line: int) -> _Split | None:
    """The quick way, for text in which each line is a whole row with no quotes. None for any other."""
    if '"' in text or not (text.isascii() or not _UNDECODED.search(text)):
        return None
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
    lines = pl.Series([text]).str.split("\n")[0]
    ragged = lines.str.count_matches(separator, literal=True) != len(schema) - 1
    if (ragged | (lines.str.strip_chars(separator + " \t") == "")).any():
        return None
    cells = lines.str.split_exact(separator, len(schema) - 1).struct.unnest()
    frame = pl.DataFrame({name: series.replace("", None) for name, series in zip(schema, cells, strict=True)})
    return Block(frame, {}, range(line, line + len(lines)), None), len(lines), ""


def _split_records(
    text: str, separator: str, schema: dict[str, type[pl.String]], line: int, more_to_come: bool
) -> _Split:
    lines, width = _lines(text), len(schema)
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
            if any(_UNDECODED.search(part) for part in lines[index : index + length] if not part.isascii()):
                cells = [
                    cell.encode(errors="surrogateescape").decode(errors="backslashreplace") for cell in cells
                ]
                fault = f"the line is not UTF-8 text: {_SAVE_AS_UTF8}"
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
