"""Sorts Heston's contracts and baskets into those that are refused, have a formula, or need a plane."""

from collections.abc import Iterator

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.columns import BASKET_TERMS, HESTON_TERMS
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.common.closed_forms import as_puts, never_exercised_early
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.two_factor import basket, heston
from gpuprice._pricing.two_factor.refinement import Model
from gpuprice._pricing.two_factor.valuing import value_alike

_EITHER = frozenset({"rate curve", "dividend_yield curve", "exercise_times"})
_HESTON_ACCEPTS = _EITHER | {*HESTON_TERMS, "dividends"}
_BASKET_ACCEPTS = _EITHER | {*BASKET_TERMS, "basket_type", "dividend_yield_2 curve"}
_HESTON, _SUM, _RIDGE = (
    Model(heston.planes, heston.SHAPE),
    Model(basket.planes, basket.SUM_SHAPE),
    Model(basket.planes, basket.RIDGE_SHAPE),
)
# Where the strike's kink meets a peak, the first three grids can agree on a wrong value.
_PEAK = _RIDGE._replace(fewest_grids=4)
# A grid's memory goes as the square of its nodes.
_MOST_NODES = 2048
# Contracts that are priced together, as a share of a backend's chunk of plain ones. It bounds the memory, and
# the wait for a sign of progress.
_SHARE = 1 / 64


def refusals(book: Book, settings: Settings) -> dict[int, str]:
    """Of the rows with a second factor, those that cannot be priced, and why."""
    found: dict[int, str] = {}
    for subject, is_own, accepts in (
        ("a basket", book.is_basket, _BASKET_ACCEPTS),
        ("Heston's model", book.is_heston, _HESTON_ACCEPTS),
    ):
        if not (rows := np.flatnonzero(is_own)).size:
            continue
        if settings.is_independent:
            found |= dict.fromkeys(
                rows.tolist(), f"{settings.method_name} cannot price {subject}: use method fd with no scheme"
            )
        elif (settings.nodes or 0) > _MOST_NODES:
            found |= dict.fromkeys(
                rows.tolist(), f"nodes is {settings.nodes}: for {subject}, give at most {_MOST_NODES}"
            )
        terms = book.take(rows).unread_terms(accepts)
        found |= {
            int(rows[row]): f"{term} is given, but {subject} cannot have it: clear it"
            for row, term in terms.items()
        }
    return found


def value(book: Book, settings: Settings, backend: Backend) -> Iterator[tuple[Indices, Valuation]]:
    """The rows that have a second factor, some at a time."""
    is_left = book.is_two_factor
    if refused := refusals(book, settings):
        is_left[list(refused)] = False
        yield (
            np.array(list(refused)),
            Valuation.refused(len(refused), settings, dict(enumerate(refused.values()))),
        )
    for places, model in _kinds(book, is_left, settings):
        size = max(int(_SHARE * backend.chunk_rows), 1) if model else backend.chunk_rows
        for rows in (places[start : start + size] for start in range(0, places.size, size)):
            yield rows, value_alike(book.take(rows), model, np.ones((rows.size, 1)), settings, backend)


def value_at_strikes(
    book: Book, strikes: Floats, settings: Settings, backend: Backend
) -> Iterator[tuple[Indices, Valuation]]:
    """Those of Heston's rows for which one solve holds every strike, with their results at each in turn.

    With no cash dividend, a price is proportional to the spot and the strike together.
    """
    if strikes.min() <= 0.0 or not book.is_heston.any():
        return
    own = book._replace(strike=book.spot)
    for places, model in _kinds(own, own.is_heston & (own.cash_due() == 0.0) & (own.spot > 0.0), settings):
        size = max(int(_SHARE * backend.chunk_rows / np.sqrt(strikes.size)), 1)
        for rows in (places[start : start + size] for start in range(0, places.size * bool(model), size)):
            yield rows, value_alike(own.take(rows), model, own.spot[rows, None] / strikes, settings, backend)


def _kinds(book: Book, chosen: Mask, settings: Settings) -> Iterator[tuple[Indices, Model | None]]:
    """With no model, they need no grid."""
    is_flat = book.has_only(book.terms().keys() - {"rate curve", "dividend_yield curve", "dividends"})
    puts = as_puts(book.is_call, book.spot, book.strike, book.vol, book.rate, book.dividend_yield)
    never_pays = never_exercised_early(puts) & is_flat
    has_formula = book.is_heston & (~book.may_exercise_early | never_pays) & (book.cash_due() == 0.0)
    has_formula |= book.is_heston & (book.spot == 0.0) & (book.strike == 0.0)
    is_direct = (book.maturity == 0.0) | (has_formula & (not settings.fixes_grid))
    yield np.flatnonzero(chosen & is_direct & book.is_heston), None
    yield np.flatnonzero(chosen & ~is_direct & book.is_heston), _HESTON
    if "basket_type" in book.optional:
        yield np.flatnonzero(chosen & is_direct & book.is_basket), None
        has_ridge, is_peaked = basket.has_ridge(book), basket.is_peaked(book)
        for is_own, model in (~has_ridge, _SUM), (has_ridge & ~is_peaked, _RIDGE), (is_peaked, _PEAK):
            yield np.flatnonzero(chosen & ~is_direct & book.is_basket & is_own), model
