"""Turns American puts into obstacle problems: the frame, and where the domain is truncated.

A put is solved for u = price / strike, with z = log(S) measured from today's spot and t the share of
its life that is left.
"""

import numpy as np

from gpuprice._base.arrays import Floats, either, larger, smaller
from gpuprice._pde.accuracy.batching import Problems, Request
from gpuprice._pde.accuracy.estimate import length_scale
from gpuprice._pde.core.problem import Stage, tabulate
from gpuprice._pricing.common.closed_forms import Puts
from gpuprice._pricing.common.paths import TAIL_FACTOR, detour, travel

# The share of the tolerance spent on truncating the domain.
TRUNCATION_SHARE = 0.005
# Never cut closer than this many deviations, however loose the tolerance.
_FEWEST_DEVIATIONS = 4.0
# The mesh follows the forward when that moves by more than this many deviations. A moving mesh locates
# the exercise boundary poorly, so it waits for a faster forward if the boundary is on the way.
_FAST_FORWARD, _FAST_TO_BOUNDARY = 3.0, 8.0
# Above this deviation the mesh stays at rest, as a moving one would be too wide.
_WIDE_DEVIATION = 3.0
# Most puts need these steps. The cells for each length scale let the first step resolve the kink.
_STEPS, _CELLS_PER_SCALE = 32, 16.0
# bench/allowances.py checks the next three.
# The first steps cannot resolve the boundary as it leaves the strike. Over random contracts that cost
# up to this times deviation^(3/4) (exercise gain)^(1/4) / steps^2.
_START_UP_ERROR = 3e-3
# A kink that drifts m deviations across a mesh at rest has an error that changes sign as grids are
# refined, and can look settled. This times deviation (m - 1)^2 / steps^2 covers it.
DRAG_ERROR = 1e-2
# Two boundaries can meet between steps, at a cost of up to this times exercise gain / steps^2.
CLOSING_ERROR = 0.05
# Past this deviation a put is worth most of its strike, and errors of the first steps grow no more.
SATURATED_DEVIATION = 2.0
# The mesh goes this much further in log x than where the share itself is negligible.
_DEPTH_MARGIN = 2.0


