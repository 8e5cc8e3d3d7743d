"""Gives each contract in each scenario the cheapest price that meets the tolerance.

Scenarios that differ only in the spot share one solve. Those that are left, if they are many and the same
time passes in them, share a polynomial through a few solves. Whatever is still open is priced in full.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows, Status
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.pricer import Priced, is_vanilla, price_rows
from gpuprice._pricing.scenarios import asians, vanillas
from gpuprice._pricing.scenarios.families import Families

# Fewer scenarios than these cost less in full: in one market, and for a polynomial. Bumps of today's spot
# alone are shared from two on, because their differences are smooth only if they come from one mesh.
_FEWEST_IN_A_MARKET, _FEWEST_SPANNED, _FEWEST_BUMPS = 4, 12, 2
# Each shocked row may have curves and dividends of its own, so this bounds the memory.
_ROWS_AT_ONCE = 32_768

# A row, a scenario, a status and a message.
Failure: TypeAlias = tuple[int, int, int, str]
Share: TypeAlias = Callable[[Families, Settings, Backend, bool], tuple[Floats, Floats]]


class Kinds(NamedTuple):
    """A number for each scenario. Those with the same `market` differ only in their spot shocks, and 0 is
    today's market. In those with the same `age`, the same days pass.
    """

    market: Indices
    age: Indices


class ScenarioPrices(NamedTuple):
    """Of the shape (scenarios, rows)."""

    price: Floats
    error: Floats
    failures: list[Failure]


def may_share(book: Book, settings: Settings) -> tuple[Mask, Mask]:
    """The rows that can share as vanillas, and as Asians."""
    is_smooth = book.is_asian & ~book.may_exercise_early & (book.local_vol is None)
    return is_vanilla(book, settings), is_smooth & (not (settings.fixes_grid or settings.is_independent))


def price_scenarios(
    book: Book, today: Priced, shock: Shock, kinds: Kinds, settings: Settings, backend: Backend
) -> ScenarioPrices:
    """The shocks have the shape (scenarios, rows). Every row has a price `today`."""
    price, error = np.full((2, *shock.years.shape), np.nan)
    is_sound = (today.status == Status.OK) & (book.spot > 0.0)
    is_plain, is_asian = may_share(book, settings)
    has_formula = ~book.may_exercise_early & (book.cash_due() == 0.0)
    if book.averages:
        has_formula &= ~book.is_asian | book.averages.is_geometric
    sharers: list[tuple[Share, Mask]] = [
        (vanillas.price, is_sound & is_plain & (book.strike > 0.0)),
        (asians.price, is_sound & is_asian & ~has_formula),
    ]

    def share_among(share: Share, scenarios: Indices, rows: Indices, spans: bool = False) -> None:
        """`scenarios` has a column for each group. Each group of each row is a family."""

        def of(table: Floats) -> Floats:
            return table.take(rows, axis=1)[scenarios].reshape(len(scenarios), -1)

        so_far, own = of(price), book.take(np.tile(rows, scenarios.shape[1]))
        families = Families(own, Shock._make(map(of, shock)), np.isnan(so_far))
        found, missed = share(families, settings, backend, spans)
        spot = own.spot * (1.0 + families.shock.spot_shock)
        is_met = (missed <= settings.tol * np.maximum(spot, own.strike)) & ~np.isnan(found)
        payoff = (spot - own.strike) * (np.where(own.is_call, 1.0, -1.0) * own.is_american)
        found, places = np.maximum(found, np.maximum(payoff, 0.0)), (scenarios.reshape(-1, 1), rows)
        price[places] = np.where(is_met, found, so_far).reshape(-1, rows.size)
        error[places] = np.where(is_met, missed, of(error)).reshape(-1, rows.size)

    with np.errstate(all="ignore"):  # The arithmetic also runs on what is not shared.
        for share, chosen in sharers:
            if not (rows := np.flatnonzero(chosen)).size:
                continue
            if (bumps := np.flatnonzero(kinds.market == 0)).size >= _FEWEST_BUMPS:
                share_among(partial(_from_today, share, today.price[rows]), bumps[:, None], rows)
            for scenarios in _groups(kinds.market, _FEWEST_IN_A_MARKET, but=0):
                share_among(share, scenarios, rows)
            rows = rows[~has_formula[rows] & (np.isnan(price).sum(axis=0)[rows] >= _FEWEST_SPANNED)]
            for scenarios in _groups(kinds.age, _FEWEST_SPANNED) if rows.size else ():
                share_among(share, scenarios, rows, spans=True)
    return _with_the_rest(book, shock, ScenarioPrices(price, error, []), settings, backend)


def _groups(labels: Indices, fewest: int, but: int = -1) -> Iterator[Indices]:
    """For each size of group, from the `fewest` on: a column of scenarios for each group of that size."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    starts = np.cumsum(sizes) - sizes
    sizes[but : but + 1] = 0
    for size in np.unique(sizes[sizes >= fewest]).tolist():
        yield order[starts[sizes == size] + np.arange(size)[:, None]]


def _from_today(
    share: Share, today: Floats, families: Families, settings: Settings, backend: Backend, spans: bool
) -> tuple[Floats, Floats]:
    """Near today's spot, today's price plus a change along one mesh, in which that mesh's error cancels."""
    book, shock, is_open = families
    with_today = Shock._make(np.insert(own, 0, 0.0, axis=0) for own in shock)
    found, error = share(Families(book, with_today, np.insert(is_open, 0, True, 0)), settings, backend, spans)
    variance = book.at_expiry("vol", np.square) * book.maturity
    nearness, gap = 1.0 / (1.0 + np.square(shock.spot_shock**2 / variance)), today - found[0]
    return today + (found[1:] - found[0]) - (1.0 - nearness) * gap, error[1:] + nearness * np.abs(gap)


def _with_the_rest(
    book: Book, shock: Shock, found: ScenarioPrices, settings: Settings, backend: Backend
) -> ScenarioPrices:
    left = np.nonzero(np.isnan(found.price))
    for start in range(0, left[0].size, _ROWS_AT_ONCE):
        scenarios, rows = (own[start : start + _ROWS_AT_ONCE] for own in left)
        for part, moved in shocked(book.take(rows), Shock._make(own[scenarios, rows] for own in shock)):
            priced, places = price_rows(Rows.valid(moved), settings, backend), (scenarios[part], rows[part])
            found.price[places], found.error[places] = priced.price, priced.error
            found.failures.extend(
                (int(places[1][own]), int(places[0][own]), int(priced.status[own]), message)
                for own, message in priced.messages.items()
            )
    return found
