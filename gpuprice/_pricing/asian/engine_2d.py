"""Prices the Asians that need two dimensions: those with early exercise, cash dividends or a local vol."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import GREEKS, Settings
from gpuprice._book.book import Book, LocalVol
from gpuprice._pde.accuracy import refinement, refinement_2d
from gpuprice._pde.accuracy.batching import solve_by_row, solve_windows
from gpuprice._pde.accuracy.readout import Window
from gpuprice._pde.core.jobs import Job, together
from gpuprice._pde.core.problem import Stage
from gpuprice._pricing.asian import greeks as asian_greeks
from gpuprice._pricing.asian.allowances_2d import TRUNCATION_SHARE, request
from gpuprice._pricing.asian.averaging import Averaging, averagings
from gpuprice._pricing.asian.problems_2d import Formulation
from gpuprice._pricing.common import greeks
from gpuprice._pricing.common.valuation import Valuation

# Prices are in units of the spot, so it is raised to this share of the other prices, or of the least.
_LEAST_SPOT, _LEAST_PRICE = 1e-9, 1e-200
# Contracts x periods in one job, and in the jobs that share their rounds. Both bound the memory.
_MOST_PERIODS, _MOST_SHARED_PERIODS = 1024, 4096
# A value this near to the payoff, as a share of the spot, is the payoff.
_CONTACT = 1e-9


def value(book: Book, settings: Settings) -> Job[Valuation]:
    assert book.averages is not None
    least = _LEAST_SPOT * np.maximum(np.maximum(book.strike, book.averages.so_far), _LEAST_PRICE)
    parts: list[tuple[Indices, Valuation]] = []
    waiting: list[tuple[Indices, Job[Valuation]]] = []
    room = _MOST_SHARED_PERIODS
    for rows, periods, job in _jobs(book._replace(spot=np.maximum(book.spot, least)), settings):
        if periods > room:
            parts += yield from _side_by_side(waiting)
            waiting, room = [], _MOST_SHARED_PERIODS
        waiting.append((rows, job))
        room -= periods
    parts += yield from _side_by_side(waiting)
    valuation = Valuation.joined(book.spot.size, settings, parts)
    if settings.greeks:  # The price is linear in so small a spot.
        for name in "gamma", "speed":
            valuation.greeks[GREEKS.index(name), book.spot < least] = 0.0
    raised = np.maximum(least - book.spot, 0.0)
    return valuation._replace(
        price=np.where(valuation.price < _LEAST_PRICE, 0.0, valuation.price), error=valuation.error + raised
    )


def _jobs(book: Book, settings: Settings) -> Iterator[tuple[Indices, int, Job[Valuation]]]:
    """Each with its rows, and the periods that its memory counts as."""
    assert book.averages is not None
    is_function = bool(book.local_vol and not book.local_vol.table)
    for rows, averaging in averagings(book):
        kinds = book.may_exercise_early[rows], np.isnan(book.vol[rows]), book.averages.is_continuous[rows]
        width = max(_MOST_PERIODS // len(averaging.spread), 1)
        for kind in product((False, True), repeat=len(kinds)):
            chosen = np.flatnonzero(np.equal(np.transpose(kinds), kind).all(axis=1))
            own_settings = replace(settings, tol=settings.tol_in_2d) if kind[0] else settings
            for own in (chosen[start : start + width] for start in range(0, chosen.size, width)):
                periods = (
                    _MOST_SHARED_PERIODS if kind[1] and is_function else own.size * len(averaging.spread)
                )
                yield rows[own], periods, _on_grid(averaging.take(own), book.local_vol, own_settings)


def _side_by_side(jobs: list[tuple[Indices, Job[Valuation]]]) -> Job[list[tuple[Indices, Valuation]]]:
    solved = yield from together([job for _, job in jobs])
    return [(rows, own) for (rows, _), own in zip(jobs, solved, strict=True)]


def _on_grid(averaging: Averaging, surface: LocalVol | None, settings: Settings) -> Job[Valuation]:
    timeline, size = averaging.timeline, averaging.past.size
    if settings.fixes_grid:
        nodes, steps = refinement.fixed_grid(settings)
        if (work := refinement_2d.work(nodes, steps, len(timeline.end))) > refinement_2d.MOST_WORK:
            message = (
                f"nodes x lines x steps x periods is {work:,}: for this kind of Asian, keep it within "
                f"{refinement_2d.MOST_WORK:,}, or leave nodes and steps out"
            )
            return Valuation.refused(size, settings, dict.fromkeys(range(size), message))

    formulation = Formulation(averaging, surface, settings.tol)
    solution = yield from refinement_2d.solve(request(formulation), settings)
    # Where the solver failed, the least that the contract is worth stands in for its NaN.
    least = np.maximum(formulation.payoff_today(np.ones(size)), 0.0)
    scale = np.maximum(timeline.spot, timeline.strike)
    price = np.fmax(solution.values, least) * timeline.spot
    failed = np.isnan(solution.errors)
    error = np.where(failed, scale, solution.errors * timeline.spot) + TRUNCATION_SHARE * settings.tol * scale
    valuation = Valuation(price, error, failed, np.empty((0, size)), {})
    if settings.greeks:
        valuation = valuation._replace(
            greeks=(yield from _greeks(formulation, surface, solution, settings.tol))
        )
    if formulation.stages.local:
        valuation.refuse(formulation.stages.local.faults)
    return valuation


def _greeks(
    formulation: Formulation, surface: LocalVol | None, solution: refinement.Solution, tol: float
) -> Job[Floats]:
    averaging, groups, local = formulation.averaging, solution.plan.groups(), formulation.stages.local
    timeline, last = averaging.timeline, Stage(*formulation.stages.table[-1])
    vol_shift = asian_greeks.shifts(averaging)[0]
    jobs: list[Job[Any]] = [
        solve_by_row(Formulation(variant, surface, tol).problems(times * vol_shift), groups)
        for variant, times in zip(asian_greeks.variants(averaging), (1.0, 0.0, 2.0, 0.0), strict=True)
    ]
    readings = (False, True) if averaging.today.any() else (False,)
    jobs += [
        solve_windows(formulation.problems(fixes_today=fixes), groups, greeks.WINDOW) for fixes in readings
    ]
    solved = yield from together(jobs)
    shifted = np.vstack(solved[:4])

    payoff = formulation.payoff_today(np.ones(timeline.spot.size))
    is_exercised = (solution.values <= payoff + _CONTACT) & (payoff > 0.0)

    def by_spot(window: Window) -> tuple[Floats, Floats, Floats]:
        x = np.exp((np.arange(greeks.WINDOW)[:, None] - window.origin) * window.spacing)
        window = window._replace(values=np.where(is_exercised, formulation.payoff_today(x), window.values))
        _, first, second, third = greeks.differentiate(last, window)[0] * timeline.spot
        return first, second, third

    variance = local.variance_today() * timeline.duration[0] if local else None
    # The shifted values are not extrapolated, so this must not be either.
    price = greeks.differentiate(last, solved[4])[0][0] * timeline.spot
    table = asian_greeks.table(
        averaging, price, by_spot(solved[4]), by_spot(solved[-1]), list(shifted * timeline.spot), variance
    )
    table[2:5] *= ~is_exercised
    return table
