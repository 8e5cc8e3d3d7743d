"""Calls and puts with any curves, dividends and exercise dates, from checked columns to results.

A compiled backend does all of it in one call. Any other runs the twin in this folder, and marches its links.
The error is NaN for a contract that the engine declines: one with no vol, no spot or no time left, or one on
which it cannot meet the tolerance.
"""

from collections import defaultdict
from functools import cache

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.settings import GREEKS, Settings
from gpuprice._book.columns import CURVES
from gpuprice._pde.backends import host
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.core.order import CONTRACT_FIELDS, Order, Wanted
from gpuprice._pde.core.problem import Batch, Grid, Solve
from gpuprice._pricing.vanilla.contract import Contract, contracts, tabulate_few
from gpuprice._pricing.vanilla.rules import RULES, tables
from gpuprice._pricing.vanilla.search import implied_vol
from gpuprice._pricing.vanilla.solution import Declined, Solution, Work

ACCEPTS = CURVES | {"dividends", "exercise_times"}
# An American put and call, as the columns of a Contract's plain fields.
_TRIAL = [[0.0, 1.0], *([own] * 2 for own in (1.0, 1.0, 1.1, 0.5, 0.3, 0.05, 0.01, 0.0))]
_TRIAL_DIVIDENDS, _TRIAL_TOL = [(0.3, 0.005, 0.0)], 1e-3
# A short queue of links waits for more, until it has this share of the longest one's.
_FULL_ENOUGH = 0.3


def suits(settings: Settings) -> bool:
    """It chooses its own grids."""
    return not (settings.fixes_grid or settings.is_independent)


def prices(terms: Floats, entries: Floats, settings: Settings, backend: Backend) -> Floats:
    """From the tables of contract.py: a row of prices, one of errors, and one for each wanted Greek."""
    return _fill(terms, entries, Wanted.GREEKS if settings.greeks else Wanted.PRICE, settings.tol, backend)


def implied_vols(terms: Floats, entries: Floats, settings: Settings, backend: Backend) -> Floats:
    """A row of vols, and one of their errors, as search.py gives them."""
    return _fill(terms, entries, Wanted.IMPLIED_VOL, settings.tol, backend)


def time_values(terms: Floats, entries: Floats, tol: float, backend: Backend) -> Floats:
    """One solve for all of a contract's probes: a row of zeros, one of errors, and one for each probe.

    Each has u less the payoff, or NaN if it cannot be read. An error is at most (1 + READ_SHARE) `tol` for
    any of its probes.
    """
    return _fill(terms, entries, Wanted.PROBES, tol, backend)


def order_of(terms: Floats, entries: Floats, wanted: int, tol: float) -> Order:
    others = len(GREEKS) if wanted == Wanted.GREEKS else max(len(terms) - CONTRACT_FIELDS, 0)
    return Order(terms, entries, wanted, tol, *tables(), 2 + others, _trial)


def _fill(terms: Floats, entries: Floats, wanted: int, tol: float, backend: Backend) -> Floats:
    order = order_of(terms, entries, wanted, tol)
    filled = backend.fill(order) if backend.fill else None
    return fill_stepwise(order, backend.solve) if filled is None else filled


@cache
def _trial() -> tuple[Order, Floats]:
    order = order_of(*tabulate_few(_TRIAL, _TRIAL_DIVIDENDS), Wanted.PRICE, _TRIAL_TOL)
    return order, fill_stepwise(order, host.solve)


def _work(own: Contract, probes: list[float], order: Order) -> Work[list[float]]:
    if order.wanted == Wanted.IMPLIED_VOL:
        return (yield from implied_vol(RULES, own, order.tol))
    return (yield from Solution(RULES, own, order.tol, order.wanted == Wanted.GREEKS, probes).work())


def fill_stepwise(order: Order, solve: Solve) -> Floats:
    """The twin of kernels/cpu/scheduler.cpp. Each contract waits in the queue of its next link."""
    results = np.full((order.result_rows, order.terms.shape[1]), np.nan)
    probed = zip(contracts(order.terms, order.entries), order.terms[CONTRACT_FIELDS:].T.tolist(), strict=True)
    works = [_work(own, probes, order) for own, probes in probed]
    queues: defaultdict[tuple[Grid, int, bool], dict[int, list[float]]] = defaultdict(dict)

    def resume(row: int, ended: list[float] | None) -> None:
        try:
            link = next(works[row]) if ended is None else works[row].send(ended)
            queues[link[:-1]][row] = link.column
        except StopIteration as finished:
            results[:, row] = finished.value
        except Declined:
            pass

    for row in range(len(works)):
        resume(row, None)
    while queues:
        least = _FULL_ENOUGH * max(map(len, queues.values()))
        taken = {
            kind: queues.pop(kind) for kind in [kind for kind, own in queues.items() if len(own) >= least]
        }
        batches = [
            Batch(_side_by_side(list(own.values())), grid, free_boundaries, is_link=True)
            for (grid, free_boundaries, _), own in taken.items()
        ]
        for own, ended in zip(taken.values(), solve(batches), strict=True):
            for row, column in zip(own, ended.T.tolist(), strict=True):
                resume(row, column)
    results += 0.0  # That clears the sign of a -0.0.
    return results


def _side_by_side(columns: list[list[float]]) -> Floats:
    table = np.zeros((max(map(len, columns)), len(columns)))
    for place, column in enumerate(columns):
        table[: len(column), place] = column
    return table
