"""Writes a Parquet file block by block. Polars has no writer to push to, so its sink pulls from a queue."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Full, Queue

import polars as pl
from polars.io.plugins import register_io_source

from gpuprice._io.files.source import BLOCK_ROWS

# How soon a writer that has failed is noticed.
_POLL_SECONDS = 0.05


@contextmanager
def write_parquet(path: Path, empty: pl.DataFrame) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Gives a function that appends rows with the columns of `empty`. They are written on another thread."""
    waiting = Queue[pl.DataFrame | None](1)

    def frames(*_: object) -> Iterator[pl.DataFrame]:
        """The query neither picks columns nor filters rows, so the arguments ask for nothing."""
        yield empty
        while (frame := waiting.get()) is not None:
            yield frame

    def write() -> None:
        source = register_io_source(frames, schema=empty.schema)
        # Statistics would add a third to the time, and help only where rows are sorted.
        source.sink_parquet(path, compression="snappy", statistics=False, row_group_size=BLOCK_ROWS)

    def put(frame: pl.DataFrame | None) -> None:
        while not writing.done():
            with suppress(Full):
                waiting.put(frame, timeout=_POLL_SECONDS)
                return
        writing.result()

    with ThreadPoolExecutor(1, "gpuprice-parquet") as thread:
        writing = thread.submit(write)
        try:
            yield put
        except BaseException:
            with suppress(Exception):  # The first fault is the one to report.
                put(None)
            raise
        put(None)
        writing.result()
