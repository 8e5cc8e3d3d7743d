"""Finds the forwards at which calls and puts of one strike, American or not, have one vol."""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows
from gpuprice._market.fit.carry import Carry, Expiries, members_of, with_curve
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.pricer import ordinary_vols, price_rows

# The most pairs that an expiry uses, and the fewest if it has them.
_MOST_PAIRS, _FEWEST_PAIRS = 32, 3
# A pair is near the money if its cheaper quote is this share of the dearest such: about 1.3 deviations.
# Farther out, an American in the money may be exercised at once, and then says nothing of the forward.
_NEAR_THE_MONEY = 0.12
# The search ends when no forward moves by more than this share of its error.
_MOST_ROUNDS, _SETTLED = 20, 0.05
# Tukey's biweight, which gives no weight to a pair this many deviations from the median.
_BIWEIGHT = 4.685
# The deviation of a normal over its median distance from the middle, and of a uniform over its half width.
_FROM_MEDIAN, _FROM_HALF_WIDTH = 1.4826, 3.0**-0.5
# An error is this many standard errors.
_STANDARD_ERRORS = 2.0
# The limit of the column dividend_yield, and the decimals that market.csv gives it.
_MOST_YIELD, _DECIMALS = 2.0, 8
# No yield moves a forward by a larger log than this, and no round by a smaller factor than that.
_MOST_LOG_SHIFT, _LEAST_FACTOR = 9.0, 0.1


class Forwards(NamedTuple):
    """For each expiry, the error of its forward, or NaN where no pair pins it; and a remark, or ""."""

    carry: Carry
    errors: Floats
    remarks: list[str]


class _Found(NamedTuple):
    """For each expiry that has pairs. `misfit` sums the pairs' squared misses, in their deviations."""

    yields: Floats
    errors: Floats
    is_at_limit: Mask
    misfit: float


def imply_forwards(
    book: Book, mid: Floats, half: Floats, expiries: Expiries, settings: Settings, backend: Backend
) -> Forwards:
    """`mid` and `half` are each quote's middle and half its spread, or NaN.

    Early exercise depends on how a yield is spread over the life, which the forward does not say. Some
    desks price each expiry at a flat yield of its own, and some all of them on one curve. Both are tried,
    and the one that the quotes follow more closely gives the forwards.
    """
    carry, lives = Carry.of(book, expiries), expiries.lives
    errors, is_at_limit = np.full(lives.size, np.nan), np.zeros(lives.size, dtype=bool)
    pairs = _Pairs(book, mid, half, expiries, carry, settings, backend)
    if pairs.expiries.size:
        found = pairs.search(pairs.by_parity(), is_flat=True)
        if pairs.expiries.size > 1 and book.is_american.any():
            found = min(found, pairs.search(found, is_flat=False), key=lambda own: own.misfit)
        errors[pairs.expiries], is_at_limit[pairs.expiries] = found.errors, found.is_at_limit
        carry = pairs.carry_at(found.yields)
        carry.check_dividends()
    source = "that of the expiries around it" if pairs.expiries.size else "the one given"
    remarks = np.where(
        np.isnan(errors), f"no strike has a call and a put with vols, so the yield is {source}", ""
    )
    remarks = np.where(
        is_at_limit, "the yield is at its limit, so the forward is off: check the spot", remarks
    )
    return Forwards(carry, errors, remarks.tolist())


