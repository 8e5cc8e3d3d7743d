"""Reads JSON Lines: an object on each line. A broken line spoils only its own row."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpuprice._base.errors import InputError
from gpuprice._io.files.decoding import NOT_DECODED, Piece, escaped, is_undecoded, split_lines
from gpuprice._io.files.records import Record, gather
from gpuprice._io.files.source import Source

# The column that keeps the text of a line that could not be read.
_UNREAD = "unread_line"


def read_json_lines(pieces: Iterable[Piece], folder: Path) -> Source:
    source = gather(_records(pieces), (), folder)
    if set(source.empty.columns) <= {_UNREAD}:
        raise InputError("no line is a whole JSON object: write JSON Lines, with one object on each line")
    return source


def _records(pieces: Iterable[Piece]) -> Iterator[Record]:
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    lines = (line.strip() for piece in pieces for line in split_lines(piece.text))
    for number, line in enumerate(lines, start=1):
        if not line:
            continue
        try:
            if is_undecoded(line):
                fault = f"the line {NOT_DECODED}"
            elif isinstance(cells := decoder.decode(line), dict):
                if "\\u" in line:  # An escape can make half a character, which no table can hold.
                    json.dumps(cells, ensure_ascii=False).encode()
                if cells:
                    yield Record(cells, number)
                continue
            else:
                fault = "the line is not a JSON object: write one object on each line"
        except (ValueError, RecursionError) as error:
            fault = f"the line is not valid JSON ({getattr(error, 'msg', error)}): correct it"
        yield Record({_UNREAD: escaped(line)}, number, fault)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(cells := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return cells
