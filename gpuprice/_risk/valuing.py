"""Prices one chunk, and its scenarios. This is all that runs on a worker."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import Settings
from gpuprice._book.rows import Rows, Status
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pde.backends.choice import choose
from gpuprice._pricing.pricer import Priced, price_rows

SCENARIO_SUMS = ("positions", "left_out", "inaccurate", "pnl", "error")
# A price with its Greeks takes about as long as this many without.
GREEKS_COST = 3


class Task(NamedTuple):
    """`shocks` has the shape (scenarios, the fields of a Shock, underlyings), and `owners` index the last."""

    rows: Rows
    owners: Indices
    units: Floats
    shocks: Floats
    settings: Settings


class Outcome(NamedTuple):
    """`sums` has the shape (SCENARIO_SUMS, scenarios, underlyings).

    `failures` are (row, scenario, status, message) for the rows that are OK but for a scenario. `notes` say
    why a faster backend was passed over.
    """

    priced: Priced
    sums: Floats
    failures: list[tuple[int, int, int, str]]
    backend: str
    seconds: float
    notes: list[str]


def value_task(task: Task, on_progress: Callable[[float], None] = lambda _: None) -> Outcome:
    started, backend, scenarios = time.perf_counter(), choose(task.settings), len(task.shocks)
    cost = GREEKS_COST + scenarios
    base = price_rows(
        task.rows,
        replace(task.settings, greeks=True),
        backend,
        lambda share: on_progress(share * GREEKS_COST / cost),
    )
    sums, failures = np.zeros((len(SCENARIO_SUMS), scenarios, task.shocks.shape[-1])), []
    live = np.flatnonzero(~np.isnan(base.price))
    live_book, live_owners = task.rows.book.take(live), task.owners[live]
    for number, shocks in enumerate(task.shocks):
        price, error = np.full((2, base.price.size), np.nan)
        status = base.status.copy()
        for part, book in shocked(live_book, Shock._make(shocks[:, live_owners])):
            rows = live[part]
            own = price_rows(Rows.valid(book), task.settings, backend)
            price[rows], error[rows] = own.price, own.error
            for place, message in own.messages.items():
                if status[rows[place]] == Status.OK:
                    failures.append((int(rows[place]), number, int(own.status[place]), message))
                status[rows[place]] = own.status[place]
        pnl, error = (price - base.price) * task.units, (error + base.error) * np.abs(task.units)
        terms = None, np.isnan(price), status == Status.INACCURATE, np.nan_to_num(pnl), np.nan_to_num(error)
        sums[:, number] = [np.bincount(task.owners, term, sums.shape[-1]) for term in terms]
        on_progress((GREEKS_COST + number + 1) / cost)
    names = ", ".join(sorted({own.name for own in backend.used}))
    notes = [f"using the {own.name} backend: {own.passed_over[0]}" for own in backend.used if own.passed_over]
    return Outcome(base, sums, failures, names, time.perf_counter() - started, notes)
