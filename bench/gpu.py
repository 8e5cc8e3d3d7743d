"""The cuda backend beside the cpu backend, on distinct contracts. Run: python bench/gpu.py

A time is the best of three whole gpuprice.price calls, copies to and from the device included.
"""

from functools import partial
from typing import Any

import click
import numpy as np

import gpuprice
from books import Floats, Terms, random_book, scale
from timing import timed

SIZES = (2_000, 20_000, 200_000, 1_000_000)
# The stepwise solvers are far slower, and are there for cross-checks.
MOST_STEPWISE = 20_000


def best_of_three(terms: Terms, **settings: Any) -> tuple[Floats, float]:
    call = partial(gpuprice.price, **terms, **settings)
    return call().price, min(timed(call)() for _ in range(3))


@click.command(help=__doc__)
@click.option("--size", "sizes", type=click.IntRange(1), multiple=True, default=SIZES, show_default=True)
@click.option("--device", type=int, default=0)
def main(sizes: tuple[int, ...], device: int) -> None:
    try:
        gpuprice.price(**random_book(1, seed=0), backend="cuda", device=device)
    except RuntimeError as reason:
        print(f"No GPU was timed: {reason}")
        return

    print(
        f"{'contracts':>10}  {'solver':8}{'contracts/s':>13}{'times cpu sweep':>17}{'largest difference':>20}"
    )
    for size in sizes:
        terms = random_book(size, seed=size)
        expected, cpu_seconds = best_of_three(terms, backend="cpu")
        for solver in ("sweep", "gtsv", "psor") if size <= MOST_STEPWISE else ("sweep",):
            prices, seconds = best_of_three(terms, backend="cuda", solver=solver, device=device)
            difference = np.max(np.abs(prices - expected) / scale(terms))
            ratio = cpu_seconds / seconds
            print(f"{size:10,}  {solver:8}{size / seconds:13,.0f}{ratio:17.2f}{difference:20.1e}")


if __name__ == "__main__":
    main()
