"""An underlying's spot, rates, yields and dividends, and the forwards that follow from them."""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Book
from gpuprice._book.lists import Lists

# Two rows agree on a rate, or on a dividend's value, if they differ by less than this.
_ROUNDING = 1e-9


class FitError(Exception):
    """An underlying that cannot be fitted. The text says why, and what to do."""


class Expiries(NamedTuple):
    """Their lives in order, without and with the hours of the day; and each quote's place among them."""

    calendar_lives: Floats
    lives: Floats
    places: Indices

    @classmethod
    def of(cls, calendar_lives: Floats, lives: Floats) -> Self:
        distinct, places = np.unique(calendar_lives, return_inverse=True)
        return cls(distinct, np.array([np.median(lives[own]) for own in members_of(places)]), places)


def members_of(places: Indices, count: int = 0) -> list[Indices]:
    """For each place from 0 on, the rows that have it."""
    ends = np.cumsum(np.bincount(places, minlength=count))
    return np.split(np.argsort(places, kind="stable"), ends[:-1])


def with_curve(book: Book, name: str, times: Floats, values: Floats) -> Book:
    """With one curve of rates or of yields in every row."""
    size, lists = book.spot.size, {key: own for key, own in book.lists.items() if key != name}
    if np.ptp(values):
        lists[name] = Lists(np.zeros(size, np.intp), np.full(size, times.size), np.array([times, values]))
    least = np.full(size, values.min())
    book = book._replace(rate=least) if name == "rate" else book._replace(dividend_yield=least)
    return book._replace(lists=lists)


class Carry(NamedTuple):
    """`terms` is one European, which lives as long as the longest quote.

    With G(t) the growth of a share that pays no cash, and c_i the cash paid at t_i, the forward is
    G(t) (spot - sum of c_i / G(t_i) over t_i <= t).
    """

    terms: Book

    @classmethod
    def of(cls, book: Book, expiries: Expiries) -> Self:
        """Where the rows' own rates or yields lie on no one curve, a curve goes through each expiry's."""
        longest = book.take(book.maturity.argmax(0, keepdims=True))
        carry = cls(longest._replace(is_american=np.zeros(1, bool), spot=np.median(book.spot, keepdims=True)))
        for name in "rate", "dividend_yield":
            own = book.at_expiry(name)
            if np.abs(carry.zero_rate(name, book.maturity) - own).max() > _ROUNDING:
                values = np.array([np.median(own[rows]) for rows in members_of(expiries.places)])
                carry = cls(with_curve(carry.terms, name, expiries.lives, values))
        for own, common in zip(_paid(book), _paid(carry.europeans(book.maturity)), strict=True):
            if not np.allclose(own, common, rtol=_ROUNDING, atol=0.0):
                raise FitError("its rows have different dividends: give every row the same list")
        carry.check_dividends()
        return carry

    def check_dividends(self) -> None:
        if not (self.forward(self.terms.maturity) > 0.0).all():
            raise FitError("its dividends are worth as much as the spot: check their amounts")

    @property
    def spot(self) -> float:
        return float(self.terms.spot[0])

    @property
    def dividends(self) -> Floats:
        """Rows of time, cash and share of the spot."""
        return self.terms.due_dividends()[1]

    def europeans(self, lives: Floats) -> Book:
        return self.terms.take(np.zeros(lives.size, np.intp))._replace(maturity=lives)

    def zero_rate(self, name: str, times: Floats) -> Floats:
        return self.europeans(times).at_expiry(name)

    def curve(self, name: str) -> Floats:
        """Rows of time and value. A flat curve has one point."""
        if name in self.terms.lists and self.terms.lists[name].length[0]:
            return self.terms.lists[name].flattened()[1]
        return np.array([self.terms.maturity, getattr(self.terms, name)])

    def discount(self, times: Floats) -> Floats:
        return np.exp(-self.zero_rate("rate", times) * times)

    def growth(self, times: Floats) -> Floats:
        when, _, share = self.dividends
        kept = np.cumprod(np.r_[1.0, 1.0 - share])[when.searchsorted(times, "right")]
        carry = self.zero_rate("rate", times) - self.zero_rate("dividend_yield", times)
        growth: Floats = kept * np.exp(carry * times)
        return growth

    def forward(self, times: Floats) -> Floats:
        return self.forward_and_floor(times)[0]

    def forward_and_floor(self, times: Floats) -> tuple[Floats, Floats]:
        """The floor is the value then of the cash dividends still to come, below which no share can trade."""
        when, cash, _ = self.dividends
        with np.errstate(all="ignore"):  # A dividend of the whole share leaves no growth.
            paid = np.cumsum(np.r_[0.0, cash / self.growth(when)]) if when.size else np.zeros(1)
            growth, so_far = self.growth(times), paid[when.searchsorted(times, "right")]
            return growth * (self.spot - so_far), growth * (paid[-1] - so_far)


def _paid(book: Book) -> list[Floats]:
    rows, (_, cash, share) = book.due_dividends()
    return [np.bincount(rows, own, book.spot.size).astype(np.float64) for own in (cash, share)]
