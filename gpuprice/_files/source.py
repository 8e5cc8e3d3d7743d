"""What a reader provides."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl


class Block(NamedTuple):
    """Consecutive rows of a table."""

    frame: pl.DataFrame
    # By position in `frame`, why a row's cells could not be matched to the columns.
    malformed: dict[int, str]
    # Each row's line in a text file; None for other formats.
    lines: Sequence[int] | None
    # The share of the file read so far; None for a pipe.
    progress: float | None


class Source(NamedTuple):
    """`empty` has the table's columns and no rows. `notes` tell the user what the reader passed over."""

    empty: pl.DataFrame
    blocks: Iterator[Block]
    notes: Sequence[str] = ()
