"""From quotes to vols, or to the reason that there is none."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Codes, Floats, Indices, Mask
from gpuprice._base.settings import LEAST_TIME_VALUE, Settings
from gpuprice._book.book import Book
from gpuprice._book.cells import refuser
from gpuprice._book.columns import VOL
from gpuprice._book.rows import Rows, Status
from gpuprice._market.black import Black
from gpuprice._market.search import Found, Pricer, Quotes, search
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.pricer import ordinary_vols, price_rows, tolerances

# The search ends at this vol sqrt(T), where a plain price is within 1e-8 of its bound.
# An Asian's grids give out sooner.
_MOST_DEVIATION, _MOST_ASIAN_DEVIATION = 12.0, 3.0
# Where the price need not rise with the vol, it is scanned at these shares of the search's end.
_SCAN = np.geomspace(0.002, 1.0, 28)
# Of two vols that fit, one below this is the more likely to be meant.
_LIKELY_VOL = 1.5
# Cash dividends of this share of the spot may well be more than it is when they fall due.
_LARGE_DIVIDENDS = 0.2
_CHECK = "check the quote, the spot, the rate and the dividends"


class Implied(NamedTuple):
    """`vol` and `error` are NaN where there is no solution. A message follows its quote's name."""

    vol: Floats
    error: Floats
    status: Codes
    messages: dict[int, str]


def invert(book: Book, price: Floats, settings: Settings, backend: Backend) -> Implied:
    """For valid rows, whose own vols are ignored."""
    settings = replace(settings, greeks=False)
    book = book._replace(lists={name: own for name, own in book.lists.items() if name != "vol"})
    vol, error, lower_bound = ordinary_vols(book, price, settings, backend)
    result = Implied(vol, error, np.zeros(price.size, np.uint8), {})
    if (rows := np.flatnonzero(~np.isnan(lower_bound))).size:
        _refuse_at_bound(result, book, price, rows, lower_bound[rows])
    for term, is_given in ("heston_v0", book.is_heston), ("basket_type", book.is_basket):
        result.status[is_given] = Status.INVALID
        refuser(result.messages)(is_given, f"but {term} is given, so no one vol sets the price: clear it")
    if (rows := np.flatnonzero(np.isnan(error) & (result.status == Status.OK))).size:
        vol[rows], error[rows], result.status[rows], messages = _invert_any(
            book.take(rows), price[rows], settings, backend
        )
        result.messages.update(zip(rows[list(messages)].tolist(), messages.values(), strict=True))
    return result


def _refuse_at_bound(result: Implied, book: Book, price: Floats, rows: Indices, bound: Floats) -> None:
    """For rows with no time value. One below its `bound` is left open if more vol may lower its price."""
    is_below = price[rows] < bound - LEAST_TIME_VALUE * np.maximum(book.spot[rows], book.strike[rows])
    if is_below.any():
        is_settled = ~(is_below & _may_fall(book.take(rows)))
        rows, bound, is_below = rows[is_settled], bound[is_settled], is_below[is_settled]
    result.status[rows] = Status.NO_SOLUTION
    result.messages.update(
        zip(rows.tolist(), map(_no_time_value, bound.tolist(), is_below.tolist()), strict=True)
    )


def _no_time_value(lower_bound: float, is_below: bool) -> str:
    if is_below:
        return f"below the lower bound {lower_bound:.8g}: {_CHECK}"
    cure = "use a quote with time value"
    return f"at the lower bound {lower_bound:.8g}, where the price does not depend on vol: {cure}"


