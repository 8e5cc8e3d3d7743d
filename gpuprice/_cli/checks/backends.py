"""One book on every backend and solver, compared."""

import time
from dataclasses import dataclass, field, replace
from itertools import product

import click
import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import BackendMismatchError, BackendUnavailableError
from gpuprice._base.settings import BACKENDS, SOLVERS, Settings
from gpuprice._base.text import printable
from gpuprice._book.rows import Rows
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.backends.choice import choose
from gpuprice._pricing.pricer import Priced, price_rows, tolerances

# Differences allowed, as fractions of max(spot, strike). Otherwise a solver gives the same bits everywhere.
_BETWEEN_SOLVERS = 1e-8
_CUSPARSE = 1e-10
# With an error this near to tol, a difference of rounding can decide whether a contract is refined.
_TIE = 1e-4


@dataclass
class Run:
    """One backend and solver, and how it compares with the run that it is held `against`."""

    backend: Backend
    against: str
    allowed: float
    contracts_per_second: float = 0.0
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


@dataclass
class Comparison:
    """The `runs` by backend and solver, as "cuda psor", NumPy's first; and why each other one is `absent`."""

    runs: dict[str, Run] = field(default_factory=dict)
    absent: dict[str, BackendUnavailableError] = field(default_factory=dict)

    @property
    def agrees(self) -> bool:
        failed_trial = any(isinstance(error, BackendMismatchError) for error in self.absent.values())
        return not failed_trial and not any(run.mismatches for run in self.runs.values())

    def print(self) -> None:
        click.echo(
            f"{'backend':9}{'solver':8}{'contracts/s':>11}  {'against':13}{'difference':>10}{'allowed':>9}"
        )
        for label, run in self.runs.items():
            line = f"{run.backend.name:9}{run.backend.solver:8}{run.contracts_per_second:11,.0f}"
            if label != run.against:
                mismatch = f"MISMATCH in {run.mismatches:,}, first at row {run.first_mismatch}"
                verdict = mismatch if run.mismatches else "ok"
                line += f"  {run.against:13}{run.largest:10.2g}{run.allowed:9.2g}  {verdict}"
            click.echo(line)
        click.echo("\nThe difference is the largest over the book, as a fraction of max(spot, strike).")
        for run in self.runs.values():
            if run.backend.solver == "sweep" and run.backend.name != "numpy":
                click.echo(f"{run.backend.name}: {run.backend.detail}")
        for reason in dict.fromkeys(map(str, self.absent.values())):
            labels = ", ".join(label for label, error in self.absent.items() if str(error) == reason)
            click.echo(f"Not run ({labels}): {printable(reason)}")


def compare_backends(rows: Rows, numbers: Indices, settings: Settings) -> Comparison:
    """`numbers` are the valid `rows`' own in their file."""
    comparison, results = Comparison(), dict[str, Priced]()
    scale, tol = np.maximum(rows.book.spot, rows.book.strike), tolerances(rows.book, settings)
    pairs = list(product(reversed(BACKENDS[1:]), SOLVERS[1:]))
    with ProgressBar() as bar:

        def show(share: float) -> None:
            bar.show(share * numbers.size, (len(results) + len(comparison.absent) + share) / len(pairs))

        for name, solver in pairs:
            label = f"{name} {solver}"
            try:
                backend = choose(replace(settings, backend=name, solver=solver))
                started = time.perf_counter()
                results[label] = price_rows(rows, settings, backend, show)
            except BackendUnavailableError as reason:
                comparison.absent[label] = reason
                continue
            against, allowed = f"numpy {solver}", _CUSPARSE * (label == "cuda gtsv")
            if name == "numpy":
                against, allowed = "numpy sweep", _BETWEEN_SOLVERS
            run = Run(backend, against, allowed, numbers.size / (time.perf_counter() - started))
            run.compare(results[label], results[against], scale, tol, numbers)
            comparison.runs[label] = run
    return comparison
