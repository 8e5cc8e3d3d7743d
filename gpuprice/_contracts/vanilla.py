"""American and European calls and puts with flat vol, rate and yield."""

import numpy as np

from gpuprice._arrays import Flags, Floats
from gpuprice._book.book import Book
from gpuprice._contracts import american_put, closed_forms
from gpuprice._contracts.closed_forms import Puts
from gpuprice._pde.problem import Solve
from gpuprice._pde.refine import Request, solve_on_grid, solve_to_target
from gpuprice._settings import Settings

# Below this, vol sqrt(T) moves a price by less than the rounding of a closed form.
_NO_DEVIATION = 1e-14
# That rounding, as a share of the largest term in the formula.
_ROUNDING = 1e-14
# Past this log(S / K), the smaller of the two has no effect at any tolerance.
_FARTHEST = 100.0
# The march never lets a value decay to zero; one this small stands for it.
_UNDERFLOW = 1e-80


def price(book: Book, settings: Settings, solve: Solve) -> tuple[Floats, Floats, Flags]:
    """Prices, absolute errors, and where the solver failed, for a book whose rows are all valid."""
    puts = _as_puts(book)
    errors = _ROUNDING * np.maximum(
        puts.spot * np.exp(-np.minimum(puts.payout, 0.0)),
        puts.strike * np.exp(-np.minimum(puts.interest, 0.0)),
    )
    uncertain = (puts.deviation > _NO_DEVIATION) & (puts.spot > 0.0) & (puts.strike > 0.0)
    # Picking rows out costs more than the formulas do, so each runs on all rows, and is used where it holds.
    with np.errstate(all="ignore"):
        moneyness = np.log(puts.spot) - np.log(puts.strike)
        prices = closed_forms.european(puts, moneyness)
        perpetual = closed_forms.perpetual_boundary(puts)
    if not uncertain.all():
        prices[~uncertain] = closed_forms.certain(puts.take(~uncertain), book.is_american[~uncertain])

    early = uncertain & book.is_american & ~closed_forms.never_exercised_early(puts)
    moneyness = moneyness.clip(-_FARTHEST, _FARTHEST)
    at_once = early & (moneyness <= perpetual)
    np.subtract(puts.strike, puts.spot, out=prices, where=at_once)

    failed = np.zeros(prices.size, dtype=bool)
    (rows,) = (early ^ at_once).nonzero()
    if rows.size:
        held = puts.take(rows)
        request = american_put.request(held, moneyness[rows], perpetual[rows], settings.tol)
        prices[rows], grid_errors, failed[rows] = _solve(held, request, prices[rows], settings, solve)
        errors[rows] += grid_errors
    return prices + 0.0, errors, failed  # Adding zero clears the sign of a -0.0.


def _as_puts(book: Book) -> Puts:
    """A call is the put with spot and strike swapped, and rate and yield (McDonald and Schroder)."""
    interest, payout = book.rate * book.maturity, book.dividend_yield * book.maturity
    return Puts(
        spot=np.where(book.is_call, book.strike, book.spot),
        strike=np.where(book.is_call, book.spot, book.strike),
        deviation=book.vol * np.sqrt(book.maturity),
        interest=np.where(book.is_call, payout, interest),
        payout=np.where(book.is_call, interest, payout),
    )


def _solve(
    puts: Puts, request: Request, european: Floats, settings: Settings, solve: Solve
) -> tuple[Floats, Floats, Flags]:
    if settings.fixes_grid:
        values, error = solve_on_grid(request, settings.nodes, settings.steps, solve)
    else:
        values, error = solve_to_target(request, settings.tol, solve)

    # The true price lies between these bounds, so holding a value to them can only improve it. Where the
    # solver failed, they stand in for its NaN.
    least = np.maximum(european, puts.strike - puts.spot)
    most = np.maximum(european + closed_forms.most_premium(puts), least)
    prices = np.fmin(np.fmax(values * (values > _UNDERFLOW) * puts.strike, least), most)
    truncation = american_put.TRUNCATION_SHARE * settings.tol * np.maximum(puts.spot, puts.strike)
    return prices, np.fmin(error * puts.strike + truncation, most - least), np.isnan(error)
