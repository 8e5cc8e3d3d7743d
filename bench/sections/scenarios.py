"""What scenarios add to a revaluation of the listed book, from file to file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import gpuprice
from books import LISTED_AS_OF, listed_book
from pages import rounded, table
from sections.files import run
from timing import ONE_THREAD, best_times, one_flat_price, timed

POSITIONS, MANY_POSITIONS, DAYS = 20_000, 1_000_000, 250


def write_inputs(folder: Path, size: int) -> dict[str, int]:
    """Returns the number of scenarios in each file of them."""
    book, random = listed_book(size), np.random.default_rng(1)
    terms = "spot", "rate", "dividend_yield", "dividends"
    market = book.group_by("underlying").agg(pl.col(terms).first(), pl.col("vol").median()).sort("underlying")
    market.drop("vol").write_csv(folder / "market.csv")
    book.drop(terms).with_columns(quantity=random.integers(-500, 500, size)).write_csv(folder / "book.csv")

    grid = [(f"{spot:+}% {vol:+}", spot / 100, vol / 100) for spot in range(-15, 16, 3) for vol in (-3, 0, 5)]
    pl.DataFrame(grid, ["scenario", "spot_shock", "vol_shock"], orient="row").write_csv(folder / "grid.csv")
    vols, shape = market["vol"].to_numpy(), (DAYS, market.height)
    moves = 0.6 * (random.standard_t(5, (DAYS, 1)) + random.standard_t(5, shape)) * vols / np.sqrt(252)
    history = {
        "scenario": np.repeat([f"day {day}" for day in range(DAYS)], market.height),
        "underlying": market["underlying"].to_list() * DAYS,
        "spot_shock": np.expm1(moves).ravel().round(5),
        "vol_shock": (random.normal(0, 0.02, shape) * vols - 0.5 * moves).ravel().round(5),
        "rate_shock": np.repeat(random.normal(0, 5e-4, DAYS).round(6), market.height),
    }
    pl.DataFrame(history).with_columns(days=1).write_csv(folder / "history.csv")
    return {"grid": len(grid), "history": DAYS}


def write(folder: Path) -> str:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        counts, book, market = write_inputs(scratch, POSITIONS), scratch / "book.csv", scratch / "market.csv"
        revalue = partial(
            gpuprice.revalue, book, market=market, as_of=LISTED_AS_OF, output=scratch / "run", **ONE_THREAD
        )
        runs = {own: timed(partial(revalue, scenarios=scratch / f"{own}.csv")) for own in counts}
        seconds = best_times(runs | {"none": timed(revalue), "Q": one_flat_price()}, 4)
        write_inputs(scratch, MANY_POSITIONS)
        inputs = book, "--market", market, "--scenarios", scratch / "history.csv", "--as-of", LISTED_AS_OF
        spent, peak = run("revalue", *inputs, "--var", "99%", "-o", scratch / "many")
    words = {"grid": "a grid of 11 spots by 3 vols", "history": f"{DAYS} days of spots, vols and rates"}
    each = {own: (seconds[own] - seconds["none"]) / (POSITIONS * count) for own, count in counts.items()}
    rows = [
        [words[own], rounded(seconds[own]), rounded(1e6 * cost), f"**Q / {seconds['Q'] / cost:.1f}**"]
        for own, cost in each.items()
    ]
    return f"""## Scenarios

This is `revalue` on {POSITIONS:,} positions of the listed book, from files to a folder, with one
thread for the pricing. Without scenarios it takes {rounded(seconds["none"])} s. The table shows what
scenarios add to that, reading and writing included, for each position in each scenario.
Q was {rounded(1e6 * seconds["Q"])} µs.

{table(["scenarios", "seconds in all", "µs added", "time"], rows)}

With the {DAYS} days, {MANY_POSITIONS:,} positions took {spent:.0f} s on every core, and {peak} at their
peak."""
