"""What a reader is told, and what it provides."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices
from gpuprice._base.errors import InputError

# Enough to hide the cost of a call, in a few tens of megabytes.
BLOCK_ROWS = 65_536
# Exports have a few. A longer search could take a row of data for the header.
MOST_TITLE_LINES = 20
# Each costs time whether or not it is read.
MOST_COLUMNS = 2000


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

    def take(self, rows: Indices) -> "Block":
        faults = np.flatnonzero(np.isin(rows, list(self.malformed))).tolist()
        return Block(
            self.frame[rows],
            {place: self.malformed[rows[place]] for place in faults},
            None if self.lines is None else np.asarray(self.lines, dtype=np.intp)[rows].tolist(),
            self.progress,
        )


class Source(NamedTuple):
    """`empty` has the table's columns and no rows. `titles` are the cells of each line above the header."""

    empty: pl.DataFrame
    blocks: Iterator[Block]
    titles: Sequence[Sequence[str]] = ()
    # That of a delimited file.
    separator: str = ""
    # How it is stored and laid out, in words, from the outside in.
    form: tuple[str, ...] = ()

    def peek(self) -> tuple[Block, "Source"]:
        """The first block, and a source that still has it."""
        if (first := next(self.blocks, None)) is None:
            return Block(self.empty, {}, None, None), self
        return first, self._replace(blocks=chain([first], self.blocks))


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"there are over {MOST_COLUMNS:,} columns: keep those that are needed")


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
