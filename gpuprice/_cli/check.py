"""gpuprice check: one book on every backend and solver, or by every method, compared."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import click
import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import BackendMismatchError, BackendUnavailableError, InputError
from gpuprice._base.settings import BACKENDS, SOLVERS, Settings
from gpuprice._base.text import printable
from gpuprice._book.defaults import Defaults
from gpuprice._book.rows import Rows, Status
from gpuprice._cli.check_book import BUILT_IN_BOOK, built_in_defaults
from gpuprice._cli.terminal.messages import warn
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._io.options import Reading
from gpuprice._io.tables.books import open_book
from gpuprice._io.tables.opening import Input, read_whole
from gpuprice._pde.backends.choice import Backend, choose
from gpuprice._pricing.pricer import Priced, price_rows, tolerances

# Differences allowed, as fractions of max(spot, strike). Otherwise a solver gives the same bits everywhere.
_BETWEEN_SOLVERS = 1e-8
_CUSPARSE = 1e-10
# With an error this near to tol, a difference of rounding can decide whether a contract is refined.
_TIE = 1e-4
# Each other method's settings, and the least tol that it is asked for: those of first order would take hours.
_OTHERS = {
    "mol": ("mol", None, 0.0),
    "fem": ("fem", None, 1e-4),
    "crank-nicolson": ("fd", "crank-nicolson", 1e-4),
}
# Rows that get a line each, and rows that share one line. More would scroll the verdict's table away.
_MOST_LISTED, _MOST_NAMED = 100, 20


@dataclass
class _Run:
    """One backend and solver, and how it compares with the run that it is held `against`."""

    backend: Backend
    against: tuple[str, str]
    allowed: float
    seconds: float = 0.0
    largest: float = 0.0
    mismatches: int = 0
    first_mismatch: int = 0

    def compare(self, own: Priced, other: Priced, scale: Floats, tol: Floats, numbers: Indices) -> None:
        priced = ~np.isnan(other.price)
        gap = np.abs(own.price - other.price)
        if self.allowed:
            tied = np.abs(np.maximum(own.error, other.error) - tol * scale) <= _TIE * tol * scale
            agree = gap <= np.where(tied, own.error + other.error, self.allowed * scale)
        else:
            agree = (gap == 0.0) & (own.error == other.error)
        wrong = np.flatnonzero(priced & ~agree)
        if wrong.size:
            self.first_mismatch = int(numbers[wrong[0]])
        self.mismatches = wrong.size
        self.largest = np.max(gap[gap > 0] / scale[gap > 0], initial=self.largest)


def check(
    book: str | None,
    methods: bool,
    sample: int | None,
    settings: Settings,
    defaults: Defaults,
    reading: Reading,
) -> bool:
    """Returns whether everything that ran agreed."""
    if book is None:
        opened, defaults, reading = Input("the built-in book", BUILT_IN_BOOK), built_in_defaults(), Reading()
    else:
        opened = Input.of(book, "book")
    with open_book(opened, defaults, reading, warn if book else lambda _: None) as (source, book_reader):
        block = read_whole(source)
        rows = book_reader.check_frame(block.frame, block.malformed)
        if not (valid := np.flatnonzero(rows.status == Status.OK)).size:
            raise InputError("no row can be priced: `gpuprice price` says why, row by row")
    bad = block.frame.height - valid.size
    left_out = f" ({bad:,} more have no price, and were left out)" * bool(bad)
    if sample is not None and sample < valid.size:
        valid = np.sort(np.random.default_rng(0).choice(valid, sample, replace=False))
    click.echo(f"{valid.size:,} contracts from {printable(opened.name)}{left_out}, at tol {settings.tol:g}\n")
    rows = Rows.valid(rows.book.take(valid))
    return (compare_methods if methods else _compare_backends)(rows, valid + 1, settings)


def _compare_backends(rows: Rows, numbers: Indices, settings: Settings) -> bool:
    runs, absent = _open_runs(settings)
    with ProgressBar() as bar:
        _price_and_compare(runs, rows, settings, numbers, bar)
    _print_runs(list(runs.values()), numbers.size)
    for reason in dict.fromkeys(map(str, absent.values())):
        labels = ", ".join(label for label, error in absent.items() if str(error) == reason)
        click.echo(f"Not run ({labels}): {printable(reason)}")
    failed_trial = any(isinstance(error, BackendMismatchError) for error in absent.values())
    agreed = not failed_trial and not any(run.mismatches for run in runs.values())
    failure = "FAILED: do not use a backend and solver that differ."
    click.echo(f"OK: all {len(runs)} runs agree." if agreed else failure)
    return agreed


def _open_runs(settings: Settings) -> tuple[dict[tuple[str, str], _Run], dict[str, BackendUnavailableError]]:
    """The runs by backend and solver, NumPy's first; and why each of the others cannot run."""
    runs: dict[tuple[str, str], _Run] = {}
    absent: dict[str, BackendUnavailableError] = {}
    for name, solver in product(reversed(BACKENDS[1:]), SOLVERS[1:]):
        try:
            backend = choose(replace(settings, backend=name, solver=solver))
        except BackendUnavailableError as reason:
            absent[f"{name} {solver}"] = reason
            continue
        if name == "numpy":
            runs[name, solver] = _Run(backend, ("numpy", "sweep"), _BETWEEN_SOLVERS)
        else:
            runs[name, solver] = _Run(
                backend, ("numpy", solver), _CUSPARSE * ((name, solver) == ("cuda", "gtsv"))
            )
    return runs, absent


