"""Opens a table, whose format is told by its first bytes."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedReader
from itertools import chain
from pathlib import Path
from typing import cast

import polars as pl

from gpuprice._base.errors import InputError
from gpuprice._io.files.decoding import pieces
from gpuprice._io.files.delimited import read_delimited
from gpuprice._io.files.json_lines import read_json_lines
from gpuprice._io.files.source import BLOCK_ROWS, Block, Hints, Source
from gpuprice._io.files.workbook import read_workbook

_PARQUET_MARK, _ZIP_MARK = b"PAR1", b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "compressed",
    b"ARROW1": "an Arrow file",
}


@contextmanager
def open_table(path: str, hints: Hints) -> Iterator[Source]:
    """`-` is standard input."""
    with ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gpuprice-")))

        with reading_errors():
            stream = stack.enter_context(open_bytes(path))
            start, file = stream.peek(8), Path(path)
            for mark, kind in _OTHER_FORMATS.items():
                if start.startswith(mark):
                    raise InputError(f"the file is {kind}: save the table as plain CSV, xlsx or Parquet")
            # These are read from their ends, which a pipe does not allow.
            if start.startswith((_PARQUET_MARK, _ZIP_MARK)) and (path == "-" or not stream.seekable()):
                with (file := scratch() / "copy").open("wb") as copy:
                    shutil.copyfileobj(stream, copy)

            if start.startswith(_PARQUET_MARK):
                source = _read_parquet(file)
            elif start.startswith(_ZIP_MARK):
                source = read_workbook(stack.enter_context(file.open("rb")), hints, scratch())
            else:
                texts = pieces(stream, hints)
                if (first := next(texts, None)) is None or first.text.isspace():
                    raise InputError("the file is empty: it needs a header line, then a line for each row")
                opening = "".join(first.text[:100].split())
                if opening.startswith("[{"):
                    raise InputError(
                        "the file is a JSON array: write JSON Lines, with one object on each line"
                    )
                if opening.startswith('{"'):
                    source = read_json_lines(chain([first], texts), scratch())
                else:
                    source = read_delimited(first, texts, hints)
        yield source


@contextmanager
def open_bytes(path: str) -> Iterator[BufferedReader]:
    if path == "-":
        yield cast(BufferedReader, sys.stdin.buffer)
    else:
        with Path(path).open("rb") as stream:
            yield stream


@contextmanager
def reading_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error}): check the path") from None


def _read_parquet(path: Path) -> Source:
    with _parquet_errors():
        scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        empty, height = scan.head(0).collect(), scan.select(pl.len()).collect().item()

    def blocks() -> Iterator[Block]:
        for start in range(0, height, BLOCK_ROWS):
            with _parquet_errors():
                frame = scan.slice(start, BLOCK_ROWS).collect()
            yield Block(frame, {}, None, (start + frame.height) / height)

    return Source(empty, blocks())


@contextmanager
def _parquet_errors() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"the Parquet file is damaged or unfinished ({reason}): write it again") from None
