"""Notices strikes, lives and quotes that are in other units than gpuprice's."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import InputError
from gpuprice._book.book import Book
from gpuprice._book.columns import MATURITY
from gpuprice._book.rows import Rows, Status
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._io.tables.dating import DAYS_SLACK

# Some vendors write a strike as OSI does.
THOUSANDTHS = 1000.0
# No listed chain has all its strikes this many times above its spot, or below it.
_FAR = 20.0
# The middle of a chain's strikes is within this factor of its spot.
_NEAR = 5.0
# Few contracts last longer than this many years, and many last more days.
_LONG_LIFE = 30.0


def is_in_days(lives: Floats, days_left: Floats) -> bool:
    """Whether `lives` agree with the days to expiry better as days than as years."""
    as_days, as_years = (np.sum(np.abs(lives * unit - days_left) <= DAYS_SLACK) for unit in (1, DAYS_A_YEAR))
    return bool(as_days > as_years)


def looks_like_days(lives: Floats) -> bool:
    lives = np.unique(lives[lives > 0.0])
    if lives.size == 1 and lives[0] > MATURITY.most:  # Its rows are refused as it is.
        return False
    return bool(
        lives.size and (lives == np.round(lives)).all() and 3 * np.sum(lives > _LONG_LIFE) >= lives.size
    )


def cannot_be_years(lives: Floats) -> bool:
    return np.unique(lives[lives > _LONG_LIFE]).size > 1 and bool((lives > MATURITY.most).any())


def is_in_thousandths(strikes: Floats, references: Floats, within: float = _NEAR) -> bool:
    """Whether most strikes are a thousand times their `references`, give or take a factor."""
    with np.errstate(all="ignore"):
        ratios = (strikes / references / THOUSANDTHS)[(strikes > 0.0) & (references > 0.0)]
    return bool(ratios.size and 1.0 / within < np.median(ratios) < within)


def far_strikes(rows: Rows) -> str | None:
    """A warning if all of them are far from their spots."""
    book = rows.book
    is_option = (rows.status == Status.OK) & (book.strike > 0.0) & (book.spot > 0.0)
    for side, larger, smaller in ("above", book.strike, book.spot), ("below", book.spot, book.strike):
        if is_option.any() and not (is_option & (larger <= _FAR * smaller)).any():
            row = int(is_option.argmax())
            return (
                f"every strike is over {_FAR:g} times {side} its spot, as {book.strike[row]:g} is for "
                f"{book.spot[row]:g}: check that they are in the same unit"
            )
    return None


def check_quotes_are_prices(book: Book, quotes: Floats) -> None:
    """Exchanges for coins quote an option as a share of its underlying, which is far below its payoff."""
    payoff = np.where(book.is_call, 1.0, -1.0) * (book.spot - book.strike)
    is_deep = (payoff > 0.01 * book.spot) & (quotes > 0.0)
    if is_deep.sum() > 1 and np.nanmax(quotes[book.is_call], initial=0.0) <= 1.0:
        shares = quotes[is_deep] / payoff[is_deep]
        if (shares < 0.2).all() and np.median(shares * book.spot[is_deep]) > 0.9:
            row = int(is_deep.argmax())
            raise InputError(
                f"the quotes are in units of the underlying, as on an exchange for coins ({quotes[row]:g} "
                f"is for an option that is {payoff[row]:g} in the money): multiply the bids, asks and "
                "prices by the spot, and give --exercise european"
            )
