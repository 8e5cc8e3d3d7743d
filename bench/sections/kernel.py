"""Where the time goes: the kernel beside the machine's arithmetic peak, and the Python around it."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fit_steps
from books import Floats, Terms, cash_dividend_book, random_book, reference_book, twelve_fixing_book
from gpuprice._api.terms import read_terms
from gpuprice._base.settings import Settings
from gpuprice._pde.backends import cpu
from gpuprice._pde.backends.choice import choose
from gpuprice._pde.core.problem import Batch, Grid
from gpuprice._pricing.pricer import price_rows
from pages import rounded, table
from timing import best_times, timed

# For each node of a one-sided step, counted from the source. A comparison or a choice counts as one.
OPERATIONS = 28
GRIDS = (Grid(28, 8), Grid(52, 16), Grid(130, 34), Grid(388, 128))
PROBLEMS = 256


class Cost(NamedTuple):
    """For each contract."""

    seconds: float
    kernel_seconds: float
    node_steps: float


def cost_of(terms: Terms, rounds: int = 10) -> Cost:
    size, spent = len(terms["spot"]), np.zeros(2)

    def solve(batches: Sequence[Batch]) -> list[Floats]:
        started = time.perf_counter()
        values = cpu.solve(batches, threads=1)
        seconds = time.perf_counter() - started
        spent[:] += seconds, sum(batch.size * batch.grid.nodes * batch.grid.total_steps for batch in batches)
        return values

    backend = choose(Settings(backend="cpu", threads=1))._replace(solve=solve)
    run, costs = timed(lambda: price_rows(read_terms(terms, None, None)[1], Settings(), backend)), []
    for _ in range(rounds):
        spent[:] = 0.0
        costs.append(Cost(run() / size, *spent / size))
    return min(costs)


def write(folder: Path) -> str:
    puts = fit_steps.random_puts(2 * PROBLEMS, seed=0, odd_share=0.0)
    problems = fit_steps.problems(puts, np.array(1e-5))[0][:, :PROBLEMS].copy()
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
        "`american.csv`": reference_book("american")[0],
        "100,000 plain Americans": random_book(100_000, seed=0),
        "2,000 with cash dividends": cash_dividend_book(2000, seed=0)[0],
        "2,000 Asians": twelve_fixing_book(2000, seed=0)[0],
    }
    shares = []
    for name, terms in books.items():
        whole, kernel, work = cost_of(terms)
        figures = work, 1e9 * kernel / work, 1e6 * kernel, 1e6 * (whole - kernel)
        shares.append([name, *map(rounded, figures)])
    return f"""## Where the time goes

One core does {1e-9 / seconds["operation"]:.1f} billion multiplies or adds a second here, with none fused. A
step with early exercise takes {OPERATIONS} operations for each node, which at that peak is {1e9 * least:.2f}
ns. Small grids lose to the divisions and roots that each step needs once, and large ones outgrow the first
cache.

{table(["nodes x steps", "ns per node and step", "share of the peak"], grids)}

The next table is for one contract at the default `tol`, summed over all its grids. Each period of a contract
adds an interpolation or a factorisation.

{table(["book", "nodes x steps", "ns for each", "µs in the kernel", "µs in Python"], shares)}"""
