"""Hands each row of a book to the contract kind that prices it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuprice._arrays import Flags, Floats, Indices
from gpuprice._book.book import Book
from gpuprice._contracts import asian, equity, strike_rows, vanilla
from gpuprice._contracts.valued import NO_DEVIATION, Valued
from gpuprice._pde.jobs import run, together
from gpuprice._pde.problem import Solve
from gpuprice._settings import Settings


def value(book: Book, settings: Settings, solve: Solve) -> Valued:
    """For a book whose rows are all valid."""
    is_plain = _is_plain(book)
    # Formulas run on all of a part's rows, and may overflow or divide by zero where they are not used.
    with np.errstate(all="ignore"):
        if is_plain.all():
            valued = run(vanilla.value(book, settings), solve)
        else:
            is_asian = book.is_asian
            chosen = (is_plain, vanilla.value), (is_asian, asian.value), (~is_plain & ~is_asian, equity.value)
            kinds = [(np.flatnonzero(rows), kind) for rows, kind in chosen]
            places = [rows for rows, _ in kinds if rows.size]
            jobs = [kind(book.take(rows), settings) for rows, kind in kinds if rows.size]
            valued = Valued.joined(
                is_plain.size, settings, zip(places, run(together(jobs), solve), strict=True)
            )
    # Adding zero clears the sign of a -0.0.
    return valued._replace(price=valued.price + 0.0, greeks=valued.greeks + 0.0)


def value_at_strikes(
    book: Book, strikes: Floats, settings: Settings, solve: Solve
) -> Iterator[tuple[Indices, Valued]]:
    """Some rows of a valid book at a time, with their results at each strike in turn."""
    is_left = np.ones(book.spot.size, dtype=bool)
    if not (settings.greeks or settings.fixes_grid):
        plain = np.flatnonzero(_is_plain(book._replace(strike=np.full(is_left.size, strikes.min()))))
        with np.errstate(all="ignore"):
            parts = run(strike_rows.value(book.take(plain), strikes, settings), solve)
        for rows, valued in parts:
            is_left[plain[rows]] = False
            yield plain[rows], valued
    if (rows := np.flatnonzero(is_left)).size:
        yield rows, value(book.take(rows).at_strikes(strikes), replace(settings, shares_solves=True), solve)


def _is_plain(book: Book) -> Flags:
    """Nothing changes during the contract's life, and chance matters."""
    is_plain = (book.vol * np.sqrt(book.maturity) > NO_DEVIATION) & (book.spot > 0.0) & (book.strike > 0.0)
    for lists in book.vol_curve, book.rate_curve, book.yield_curve, book.exercise_times:
        if lists is not None:
            is_plain &= lists.length == 0
    is_plain &= ~(book.is_asian | book.has_level)
    is_plain[book.due_dividends()[0]] = False
    return is_plain
