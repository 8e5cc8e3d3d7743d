"""Opens a table, whose format is told by its first bytes."""

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedReader
from pathlib import Path
from typing import cast

import polars as pl

from gpuprice._errors import InputError
from gpuprice._files.delimited import read_delimited
from gpuprice._files.source import Block, Source

_PARQUET_BLOCK_ROWS = 65_536
_PARQUET_MARK = b"PAR1"
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"ARROW1": "an Arrow file",
}


@contextmanager
def open_table(path: str, is_known_header: Callable[[str], bool]) -> Iterator[Source]:
    """`-` is standard input. `is_known_header` helps to find a text file's header line and separator."""
    with ExitStack() as stack:
        try:
            stream = (
                cast(BufferedReader, sys.stdin.buffer)
                if path == "-"
                else stack.enter_context(Path(path).open("rb"))
            )
            start = stream.peek(8)
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}): check the path") from None
        for mark, kind in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"the file is {kind}: save the table as plain CSV or Parquet")
        if not start.startswith(_PARQUET_MARK):
            yield read_delimited(stream, is_known_header)
        elif path != "-" and stream.seekable():
            yield _read_parquet(Path(path))
        else:
            # Parquet is read from its end, which a pipe does not allow.
            copy = stack.enter_context(tempfile.NamedTemporaryFile(suffix=".parquet"))
            shutil.copyfileobj(stream, copy)
            copy.flush()
            yield _read_parquet(Path(copy.name))


def _read_parquet(path: Path) -> Source:
    with _parquet_errors():
        scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        empty, height = scan.head(0).collect(), scan.select(pl.len()).collect().item()

    def blocks() -> Iterator[Block]:
        for start in range(0, height, _PARQUET_BLOCK_ROWS):
            with _parquet_errors():
                frame = scan.slice(start, _PARQUET_BLOCK_ROWS).collect()
            yield Block(frame, {}, None, (start + frame.height) / height)

    return Source(empty, blocks())


@contextmanager
def _parquet_errors() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"the Parquet file is damaged or unfinished ({reason}): write it again") from None
