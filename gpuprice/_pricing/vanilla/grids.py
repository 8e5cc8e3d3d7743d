"""Chooses each period's grid. kernels/vanilla/grids.h is the twin.

Steps and cells each come from a short ladder, so that a book's periods fall into few kinds, which fill lanes.
"""

from collections.abc import Iterator
from math import sqrt

from gpuprice._pricing.vanilla.allowances import space_error, time_error
from gpuprice._pricing.vanilla.closed_forms import NO_BOUND
from gpuprice._pricing.vanilla.periods import Period
from gpuprice._pricing.vanilla.rules import FITTED_LEVELS, LEVELS, Ladder, Rules, Steps, grids

# The coarse solve is this many levels below the fine one: half the steps and half the cells.
COARSER_LEVELS = 2
# Backward differences amplify a boundary's first errors, and need this level, of 12 steps, to damp them.
_FEWEST_BACKWARD = 4
# No error is claimed on a wider mesh, where x spans more than 36 powers of ten.
_WIDEST_MESH = 85.0
# For the Greeks, today's mesh has at least this many cells in the length over which its values are smooth.
_CELLS_FOR_GREEKS = 5.0
# Interpolating across a free boundary leaves ripples in a nearby spot's delta. They are smoothed out if the
# deviation from today to that period spans this many of its cells, of which it needs no more than the second.
_CELLS_BESIDE, _MOST_BESIDE = 2.0, 192.0
# A step that diffuses across too little of a cell has its mass cut, and is of second order in space. Past
# this many steps, a kink is therefore given this many cells in the deviation of one step.
_MANY_STEPS, _CELLS_FOR_STEPS = 32, 0.85


def coarser(level: int, is_coarse: bool) -> int:
    return max(level - COARSER_LEVELS * is_coarse, 0)


def steps_of(period: Period, is_coarse: bool = False) -> Steps:
    return grids().steps[period.ladder + coarser(period.step_level, is_coarse)]


def _candidates(period: Period) -> Iterator[tuple[int, int]]:
    """The ladders and levels that a period may use, cheapest first."""
    plain, fitted = Ladder.BLOCKS, Ladder.FREE
    if period.free_boundaries:
        plain, fitted = Ladder.BACKWARD, Ladder.KINKED if period.allowance.starts_sharp else Ladder.SMOOTH
    for level in range(1, LEVELS):
        if level < FITTED_LEVELS:
            yield fitted, level
        if level >= _FEWEST_BACKWARD or plain == Ladder.BLOCKS:
            yield plain, level


def choose_grids(rules: Rules, periods: list[Period], allowed: float) -> float:
    """Gives each period more steps and more cells than it has, and enough for the `allowed` error in all.

    Returns the modelled error, which is huge if there are no such grids.
    """
    # The periods' errors differ in sign, so that their sum is only a share of the sum of their sizes.
    others = len(periods) - 1
    share = 1.0 / sqrt(sqrt(1.0 + others * (rules.cancellation + rules.long_cancellation * others)))
    if not others and periods[0].count == 1 and not periods[0].is_moving:
        share = rules.flat_share
    error, work, allowed = 0.0, 0.0, allowed / share
    for p, period in enumerate(periods):
        weight, fewest = period.allowance.weight, steps_of(period).steps
        budget = max(allowed - error, 0.0) / ((len(periods) - p) * weight)
        for ladder, level in _candidates(period):
            period.ladder, period.step_level = ladder, level
            schedule = steps_of(period)
            if schedule.steps > fewest and (by_time := time_error(period, schedule)) <= 0.5 * budget:
                break
        else:
            return NO_BOUND

        # The coarse solve needs a cell's Peclet number to be at most 1, and x to change by at most e in a
        # cell.
        width, drift = period.below + period.above, 0.0 if period.is_moving else abs(period.market.carry)
        fewest_cells, by_space = width * max(2.0 * drift / period.market.variance, 2.0), NO_BOUND
        if period.is_kinked and schedule.steps > _MANY_STEPS:
            fewest_cells = max(
                fewest_cells, _CELLS_FOR_STEPS * width * sqrt(schedule.steps / period.market.variance)
            )
        if period.allowance.is_beside and (before := period.allowance.before) > 0.0:
            fewest_cells = max(fewest_cells, min(_CELLS_BESIDE * width / sqrt(before), _MOST_BESIDE))
        if period is periods[-1]:
            smooth = sqrt(period.market.variance + (0.0 if period.is_kinked else period.allowance.since))
            fewest_cells = max(fewest_cells, _CELLS_FOR_GREEKS * width / smooth)
        while not by_time + by_space <= budget:
            period.cell_level += 1
            if period.cell_level == LEVELS or not width < _WIDEST_MESH:
                return NO_BOUND
            if (cells := grids().cells[period.cell_level]) >= fewest_cells:
                by_space = space_error(period, schedule, cells)
        error += weight * (by_time + by_space)
        work += schedule.steps * cells
    return error * share if work <= rules.most_work else NO_BOUND
