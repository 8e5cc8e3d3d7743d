"""Hands each row of a book to the contract kind that prices it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._pde.core.jobs import Job, run, together
from gpuprice._pde.core.problem import Solve
from gpuprice._pricing.asian import engine as asian
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.events import engine as events
from gpuprice._pricing.vanilla import engine as vanilla
from gpuprice._pricing.vanilla import strike_rows


def value(book: Book, settings: Settings) -> Job[Valuation]:
    """For a book whose rows are all valid. It is to be run with NumPy's warnings off.

    Formulas run on all of a part's rows, and may overflow or divide by zero where they are not used.
    """
    is_plain = _is_plain(book)
    if is_plain.all():
        valuation = yield from vanilla.value(book, settings)
    else:
        is_asian = book.is_asian
        chosen = (is_plain, vanilla.value), (is_asian, asian.value), (~is_plain & ~is_asian, events.value)
        kinds = [(np.flatnonzero(rows), kind) for rows, kind in chosen]
        places = [rows for rows, _ in kinds if rows.size]
        parts = yield from together([kind(book.take(rows), settings) for rows, kind in kinds if rows.size])
        valuation = Valuation.joined(is_plain.size, settings, zip(places, parts, strict=True))
    # Adding zero clears the sign of a -0.0.
    return valuation._replace(price=valuation.price + 0.0, greeks=valuation.greeks + 0.0)


def value_at_strikes(
    book: Book, strikes: Floats, settings: Settings, solve: Solve
) -> Iterator[tuple[Indices, Valuation]]:
    """Some rows of a valid book at a time, with their results at each strike in turn."""
    is_left = np.ones(book.spot.size, dtype=bool)
    if not (settings.greeks or settings.fixes_grid):
        plain = np.flatnonzero(_is_plain(book._replace(strike=np.full(is_left.size, strikes.min()))))
        with np.errstate(all="ignore"):
            parts = run(strike_rows.value(book.take(plain), strikes, settings), solve)
        for rows, valuation in parts:
            is_left[plain[rows]] = False
            yield plain[rows], valuation
    if (rows := np.flatnonzero(is_left)).size:
        with np.errstate(all="ignore"):
            valuation = run(
                value(book.take(rows).at_strikes(strikes), replace(settings, shares_solves=True)), solve
            )
        yield rows, valuation


def _is_plain(book: Book) -> Mask:
    """Nothing changes during the contract's life, and chance matters."""
    is_plain = vanilla.is_uncertain(book)
    for lists in book.vol_curve, book.rate_curve, book.yield_curve, book.exercise_times:
        if lists is not None:
            is_plain &= lists.length == 0
    if book.dividends is not None:
        is_plain[book.due_dividends()[0]] = False
    return is_plain & ~(book.is_asian | book.has_absorbing_level)
