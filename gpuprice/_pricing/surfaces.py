"""Prices a few contracts at many strikes each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows, Status
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.core.jobs import run
from gpuprice._pricing.chunks import cut_by_cost
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.engines import assign, value
from gpuprice._pricing.flat import engine as flat
from gpuprice._pricing.flat import strike_rows
from gpuprice._pricing.pricer import Priced, judge, price_rows, tolerances, value_natively

# Counted in plain contracts.
_CHUNK_POINTS = 262_144


def _value_at_strikes(
    book: Book, strikes: Floats, settings: Settings, backend: Backend
) -> Iterator[tuple[Indices, Valuation]]:
    """Some rows of a valid book at a time, with their results at each strike in turn."""
    is_left = np.ones(book.spot.size, dtype=bool)
    if book.has_second_factor:
        from gpuprice._pricing.two_factor.engine import value_at_strikes

        for rows, valuation in value_at_strikes(book, strikes, settings, backend):
            is_left[rows] = False
            yield rows, valuation
    if not (settings.greeks or settings.fixes_grid):
        lowest = book._replace(strike=np.full(is_left.size, strikes.min()))
        plain = np.flatnonzero(flat.is_uncertain(lowest) & book.has_only(strike_rows.ACCEPTS))
        for rows, valuation in run(strike_rows.value(book.take(plain), strikes, settings), backend.solve):
            is_left[plain[rows]] = False
            yield plain[rows], valuation
    if (rows := np.flatnonzero(is_left)).size:
        points, parts = book.take(rows).at_strikes(strikes), list[tuple[Indices, Valuation]]()
        places = np.arange(points.spot.size)
        others = places[
            value_natively(points, settings, backend, lambda own, part: parts.append((places[own], part)))
        ]
        if others.size:
            sharing = replace(settings, shares_solves=True)
            parts.append((others, run(value(points.take(others), sharing), backend.solve)))
        yield rows, Valuation.joined(places.size, settings, parts)


@np.errstate(all="ignore")
def price_surface(book: Book, strikes: Floats, settings: Settings, backend: Backend) -> Priced:
    """For valid rows, whose own strikes are ignored. The result has each row at each strike in turn.

    A chunk holds whole rows, so that a price does not depend on where chunks end.
    """
    first = book.at_strikes(strikes[:1])
    if book.is_two_factor.any():
        from gpuprice._pricing.two_factor.engine import refusals

        refused = refusals(first, settings)
    else:
        refused = assign(first)[1]
    for message in refused.values():
        raise InputError(message)
    if settings.is_independent or "forward" in book.optional:
        return price_rows(Rows.valid(book.at_strikes(strikes)), settings, backend)
    size, parts = book.spot.size, list[tuple[Indices, Valuation]]()
    for chunk in cut_by_cost(book, max(_CHUNK_POINTS / strikes.size, 1.0)):
        for rows, valuation in _value_at_strikes(book.take(chunk), strikes, settings, backend):
            places = (rows + chunk.start)[:, None] * strikes.size + np.arange(strikes.size)
            parts.append((places.ravel(), valuation))
    valuation = Valuation.joined(size * strikes.size, settings, parts)
    status = np.zeros(valuation.price.size, dtype=np.uint8)
    status[list(valuation.refusals)] = Status.INVALID
    priced = Priced(valuation.price, valuation.error, valuation.greeks, status, valuation.refusals)
    scale = np.maximum(book.spot[:, None], strikes).ravel()
    tol = np.repeat(tolerances(book, settings), strikes.size)
    return judge(priced, valuation.failed, scale, tol, settings, backend)