class _Pairs:
    """Calls near the money and their puts. `expiries` are the places of those that have any."""

    def __init__(
        self,
        book: Book,
        mid: Floats,
        half: Floats,
        expiries: Expiries,
        given: Carry,
        settings: Settings,
        backend: Backend,
    ) -> None:
        calls, puts = _near_the_money(book, mid, expiries)
        self.expiries, self._places = np.unique(expiries.places[calls], return_inverse=True)
        self._book, self._mid, self._calls, self._puts = book, mid, calls, puts
        self._given, self._settings, self._backend = given, settings, backend
        self._times, self._members = expiries.lives[self.expiries], members_of(self._places)
        self._deviations = _FROM_HALF_WIDTH * np.hypot(half[calls], half[puts])
        self._most_yield = min(_MOST_YIELD, _MOST_LOG_SHIFT / float(expiries.lives[-1]))

    def carry_at(self, yields: Floats) -> Carry:
        return Carry(with_curve(self._given.terms, "dividend_yield", self._times, yields))

    def by_parity(self) -> _Found:
        """As if they were Europeans."""
        yields = self._given.zero_rate("dividend_yield", self._times)
        parity = self._given.discount(self._times)[self._places] * self._moneyness(yields)
        return self._moved(yields, self._mid[self._calls] - self._mid[self._puts] - parity)[0]

    def search(self, found: _Found, is_flat: bool) -> _Found:
        for _ in range(_MOST_ROUNDS):
            found, is_settled = self._moved(found.yields, self._misses(found.yields, is_flat))
            if is_settled:
                break
        return found

    def _moneyness(self, yields: Floats) -> Floats:
        """The forward less the strike, at each call's own spot."""
        carry, places = self.carry_at(yields), self._places
        moved = (self._book.spot[self._calls] - carry.spot) * carry.growth(self._times)[places]
        moneyness: Floats = carry.forward(self._times)[places] + moved - self._book.strike[self._calls]
        return moneyness

    def _misses(self, yields: Floats, is_flat: bool) -> Floats:
        """By how much each call is dear against its put, at the vol of the one that is out of the money.

        It is NaN where a pair says nothing of the forward.
        """
        sign, mid = np.where(self._moneyness(yields) > 0.0, 1.0, -1.0), self._mid
        outside, inside = np.where(sign > 0.0, [self._puts, self._calls], [self._calls, self._puts])
        curve = (self._times[:1], yields[:1]) if is_flat else (self._times, yields)
        books = [with_curve(self._book.take(rows), "dividend_yield", *curve) for rows in (outside, inside)]
        cheap, dear = (
            (own._replace(dividend_yield=yields[self._places]) for own in books) if is_flat else books
        )
        vols = ordinary_vols(cheap, mid[outside], self._settings, self._backend)[0]
        dear = dear._replace(vol=np.nan_to_num(vols))
        price = price_rows(Rows.valid(dear), self._settings, self._backend).price
        exercise_value = sign * (dear.spot - dear.strike) + self._settings.tol * dear.spot
        is_exercised = dear.is_american & (np.maximum(price, mid[inside]) <= exercise_value)
        return np.where(np.isfinite(vols) & ~is_exercised, sign * (mid[inside] - price), np.nan)

    def _moved(self, yields: Floats, misses: Floats) -> tuple[_Found, bool]:
        """Each forward moves by its pairs' mean miss, as parity would have it. Says if all have settled."""
        carry, times = self.carry_at(yields), self._times
        mean, error, misfit = np.array(
            [_robust_mean(misses[own], self._deviations[own]) for own in self._members]
        ).T
        shift, error = mean / carry.discount(times), error / carry.discount(times)
        factor = np.maximum(1.0 + shift / (carry.spot * carry.growth(times)), _LEAST_FACTOR)
        wanted = yields - np.log(factor) / times
        yields = wanted.clip(-self._most_yield, self._most_yield).round(_DECIMALS)
        is_at_limit = np.abs(wanted) > self._most_yield
        is_settled = not ((np.abs(shift) > _SETTLED * error) & ~is_at_limit).any()
        return _Found(yields, error + np.abs(shift), is_at_limit, float(misfit.sum())), is_settled


def _near_the_money(book: Book, mid: Floats, expiries: Expiries) -> tuple[Indices, Indices]:
    """The rows of such calls, and those of their puts."""
    rows = np.flatnonzero(mid > 0.0)
    rows = rows[np.lexsort((mid[rows], book.is_call[rows], book.strike[rows], expiries.places[rows]))]
    puts, calls = rows[:-1], rows[1:]
    is_pair = book.is_call[calls] & ~book.is_call[puts] & (book.strike[calls] == book.strike[puts])
    is_pair &= expiries.places[calls] == expiries.places[puts]
    calls, puts = calls[is_pair], puts[is_pair]
    cheaper, chosen = np.minimum(mid[calls], mid[puts]), []
    for own in members_of(expiries.places[calls]):
        own = own[np.argsort(-cheaper[own], kind="stable")[:_MOST_PAIRS]]
        near = int(np.count_nonzero(cheaper[own] >= _NEAR_THE_MONEY * cheaper[own[:1]]))
        chosen.append(own[: max(near, _FEWEST_PAIRS)])
    kept = np.concatenate(chosen)
    return calls[kept], puts[kept]


def _robust_mean(misses: Floats, deviations: Floats) -> tuple[float, float, float]:
    """With its error and the misfit. The `deviations` are raised if the misses scatter more."""
    is_known = np.isfinite(misses)
    if not is_known.any():
        return 0.0, np.nan, 0.0
    misses, deviations = misses[is_known], deviations[is_known]
    order = np.argsort(misses)
    weights = np.cumsum(1.0 / deviations[order])
    distances = (misses - misses[order[weights.searchsorted(0.5 * weights[-1])]]) / deviations
    scatter = max(_FROM_MEDIAN * float(np.median(np.abs(distances))), 1.0)
    weights = np.maximum(1.0 - (distances / (_BIWEIGHT * scatter)) ** 2, 0.0) ** 2 / deviations**2
    mean = float(weights @ misses / weights.sum())
    misfit = np.minimum(np.abs(misses - mean) / deviations, _BIWEIGHT) ** 2
    return (
        mean,
        _STANDARD_ERRORS * scatter / float(np.sqrt(weights.sum())),
        float(misfit.mean() * is_known.size),
    )
