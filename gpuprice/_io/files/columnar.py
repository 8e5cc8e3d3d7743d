"""Reads Parquet and Arrow, whose columns have types."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from gpuprice._base.errors import InputError
from gpuprice._io.files.source import BLOCK_ROWS, Block, Source, check_width

PARQUET_MARK, ARROW_MARK, ARROW_STREAM_MARK = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


def parts_of(folder: Path) -> list[Path]:
    """Its Parquet files, with part 2 before part 10. Writers start their own files with _ or a point."""
    parts = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (".parquet", ".pq") and path.is_file()
        if not any(name.startswith(("_", ".")) for name in path.relative_to(folder).parts)
    ]
    if not parts:
        raise InputError("it is a folder with no .parquet file: give a file, or a folder of Parquet parts")
    return sorted(parts, key=lambda path: (re.sub(r"\d+", lambda own: own[0].zfill(20), str(path)), path))


def read_folder(folder: Path) -> Source:
    """A folder inside it that is named as in `underlying=XYZ` gives its parts that column."""
    scans = {}
    for path in parts_of(folder):
        label = f"part {path.relative_to(folder)}"
        keys = dict(name.split("=", 1) for name in path.relative_to(folder).parts[:-1] if "=" in name)
        with _errors(label):
            own = (scan := _scan_parquet(path)).collect_schema()
        scans[label] = scan.with_columns(
            pl.lit(None if key == _NO_KEY else unquote(key), pl.String).alias(name)
            for name, key in keys.items()
            if name not in own
        )
    return _read(scans, f"a folder of {len(scans):,} Parquet parts")


def read_parquet(path: Path) -> Source:
    return _read({"the Parquet file": _scan_parquet(path)}, "Parquet")


def read_arrow(path: Path, is_stream: bool) -> Source:
    with _errors("the Arrow file"), path.open("rb") as file:
        # Not by its path, which the lowest Polars that is allowed would read as a pattern.
        scan = pl.read_ipc_stream(file).lazy() if is_stream else pl.scan_ipc(file)
    return _read({"the Arrow file": scan}, "Arrow IPC")


def _scan_parquet(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)


def _read(scans: dict[str, pl.LazyFrame], form: str) -> Source:
    """A part may lack a column, or have a narrower type for it."""
    empties, heights = [], []
    for label, scan in scans.items():
        with _errors(label):
            check_width(len(scan.collect_schema()))
            empties.append(scan.head(0).collect())
            heights.append(scan.select(pl.len()).collect().item())
    try:
        empty = pl.concat(empties, how="diagonal_relaxed")
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"the parts' columns have types that do not mix ({_reason(error)}): write them again"
        ) from None
    check_width(empty.width)

    def blocks() -> Iterator[Block]:
        done, waiting = 0, empty
        for (label, scan), height in zip(scans.items(), heights, strict=True):
            for start in range(0, height, BLOCK_ROWS):
                with _errors(label):
                    frame = scan.slice(start, BLOCK_ROWS).collect()
                    waiting = pl.concat([waiting, frame], how="diagonal_relaxed") if len(scans) > 1 else frame
                done += frame.height
                # Small parts share a block.
                if 2 * waiting.height > BLOCK_ROWS or done == sum(heights):
                    yield Block(waiting, {}, None, done / sum(heights))
                    waiting = empty

    return Source(empty, blocks(), form=(form,))


def _reason(error: BaseException) -> str:
    return str(error).partition("\n")[0]


@contextmanager
def _errors(label: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{label} is damaged or unfinished ({_reason(error)}): write it again") from None
