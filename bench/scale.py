"""Time and peak memory of `gpuprice price`, file to file, as the book grows. Run: python bench/scale.py"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click

SIZES = (100_000, 1_000_000)


def write_book(path: Path, size: int) -> None:
    import polars as pl

    from books import random_book

    frame = pl.DataFrame(random_book(size, seed=size)).with_row_index("id")
    (frame.write_csv if path.suffix == ".csv" else frame.write_parquet)(path)


def run(*arguments: object) -> tuple[float, float]:
    """The command's seconds, and peak megabytes."""
    command = [sys.executable, "-P", "-m", "gpuprice", *map(str, arguments)]
    started = time.perf_counter()
    process = subprocess.Popen(command)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"gpuprice {arguments[0]} failed")
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


@click.command(help=__doc__)
def main() -> None:
    # A child's peak memory starts from its parent's, so the books are made in another process.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as maker:
        for suffix in ".csv", ".parquet":
            times = []
            for size in SIZES:
                book = Path(folder, f"book{suffix}")
                maker.submit(write_book, book, size).result()
                seconds, megabytes = run("price", book, "-o", book.with_stem("out"))
                times.append(seconds)
                print(f"{suffix:9}{size:10,} rows {seconds:7.2f} s {megabytes:6.0f} MB", flush=True)
            print(f"{suffix:9}the larger book takes {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    main()