def _invert_any(book: Book, price: Floats, settings: Settings, backend: Backend) -> Implied:
    """By prices alone, so for every engine and every quote."""
    size, scale = price.size, np.maximum(book.spot, book.strike)
    result = Implied(
        np.full(size, np.nan), np.full(size, np.nan), np.full(size, Status.NO_SOLUTION, np.uint8), {}
    )

    def pricer(rows: Indices, vols: Floats) -> tuple[Floats, Floats]:
        own = Rows.valid(book.take(rows)._replace(vol=vols))
        # The price at no vol is a bound, which needs no method.
        priced = price_rows(
            own, settings if vols.any() else replace(settings, method="fd", scheme=None), backend
        )
        for row in np.flatnonzero(priced.status == Status.INVALID).tolist():
            result.status[rows[row]] = Status.INVALID
            result.messages[int(rows[row])] = f"but {priced.messages[row]}"
        return priced.price, priced.error

    refuse = refuser(result.messages)

    with np.errstate(all="ignore"):  # Formulas run on every row, and are used where they hold.
        lower_bound, black = pricer(np.arange(size), np.zeros(size))[0], Black.of(book)
        most_vol = np.minimum(
            np.where(book.is_asian, _MOST_ASIAN_DEVIATION, _MOST_DEVIATION) / np.sqrt(book.maturity), VOL.most
        )
        quotes = Quotes(price, lower_bound, tolerances(book, settings) * scale, most_vol, black)
        may_fall, upper_bound = _may_fall(book), _upper_bound(book, black)

        is_fixed = (book.maturity == 0.0) | (book.spot == 0.0)
        refuse(
            is_fixed,
            lambda row: f"but the contract is worth {lower_bound[row]:.8g} at every vol: leave it out",
        )
        refuse(
            price >= upper_bound, lambda row: f"not below the upper bound {upper_bound[row]:.8g}: {_CHECK}"
        )
        is_open = np.ones(size, dtype=bool)
        is_open[list(result.messages)] = False
        rows = np.flatnonzero(is_open & (price > lower_bound + LEAST_TIME_VALUE * scale))
        found = search(pricer, quotes, rows)
        _accept(result, quotes, rows, found)

        is_above = np.zeros(size, dtype=bool)
        is_above[rows] = found.is_above
        is_flat = ~is_above & (price >= lower_bound - LEAST_TIME_VALUE * scale)
        is_open &= np.isnan(result.vol)
        refuse(is_open & is_flat, lambda row: _no_time_value(lower_bound[row], is_below=False))
        if (rows := np.flatnonzero(is_open & ~is_flat & may_fall)).size:
            _scan(result, pricer, quotes, rows)
        is_open &= np.isnan(result.vol)
        refuse(is_open & ~is_above, lambda row: _no_time_value(lower_bound[row], is_below=True))
        reached = np.full(size, np.nan)
        reached[is_above] = price[is_above] + found.miss[found.is_above]
        refuse(
            is_open,
            lambda row: (
                f"above the upper bound {reached[row]:.8g}, for vols up to {most_vol[row]:.3g}: {_CHECK}"
            ),
        )
    return result


def _may_fall(book: Book) -> Mask:
    """More vol lowers a geometric average, brings an absorbing level nearer, and can cut a dividend."""
    may_fall = ~np.isnan(book.absorb_at) | (~book.is_call & (book.cash_due() > _LARGE_DIVIDENDS * book.spot))
    return may_fall if book.averages is None else may_fall | book.averages.is_geometric


def _upper_bound(book: Book, black: Black) -> Floats:
    """What no price reaches: the share's for a call, and the strike's for a put. An Asian has none here."""
    rate = np.where(book.is_call, book.dividend_yield, book.rate)
    at_expiry = np.where(book.is_call, black.prepaid, book.strike * black.discount)
    at_best = np.where(book.is_call, book.spot, book.strike) * np.exp(np.maximum(-rate * book.maturity, 0.0))
    at_best = np.where(book.may_exercise_early | ~np.isnan(book.absorb_at), at_best, at_expiry)
    return np.where(book.is_asian, np.inf, at_best)


def _accept(result: Implied, quotes: Quotes, rows: Indices, found: Found) -> None:
    is_valid = result.status[rows] != Status.INVALID
    has_vol = is_valid & ~found.is_flat & ~found.is_above & np.isfinite(found.vol)
    rows, (vol, miss, error, vega, _, _) = rows[has_vol], (field[has_vol] for field in found)
    result.vol[rows], result.error[rows] = vol, np.fmin((error + np.abs(miss)) / vega, quotes.most_vol[rows])
    worst = np.maximum(error, np.abs(miss))
    is_ok = worst <= quotes.allowed[rows]
    result.status[rows] = np.where(is_ok, Status.OK, Status.INACCURATE)
    for row, gap in zip(rows[~is_ok].tolist(), worst[~is_ok], strict=True):
        result.messages[row] = f"which that vol gives only to within {gap:.2g}: raise tol to accept it"


def _scan(result: Implied, pricer: Pricer, quotes: Quotes, rows: Indices) -> None:
    """Takes the lowest likely vol where the price rises through the quote, or else the lowest of all."""
    vols = np.vstack([np.zeros(rows.size), _SCAN[:, None] * quotes.most_vol[rows]])
    scanned, _ = pricer(np.tile(rows, _SCAN.size), vols[1:].ravel())
    prices = np.vstack([quotes.lower_bound[rows], scanned.reshape(-1, rows.size)])
    crossings = np.diff((prices > quotes.price[rows]).astype(np.int8), axis=0)
    is_likely = (crossings > 0) & (vols[:-1] < _LIKELY_VOL)
    place = np.where(is_likely.any(axis=0), is_likely.argmax(axis=0), np.abs(crossings).argmax(axis=0))
    has_root, rises = crossings.any(axis=0), crossings[place, np.arange(rows.size)] > 0
    own = np.flatnonzero(has_root)
    bracket = vols[(place + ~rises)[own], own], vols[(place + rises)[own], own]
    _accept(result, quotes, rows[own], search(pricer, quotes, rows[own], bracket))
    for row, least, most in zip(
        *(field[~has_root].tolist() for field in (rows, prices.min(axis=0), prices.max(axis=0))), strict=True
    ):
        result.messages.setdefault(
            row, f"outside the bounds {least:.6g} and {most:.6g} that a scan of vols found: {_CHECK}"
        )
