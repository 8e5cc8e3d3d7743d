"""Gathers rows whose cells each have a type of their own, as in a sheet or in JSON, into typed columns."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime, time
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import polars as pl

from gpuprice._io.files.source import BLOCK_ROWS, Block, Source, check_width

# A double holds whole numbers exactly up to this.
_LARGEST_EXACT = 2**53
# In text, such a number could be taken for one with a thousands separator.
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_TYPES: dict[frozenset[type], pl.DataType] = {
    frozenset([bool]): pl.Boolean(),
    frozenset([int]): pl.Int64(),
    frozenset([float]): pl.Float64(),
    frozenset([int, float]): pl.Float64(),
    frozenset([date]): pl.Date(),
}


class Record(NamedTuple):
    cells: Mapping[str, object]
    line: int
    fault: str = ""


def gather(records: Iterable[Record], headers: Iterable[str], folder: Path) -> Source:
    """A column's type, and even its presence, is known only at the end, so the rows wait in `folder`.

    A column of mixed types becomes text.
    """
    types: dict[str, set[type]] = {header: set() for header in headers}
    check_width(len(types))
    waiting: list[tuple[Path, list[str], dict[int, str]]] = []
    remaining = iter(records)
    while batch := list(islice(remaining, BLOCK_ROWS)):
        for record in batch:
            if not record.cells.keys() <= types.keys():
                types |= {header: set() for header in record.cells if header not in types}
                check_width(len(types))
        columns = [pl.Series("line", [record.line for record in batch])]
        for number, (header, seen) in enumerate(types.items()):
            cells = [_plain(record.cells.get(header)) for record in batch]
            seen.update(map(type, cells))
            columns.append(pl.Series(str(number), list(map(as_text, cells)), pl.String))
        faults = {row: record.fault for row, record in enumerate(batch) if record.fault}
        waiting.append((folder / str(len(waiting)), list(types), faults))
        pl.DataFrame(columns).write_parquet(waiting[-1][0], compression="lz4")
    schema = {
        header: _TYPES.get(frozenset(seen - {type(None)}), pl.String()) for header, seen in types.items()
    }

    def blocks() -> Iterator[Block]:
        for number, (path, own, faults) in enumerate(waiting, start=1):
            lines, *texts = pl.read_parquet(path, glob=False)
            found, blank = dict(zip(own, texts, strict=True)), lines.cast(pl.String).clear(len(lines))
            frame = pl.DataFrame({name: _cast(found.get(name, blank), kind) for name, kind in schema.items()})
            yield Block(frame, faults, lines.to_list(), number / len(waiting))

    return Source(pl.DataFrame(schema=schema), blocks())


def _plain(cell: object) -> object:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date()
    return str(cell) if isinstance(cell, int) and abs(cell) > _LARGEST_EXACT else cell


def as_text(cell: object) -> str | None:
    if cell is None or isinstance(cell, str):
        return cell or None
    if isinstance(cell, float):
        text = repr(float(cell))
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(cell, list | tuple | dict | bool):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return str(cell)


def _cast(texts: pl.Series, kind: pl.DataType) -> pl.Series:
    if kind == pl.Date:
        return texts.str.to_date("%Y-%m-%d")
    return texts == "true" if kind == pl.Boolean else texts.cast(kind)