class Meshes:
    """The problems for puts that may be exercised early, with moneyness = log(S / K) above `perpetual`.

    Truncating the domain changes a price by at most TRUNCATION_SHARE * tol of max(S, K); the rest of
    `tol`, the `target`, is the grid's.
    """

    def __init__(self, puts: Puts, moneyness: Floats, perpetual: Floats, tol: float) -> None:
        self._puts, self._moneyness = puts, moneyness
        deviation, interest = puts.deviation, puts.interest
        diffusion = 0.5 * deviation * deviation
        self._carry = carry = interest - puts.payout
        # The most that early exercise earns, r K - q S, and the most that negative rates inflate an error.
        self._exercise_gain = larger(interest, carry)
        self._inflation = np.exp(larger(-interest, 0.0))

        # Paths that leave the interval and then matter have probability about exp(-exponent), and can
        # misplace at most `stake`. `reach` is the matching distance for a path with no drift.
        stake = smaller(0.5 * (deviation + self._exercise_gain), 1.0) * self._inflation
        exponent = larger(
            np.log(stake * (TAIL_FACTOR / (TRUNCATION_SHARE * tol))), 0.5 * _FEWEST_DEVIATIONS**2
        )
        reach = np.sqrt(2.0 * exponent) * deviation

        # Exercise pays on one side of S = K r / q. With q < r < 0 that is the upper side, so the exercise
        # region has two boundaries.
        self._two_boundaries = interest < 0.0
        self._onset = onset = _onset(puts)

        # A forward that runs toward the exercise region carries the kink across many deviations. One that
        # runs away from it leaves a thin layer standing at the boundary, which needs a mesh at rest.
        self._approaching = (carry < 0.0) | (self._two_boundaries & (moneyness < onset))
        self._speed = speed = abs(carry)
        self._arrives = abs(moneyness - onset) < speed + reach
        fast = speed > either(self._arrives, _FAST_TO_BOUNDARY, _FAST_FORWARD) * deviation
        self._moving = moving = self._approaching & fast & (deviation < _WIDE_DEVIATION)
        frame = either(moving, carry, 0.0)
        drift = carry - frame - diffusion
        fall, rise = travel(reach, drift), travel(reach, -drift)

        # At rest, the far field is wrong only for paths that come back to the strike or the onset.
        lowest_mark = either(moneyness - fall > onset, 0.0, onset)
        below = smaller(detour(reach, moneyness - lowest_mark), moneyness - perpetual)
        above = smaller(detour(reach, -moneyness), larger(-moneyness, 0.0) + fall)
        # The right to wait is worth less than the share itself, which is negligible this far down.
        below = smaller(below, larger(moneyness + exponent + larger(-puts.payout, 0.0), 0.0) + _DEPTH_MARGIN)

        self.stage = stage = Stage(
            diffusion=diffusion,
            drift=drift,
            decay=interest,
            kink=-(moneyness + frame),
            growth=-frame,
            below=either(moving, fall, smaller(below, fall)),
            above=either(moving, rise, smaller(above, rise)),
        )
        self._scales = (stage.below + stage.above) / length_scale(stage)
        self.target = (1.0 - TRUNCATION_SHARE) * tol * np.exp(larger(moneyness, 0.0))

    def request(self) -> Request:
        """For grids that are refined until they agree."""
        stage, deviation, exercise_gain = self.stage, self._puts.deviation, self._exercise_gain
        # The first steps' error reaches the spot as a normal density does, with twice the variance.
        distance = np.maximum(np.abs(self._moneyness) - np.abs(self._carry - stage.diffusion), 0.0)
        start_up = start_up_error(deviation, exercise_gain) * np.exp(-0.25 * (distance / deviation) ** 2)
        dragged = DRAG_ERROR * np.maximum(self._speed - deviation, 0.0) ** 2 / deviation
        # On a moving mesh the best time to exercise falls between steps, which are at most 2 / steps long.
        between_steps = np.abs(stage.decay * stage.growth) * self._arrives
        between_steps += CLOSING_ERROR * exercise_gain * self._two_boundaries
        dragged *= self._approaching & ~self._moving
        roughness = (start_up + dragged + between_steps) * self._inflation
        return Request(
            problems=Problems(tabulate(stage), np.ones(roughness.size, dtype=np.intp)),
            free_boundaries=1 + self._two_boundaries,
            cells=_CELLS_PER_SCALE * self._scales,
            steps=_STEPS,
            allowance=lambda rows, cells, steps: roughness[rows] / steps**2,
            is_smooth=np.zeros_like(self._two_boundaries),
            target=self.target,
        )


def _onset(puts: Puts) -> Floats:
    """log(S / K) at which exercise starts to pay, if that is below the strike."""
    ratio = puts.interest / puts.payout
    return np.log(either((ratio > 0.0) & (ratio < 1.0), ratio, 1.0))


def uncertain_span(puts: Puts, tol: float) -> tuple[Floats, Floats]:
    """The log(S / K) below which a put is worth its payoff, and above which nothing, but for truncation.

    From below, paths all but never leave the spots at which exercise pays. From above, they never reach K.
    """
    inflation = np.maximum(-puts.interest, 0.0) + np.maximum(-puts.payout, 0.0)
    reach = np.sqrt(2.0 * (inflation - np.log(TRUNCATION_SHARE * tol))) * puts.deviation
    drift = puts.interest - puts.payout - 0.5 * puts.deviation**2
    low = _onset(puts) - reach - np.maximum(drift + puts.deviation**2, 0.0)
    return np.where(puts.interest < 0.0, -np.inf, low), reach + np.maximum(-drift, 0.0)


def start_up_error(deviation: Floats, exercise_gain: Floats) -> Floats:
    """Times steps^2."""
    spread = np.minimum(deviation, SATURATED_DEVIATION)
    return _START_UP_ERROR * spread * np.sqrt(np.sqrt(np.minimum(exercise_gain / spread, 1.0)))
