"""Opens a table, whose format is told by its first bytes."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedReader
from itertools import chain
from pathlib import Path
from typing import cast

from gpuprice._base.errors import InputError
from gpuprice._io.files import columnar
from gpuprice._io.files.decoding import JSON_START, pieces
from gpuprice._io.files.delimited import read_delimited
from gpuprice._io.files.json_tables import read_json
from gpuprice._io.files.source import Hints, Source
from gpuprice._io.files.unpacking import ZIP_MARK, decompressed, unzipped
from gpuprice._io.files.workbook import read_workbook

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
# These are read from their ends, which a pipe or a compression does not allow.
_NEED_A_FILE = columnar.PARQUET_MARK, columnar.ARROW_MARK, columnar.ARROW_STREAM_MARK, ZIP_MARK
# A download may have been compressed again on its way.
_MOST_PACKINGS = 2


@contextmanager
def open_table(path: str, hints: Hints) -> Iterator[Source]:
    """`-` is standard input."""
    with ExitStack() as stack:
        with reading_errors():
            if path != "-" and Path(path).is_dir():
                source = columnar.read_folder(Path(path))
            else:
                stream = stack.enter_context(open_bytes(path))
                size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0
                file = Path(path) if size and path != "-" else None
                source = _read(stream, file, hints, lambda: stream.tell() / size if size else None, stack, ())
        yield source


def _read(
    stream: BufferedReader,
    file: Path | None,
    hints: Hints,
    progress: Callable[[], float | None],
    stack: ExitStack,
    packings: tuple[str, ...],
) -> Source:
    """`file` has the stream's bytes, if any has."""

    def scratch() -> Path:
        return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gpuprice-")))

    start, inside = stream.peek(8), decompressed(stream)
    if start.startswith(_OLD_EXCEL_MARK):
        raise InputError("the file is an old or encrypted Excel workbook: save the table as CSV or xlsx")
    if file is None and start.startswith(_NEED_A_FILE):
        with (file := scratch() / "copy").open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        stream = stack.enter_context(file.open("rb"))
    if inside := unzipped(stream) if start.startswith(ZIP_MARK) else inside:
        if len(packings) == _MOST_PACKINGS:
            raise InputError("the file is compressed several times over: unpack it first")
        return _read(inside[0], None, hints, progress, stack, (*packings, inside[1]))

    if file and start.startswith(columnar.PARQUET_MARK):
        source = columnar.read_parquet(file)
    elif start.startswith(ZIP_MARK):
        source = read_workbook(stream, hints, scratch())
    elif file and start.startswith(_NEED_A_FILE):
        source = columnar.read_arrow(file, start.startswith(columnar.ARROW_STREAM_MARK))
    else:
        texts = pieces(stream, hints, progress)
        if (first := next(texts, None)) is None or first.text.isspace():
            raise InputError("the file is empty: it needs a header line, then a line for each row")
        if JSON_START.match(first.text):
            source = read_json(chain([first], texts), hints, scratch())
        else:
            source = read_delimited(first, texts, hints, scratch)
    return source._replace(form=(*packings, *source.form))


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
