"""Sets of scenarios, and how far the prices from shared solves miss full prices that are much finer."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._api.terms import read_terms
from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pde.backends.choice import choose
from gpuprice._pricing.pricer import Priced, price_rows
from gpuprice._pricing.scenarios.prices import Kinds, ScenarioPrices, price_scenarios
from hunting.families import DAY

# Every price is compared with one at the first share of `tol`. Where that leaves doubt, the second decides.
_SCREEN, _JUDGE, _DOUBTFUL = 0.1, 0.01, 0.5


def _stacked(*fields: Floats | float) -> Shock:
    return Shock._make(own.copy() for own in np.broadcast_arrays(*fields))


def history(vols: Floats, random: np.random.Generator, days: int = 100) -> Shock:
    """A day's fat-tailed moves, in which vols rise as spots fall."""
    moves = 0.85 * random.standard_t(5, (days, vols.size)) * vols / np.sqrt(252)
    vol_moves = random.normal(0, 0.02, moves.shape) * vols - 0.5 * moves
    return _stacked(np.expm1(moves), vol_moves, random.normal(0, 5e-4, (days, 1)), DAY)


def stress(vols: Floats, random: np.random.Generator, count: int = 100) -> Shock:
    """Spots by up to 50%, vols down to zero and up to double, and rates by up to 2%, over ten days."""
    spots, shares, rates = random.uniform(-1, 1, (3, count, vols.size))
    return _stacked(0.5 * spots, np.maximum(1.1 * shares, -1.0).clip(max=1.0) * vols, 0.02 * rates, 10 * DAY)


def month(vols: Floats, random: np.random.Generator, count: int = 100) -> Shock:
    """Moves of a month's size, with no time passing."""
    spots, shares, rates = random.normal(0, 1, (3, count, vols.size))
    return _stacked(np.expm1(0.3 * vols * spots), 0.1 * shares * vols, 0.003 * rates, 0.0)


def ladder(vols: Floats, random: np.random.Generator) -> Shock:
    """Spots from -50% to +50%, and tiny bumps, at three vols."""
    spots = np.concatenate([np.linspace(-0.5, 0.5, 11), random.uniform(-0.1, 0.1, 8), [-1e-3, 1e-3]])
    return _stacked(
        np.tile(spots, 3)[:, None], np.repeat([-0.2, 0, 0.3], spots.size)[:, None] * vols, 0.0, 0.0
    )


SETS: dict[str, Callable[[Floats, np.random.Generator], Shock]] = {
    own.__name__: own for own in (history, month, stress, ladder)
}


class Misses(NamedTuple):
    """For each scenario and row: the miss beyond the finer price's error, over `error` and over `tol`."""

    of_error: Floats
    of_tol: Floats


def book_of(table: pl.DataFrame) -> Book:
    terms = {own.name: own.to_numpy() for own in table.fill_null("")}
    return read_terms(terms, None, None)[1].book


def kinds_of(shock: Shock) -> Kinds:
    def labels(fields: Floats) -> Indices:
        numbers = {np.zeros_like(fields[0]).tobytes(): 0}
        return np.array([numbers.setdefault((own + 0.0).tobytes(), len(numbers)) for own in fields])

    return Kinds(labels(np.hstack(shock[1:])), labels(shock.years))


def shared(book: Book, shock: Shock, settings: Settings) -> ScenarioPrices:
    today = price_rows(Rows.valid(book), settings, backend := choose(settings))
    return price_scenarios(book, today, shock, kinds_of(shock), settings, backend)


def in_full(book: Book, shock: Shock, scenarios: Indices, rows: Indices, settings: Settings) -> Priced:
    ((_, moved),) = shocked(book.take(rows), Shock._make(own[scenarios, rows] for own in shock))
    return price_rows(Rows.valid(moved), settings, choose(settings))


def misses(book: Book, shock: Shock, settings: Settings) -> Misses:
    """They are 0 where the price is not marked ok."""
    price, error, failures = shared(book, shock, settings)
    miss, is_open = np.zeros_like(price), np.ones(price.shape, bool)
    for row, scenario, _, _ in failures:
        is_open[scenario, row] = False
    for share in _SCREEN, _JUDGE:
        if (places := np.nonzero(is_open))[0].size:
            finer = in_full(book, shock, places[0], places[1], replace(settings, tol=share * settings.tol))
            difference = np.abs(price[places] - finer.price)
            miss[places] = np.maximum(difference - finer.error, 0.0)
            is_open[places] = (difference > _DOUBTFUL * error[places]) & (difference > 0.0)
    scale = np.maximum(book.spot * (1.0 + shock.spot_shock), book.strike)
    return Misses(np.divide(miss, error, out=0.0 * miss, where=miss > 0.0), miss / (settings.tol * scale))
