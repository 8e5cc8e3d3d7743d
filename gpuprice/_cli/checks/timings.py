"""Each solver on the GPU, timed beside the CPU on ever larger books of distinct contracts."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import click
import numpy as np

from gpuprice._base.errors import BackendUnavailableError
from gpuprice._base.settings import Settings
from gpuprice._book.rows import Rows
from gpuprice._cli.checks.backends import Comparison
from gpuprice._cli.checks.books import drawn_book
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.pricer import Priced, price_rows

SIZES = 1_000, 10_000, 100_000, 1_000_000
# The first is the yardstick. Solver gtsv is not compiled for the CPU.
_TIMED = "cpu sweep", "cpu psor", "cuda sweep", "cuda gtsv", "cuda psor"
# A run that has taken this long gets no larger book. The yardstick goes on while any other does.
_ENOUGH_SECONDS = 1.0


class Timing(NamedTuple):
    """`mismatches` differ from the CPU's prices: at all, or by another solver, beyond their errors."""

    book: str
    contracts: int
    run: str
    contracts_per_second: float
    times_cpu_sweep: float
    mismatches: int


def time_and_print(comparison: Comparison, settings: Settings) -> list[Timing]:
    """A run that fails here is added to the comparison's absent ones."""
    if _TIMED[0] not in comparison.runs:
        click.echo("\nNothing was timed, as there is no compiled cpu backend to compare with.")
        return []
    click.echo(f"\n{'book':8}{'contracts':>10}  {'run':12}{'contracts/s':>12}{'times cpu sweep':>17}")
    timings = []
    for book in "flat", "listed":
        for own in _timings(book, comparison, settings):
            verdict = f"MISMATCH in {own.mismatches:,}" if own.mismatches else "ok"
            click.echo(
                f"{book:8}{own.contracts:10,}  {own.run:12}{own.contracts_per_second:12,.0f}"
                f"{own.times_cpu_sweep:17.2f}  {verdict}"
            )
            timings.append(own)
    click.echo("\nEach time is the better of two, from checked terms to results, with the copies included.")
    return timings


def _timings(book: str, comparison: Comparison, settings: Settings) -> Iterator[Timing]:
    going = [label for label in _TIMED if label in comparison.runs]
    for size in SIZES:
        if not going:
            return
        rows, done = drawn_book(size, book == "listed"), dict[str, tuple[Priced, float]]()
        for label in dict.fromkeys([_TIMED[0], *going]):
            backend = comparison.runs[label].backend
            try:
                own, seconds = done[label] = _better_of_two(rows, settings, backend)
            except BackendUnavailableError as reason:
                comparison.absent[f"{label} on {size:,} contracts"] = reason
                click.echo(f"{book:8}{size:10,}  {label:12}failed: {reason}")
                continue
            if twin := done.get(f"cpu {backend.solver}"):
                agree = own.price == twin[0].price
            else:
                other = done[_TIMED[0]][0]
                agree = np.abs(own.price - other.price) <= own.error + other.error
            ratio = done[_TIMED[0]][1] / seconds
            yield Timing(book, size, label, size / seconds, ratio, int(np.sum(~agree)))
        going = [label for label in going if label in done and done[label][1] < _ENOUGH_SECONDS]


def _better_of_two(rows: Rows, settings: Settings, backend: Backend) -> tuple[Priced, float]:
    seconds = []
    for _ in range(2):
        started = time.perf_counter()
        priced = price_rows(rows, settings, backend)
        seconds.append(time.perf_counter() - started)
    return priced, min(seconds)
