"""Writes a table, block by block, or any other file, so that it appears whole or not at all."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias

import polars as pl

from gpuprice._base.errors import OutputError
from gpuprice._io.files.parquet_stream import write_parquet
from gpuprice._io.files.workbook import write_workbook

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_PARQUET, _JSON_LINES, _WORKBOOK = (".parquet", ".pq"), (".jsonl", ".ndjson"), ".xlsx"
# Text that a spreadsheet would run as a formula. A signed number is harmless.
_FORMULA, _NUMBER = r"^\s*[-=+@]", r"^[-+][0-9.]+(?:[eE][-+]?[0-9]+)?%?$"

Append: TypeAlias = Callable[[pl.DataFrame], None]


@contextmanager
def create_table(path: Path | None, empty: pl.DataFrame) -> Iterator[Append]:
    """Gives a function that appends rows with the columns of `empty`.

    Rows gather in a hidden folder beside the target, which is replaced only if the `with` block ends well.
    With no path, CSV goes to standard output.
    """
    name, suffix = (str(path), path.suffix.lower()) if path else ("standard output", ".csv")
    if suffix not in (*_SEPARATORS, *_PARQUET, *_JSON_LINES, _WORKBOOK):
        raise OutputError(
            f"{name}: the extension picks the format, so end the name with .csv, .tsv, .parquet, .xlsx "
            "or .jsonl"
        )
    for column, dtype in empty.schema.items():
        if suffix not in _PARQUET and (
            dtype in (pl.Binary, pl.Duration) or (dtype.is_nested() and suffix not in _JSON_LINES)
        ):
            raise OutputError(f"{name} cannot hold column {column!r}, of type {dtype}: write a .parquet file")

    with _draft(path, name) as draft, ExitStack() as stack:
        with write_errors(name):
            if suffix == _WORKBOOK:
                write = stack.enter_context(write_workbook(draft, name, empty.columns))
            elif suffix in _PARQUET:
                write = stack.enter_context(write_parquet(draft, empty))
            else:
                _write_text(draft, suffix, empty, has_header=True)
                write = partial(_write_text, draft, suffix)

        def append(frame: pl.DataFrame) -> None:
            with write_errors(name):
                write(frame)

        yield append
        with write_errors(name):
            stack.close()


def _write_text(path: Path, suffix: str, frame: pl.DataFrame, has_header: bool = False) -> None:
    with path.open("ab") as file:
        if suffix in _JSON_LINES:
            frame.write_ndjson(file)
        else:
            frame = pl.DataFrame({series.name: _blank_as_null(series) for series in frame})
            frame.write_csv(file, include_header=has_header, separator=_SEPARATORS[suffix])


def without_formulas(frame: pl.DataFrame) -> pl.DataFrame:
    """For a CSV file that people open in a spreadsheet: such text gets an apostrophe in front."""
    text = pl.col(pl.String)
    is_formula = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    safe = pl.when(is_formula).then(text.str.replace("^", "'")).when(text != "").then(text)
    return frame.with_columns(safe)


def write_part(path: Path, frame: pl.DataFrame) -> None:
    """A Parquet file that is quick to write, because it is only kept while a run lasts."""
    frame.write_parquet(path, compression="lz4", statistics=False)


def sync(path: Path) -> None:
    """Waits until a file, or a folder's list of them, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def check_writable(path: Path) -> None:
    """For a file that is written only at the end of a long run."""
    _draft_folder(path, str(path))[1].cleanup()


def write_whole(path: Path, content: bytes) -> None:
    with _draft(path, str(path)) as draft, write_errors(str(path)):
        draft.write_bytes(content)


def _draft_folder(path: Path | None, name: str) -> tuple[Path | None, tempfile.TemporaryDirectory[str]]:
    """Where `path` leads, and a hidden folder beside that."""
    with write_errors(name):
        target = Path(os.path.realpath(path)) if path else None
        if target and target.exists() and not target.is_file():
            raise OutputError(f"{name} exists and is not an ordinary file: choose another name")
        return target, tempfile.TemporaryDirectory(
            prefix=".gpuprice-", suffix=".partial", dir=target and target.parent
        )


@contextmanager
def _draft(path: Path | None, name: str) -> Iterator[Path]:
    """A file in a hidden folder, which takes the place of `path` if the `with` block ends well."""
    target, folder = _draft_folder(path, name)
    with folder:
        yield Path(folder.name) / "draft"
        with write_errors(name):
            _publish(Path(folder.name) / "draft", target)


def _blank_as_null(series: pl.Series) -> pl.Series:
    """Polars quotes an empty string, to tell it from a null. In a book they mean the same."""
    # Without its name, which Polars would read as a pattern if it looked like one.
    return series.alias("").replace("", None) if series.dtype == pl.String else series


def _publish(draft: Path, target: Path | None) -> None:
    if target is None:
        with draft.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    sync(draft)
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)


@contextmanager
def write_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (OutputError, BrokenPipeError):  # The second is a reader that has seen enough, as with `| head`.
        raise
    except (OSError, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0].rpartition("IO error: ")[2]
        raise OutputError(
            f"{name} cannot be written ({reason}): check that its folder exists, is writable and has room"
        ) from None
