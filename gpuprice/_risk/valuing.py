"""Prices one chunk, and its scenarios. This is all that runs on a worker."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.repeats import distinct_rows
from gpuprice._book.rows import Rows, Status
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pde.backends.choice import choose
from gpuprice._pricing.pricer import Priced, price_rows
from gpuprice._risk.exercise import Exercises, find_exercises
from gpuprice._risk.smiles import Smiles

SCENARIO_SUMS = ("positions", "left_out", "inaccurate", "pnl", "error")
# A price with its Greeks takes about as long as this many without.
GREEKS_COST = 3
# Each shocked row has curves and dividends of its own, so this bounds the memory.
_ROWS_AT_ONCE = 16_384
# A spot that is shocked to zero still needs a place on the smile.
_LEAST_FACTOR = 1e-100


class Task(NamedTuple):
    """`shocks` has the shape (scenarios, the fields of a Shock, underlyings), and `owners` index the last.

    If vols move along the `smiles` with the spot, `on_smile` has each row's underlying among them, or -1.
    """

    rows: Rows
    owners: Indices
    units: Floats
    shocks: Floats
    settings: Settings
    smiles: Smiles | None
    on_smile: Indices


class Outcome(NamedTuple):
    """`sums` has the shape (SCENARIO_SUMS, scenarios, underlyings).

    `failures` are (row, scenario, status, message) for the rows that are OK but for a scenario. `notes` say
    why a faster backend was passed over.
    """

    priced: Priced
    exercises: Exercises
    sums: Floats
    failures: list[tuple[int, int, int, str]]
    backend: str
    seconds: float
    notes: list[str]


def value_task(task: Task, on_progress: Callable[[float], None] = lambda _: None) -> Outcome:
    """A contract that several rows hold is priced once."""
    started, backend, scenarios = time.perf_counter(), choose(task.settings), len(task.shocks)
    book, cost = task.rows.book, GREEKS_COST + scenarios
    valid = np.flatnonzero(task.rows.status == Status.OK)
    repeats = distinct_rows(
        book.where(task.rows.status == Status.OK), task.owners[valid], task.on_smile[valid]
    )
    firsts, places = (valid[repeats[0]], repeats[1]) if repeats else (valid, np.arange(valid.size))
    distinct = book.take(firsts) if firsts.size < book.spot.size else book

    def price(own: Book) -> Priced:
        return price_rows(Rows.valid(own), task.settings, backend)

    with_greeks = replace(task.settings, greeks=True)
    once = price_rows(
        Rows.valid(distinct), with_greeks, backend, lambda share: on_progress(share * GREEKS_COST / cost)
    )
    base = once if distinct is book else _spread(once, valid, places, task.rows)
    sums, failures = np.zeros((len(SCENARIO_SUMS), scenarios, task.shocks.shape[-1])), []
    for number, later in enumerate(_in_each_scenario(task, distinct, firsts, once, price)):
        own = later if distinct is book else _spread(later, valid, places, task.rows)
        for row in np.flatnonzero((own.status != Status.OK) & (base.status == Status.OK)).tolist():
            failures.append((row, number, int(own.status[row]), own.messages[row]))
        pnl, error = (own.price - base.price) * task.units, (own.error + base.error) * np.abs(task.units)
        terms = (
            None,
            np.isnan(own.price),
            own.status == Status.INACCURATE,
            np.nan_to_num(pnl),
            np.nan_to_num(error),
        )
        sums[:, number] = [np.bincount(task.owners, term, sums.shape[-1]) for term in terms]
        on_progress((GREEKS_COST + number + 1) / cost)
    exercises = find_exercises(book, base.price, price)
    names = ", ".join(sorted({own.name for own in backend.used}))
    notes = [f"using the {own.name} backend: {own.passed_over[0]}" for own in backend.used if own.passed_over]
    return Outcome(base, exercises, sums, failures, names, time.perf_counter() - started, notes)


def _in_each_scenario(
    task: Task, book: Book, rows: Indices, today: Priced, price: Callable[[Book], Priced]
) -> Iterator[Priced]:
    """`book` has those `rows` of the task. Many scenarios share a call, whose lanes then run full."""
    live, size = np.flatnonzero(~np.isnan(today.price)), rows.size
    together = max(_ROWS_AT_ONCE // max(size, 1), 1)
    for start in range(0, len(task.shocks), together):
        shocks = task.shocks[start : start + together][:, :, task.owners[rows[live]]]
        count, shock = len(shocks), Shock._make(np.hstack(list(shocks)))
        sources, targets = np.tile(live, count), (size * np.arange(count)[:, None] + live).ravel()
        numbers, status = np.full((2, count * size), np.nan), np.tile(today.status, count)
        messages = [dict(today.messages) for _ in shocks]
        stacked = _along_smiles(book.take(sources), task.smiles, task.on_smile[rows[sources]], shock)
        for part, moved in shocked(stacked, shock):
            own = price(moved)
            numbers[:, targets[part]] = own.price, own.error
            for place, message in own.messages.items():
                status[target := int(targets[part[place]])] = own.status[place]
                messages[target // size][target % size] = message
        for number, own_messages in enumerate(messages):
            span = slice(number * size, (number + 1) * size)
            yield Priced(numbers[0, span], numbers[1, span], np.empty((0, size)), status[span], own_messages)


def _spread(once: Priced, valid: Indices, places: Indices, rows: Rows) -> Priced:
    """The results of all the `rows`. Each of the `valid` ones has those at its place in `once`."""
    numbers = np.full((2 + len(once.greeks), rows.status.size), np.nan)
    numbers[:, valid] = np.vstack([once.price, once.error, once.greeks])[:, places]
    status, failed = rows.status.copy(), np.flatnonzero(once.status[places])
    status[valid] = once.status[places]
    messages = {int(valid[own]): once.messages[int(places[own])] for own in failed}
    return Priced(numbers[0], numbers[1], numbers[2:], status, rows.messages | messages)


def _along_smiles(book: Book, smiles: Smiles | None, owners: Indices, shock: Shock) -> Book:
    """Each row gets the vol that today's smile has at its shocked moneyness."""
    if smiles is None:
        return book
    rows, vol = np.flatnonzero(owners >= 0), book.vol.copy()
    strikes = book.strike[rows] / np.maximum(1.0 + shock.spot_shock[rows], _LEAST_FACTOR)
    vol[rows] = smiles.at(owners[rows], book.maturity[rows], strikes)
    return book._replace(vol=vol)
