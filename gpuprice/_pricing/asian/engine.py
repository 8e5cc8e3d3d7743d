"""Asians: fixed or floating strike, on an arithmetic or a geometric average. Each goes to its method."""

from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.columns import CURVES
from gpuprice._pde.accuracy import refinement
from gpuprice._pde.accuracy.batching import solve_by_row, solve_windows
from gpuprice._pde.core.jobs import Job, together
from gpuprice._pde.core.problem import Stage
from gpuprice._pricing.asian import engine_2d
from gpuprice._pricing.asian import greeks as asian_greeks
from gpuprice._pricing.asian.arithmetic import TRUNCATION_SHARE, Reduction, takes_blocks
from gpuprice._pricing.asian.averaging import Averaging, averagings
from gpuprice._pricing.asian.geometric import GeometricOption
from gpuprice._pricing.common import greeks
from gpuprice._pricing.common.valuation import NO_DEVIATION, UNDERFLOW, Valuation

ACCEPTS = CURVES | {"average", "dividends", "exercise_times", "local_vol"}
# Past this factor from the kink, the smaller of a call's two sides is lost in rounding.
_FARTHEST = 1e15
# A geometric average is an exponential, which magnifies the rounding of its log by up to this.
_LOG_ROUNDING = 10.0


def value(book: Book, settings: Settings) -> Job[Valuation]:
    """By a closed form where one is exact, else in one dimension where the average allows it, else in two."""
    parts: list[tuple[Indices, Valuation]] = []
    jobs: list[tuple[Indices, Job[Valuation]]] = []
    is_2d = _needs_two_dimensions(book)
    if is_2d.any():
        rows = np.flatnonzero(is_2d)
        parts.append((rows, (yield from engine_2d.value(book.take(rows), settings))))
    places = np.flatnonzero(~is_2d)
    # With no time left, a local vol does not matter.
    others = book._replace(vol=np.nan_to_num(book.vol)).take(places)
    for own_rows, averaging in averagings(others) if places.size else ():
        rows, reduction = places[own_rows], Reduction(averaging)
        x = reduction.x
        # Otherwise the call is sure to pay, or not to; or nothing is left to chance.
        is_open = (
            (x * _FARTHEST > 1.0) & (x < _FARTHEST) & (reduction.deviation(np.maximum(x, 1.0)) > NO_DEVIATION)
        )
        is_open &= (x > reduction.degeneracy(np.zeros(1))[0, 0]) | averaging.is_floating
        for chosen, formula in (
            (averaging.is_geometric, _geometric),
            (~averaging.is_geometric & ~is_open, _sure),
        ):
            if (own := np.flatnonzero(chosen)).size:
                parts.append((rows[own], formula(averaging.take(own), settings.greeks)))
        in_blocks = takes_blocks(averaging)
        for alike in in_blocks, ~in_blocks:
            if (own := np.flatnonzero(~averaging.is_geometric & is_open & alike)).size:
                jobs.append((rows[own], _on_grid(averaging.take(own), settings)))
    solved = yield from together([job for _, job in jobs])
    parts += zip((rows for rows, _ in jobs), solved, strict=True)
    return Valuation.joined(book.spot.size, settings, parts)


def _needs_two_dimensions(book: Book) -> Mask:
    """Early exercise, cash dividends and a local vol each break the reduction to one dimension."""
    is_2d = book.may_exercise_early | np.isnan(book.vol) | (book.cash_due() > 0.0)
    # A floating strike that is fixed once, at expiry, is the final spot: the contract never pays.
    assert book.averages is not None
    rows, times = book.averages.fixings(book.maturity)
    is_void = book.averages.is_floating & ~book.averages.is_continuous & (book.averages.past == 0.0)
    is_void[rows[times < book.maturity[rows]]] = False
    return np.asarray(is_2d & ~is_void & (book.maturity > 0.0))


