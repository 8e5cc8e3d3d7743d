"""Prices a few contracts at many strikes each."""

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows, Status
from gpuprice._pde.backends.choice import Backend
from gpuprice._pricing.chunks import cut_by_cost
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.engines import assign, value_at_strikes
from gpuprice._pricing.pricer import Priced, judge, price_rows, tolerances

# Counted in plain contracts.
_CHUNK_POINTS = 262_144


def price_surface(book: Book, strikes: Floats, settings: Settings, backend: Backend) -> Priced:
    """For valid rows, whose own strikes are ignored. The result has each row at each strike in turn.

    A chunk holds whole rows, so that a price does not depend on where chunks end.
    """
    for message in assign(book.at_strikes(strikes[:1]))[1].values():
        raise InputError(message)
    if settings.is_independent:
        return price_rows(Rows.valid(book.at_strikes(strikes)), settings, backend)
    size, parts = book.spot.size, list[tuple[Indices, Valuation]]()
    for chunk in cut_by_cost(book, max(_CHUNK_POINTS / strikes.size, 1.0)):
        for rows, valuation in value_at_strikes(book.take(chunk), strikes, settings, backend.solve):
            places = (rows + chunk.start)[:, None] * strikes.size + np.arange(strikes.size)
            parts.append((places.ravel(), valuation))
    valuation = Valuation.joined(size * strikes.size, settings, parts)
    status = np.zeros(valuation.price.size, dtype=np.uint8)
    status[list(valuation.refusals)] = Status.INVALID
    priced = Priced(valuation.price, valuation.error, valuation.greeks, status, valuation.refusals)
    scale = np.maximum(book.spot[:, None], strikes).ravel()
    tol = np.repeat(tolerances(book, settings), strikes.size)
    return judge(priced, valuation.failed, scale, tol, settings, backend)
