"""American and European calls and puts with flat vol, rate and yield, whose spot's path matters."""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Mask, either, larger, smaller
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._pde.accuracy import refinement
from gpuprice._pde.core.jobs import Job
from gpuprice._pricing.common import closed_forms, greeks
from gpuprice._pricing.common.closed_forms import Puts
from gpuprice._pricing.common.valuation import NO_DEVIATION, ROUNDING, UNDERFLOW, Valuation
from gpuprice._pricing.flat.problems import TRUNCATION_SHARE, Meshes

ACCEPTS = frozenset[str]()
# Past this log(S / K), the smaller of the two has no effect at any tolerance.
FARTHEST = 100.0


def as_puts(book: Book) -> Puts:
    life = book.maturity
    deviation, interest, payout = book.vol * np.sqrt(life), book.rate * life, book.dividend_yield * life
    return closed_forms.as_puts(book.is_call, book.spot, book.strike, deviation, interest, payout)


def is_uncertain(book: Book) -> Mask:
    return (book.vol * np.sqrt(book.maturity) > NO_DEVIATION) & (book.spot > 0.0) & (book.strike > 0.0)


class _Known(NamedTuple):
    """What closed forms say. `price` is the European's, and exact, unless the put `needs_grid`."""

    price: Floats
    moneyness: Floats
    perpetual: Floats
    is_exercised: Mask
    needs_grid: Mask


def _known(puts: Puts, is_american: Mask) -> _Known:
    # Picking rows out costs more than the formulas do, so each runs on all rows, and is used where it holds.
    moneyness, perpetual = np.log(puts.spot) - np.log(puts.strike), closed_forms.perpetual_boundary(puts)
    european = closed_forms.european(puts, moneyness)
    early = is_american & ~closed_forms.never_exercised_early(puts)
    moneyness = smaller(larger(moneyness, -FARTHEST), FARTHEST)
    at_once = early & (moneyness <= perpetual)
    return _Known(
        either(at_once, puts.strike - puts.spot, european), moneyness, perpetual, at_once, early ^ at_once
    )


def value(book: Book, settings: Settings) -> Job[Valuation]:
    """By a closed form where one is exact, else on the fixed grid, or on grids that are refined."""
    life, puts = book.maturity, as_puts(book)
    known = _known(puts, book.is_american)
    valuation = Valuation.exact(known.price.copy(), closed_forms.largest_term(puts), None)
    if settings.greeks:
        slopes = closed_forms.european_slopes(puts, book.is_call, np.sqrt(life), life)
        slopes = slopes.exercised(known.is_exercised, puts.spot / puts.strike)

    if (rows := np.flatnonzero(known.needs_grid)).size:
        held = puts.take(rows)
        meshes = Meshes(held, known.moneyness[rows], known.perpetual[rows], settings.tol)
        solution = yield from refinement.solve(meshes.request(), settings)
        valuation.price[rows], error, valuation.failed[rows] = bounded(
            held, solution.values, solution.errors, known.price[rows], settings
        )
        valuation.error[rows] = ROUNDING * closed_forms.largest_term(held) + error
        if settings.greeks:
            shifts = greeks.Shifts(book.is_call[rows], life[None, rows], (2.0 * book.vol * life)[None, rows])
            for whole, part in zip(slopes, (yield from greeks.on_grid(solution, shifts)), strict=True):
                whole[rows] = part
    if not settings.greeks:
        return valuation
    today = greeks.Today(book.is_call, book.spot, book.strike, book.rate, book.dividend_yield, book.vol**2)
    return valuation._replace(greeks=greeks.in_money(slopes, today))


def bounded(
    puts: Puts, values: Floats, error: Floats, european: Floats, settings: Settings
) -> tuple[Floats, Floats, Mask]:
    """Prices, their errors, and where the solver failed."""
    # The true price lies between these bounds, so holding a value to them can only improve it. Where the
    # solver failed, they stand in for its NaN.
    least = larger(european, puts.strike - puts.spot)
    most = larger(european + closed_forms.most_premium(puts), least)
    prices = np.fmin(np.fmax(values * (values > UNDERFLOW) * puts.strike, least), most)
    truncation = TRUNCATION_SHARE * settings.tol * larger(puts.spot, puts.strike)
    return prices, np.fmin(error * puts.strike + truncation, most - least), np.isnan(error)
