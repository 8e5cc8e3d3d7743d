"""European Asians on an arithmetic average, reduced to one dimension (Rogers and Shi).

Measured in shares, what a call has yet to make up is a martingale X with dX = vol (X - p(t)) dW. As in
Dubois and Lelievre, the variable follows the average's own drift, so that the equation has none left. A call
pays max(k - X, 0) at expiry. With `paid` the weight of the average so far, each part times forward / spot:

    fixed strike:      X = (strike - past part of the average) / spot,   k = all paid,  p = paid;
    floating strike:   X = all paid + past part / spot,   k = last forward,  p = all paid - paid.

A call is therefore a European put on x = X / k whose diffusion degenerates at x = p / k.
A put follows by parity.
"""

from functools import cached_property

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.special import exprel
from gpuprice._pde.accuracy.batching import Problems, Request
from gpuprice._pde.core.problem import ABSENT, Grid, Stage, Timing, tabulate
from gpuprice._pde.core.schedule import schedule
from gpuprice._pricing.asian.averaging import Averaging
from gpuprice._pricing.common.paths import detour
from gpuprice._pricing.common.timeline import to_come, total

# The share of the tolerance spent on truncating the domain.
TRUNCATION_SHARE = 0.01
# Never cut closer than this many deviations, however loose the tolerance.
_FEWEST_DEVIATIONS = 4.0
# The stencil needs some diffusion. This share of the contract's variance moves no price.
_LEAST_VARIANCE = 1e-20
# The steps that each period is likely to need, for one period, for two, for three, and for more.
_STEPS = (32, 24, 16, 12)
# Cells for each deviation at the kink, or each unit of log x if that is less. Short steps lose some of the
# stencil's order, so this grows as the fourth root of the number of periods.
_CELLS_PER_SCALE = 12.0
# bench/allowances.py checks the errors below.
# The kink stays sharp for long where the diffusion fades toward expiry. That can cost this times
# spacing^3 / deviation^2, which does not vary smoothly from grid to grid.
_SHARP_ERROR = 4e-3
# Each fixing leaves a thin layer beside its degeneracy, which a fixed strike's paths reach at about this
# deviation. Until cells are far thinner than the second, that costs the third times spacing^2.
_LAYER_DEVIATION, _LAYER_SPACING, _LAYER_ERROR = 0.2, 0.008, 0.012
# The kink's shortest waves die out slowly: this times deviation / steps^6, if one period has all of it.
_RINGING_ERROR = 150.0
# A moving degeneracy has an error that changes sign as steps are added: this times deviation / steps^4, if
# it does all its moving in one period.
_MOVING_ERROR = 8.0
# With this many periods and no continuous average, each takes this many steps in blocks, on this share of
# the cells.
_FEWEST_BLOCK_PERIODS, _BLOCK_STEPS, _BLOCK_CELLS = 4, 8, 0.5


def takes_blocks(averaging: Averaging) -> Mask:
    """The degeneracy then stands still in each period, so that its steps can share one matrix."""
    return np.asarray(~averaging.spread.any(axis=0) & (len(averaging.spread) >= _FEWEST_BLOCK_PERIODS))


