"""gpuprice revalue: its progress and its summary."""

import logging
from contextlib import ExitStack

from gpuprice._base.text import counted
from gpuprice._cli.terminal.messages import note, say, warn
from gpuprice._cli.terminal.progress import ProgressBar
from gpuprice._cli.terminal.summary import MOST_FAILURES_SHOWN, choose_and_explain, tally
from gpuprice._io.tables.opening import place
from gpuprice._risk.folder import EXERCISE, FAILURES, REPORT
from gpuprice._risk.run import Listener, Request, revalue


def revalue_file(request: Request) -> bool:
    """Returns whether every row is ok, in every scenario."""
    with ProgressBar() as bar, ExitStack() as stack:
        if request.scheduler is None:
            choose_and_explain(request.settings)
        else:  # Dask logs the tracebacks of faults that are reported here in a line.
            logging.disable()
            stack.callback(logging.disable, logging.NOTSET)
        revaluation = revalue(request, Listener(warn, note, bar.show))
    manifest, failures = revaluation.manifest, revaluation.failures.head(MOST_FAILURES_SHOWN)
    for row, line, scenario, message in failures.select("row", "line", "scenario", "message").iter_rows():
        where = place(manifest["inputs"]["book"]["name"], row - 1, line)
        say(f"{where}{f', scenario {scenario}' * bool(scenario)}: {message}")
    if unlisted := revaluation.failure_count - failures.height:
        say(f"... and {unlisted:,} more: see {request.output / FAILURES}")
    say(f"{tally(manifest['rows'])}; backend {manifest['backend']}; {manifest['run']['seconds']:.2f} s")
    total = revaluation.totals.summary.row(-1, named=True)
    if total["value"] is not None:
        say(
            f"Cash delta {total['cash_delta']:z,.0f}; cash gamma {total['cash_gamma']:z,.0f} for a move of 1%"
        )
    if revaluation.var is not None:
        for own in revaluation.var.filter("is_total").drop_nulls().iter_rows(named=True):
            say(
                f"VaR at {100 * own['level']:g}%: {own['var']:z,.0f}; expected shortfall "
                f"{own['expected_shortfall']:z,.0f}"
            )
    if count := revaluation.exercise_count:
        say(f"{counted(count, 'position')} may be exercised soon: see {request.output / EXERCISE}")
    value = "No value" if total["value"] is None else f"Value {total['value']:,.2f}"
    say(f"{value}; see {request.output / REPORT}")
    return not revaluation.failure_count
