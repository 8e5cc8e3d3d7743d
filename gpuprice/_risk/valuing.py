"""Prices one chunk, and its scenarios. This is all that runs on a worker."""

import time
from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.repeats import distinct_rows
from gpuprice._book.rows import Rows, Status
from gpuprice._book.shocks import Shock
from gpuprice._book.smiles import Smiles
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.backends.choice import choose
from gpuprice._pricing.pricer import Priced, price_rows
from gpuprice._pricing.scenarios.prices import Failure, Kinds, may_share, price_scenarios
from gpuprice._risk.exercise import Exercises, find_exercises

SCENARIO_SUMS = ("positions", "left_out", "inaccurate", "pnl", "error")
# A price with its Greeks takes about as long as this many without.
_GREEKS_COST = 3
# A scenario that shares its solves costs about this share of a price, and as much of a plain one's to read.
_SHARED_COST = 0.05
# Contracts times scenarios. It bounds the memory, and is the same on every backend, as the sums' bits follow
# it.
_PRICES_AT_ONCE = 2**18
# A spot that is shocked to zero still needs a place on the smile.
_LEAST_FACTOR = 1e-100


class Task(NamedTuple):
    """`shocks` has the shape (the fields of a Shock, scenarios, underlyings), and `owners` index the last.

    If vols move along the `smiles` with the spot, `on_smile` has each row's underlying among them, or -1.
    """

    rows: Rows
    owners: Indices
    units: Floats
    shocks: Floats
    kinds: Kinds
    settings: Settings
    smiles: Smiles | None
    on_smile: Indices


class Outcome(NamedTuple):
    """`sums` has the shape (SCENARIO_SUMS, scenarios, underlyings).

    `failures` are for the rows that are OK but for a scenario. `notes` say
    why a faster backend was passed over.
    """

    priced: Priced
    exercises: Exercises
    sums: Floats
    failures: list[Failure]
    backend: str
    seconds: float
    notes: list[str]


class Holdings(NamedTuple):
    """The distinct contracts of a task, and the first row of each. Each valid row has a place among them."""

    book: Book
    today: Priced
    firsts: Indices
    rows: Indices
    places: Indices


def costs_of(book: Book, settings: Settings, scenarios: int) -> Floats:
    """What each row's scenarios and Greeks cost, as a multiple of what its Greeks alone do."""
    return 1.0 + np.where(may_share(book, settings)[0], _SHARED_COST, 1.0) * (scenarios / _GREEKS_COST)


def value_task(task: Task, on_progress: Callable[[float], None] = lambda _: None) -> Outcome:
    """A contract that several rows hold is priced once."""
    started, backend, scenarios = time.perf_counter(), choose(task.settings), task.shocks.shape[1]
    book = task.rows.book
    first_share = 1.0 / costs_of(book, task.settings, scenarios).max(initial=1.0)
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
        Rows.valid(distinct), with_greeks, backend, lambda share: on_progress(share * first_share)
    )
    base = once if distinct is book else _spread(once, valid, places, task.rows)
    sums, failures = np.zeros((len(SCENARIO_SUMS), *task.shocks.shape[1:])), list[Failure]()
    if scenarios:
        holdings = Holdings(distinct, once, firsts, valid, places)
        sums, failures = _add_up_scenarios(
            task, holdings, backend, lambda own: on_progress(1 - (1 - own) * (1 - first_share))
        )
    exercises = find_exercises(task.rows, base.price, price)
    names = ", ".join(sorted({own.name for own in backend.used}))
    notes = [f"using the {own.name} backend: {own.passed_over[0]}" for own in backend.used if own.passed_over]
    return Outcome(base, exercises, sums, failures, names, time.perf_counter() - started, notes)


def _add_up_scenarios(
    task: Task, held: Holdings, backend: Backend, on_progress: Callable[[float], None]
) -> tuple[Floats, list[Failure]]:
    """An Outcome's sums and failures. Only a few contracts' prices are kept at a time."""
    scenarios, underlyings = task.shocks.shape[1:]
    sums, failures = np.zeros((len(SCENARIO_SUMS), scenarios, underlyings)), []
    positions, left_out, inaccurate, pnl, error = sums
    size, units, today = held.firsts.size, task.units[held.rows], held.today
    counts, net, gross = (np.bincount(held.places, own, size) for own in (None, units, np.abs(units)))
    live, owners = np.flatnonzero(~np.isnan(today.price)), task.owners[held.firsts]
    positions += np.bincount(task.owners, minlength=underlyings)
    left_out += positions[0] - np.bincount(owners[live], counts[live], underlyings)
    holders = np.split(held.rows[np.argsort(held.places, kind="stable")], np.cumsum(counts)[:-1])

    done, lives = 0, task.rows.calendar_lives[held.firsts]
    for own in np.array_split(live, max(ceil(live.size * scenarios / _PRICES_AT_ONCE), 1)):
        book, shock = held.book.take(own), Shock._make(task.shocks[:, :, owners[own]])
        shock = _along_smiles(book, lives[own], task.smiles, task.on_smile[held.firsts[own]], shock)
        now = Priced(today.price[own], today.error[own], np.empty((0, own.size)), today.status[own], {})
        then = price_scenarios(book, now, shock, task.kinds, task.settings, backend)
        cells = (underlyings * np.arange(scenarios)[:, None] + owners[own]).ravel()
        changes = (then.price - now.price) * net[own], (then.error + now.error) * gross[own]
        for total, amounts in zip((pnl, error), changes, strict=True):
            amounts[np.isnan(amounts)] = 0.0
            total += np.bincount(cells, amounts.ravel(), total.size).reshape(total.shape)
        for place, scenario, status, message in then.failures:
            contract = own[place]
            total = inaccurate if status == Status.INACCURATE else left_out
            total[scenario, owners[contract]] += counts[contract]
            if today.status[contract] == Status.OK:
                failures += [(row, scenario, status, message) for row in holders[contract].tolist()]
        on_progress((done := done + own.size) / max(live.size, 1))
    return sums, failures


def _spread(once: Priced, valid: Indices, places: Indices, rows: Rows) -> Priced:
    """The results of all the `rows`. Each of the `valid` ones has those at its place in `once`."""
    numbers = np.full((2 + len(once.greeks), rows.status.size), np.nan)
    numbers[:, valid] = np.vstack([once.price, once.error, once.greeks])[:, places]
    status, failed = rows.status.copy(), np.flatnonzero(once.status[places])
    status[valid] = once.status[places]
    messages = {int(valid[own]): once.messages[int(places[own])] for own in failed}
    return Priced(numbers[0], numbers[1], numbers[2:], status, rows.messages | messages)


def _along_smiles(book: Book, lives: Floats, smiles: Smiles | None, owners: Indices, shock: Shock) -> Shock:
    """Adds the move to the vol that today's smile has at each shocked moneyness."""
    if smiles is None:
        return shock
    rows, vol_shock = np.flatnonzero(owners >= 0), shock.vol_shock.copy()
    strikes = book.strike[rows] / np.maximum(1.0 + shock.spot_shock[:, rows], _LEAST_FACTOR)
    own_owners, lives = np.tile(owners[rows], len(strikes)), np.tile(lives[rows], len(strikes))
    vol_shock[:, rows] += (
        smiles.at(own_owners, lives, strikes.ravel()).reshape(strikes.shape) - book.vol[rows]
    )
    return shock._replace(vol_shock=vol_shock)
