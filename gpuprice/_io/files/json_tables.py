"""Reads JSON Lines, where a broken line spoils only its own row; or else one JSON document."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from gpuprice._base.errors import InputError
from gpuprice._io.files.decoding import (
    MOST_JSON_CHARACTERS,
    NOT_DECODED,
    Piece,
    escaped,
    is_undecoded,
    split_lines,
)
from gpuprice._io.files.nested import UNREAD, find_records, flattened, holds_records
from gpuprice._io.files.records import Record, gather
from gpuprice._io.files.source import Hints, Source

# If the first line is broken, one of these shows that the others are whole.
_LINES_TRIED = 20


def read_json(pieces: Iterator[Piece], hints: Hints, folder: Path) -> Source:
    first = next(pieces)
    if _is_lines(first.text, hints):
        return gather(_lines(chain([first], pieces), hints), (), folder)._replace(form=("JSON Lines",))
    records, place = find_records(_document(chain([first], pieces)), hints)
    source = gather(records, (), folder)
    blocks = (block._replace(lines=None) for block in source.blocks)
    return source._replace(blocks=blocks, form=(f"JSON, with its records in {place}" if place else "JSON",))


def _is_lines(text: str, hints: Hints) -> bool:
    if text.lstrip().startswith("["):
        return False
    lines = [line for line in text.lstrip().split("\n", _LINES_TRIED)[:_LINES_TRIED] if line.strip()]
    # In a document, a line that is a whole object ends a list, and so follows a comma or a bracket.
    for before, line in zip(["", *lines], lines, strict=False):
        with suppress(ValueError, RecursionError):
            if not before.rstrip().endswith((",", "[")) and isinstance(own := json.loads(line), dict):
                return len(lines) > 1 or not holds_records(own, hints)
    return "\r" in lines[0].strip() and _is_lines(text.replace("\r", "\n"), hints)


def _document(pieces: Iterable[Piece]) -> object:
    texts, size = [], 0
    for piece in pieces:
        texts.append(piece.text)
        if (size := size + len(piece.text)) > MOST_JSON_CHARACTERS:
            raise InputError(
                f"the JSON has over {MOST_JSON_CHARACTERS:,} characters: write JSON Lines, with one object "
                "on each line"
            )
    if any(map(is_undecoded, texts)):
        raise InputError(f"the file {NOT_DECODED}")
    try:
        return _decoded("".join(texts))
    except (ValueError, RecursionError) as error:
        where = f", at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(
            f"the file is not valid JSON ({getattr(error, 'msg', error)}{where}): correct it"
        ) from None


def _lines(pieces: Iterable[Piece], hints: Hints) -> Iterator[Record]:
    lines = (line.strip() for piece in pieces for line in split_lines(piece.text))
    for number, line in enumerate(lines, start=1):
        if not line:
            continue
        try:
            if is_undecoded(line):
                fault = f"the line {NOT_DECODED}"
            elif isinstance(cells := _decoded(line), dict):
                if line.count("{") > 1:  # A nested object stays whole, and its known cells get columns too.
                    cells |= {key: own for key, own in flattened(cells).items() if hints.is_known_header(key)}
                if cells:
                    yield Record(cells, number)
                continue
            else:
                fault = "the line is not a JSON object: write one object on each line"
        except (ValueError, RecursionError) as error:
            fault = f"the line is not valid JSON ({getattr(error, 'msg', error)}): correct it"
        yield Record({UNREAD: escaped(line)}, number, fault)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(cells := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return cells


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def _decoded(text: str) -> object:
    decoded = _DECODER.decode(text)
    if "\\u" in text:  # An escape can make half a character, which no table can hold.
        json.dumps(decoded, ensure_ascii=False).encode()
    return decoded