def _geometric(averaging: Averaging, with_greeks: bool) -> Valuation:
    option, table = GeometricOption(averaging), None
    if with_greeks:
        shifted = [GeometricOption(variant).price for variant in asian_greeks.variants(averaging)]
        weight = 1.0 - averaging.past
        table = asian_greeks.table(
            averaging, option.price, option.by_spot(weight), option.by_spot(weight - averaging.today), shifted
        )
    return Valuation.exact(option.price, _LOG_ROUNDING * np.maximum(option.first, option.second), table)


def _sure(averaging: Averaging, with_greeks: bool) -> Valuation:
    """The payoff is linear in the spots, or zero."""
    reduction, sign = Reduction(averaging), averaging.timeline.sign
    pays = sign * (sign * (reduction.received - reduction.given) > 0.0)

    def price(one: Reduction) -> Floats:
        return np.asarray(pays * (one.received - one.given))

    table = None
    if with_greeks:
        zero = np.zeros_like(pays)

        def by_spot(today: Floats) -> tuple[Floats, Floats, Floats]:
            timeline = averaging.timeline._replace(strike=zero)
            unit = Reduction(averaging._replace(so_far=zero, today=today, timeline=timeline))
            return price(unit), zero, zero

        shifted = [price(Reduction(variant)) for variant in asian_greeks.variants(averaging)]
        table = asian_greeks.table(
            averaging, price(reduction), by_spot(averaging.today), by_spot(zero), shifted
        )
    return Valuation.exact(price(reduction), np.maximum(reduction.received, reduction.given), table)


def _on_grid(averaging: Averaging, settings: Settings) -> Job[Valuation]:
    reduction, timeline = Reduction(averaging), averaging.timeline
    request = reduction.request(*reduction.interval(settings.tol), settings.tol)
    solution = yield from refinement.solve(request, settings)

    def price(one: Reduction, u: Floats) -> Floats:
        return np.asarray(one.unit * (u - (1.0 - one.x) * ~timeline.is_call))

    # The true u lies between these bounds. Where the solver failed, they stand in for its NaN.
    least = np.maximum(1.0 - reduction.x, 0.0)
    u = np.fmin(np.fmax(solution.values * (solution.values > UNDERFLOW), least), 1.0)
    truncation = TRUNCATION_SHARE * settings.tol * np.maximum(timeline.spot, timeline.strike)
    error = np.fmin(solution.errors, 1.0 - least) * reduction.unit + truncation
    valuation = Valuation(price(reduction, u), error, np.isnan(solution.errors), np.empty((0, u.size)), {})
    if not settings.greeks:
        return valuation

    groups = solution.plan.groups()
    variants = [Reduction(variant) for variant in asian_greeks.variants(averaging)]
    last = Stage(*solution.problems.table[-1])
    jobs: list[Job[Any]] = [solve_windows(solution.problems, groups, greeks.WINDOW)]
    window, *solved = yield from together(
        jobs
        + [
            solve_by_row(
                one.problems(last.below, last.above)._replace(sharing=solution.problems.sharing), groups
            )
            for one in variants
        ]
    )
    values = np.vstack(solved)
    # The changes are added to the price as it is reported, which may have been held to a bound.
    shifted = [price(one, own - solution.values + u) for one, own in zip(variants, values, strict=True)]

    (_, first, second, third), _ = greeks.differentiate(last, window)
    first, second = first + reduction.x * ~timeline.is_call, np.maximum(second, 0.0)

    def by_spot(share: Floats) -> tuple[Floats, Floats, Floats]:
        """If this `share` of x goes as 1 / spot."""
        bend = reduction.unit * share**2 * second
        return (
            valuation.price - reduction.unit * share * first,
            bend,
            -3.0 * bend - reduction.unit * share**3 * third,
        )

    after_today = 1.0 - reduction.degeneracy(np.zeros(1))[0, 0] / reduction.x
    table = asian_greeks.table(
        averaging, valuation.price, by_spot(reduction.x_of_spot / reduction.x), by_spot(after_today), shifted
    )
    return valuation._replace(greeks=table)
