"""gpuprice fit: its progress and its summary."""

import time
from pathlib import Path

from gpuprice._base.text import counted, quoted
from gpuprice._cli.flags import Flags
from gpuprice._cli.terminal.messages import note, say, warn
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._cli.terminal.summary import MOST_FAILURES_SHOWN, choose_and_explain, where_it_ran
from gpuprice._io.tables.opening import Input, place
from gpuprice._io.tables.sample import Remarks
from gpuprice._market.tables.folder import REPORT, claim, write_fit
from gpuprice._market.tables.market import fit_market
from gpuprice._market.tables.quotes import QuoteTable
from gpuprice._market.tables.report import summary_of


def fit_file(path: str, output: Path, underlying: str | None, flags: Flags) -> bool:
    """Returns whether every underlying is fitted, and no row is invalid or expired."""
    started, backend = time.perf_counter(), choose_and_explain(flags.settings)
    with claim(output, path):
        table = QuoteTable(Input.of(path, "chain"), flags.given(), underlying, Remarks(warn, note))
        with ProgressBar() as bar:
            fitted = fit_market(table, flags.as_of, flags.settings, backend, warn, bar.show)
        write_fit(output, fitted, Path(table.name).name)

    lines, bad = table.block.lines, fitted.outcomes["is_bad"].arg_true()
    faults = [f"{table.name}: {quoted(name)} is not fitted: {why}" for name, why in fitted.failures.items()]
    faults += [
        f"{place(table.name, row, lines[row] if lines else None)}: {fitted.outcomes['message'][row]}"
        for row in bad.head(MOST_FAILURES_SHOWN)
    ]
    for fault in faults[:MOST_FAILURES_SHOWN]:
        say(fault)
    if (unlisted := len(fitted.failures) + len(bad) - MOST_FAILURES_SHOWN) > 0:
        say(f"... and {unlisted:,} more: see the report")
    total = summary_of(fitted).drop("underlying").sum().row(0, named=True)
    inside = f"{total['inside']:,} of {total['judged']:,} priced inside the spread, " * bool(total["judged"])
    say(
        f"{counted(total['quotes'], 'quote')}: {inside}{counted(total['outliers'], 'outlier')}; "
        f"{where_it_ran(backend)}; {time.perf_counter() - started:.2f} s"
    )
    done = len(fitted.local_vols)
    say(f"Fitted {done:,} of {counted(done + len(fitted.failures), 'underlying')}; see {output / REPORT}")
    return not faults
