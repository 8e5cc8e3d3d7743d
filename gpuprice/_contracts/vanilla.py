"""American and European calls and puts with flat vol, rate and yield, whose spot's path matters."""

import numpy as np

from gpuprice._arrays import Flags, Floats
from gpuprice._book.book import Book
from gpuprice._contracts import american_put, closed_forms, greeks
from gpuprice._contracts.closed_forms import Puts
from gpuprice._contracts.valued import UNDERFLOW, Valued
from gpuprice._pde import refine
from gpuprice._pde.jobs import Job
from gpuprice._settings import Settings

# Past this log(S / K), the smaller of the two has no effect at any tolerance.
FARTHEST = 100.0


def as_puts(book: Book) -> Puts:
    life = book.maturity
    return closed_forms.as_puts(
        book.is_call,
        book.spot,
        book.strike,
        book.vol * np.sqrt(life),
        book.rate * life,
        book.dividend_yield * life,
    )


def value(book: Book, settings: Settings) -> Job[Valued]:
    life, puts = book.maturity, as_puts(book)
    # Picking rows out costs more than the formulas do, so each runs on all rows, and is used where it holds.
    moneyness = np.log(puts.spot) - np.log(puts.strike)
    valued = Valued.exact(closed_forms.european(puts, moneyness), closed_forms.largest_term(puts), None)
    perpetual = closed_forms.perpetual_boundary(puts)

    early = book.is_american & ~closed_forms.never_exercised_early(puts)
    moneyness = moneyness.clip(-FARTHEST, FARTHEST)
    at_once = early & (moneyness <= perpetual)
    np.subtract(puts.strike, puts.spot, out=valued.price, where=at_once)

    (rows,) = (early ^ at_once).nonzero()
    if rows.size:
        held = puts.take(rows)
        request = american_put.request(held, moneyness[rows], perpetual[rows], settings.tol)
        solution = yield from refine.solve(request, settings)
        valued.price[rows], error, valued.failed[rows] = bounded(
            held, solution.values, solution.errors, valued.price[rows], settings
        )
        valued.error[rows] += error
    if not settings.greeks:
        return valued

    slopes = closed_forms.european_slopes(puts, book.is_call, np.sqrt(life), life)
    slopes = slopes.exercised(at_once, puts.spot / puts.strike)
    if rows.size:
        shifts = greeks.Shifts(book.is_call[rows], life[None, rows], (2.0 * book.vol * life)[None, rows])
        for whole, part in zip(slopes, (yield from greeks.on_grid(solution, shifts)), strict=True):
            whole[rows] = part
    today = greeks.Today(book.is_call, book.spot, book.strike, book.rate, book.dividend_yield, book.vol**2)
    return valued._replace(greeks=greeks.in_money(slopes, today))


def bounded(
    puts: Puts, values: Floats, error: Floats, european: Floats, settings: Settings
) -> tuple[Floats, Floats, Flags]:
    """Prices, their errors, and where the solver failed."""
    # The true price lies between these bounds, so holding a value to them can only improve it. Where the
    # solver failed, they stand in for its NaN.
    least = np.maximum(european, puts.strike - puts.spot)
    most = np.maximum(european + closed_forms.most_premium(puts), least)
    prices = np.fmin(np.fmax(values * (values > UNDERFLOW) * puts.strike, least), most)
    truncation = american_put.TRUNCATION_SHARE * settings.tol * np.maximum(puts.spot, puts.strike)
    return prices, np.fmin(error * puts.strike + truncation, most - least), np.isnan(error)
