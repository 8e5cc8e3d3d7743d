"""Where the time goes: the kernel beside the machine's arithmetic peak, and the Python around it."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import fit_steps
from books import listed_book, random_book, reference_book, twelve_fixing_book
from gpuprice._pde.backends import _native, cpu
from gpuprice._pde.core.problem import Batch, Grid
from pages import rounded, table
from timing import Timed, best_times, pricing, pricing_table, timed

# For each node of a one-sided step, counted from the source. A comparison or a choice counts as one.
OPERATIONS = 28
GRIDS = (Grid(28, 8), Grid(52, 16), Grid(130, 34), Grid(388, 128))
PROBLEMS = 256


def cost_of(run: Timed, rounds: int = 10) -> tuple[float, float]:
    """The seconds of the quickest run: in native code, and outside it."""
    native: list[float] = []
    costs = []

    def clocked(function: Callable[..., None]) -> Callable[..., None]:
        return lambda *arguments: native.append(timed(partial(function, *arguments))())

    calls: dict[str, Any] = {
        own: clocked(getattr(_native, own)) for own in ("march", "fill_order", "run_task")
    }
    with patch.multiple(cpu, **calls):
        for _ in range(rounds):
            native.clear()
            costs.append((run(), sum(native)))
    whole, inside = min(costs)
    return inside, whole - inside


def write(folder: Path) -> str:
    puts = fit_steps.random_puts(2 * PROBLEMS, seed=0, odd_share=0.0)
    problems = fit_steps.problems(puts, np.full(2 * PROBLEMS, 1e-5))[0][:, :PROBLEMS].copy()
    with tempfile.TemporaryDirectory() as scratch:
        program, source = Path(scratch, "peak"), Path(__file__).with_name("peak.cpp")
        subprocess.run(
            ["c++", "-O3", "-march=native", "-ffp-contract=off", "-o", program, source], check=True
        )
        runs = {str(grid): timed(partial(cpu.solve, [Batch(problems, grid, 1)], 1)) for grid in GRIDS}
        seconds = best_times(runs | {"operation": lambda: 1.0 / float(subprocess.check_output(program))}, 5)
    least, grids = OPERATIONS * seconds["operation"], []
    for grid in GRIDS:
        each = seconds[str(grid)] / (PROBLEMS * grid.nodes * grid.steps)
        grids.append([f"{grid.nodes} x {grid.steps}", f"{1e9 * each:.2f}", f"{least / each:.0%}"])

    books = {
        "the listed book": (pricing_table(listed_book(30_000)), 30_000),
        "`american.csv`": (pricing(reference_book("american")[0]), 2048),
        "plain Americans": (pricing(random_book(100_000, seed=0)), 100_000),
        "Asians": (pricing(twelve_fixing_book(2000, seed=0)[0]), 2000),
    }
    shares = []
    for name, (run, size) in books.items():
        inside, outside = cost_of(run)
        times = (rounded(1e6 * own / size) for own in (inside, outside))
        shares.append([name, f"{size:,}", *times, f"{outside / (inside + outside):.0%}"])
    return f"""## Where the time goes

One core does {1e-9 / seconds["operation"]:.1f} billion multiplies or adds a second here, with none fused. A
step with early exercise takes {OPERATIONS} operations for each node, which at that peak is {1e9 * least:.2f}
ns. Small grids lose to the divisions and roots that each step needs once, and large ones outgrow the first
cache.

{table(["nodes x steps", "ns per node and step", "share of the peak"], grids)}

The next table is for one contract at the default `tol`. Its planning is native too.

{table(["book", "rows", "µs in native code", "µs outside it", "share outside"], shares)}"""
