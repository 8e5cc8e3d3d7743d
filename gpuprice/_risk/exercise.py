"""Finds the options that should be exercised today, or on the eve of a dividend of the next week."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Book
from gpuprice._book.lists import value_at
from gpuprice._book.rows import Rows
from gpuprice._book.scalars import DAYS_A_YEAR, SAME_DAY
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pricing.pricer import Priced

REASONS = "expiry", "carry", "dividend"
_DAY, _WEEK = 1 / DAYS_A_YEAR, 7 / DAYS_A_YEAR + SAME_DAY
# A price this near to its payoff, as a share of it, is the payoff but for rounding.
_ROUNDING = 1e-12


class Exercises(NamedTuple):
    """For one unit of each of the `rows`: its reason's place, the days from today, and what is at stake."""

    rows: Indices
    reasons: Indices
    days: Indices
    payoffs: Floats
    stakes: Floats


def find_exercises(held: Rows, prices: Floats, price: Callable[[Book], Priced]) -> Exercises:
    """At today's spot. A row's price is NaN if it has none, and `price` gives those of other books."""
    book, hours = held.book, held.book.maturity - held.calendar_lives
    with np.errstate(all="ignore"):  # A row that is invalid may hold anything.
        payoffs = np.where(book.is_call, book.spot - book.strike, book.strike - book.spot)
    is_in_money = (
        (payoffs > 0.0) & (book.strike > 0.0) & ~np.isnan(prices) & ~(book.is_asian | book.is_basket)
    )
    expiring = np.flatnonzero(is_in_money & (held.calendar_lives == 0.0))
    is_live = is_in_money & (held.calendar_lives > 0.0)
    spent = np.flatnonzero(is_live & book.may_exercise_early & (prices <= payoffs * (1.0 + _ROUNDING)))
    calls = np.flatnonzero(is_live & book.is_call & book.is_american & (book.dividends is not None))
    paying, days, gains = _gains_before_dividends(book.take(calls), hours[calls], price)

    rows = np.concatenate([expiring, spent, calls[paying]])
    reasons = np.repeat(np.arange(len(REASONS)), [expiring.size, spent.size, paying.size])
    stakes = np.concatenate([payoffs[expiring], _carry(book.take(spent)), gains])
    days = np.concatenate([np.zeros(expiring.size + spent.size, np.intp), days])
    # Of two reasons for one row, the one with more at stake is given.
    order = np.lexsort((-stakes, rows))
    order = order[(np.diff(rows[order], prepend=-1) != 0) & (stakes[order] > 0.0)]
    return Exercises(rows[order], reasons[order], days[order], payoffs[rows[order]], stakes[order])


def _carry(book: Book) -> Floats:
    """What exercising today gains over exercising tomorrow: the interest on the strike, against the yield."""
    wait = np.minimum(book.maturity, _DAY)
    rate, payout = (
        value_at(getattr(book, name), book.lists.get(name), wait) for name in ("rate", "dividend_yield")
    )
    of_a_put = book.spot * np.expm1(-payout * wait) - book.strike * np.expm1(-rate * wait)
    return np.where(book.is_call, -of_a_put, of_a_put)


def _gains_before_dividends(
    calls: Book, hours: Floats, price: Callable[[Book], Priced]
) -> tuple[Indices, Indices, Floats]:
    """The rows worth more exercised than held over a dividend, the days to its eve, and how much more."""
    owners, (times, cash, share) = calls.due_dividends()
    dates = times - hours[owners]
    soon = np.flatnonzero(dates <= _WEEK)
    book, nothing = calls.take(owners[soon]), np.zeros(soon.size)
    drop = np.minimum(cash[soon] / book.spot + share[soon], 1.0)
    gains = book.spot - book.strike
    for part, after in shocked(book, Shock(-drop, nothing, nothing, times[soon])):
        held = price(after)
        # A gain that is within the price's error is none.
        gains[part] = np.where(gains[part] - held.price > held.error, gains[part] - held.price, 0.0)
    eves = np.maximum(np.ceil(dates[soon] * DAYS_A_YEAR - 0.5) - 1.0, 0.0)
    return owners[soon], eves.astype(np.intp), gains
