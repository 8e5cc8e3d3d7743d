"""Calls and puts with dividends, curves, exercise dates, a local vol or an absorbing level."""

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book, LocalVol
from gpuprice._book.columns import CURVES
from gpuprice._pde.accuracy import refinement
from gpuprice._pde.core.jobs import Job, together
from gpuprice._pricing.common import closed_forms, greeks
from gpuprice._pricing.common.timeline import Timeline, total
from gpuprice._pricing.common.valuation import NO_DEVIATION, UNDERFLOW, Valuation
from gpuprice._pricing.events import allowances, deterministic
from gpuprice._pricing.events.periods import cut_up, grid_groups
from gpuprice._pricing.events.problems import TRUNCATION_SHARE, Stages

ACCEPTS = CURVES | {"dividends", "exercise_times", "absorb_at", "local_vol"}
# A spot below this share of the strike moves a price by less than rounding does.
_NO_SPOT = 1e-15


def value(book: Book, settings: Settings) -> Job[Valuation]:
    """By a closed form where one is exact, and otherwise as a chain of stages, one for each period."""
    parts: list[tuple[Indices, Valuation]] = []
    shared: list[tuple[Indices, Job[Valuation]]] = []
    for rows, timeline in cut_up(book, np.zeros(book.spot.size), may_pad=True):
        is_certain, is_european = _is_certain(timeline), _is_european(timeline)
        for chosen, formula in (is_certain, deterministic.value), (is_european & ~is_certain, _european):
            if chosen.any():
                parts.append((rows[chosen], formula(timeline.take(chosen), settings.greeks)))
        for own, is_local in grid_groups(timeline, ~is_certain & ~is_european):
            job = _on_grid(
                timeline if own.size == rows.size else timeline.take(own), book.local_vol, settings
            )
            # A function's vols are tabulated at every node and step, so those jobs go one at a time.
            if is_local and book.local_vol and not book.local_vol.table:
                parts.append((rows[own], (yield from job)))
            else:
                shared.append((rows[own], job))
    solved = yield from together([job for _, job in shared])
    parts += zip((rows for rows, _ in shared), solved, strict=True)
    return Valuation.joined(book.spot.size, settings, parts)


def _is_certain(timeline: Timeline) -> Mask:
    # With no strike the payoff is linear in the spot, unless a cash dividend or absorption can stop that.
    is_linear = (timeline.strike == 0.0) & ~(timeline.cash > 0.0).any(axis=0) & np.isnan(timeline.absorb_at)
    return np.asarray(
        (total(timeline.variance) <= NO_DEVIATION**2)
        | (timeline.end[-1] == 0.0)
        | (timeline.spot <= _NO_SPOT * timeline.strike)
        | (timeline.spot == timeline.absorb_at)
        | ((timeline.strike == 0.0) & ~timeline.is_call)
        | is_linear
    )


def _is_european(timeline: Timeline) -> Mask:
    """The spot is lognormal at expiry, and there is no gain in exercising before."""
    call_before_dividend = timeline.is_call & timeline.is_american & timeline.has_dividend
    breaks = (timeline.cash > 0.0) | (timeline.retained == 0.0) | np.isnan(timeline.variance)
    early = timeline.exercise_may_pay() | call_before_dividend
    bermudan = timeline.has_exercise_dates | (timeline.may_exercise_today & ~timeline.is_american)
    return np.asarray(~(breaks | early).any(axis=0) & ~bermudan & np.isnan(timeline.absorb_at))


def _european(timeline: Timeline, with_greeks: bool) -> Valuation:
    deviation, payout = np.sqrt(total(timeline.variance)), total(timeline.payout - np.log(timeline.retained))
    puts = closed_forms.as_puts(
        timeline.is_call, timeline.spot, timeline.strike, deviation, total(timeline.interest), payout
    )
    table = None
    if with_greeks:
        deviation_slope = 0.5 * total(timeline.variance_slope) / deviation
        slopes = closed_forms.european_slopes(puts, timeline.is_call, deviation_slope, timeline.end[-1])
        table = greeks.in_money(slopes, _today(timeline, timeline.variance[0] / timeline.duration[0]))
    price = closed_forms.european(puts, np.log(puts.spot) - np.log(puts.strike))
    return Valuation.exact(price, closed_forms.largest_term(puts), table)


def _today(timeline: Timeline, variance: Floats) -> greeks.Today:
    rates = (field[0] / timeline.duration[0] for field in (timeline.interest, timeline.payout))
    return greeks.Today._make([timeline.is_call, timeline.spot, timeline.strike, *rates, variance])


def _on_grid(timeline: Timeline, surface: LocalVol | None, settings: Settings) -> Job[Valuation]:
    stages = Stages(timeline, surface, settings.tol)
    if stages.local and settings.fixes_grid and (excess := _excess_work(len(timeline.end), settings)):
        return Valuation.refused(
            timeline.spot.size, settings, dict.fromkeys(range(timeline.spot.size), excess)
        )
    solution = yield from refinement.solve(allowances.request(stages, settings.tol), settings)

    # The true price lies between these bounds. Where the solver failed, they stand in for its NaN.
    payoff = np.maximum(timeline.sign * (timeline.spot - timeline.strike), 0.0)
    least = payoff * timeline.may_exercise_today
    most = stages.unit * stages.inflation
    held = solution.values * (solution.values > UNDERFLOW) * stages.unit
    price = np.fmin(np.fmax(held, least), most)
    truncation = TRUNCATION_SHARE * settings.tol * np.maximum(timeline.spot, timeline.strike)
    error = np.fmin(solution.errors * stages.unit + truncation, most - least + truncation)
    valuation = Valuation(price, error, np.isnan(solution.errors), np.empty((0, price.size)), {})

    if settings.greeks:
        variance_slope = np.nan_to_num(timeline.variance_slope[::-1])
        shifts = greeks.Shifts(timeline.is_call, timeline.duration[::-1], variance_slope, stages.problems)
        slopes = yield from greeks.on_grid(solution, shifts)
        # A Bermudan's grid knows nothing of today's right to exercise.
        slopes = slopes.exercised(
            ~timeline.is_american & (held < least) & (least > 0.0), np.exp(stages.moneyness)
        )
        # A put is concave where a dividend takes the whole spot, and anything can be near an absorbing level.
        is_convex = np.isnan(timeline.absorb_at) & (timeline.is_call | ~(timeline.cash > 0.0).any(axis=0))
        variance = (
            stages.local.variance_today() if stages.local else timeline.variance[0] / timeline.duration[0]
        )
        valuation = valuation._replace(greeks=greeks.in_money(slopes, _today(timeline, variance), is_convex))

    if stages.local:
        valuation.refuse(stages.local.faults)
    return valuation


def _excess_work(periods: int, settings: Settings) -> str:
    nodes, steps = refinement.fixed_grid(settings)
    if nodes * steps * periods <= refinement.MOST_VARYING_WORK:
        return ""
    return (
        f"nodes x steps x periods is {nodes * steps * periods:,}: with a local vol, keep it within "
        f"{refinement.MOST_VARYING_WORK:,}, or leave nodes and steps out"
    )
