"""One book by every method, compared."""

import time
from dataclasses import replace

import click
import numpy as np

from gpuprice._base.arrays import Indices
from gpuprice._base.settings import Settings
from gpuprice._book.rows import Rows, Status
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._pde.backends.choice import choose
from gpuprice._pricing.pricer import price_rows

# Each other method's settings, and the least tol that it is asked for: some would take hours.
_OTHERS = {
    "mol": ("mol", None, 0.0),
    "fem": ("fem", None, 1e-4),
    "crank-nicolson": ("fd", "crank-nicolson", 1e-4),
    "mc": ("mc", None, 3e-5),
}
# Rows that get a line each, and rows that share one line. More would scroll the verdict's table away.
_MOST_LISTED, _MOST_NAMED = 100, 20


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
