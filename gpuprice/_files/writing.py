"""Writes a table, block by block, or any other file, so that it appears whole or not at all."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from gpuprice._errors import OutputError

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_PARQUET = (".parquet", ".pq")


@contextmanager
def create_table(path: Path | None, empty: pl.DataFrame) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Gives a function that appends rows with the columns of `empty`.

    Rows gather in a hidden folder beside the target, which is replaced only if the `with` block ends well.
    With no path, CSV goes to standard output.
    """
    name, suffix = (str(path), path.suffix.lower()) if path else ("standard output", ".csv")
    if suffix not in (*_SEPARATORS, *_PARQUET):
        raise OutputError(
            f"{name}: the extension picks the format, so end the name with .csv, .tsv or .parquet"
        )
    if suffix in _SEPARATORS:
        for column, dtype in empty.schema.items():
            if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
                raise OutputError(
                    f"{name}: CSV cannot hold column {column!r}, of type {dtype}: write a .parquet file"
                )

    with _draft(path, name) as draft:
        parts = list[Path]()

        def append(frame: pl.DataFrame, header: bool = False) -> None:
            with _write_errors(name):
                if suffix in _PARQUET:
                    parts.append(draft.with_name(f"part-{len(parts)}"))
                    frame.write_parquet(parts[-1], compression="lz4", statistics=False)
                    return
                frame = pl.DataFrame({series.name: _blank_as_null(series) for series in frame})
                with draft.open("ab") as file:
                    frame.write_csv(file, include_header=header, separator=_SEPARATORS[suffix])

        append(empty, header=True)
        yield append
        with _write_errors(name):
            if parts:
                pl.scan_parquet(parts, glob=False, hive_partitioning=False).sink_parquet(draft)


def write_whole(path: Path, content: bytes) -> None:
    with _draft(path, str(path)) as draft, _write_errors(str(path)):
        draft.write_bytes(content)


@contextmanager
def _draft(path: Path | None, name: str) -> Iterator[Path]:
    """A file in a hidden folder, which takes the place of `path` if the `with` block ends well."""
    with _write_errors(name):
        target = Path(os.path.realpath(path)) if path else None
        if target and target.exists() and not target.is_file():
            raise OutputError(f"{name} exists and is not an ordinary file: choose another name")
        folder = tempfile.TemporaryDirectory(
            prefix=".gpuprice-", suffix=".partial", dir=target and target.parent
        )
    with folder:
        yield Path(folder.name) / "draft"
        with _write_errors(name):
            _publish(Path(folder.name) / "draft", target)


def _blank_as_null(series: pl.Series) -> pl.Series:
    """Polars quotes an empty string, to tell it from a null. In a book they mean the same."""
    # Without its name, which Polars would read as a pattern if it looked like one.
    return series.alias("").replace("", None) if series.dtype == pl.String else series


def _publish(draft: Path, target: Path | None) -> None:
    with draft.open("r+b") as file:
        if target is None:
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            return
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)


@contextmanager
def _write_errors(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has seen enough, as with `| head`.
    except (OSError, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise OutputError(
            f"{name} cannot be written ({reason}): check that its folder exists, is writable and has room"
        ) from None
