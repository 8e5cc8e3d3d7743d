"""What a reader is told, and what it provides."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import polars as pl

# Enough to hide the cost of a call, in a few tens of megabytes.
BLOCK_ROWS = 65_536
# Exports have a few. A longer search could take a row of data for the header.
MOST_TITLE_LINES = 20


class Hints(NamedTuple):
    """`is_known_header` helps to find the header's line, its separator and its sheet."""

    is_known_header: Callable[[str], bool]
    warn: Callable[[str], None]
    encoding: str | None = None
    sheet: str | None = None


class Block(NamedTuple):
    """Consecutive rows of a table."""

    frame: pl.DataFrame
    # By position in `frame`, why a row's cells could not be matched to the columns.
    malformed: dict[int, str]
    # Each row's line in a text file, or its row in a sheet; None for other formats.
    lines: Sequence[int] | None
    # The share of the file read so far; None for a pipe.
    progress: float | None


class Source(NamedTuple):
    """`empty` has the table's columns and no rows. `titles` are all the lines above the header."""

    empty: pl.DataFrame
    blocks: Iterator[Block]
    titles: Sequence[str] = ()
    # That of a delimited file.
    separator: str = ""


def from_frame(frame: pl.DataFrame) -> Source:
    starts = range(0, frame.height, BLOCK_ROWS)
    blocks = (
        Block(frame.slice(start, BLOCK_ROWS), {}, None, min((start + BLOCK_ROWS) / frame.height, 1.0))
        for start in starts
    )
    return Source(frame.clear(), blocks)


def distinct(headers: Iterable[str]) -> list[str]:
    """A repeated header gains a space. It then reads the same, to people and to the matching of columns."""
    seen: dict[str, None] = {}
    for header in headers:
        while header in seen:
            header += " "
        seen[header] = None
    return list(seen)
