"""What `gpuprice fit` takes, beside `gpuprice implied-vol` on the same file."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from chains import RATE, TODAY, Underlying
from pages import rounded, table
from sections.files import run
from timing import best_times

UNDERLYINGS = 500
# As many quotes as a chain of SPY has in its first five weeks.
DENSE = Underlying(
    spot=658.0, vol=0.11, crash=-0.08, days=(6, 7, 8, 11, 12, 13, 14, 15, 22, 29, 36), strikes=169
)


def seconds(command: str, chain: Path) -> float:
    output = chain.with_name("fitted" if command == "fit" else "vols.csv")
    return run(command, chain, "--rate", RATE, "--as-of", TODAY, "-o", output, statuses=(0, 3))[0]


def write(folder: Path) -> str:
    stocks = [replace(Underlying.drawn(seed), name=f"U{seed}").chain(seed) for seed in range(UNDERLYINGS)]
    chains = {
        "a dense index chain": DENSE.chain(),
        "one stock": stocks[2],
        f"{UNDERLYINGS} stocks": pl.concat(stocks),
    }
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, chain in chains.items():
            chain.write_csv(path := Path(scratch) / "chain.csv")
            runs = {command: partial(seconds, command, path) for command in ("implied-vol", "fit")}
            plain, fit = best_times(runs, 1 if chain.height > 10_000 else 5).values()
            rows.append([name, f"{chain.height:,}", rounded(plain), rounded(fit), f"**{fit / plain:.1f}**"])
    return f"""## Fitting

These are whole commands on made-up chains from `bench/chains.py`, on every core. The stocks have vols from 10
to 100% and lives of up to two years, and two in five have cash dividends.

{table(["chain", "quotes", "seconds for `implied-vol`", "seconds for `fit`", "ratio"], rows)}"""
