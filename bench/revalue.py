"""Time and peak memory of `gpuprice revalue` as the book grows. Run: python bench/revalue.py [SIZES]"""

import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click

from scale import run

UNDERLYINGS, PART = 500, 1_000_000


def write_inputs(folder: Path, size: int) -> None:
    """Distinct plain Americans, as CSV. Spots, rates and yields come from the market file."""
    import numpy as np
    import polars as pl

    from books import random_book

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


@click.command(help=__doc__)
@click.argument("sizes", type=int, nargs=-1)
def main(sizes: tuple[int, ...]) -> None:
    first = None
    # A child's peak memory starts from its parent's, so the books are made in another process.
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, get_context("spawn")) as maker:
        for size in sizes or (1_000_000, 10_000_000):
            folder = Path(name)
            maker.submit(write_inputs, folder, size).result()
            inputs = folder / "book.csv", "--market", folder / "market.csv", "--as-of", "2026-03-20"
            seconds, megabytes = run("revalue", *inputs, "-o", folder / str(size))
            pricing = json.loads((folder / str(size) / "manifest.json").read_text())["run"]["pricing_seconds"]
            first = first or seconds
            print(
                f"{size:11,} positions {seconds:6.1f} s ({seconds / first:.1f} times the first) "
                f"{megabytes:5.0f} MB; "
                f"{1 - pricing / seconds:.1%} of the time is not pricing",
                flush=True,
            )


if __name__ == "__main__":
    main()
