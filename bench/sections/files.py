"""Time and peak memory of the commands, file to file, as the book grows."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from books import random_book
from pages import table

PRICED, REVALUED = (100_000, 1_000_000), (1_000_000, 10_000_000)
UNDERLYINGS, PART = 500, 1_000_000
# A child's peak memory starts from its parent's, so a small process starts the command, and reports on it.
_WATCHER = """import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(status, usage.ru_maxrss)"""


def write_portfolio(folder: Path, size: int) -> None:
    """Distinct plain Americans, as CSV. Spots, rates and yields come from the market file."""
    market = pl.DataFrame(random_book(UNDERLYINGS, seed=0)).select("spot", "rate", "dividend_yield")
    names = pl.Series("underlying", [f"U{number:03}" for number in range(UNDERLYINGS)])
    market.with_columns(names).write_csv(folder / "market.csv")
    with (folder / "book.csv").open("wb") as file:
        for start in range(0, size, PART):
            height, chance = min(PART, size - start), np.random.default_rng(start)
            book = pl.DataFrame(random_book(height, seed=start + 1)).with_row_index("id", start)
            days = (pl.col("maturity") * 365).ceil()
            book.drop(market.columns).with_columns(
                names.gather(chance.integers(UNDERLYINGS, size=height)),
                expiry=pl.date(2026, 3, 20) + pl.duration(days=days),
                quantity=chance.integers(-500, 500, height),
            ).drop("maturity").write_csv(file, include_header=start == 0)


def run(*arguments: object, statuses: tuple[int, ...] = (0,)) -> tuple[float, str]:
    """The command's seconds, and its peak memory."""
    command = [sys.executable, "-P", "-m", "gpuprice", *map(str, arguments)]
    started = time.perf_counter()
    status, peak = map(int, subprocess.check_output([sys.executable, "-c", _WATCHER, *command]).split()[-2:])
    if os.waitstatus_to_exitcode(status) not in statuses:
        raise RuntimeError(f"gpuprice {arguments[0]} failed")
    return time.perf_counter() - started, f"{peak * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f} MB"


def write(folder: Path) -> str:
    priced, revalued = [], []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for size in PRICED:
            frame = pl.DataFrame(random_book(size, seed=size)).with_row_index("id")
            for suffix, save in ("csv", frame.write_csv), ("parquet", frame.write_parquet):
                save(book := scratch / f"book.{suffix}")
                seconds, peak = run("price", book, "-o", book.with_stem("out"))
                priced.append([f"{size:,}", suffix, f"{seconds:.1f}", peak])
        for size in REVALUED:
            write_portfolio(scratch, size)
            inputs = scratch / "book.csv", "--market", scratch / "market.csv", "--as-of", "2026-03-20"
            seconds, peak = run("revalue", *inputs, "-o", scratch / str(size))
            pricing = json.loads((scratch / str(size) / "manifest.json").read_text())["run"][
                "pricing_seconds"
            ]
            revalued.append([f"{size:,}", f"{seconds:.1f}", peak, f"{1 - pricing / seconds:.0%}"])
    return f"""## Large books

This is `gpuprice price` from file to file, on every core, with its start-up included:

{table(["rows", "format", "seconds", "peak memory"], priced)}

This is `gpuprice revalue` on a CSV of distinct plain Americans on {UNDERLYINGS} underlyings, with their
Greeks. All that is not pricing counts as reading and writing, including start-up, hashes and the report.
Most of it is done beside the pricing, and then shows only as slower pricing.

{table(["positions", "seconds", "peak memory", "reading and writing"], revalued)}"""
