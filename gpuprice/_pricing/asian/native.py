"""The Asians that have kernels of their own. The general engine, in engine.py, takes the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuprice._base.arrays import Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.columns import CURVES
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.asian import early_engine, european_engine
from gpuprice._pricing.common.valuation import Valuation

_ACCEPTS = CURVES | {"average", "dividends", "exercise_times"}
# Contracts that are priced together, as shares of a backend's chunk of plain ones. They bound the memory, and
# the wait for a sign of progress.
_EUROPEAN_SHARE, _EARLY_SHARE = 1.0, 1 / 64


def value(
    book: Book, chosen: Mask, settings: Settings, backend: Backend
) -> Iterator[tuple[Indices, Valuation]]:
    """Of the `chosen` rows, some at a time, those that they can price to the tolerance."""
    if book.averages is None or settings.fixes_grid or settings.is_independent:
        return
    is_taken = chosen & book.is_asian & book.has_only(_ACCEPTS)
    is_taken &= (book.maturity > 0.0) & (book.spot > 0.0)
    no_cash, is_arithmetic = book.cash_due() == 0.0, ~book.averages.is_geometric
    is_european = ~book.may_exercise_early & is_arithmetic
    for engine, share, own_settings, is_own in (
        (european_engine, _EUROPEAN_SHARE, settings, is_european & no_cash),
        (early_engine, _EARLY_SHARE, settings, book.may_exercise_early & (is_arithmetic | no_cash)),
        # Cash needs a second dimension, as early exercise does. A European still keeps its own tolerance.
        (early_engine, _EARLY_SHARE, replace(settings, tol_in_2d=settings.tol), is_european & ~no_cash),
    ):
        places, size = np.flatnonzero(is_taken & is_own), int(share * backend.chunk_rows)
        for rows in (places[start : start + size] for start in range(0, places.size, size)):
            with np.errstate(all="ignore"):  # Formulas run on every row, and are used where they hold.
                price, error, failed, greeks, _ = engine.value(book.take(rows), own_settings, backend.run)
            kept = ~np.isnan(error + greeks.sum(axis=0))
            yield (
                rows[kept],
                Valuation(price[kept] + 0.0, error[kept], failed[kept], greeks[:, kept] + 0.0, {}),
            )