def _price_and_compare(
    runs: Mapping[tuple[str, str], _Run], rows: Rows, settings: Settings, numbers: Indices, bar: ProgressBar
) -> None:
    scale = np.maximum(rows.book.spot, rows.book.strike)
    results: dict[tuple[str, str], Priced] = {}
    for key, run in runs.items():
        started = time.perf_counter()
        results[key] = price_rows(
            rows,
            settings,
            run.backend,
            lambda share: bar.show(share * numbers.size, (len(results) + share) / len(runs)),
        )
        run.seconds += time.perf_counter() - started
        run.compare(results[key], results[run.against], scale, tolerances(rows.book, settings), numbers)


def _print_runs(runs: list[_Run], priced: int) -> None:
    click.echo(
        f"{'backend':9}{'solver':8}{'contracts/s':>11}  {'against':13}{'difference':>10}{'allowed':>9}"
    )
    for run in runs:
        line = f"{run.backend.name:9}{run.backend.solver:8}{priced / run.seconds:11,.0f}"
        if run is not runs[0]:
            mismatch = f"MISMATCH in {run.mismatches:,}, first at row {run.first_mismatch}"
            verdict = mismatch if run.mismatches else "ok"
            line += f"  {' '.join(run.against):13}{run.largest:10.2g}{run.allowed:9.2g}  {verdict}"
        click.echo(line)
    click.echo("\nThe difference is the largest over the book, as a fraction of max(spot, strike).")
    for run in runs:
        if run.backend.solver == "sweep" and run.backend.name != "numpy":
            click.echo(f"{run.backend.name}: {run.backend.detail}")


def compare_methods(rows: Rows, numbers: Indices, settings: Settings) -> bool:
    """`numbers` are the valid `rows`' own in their file. Returns whether every method agreed."""
    own = price_rows(rows, settings, choose(settings))
    scale, lines, disagreements = np.maximum(rows.book.spot, rows.book.strike), [], []
    is_checked = np.zeros(numbers.size, dtype=bool)
    with ProgressBar() as bar:
        for place, (name, (method, scheme, least_tol)) in enumerate(_OTHERS.items()):
            bar.show(0, place / len(_OTHERS))
            started = time.perf_counter()
            other_settings = replace(settings, method=method, scheme=scheme, tol=max(settings.tol, least_tol))
            other = price_rows(rows, other_settings, choose(other_settings))
            gap, allowed = np.abs(other.price - own.price), other.error + own.error
            is_covered, wrong = ~np.isnan(gap), np.flatnonzero(gap > allowed)
            is_checked |= is_covered & (other.status == Status.OK)
            largest = np.max(gap[gap > 0.0] / scale[gap > 0.0], initial=0.0)
            lines.append(
                f"{name:15}{other_settings.tol:7g}{is_covered.sum():8,}"
                f"{np.sum(other.status == Status.INACCURATE):12,}"
                f"{largest:12.2g}{wrong.size:10,}{time.perf_counter() - started:9.1f}"
            )
            for row in wrong:
                prices = f"fd gives {own.price[row]:.8g} and {name} {other.price[row]:.8g}"
                disagreements.append((numbers[row], f"{prices}; their errors allow {allowed[row]:.2g}"))
    click.echo(
        f"{'method':15}{'tol':>7}{'covers':>8}{'inaccurate':>12}{'difference':>12}{'disagree':>10}{'seconds':>9}"
    )
    click.echo("\n".join(lines))
    click.echo("\nThe difference is the largest from method fd, as a fraction of max(spot, strike).")
    for number, text in sorted(disagreements)[:_MOST_LISTED]:
        click.echo(f"row {number}: {text}")
    if len(disagreements) > _MOST_LISTED:
        click.echo(f"... and {len(disagreements) - _MOST_LISTED:,} more")
    if unchecked := numbers[~is_checked].tolist():
        shown = ", ".join(map(str, unchecked[:_MOST_NAMED])) + ", ..." * (len(unchecked) > _MOST_NAMED)
        click.echo(
            f"Not confirmed, as no other method covers them to its tol: {len(unchecked):,} (rows {shown})"
        )
    if disagreements:
        click.echo("FAILED: the rows above differ by more than their errors allow.")
    else:
        click.echo(
            f"OK: {is_checked.sum():,} of {numbers.size:,} prices are confirmed, and none is contradicted."
        )
    return not disagreements