class Reduction:
    """The price is unit u(x), less unit (1 - x) for a put. x is `x_of_spot` / spot plus a constant."""

    def __init__(self, averaging: Averaging) -> None:
        self.averaging, timeline, floating = averaging, averaging.timeline, averaging.is_floating
        starts, ends = averaging.log_forwards()
        self._flow = averaging.spread * np.exp(starts)
        parts = self._flow * exprel(timeline.carry) + averaging.at_end * np.exp(ends)
        paid = np.cumsum(np.vstack([averaging.today, parts]), axis=0)
        self._paid_before, self._all_paid = paid[:-1], paid[-1]
        self._kink = np.where(floating, np.exp(ends[-1]), self._all_paid)

        past = averaging.past * averaging.so_far
        owed = np.where(floating, past, timeline.strike - past) / timeline.spot
        self.x, self.x_of_spot = (owed + self._all_paid * floating) / self._kink, owed / self._kink
        discount = np.exp(-total(timeline.interest))
        self.unit = discount * timeline.spot * self._kink
        # The discounted expectations of what a call receives and pays. They hold where x does not.
        average = timeline.spot * self._all_paid + past
        self.received = discount * np.where(floating, timeline.spot * self._kink, average)
        self.given = discount * np.where(floating, average, timeline.strike)
        # Past a fixed strike's last fixing, nothing changes any more.
        is_open = floating | (to_come(parts) > 0.0)
        self.variance = timeline.variance * is_open

    def degeneracy(self, shares: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """p / k, at these shares of each period. Shape (periods, shares, contracts)."""
        shares, carry = shares[:, None], self.averaging.timeline.carry[:, None, rows]
        paid = self._paid_before[:, None, rows] + self._flow[:, None, rows] * shares * exprel(carry * shares)
        degeneracy = np.where(self.averaging.is_floating[rows], self._all_paid[rows] - paid, paid)
        return np.asarray(degeneracy / self._kink[rows])

    @cached_property
    def _end_degeneracies(self) -> Floats:
        """At each period's start, and at its end."""
        return self.degeneracy(np.array([0.0, 1.0])).swapaxes(0, 1).copy()

    def local_variances(self, x: Floats) -> Floats:
        """Of log x in each period, for a path that stays at x."""
        early, late = np.maximum(1.0 - self._end_degeneracies / x, 0.0)
        variances: Floats = self.variance * (early * early + early * late + late * late) / 3.0
        return variances

    def deviation(self, x: Floats) -> Floats:
        return np.sqrt(total(self.local_variances(x)))

    def interval(self, tol: float) -> tuple[Floats, Floats]:
        """How far below and above today's log x the mesh reaches. The diffusion only grows with x."""
        mark, highest = -np.log(self.x), np.maximum(self.x, 1.0)
        deviation = self.deviation(highest)
        exponent = np.log(np.minimum(deviation, 1.0) / (TRUNCATION_SHARE * tol * self._scale()))
        deviations = np.sqrt(np.maximum(2.0 * exponent, _FEWEST_DEVIATIONS**2))
        reach = deviations * deviation
        below = np.minimum(
            np.minimum(detour(reach, -mark), reach + 0.5 * deviation**2),
            0.5 * deviations**2 - np.minimum(mark, 0.0),
        )
        above = np.zeros_like(below)
        for _ in range(3):
            reach = deviations * self.deviation(np.maximum(self.x * np.exp(above), highest))
            above = np.minimum(np.minimum(detour(reach, mark), reach), 0.5 * deviations**2)
        # Far from the kink a mesh may shrink to nothing on one side, and Greeks need some of both.
        least = 0.5 * np.minimum(deviation, 1.0)
        return np.maximum(below, least), np.maximum(above, least)

    def problems(self, below: Floats, above: Floats) -> Problems:
        """Every stage has the same mesh, and the last period's starts from the payoff."""
        periods, count = self.variance.shape
        diffusion = 0.5 * np.maximum(self.variance[::-1], _LEAST_VARIANCE * total(self.variance))
        intercept = np.where(np.arange(periods) == 0, 1.0, ABSENT)[:, None]
        stage = Stage(
            diffusion, -diffusion, decay=0.0, kink=-np.log(self.x), growth=0.0, below=below, above=above
        )
        stage = stage._replace(obstacle_intercept=ABSENT, payoff_intercept=intercept)

        def degeneracies(rows: Indices, grid: Grid) -> Floats:
            if not self.averaging.spread[:, rows].any():
                return self._end_degeneracies[0, ::-1].take(rows, axis=1).repeat(grid.steps, axis=0)
            return self.degeneracy(1.0 - schedule(grid.nodes, grid.steps)[:, 0], rows)[::-1].reshape(
                -1, rows.size
            )

        return Problems(tabulate(stage), np.full(count, periods), varying=True, degeneracies=degeneracies)

    def request(self, below: Floats, above: Floats, tol: float) -> Request:
        """The contracts must be alike in `takes_blocks`."""
        variances = self.local_variances(np.maximum(np.sqrt(self.x), 1.0))
        deviation, width = np.sqrt(total(variances)), below + above
        scale, steps = np.minimum(deviation, 1.0), _STEPS[min(len(variances), len(_STEPS)) - 1]
        sharp = _SHARP_ERROR * width**3 / scale**2
        ringing = _RINGING_ERROR * scale * (variances.max(axis=0) / deviation**2) ** 6
        spread = self.averaging.spread
        moving = _MOVING_ERROR * scale * total(np.nan_to_num(spread / total(spread)) ** 4)

        has_layers = ~self.averaging.is_floating & (np.count_nonzero(self.averaging.at_end, axis=0) > 1)
        layers = _LAYER_ERROR * np.minimum(deviation / _LAYER_DEVIATION, 1.0) ** 4 * has_layers
        cells, timing = _CELLS_PER_SCALE * len(variances) ** 0.25, Timing.BACKWARD
        if takes_blocks(self.averaging)[0]:
            cells, steps, timing = max(_BLOCK_CELLS * cells, _CELLS_PER_SCALE), _BLOCK_STEPS, Timing.BLOCKS

        def allowance(rows: Indices, cells: Indices, steps: int) -> Floats:
            spacing = width[rows] / cells
            by_cells = sharp[rows] / cells**3.0 + layers[rows] * spacing**2 * np.minimum(
                spacing / _LAYER_SPACING, 1.0
            )
            return np.asarray(by_cells + moving[rows] / steps**4.0 + ringing[rows] / steps**6.0)

        return Request(
            problems=self.problems(below, above),
            free_boundaries=np.zeros(width.size, dtype=np.intp),
            cells=cells * width / scale,
            steps=steps,
            allowance=allowance,
            is_smooth=np.zeros(width.size, dtype=bool),
            target=(1.0 - TRUNCATION_SHARE) * tol * self._scale(),
            timing=timing,
        )

    def _scale(self) -> Floats:
        """What `tol` is a fraction of, in units of u."""
        timeline = self.averaging.timeline
        return np.asarray(np.maximum(timeline.spot, timeline.strike) / self.unit)
