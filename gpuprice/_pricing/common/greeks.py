"""Greeks, from a closed form or from the grid that gave the price.

A put is solved for u = price / strike as a function of x = spot / strike. A call is solved for
u = price / spot with x = strike / spot, which obeys a put's equation with rate and yield swapped.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._pde.accuracy.batching import Problems, solve_by_row, solve_windows
from gpuprice._pde.accuracy.readout import Window, in_contact
from gpuprice._pde.accuracy.refinement import Solution
from gpuprice._pde.core.jobs import Job, together
from gpuprice._pde.core.problem import Stage, fields_of
from gpuprice._pricing.common.timeline import total
from gpuprice._pricing.common.valuation import UNDERFLOW

# Derivatives come from the polynomial through _FITTED nodes, which may have to lie all to one side.
_FITTED, WINDOW = 5, 11
# Values are rounded by about this share of their size.
_NOISE = 2e-14
# Vol and rate are each shifted up once and twice: only up, because a vol curve may have no forward variance
# to lose. The vol moves by this share of itself, and the forward by at most this share of a deviation.
_SHIFT = 1e-3
# The rate moves by this, or by enough for rate x maturity to stand clear of rounding.
_RATE_SHIFT, _LEAST_INTEREST_SHIFT = 5e-5, 1e-8


class Slopes(NamedTuple):
    """u; its derivatives by x, times x, x^2 and x^3; and those by vol and by rate."""

    value: Floats
    first: Floats
    second: Floats
    third: Floats
    by_vol: Floats
    by_rate: Floats
    is_exercised: Mask

    def exercised(self, where: Mask, x: Floats) -> Self:
        """These, but with those of the payoff `where` the contract is exercised at once."""
        payoff: list[Any] = [1.0 - x, -x, 0.0, 0.0, 0.0, 0.0, True]
        return type(self)._make(np.where(where, new, old) for new, old in zip(payoff, self, strict=True))


class Today(NamedTuple):
    """Contracts, and the yearly rate, yield and variance of the moment."""

    is_call: Mask
    spot: Floats
    strike: Floats
    rate: Floats
    dividend_yield: Floats
    variance: Floats


def in_money(slopes: Slopes, today: Today, is_convex: Mask | bool = True) -> Floats:
    """A row for each of GREEKS. Theta follows from the equation, or is zero in the exercise region."""
    value, first, second, third, by_vol, by_rate, is_exercised = slopes
    call, spot = today.is_call, today.spot
    unit = np.where(call, spot, today.strike)
    # Each of these is spot^n times the nth derivative of the price by the spot, over `unit`.
    slope = np.where(call, np.maximum(value - first, 0.0), np.minimum(first, 0.0))
    bend = np.where(is_convex, np.maximum(second, 0.0), second)
    twist = np.where(call, -3.0 * second - third, third)
    theta = today.rate * value - (today.rate - today.dividend_yield) * slope - 0.5 * today.variance * bend
    per_spot = unit / spot
    delta = np.where(is_exercised, np.where(call, 1.0, -1.0), per_spot * slope)
    gamma, speed = per_spot * bend / spot, per_spot * twist / spot / spot
    return np.array([delta, gamma, unit * theta * ~is_exercised, unit * by_vol, unit * by_rate, speed])


class Shifts(NamedTuple):
    """How problems depend on the market. `duration` and `variance_slope` are by stage, as in a Timeline.

    `with_vol_shift` gives the problems for a shifted table and the shift of the vol, if the table is not all.
    """

    is_call: Mask
    duration: Floats
    variance_slope: Floats
    with_vol_shift: Callable[[Floats, Floats], Problems] | None = None


def on_grid(solution: Solution, shifts: Shifts) -> Job[Slopes]:
    """Vega and rho take more solves on each problem's own grid, whose errors cancel in the differences.

    The derivatives by x take one more.
    """
    problems = solution.problems
    table, last = problems.table, Stage(*problems.table[-1])
    variance, life = total(2.0 * fields_of(table).diffusion), total(shifts.duration)
    vol_shift = _SHIFT * np.sqrt(variance / life)
    interest_shift = np.minimum(
        _SHIFT * np.sqrt(variance), np.maximum(_RATE_SHIFT * life, _LEAST_INTEREST_SHIFT)
    )
    rate_shift = interest_shift / life

    groups = solution.plan.groups()
    jobs: list[Job[Any]] = [solve_windows(problems, groups, WINDOW)]
    for times in 1.0, 2.0:
        by_vol = problems._replace(table=_shift_vol(table, shifts, times * vol_shift))
        if shifts.with_vol_shift:
            by_vol = shifts.with_vol_shift(by_vol.table, times * vol_shift)._replace(sharing=problems.sharing)
        by_rate = problems._replace(table=_shift_rate(table, shifts, times * rate_shift))
        jobs += [solve_by_row(by_vol, groups), solve_by_row(by_rate, groups)]
    window, *shifted = yield from together(jobs)

    changes = np.vstack(shifted) - solution.values
    changes = 2.0 * changes[:2] - 0.5 * changes[2:]
    by_market = changes / [vol_shift, rate_shift]
    derivatives, is_exercised = differentiate(last, window)
    x = np.exp(last.growth - last.kink)
    # Between two nodes, only the value itself shows on which side of the boundary it lies.
    is_exercised |= bool(problems.sharing) & in_contact(solution.values, x) & (last.obstacle_intercept > 0.0)
    # Far out of the money, the march's stand-in for zero is all that there is.
    slopes = Slopes._make(
        [*(np.vstack([derivatives, by_market]) * ~(solution.values <= UNDERFLOW)), is_exercised]
    )
    return slopes.exercised(is_exercised, x)


def _shift_vol(table: Floats, shifts: Shifts, shift: Floats) -> Floats:
    shifted = table.copy()
    stages = fields_of(shifted)
    change = 0.5 * shift * (shifts.variance_slope + shift * shifts.duration)
    stages.diffusion[:] += change
    stages.drift[:] -= change
    return shifted


def _shift_rate(table: Floats, shifts: Shifts, shift: Floats) -> Floats:
    shifted = table.copy()
    stages = fields_of(shifted)
    interest = shift * shifts.duration
    stages.decay[:] += interest * ~shifts.is_call
    carry = np.where(shifts.is_call, -interest, interest)
    # A mesh that follows the forward goes on doing so, and so must one with next to no diffusion.
    follows = (stages.absorbing_end == 0.0) & ((stages.growth != 0.0) | (carry * carry > stages.diffusion))
    stages.drift[:] += carry * ~follows
    stages.growth[:] -= carry * follows
    stages.kink[:] -= carry * follows
    return shifted


def differentiate(stage: Stage, window: Window) -> tuple[Floats, Mask]:
    """u and its three scaled derivatives at z = 0, and whether that lies in the contact set.

    The second derivative jumps at a free boundary, so the fit uses only nodes on the origin's side of it.
    """
    index = np.arange(WINDOW)[:, None]
    # x over its value at the origin, less 1. A fit in x is exact where u is linear, as far from the strike.
    offsets = np.expm1((index - window.origin) * window.spacing)
    x = np.exp(stage.growth - stage.kink) * (1.0 + offsets)
    contact = in_contact(window.values, x) & (stage.obstacle_intercept > 0.0)
    under, over = index <= window.origin, index >= window.origin
    lowest = np.where(contact & under, index, -1).max(axis=0) + 1
    highest = np.where(contact & over, index, WINDOW).min(axis=0) - 1
    is_exercised = lowest > highest

    first = np.rint(window.origin).astype(np.intp) - _FITTED // 2
    first = np.maximum(np.minimum(first, highest + 1 - _FITTED), lowest).clip(0, WINDOW - _FITTED)
    nodes = first + np.arange(_FITTED)[:, None]
    points, differences = (np.take_along_axis(array, nodes, axis=0) for array in (offsets, window.values))
    noise = _NOISE * np.abs(differences[0])
    for order in range(1, _FITTED):
        spans = points[order:] - points[:-order]
        differences[order:] = (differences[order:] - differences[order - 1 : -1]) / spans
        noise = 2.0 * noise / spans[0]
        differences[order] *= (np.abs(differences[order]) > noise) | (order == 1)

    # Horner's rule on Newton's form, carrying the Taylor coefficients at the origin.
    taylor = np.zeros((4, first.size))
    for point, difference in zip(points[::-1], differences[::-1], strict=True):
        taylor = np.vstack([difference, taylor[:-1]]) - point * taylor
    return taylor * np.array([1.0, 1.0, 2.0, 6.0])[:, None], is_exercised
