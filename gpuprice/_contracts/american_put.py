"""Turns American puts into obstacle problems: the frame, and how much of the line to keep.

A put is solved for u = price / strike, with z = log(S) measured from today's spot and t the share of
its life that is left.
"""

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._contracts.closed_forms import Puts
from gpuprice._contracts.paths import detour, travel
from gpuprice._pde.batching import Problems
from gpuprice._pde.estimate import length_scale
from gpuprice._pde.problem import Stage, tabulate
from gpuprice._pde.request import Request

# The share of the tolerance spent on cutting the line off.
TRUNCATION_SHARE = 0.005
# Never cut closer than this many deviations, however loose the tolerance.
_FEWEST_DEVIATIONS = 4.0
# Beyond that, a normal distribution's two tails hold less than this times exp(-z^2 / 2).
_TAIL_FACTOR = 0.25
# The mesh follows the forward when that moves by more than this many deviations. A moving mesh locates
# the exercise boundary poorly, so it waits for a faster forward if the boundary is on the way.
_FAST_FORWARD, _FAST_TO_BOUNDARY = 3.0, 8.0
# Above this deviation the mesh stays at rest, as a moving one would be too wide.
_WIDE_DEVIATION = 3.0
# Most puts need these steps. The cells for each length scale let the first step resolve the kink.
_STEPS, _CELLS_PER_SCALE = 32, 16.0
# The first steps cannot resolve the boundary as it leaves the strike. Over random contracts that cost
# up to this times deviation^(3/4) earnings^(1/4) / steps^2.
_START_UP_ERROR = 3e-3
# A kink that drifts m deviations across a mesh at rest has an error that changes sign as grids are
# refined, and can look settled. This times deviation (m - 1)^2 / steps^2 covers it.
DRAG_ERROR = 1e-2
# Two boundaries can meet between steps, at a cost of up to this times earnings / steps^2.
CLOSING_ERROR = 0.05


def request(puts: Puts, moneyness: Floats, perpetual: Floats, tol: float) -> Request:
    """The problems for puts that may be exercised early, with moneyness = log(S / K) above `perpetual`.

    Cutting the line off changes a price by at most TRUNCATION_SHARE * tol of max(S, K); the rest of
    `tol` is the grid's.
    """
    deviation, interest = puts.deviation, puts.interest
    diffusion = 0.5 * deviation * deviation
    carry = interest - puts.payout
    # The most that early exercise earns, r K - q S, and the most that negative rates inflate an error.
    earnings = np.maximum(interest, carry)
    inflation = np.exp(np.maximum(-interest, 0.0))

    # Paths that leave the interval and then matter have probability about exp(-exponent), and can
    # misplace at most `stake`. `reach` is the matching distance for a path with no drift.
    stake = np.minimum(0.5 * (deviation + earnings), 1.0) * inflation
    exponent = np.maximum(
        np.log(stake * (_TAIL_FACTOR / (TRUNCATION_SHARE * tol))), 0.5 * _FEWEST_DEVIATIONS**2
    )
    reach = np.sqrt(2.0 * exponent) * deviation

    # Exercise pays on one side of S = K r / q. With q < r < 0 that is the upper side, so the exercise
    # region has two boundaries.
    two_sided = interest < 0.0
    onset = _onset(puts)

    # A forward that runs toward the exercise region carries the kink across many deviations. One that
    # runs away from it leaves a thin layer standing at the boundary, which needs a mesh at rest.
    approaching = (carry < 0.0) | (two_sided & (moneyness < onset))
    speed = np.abs(carry)
    arrives = np.abs(moneyness - onset) < speed + reach
    fast = speed > np.where(arrives, _FAST_TO_BOUNDARY, _FAST_FORWARD) * deviation
    moving = approaching & fast & (deviation < _WIDE_DEVIATION)
    frame = carry * moving
    drift = carry - frame - diffusion
    fall, rise = travel(reach, drift), travel(reach, -drift)

    # At rest, the far field is wrong only for paths that come back to the strike or the onset.
    lowest_mark = np.where(moneyness - fall > onset, 0.0, onset)
    below = np.minimum(detour(reach, moneyness - lowest_mark), moneyness - perpetual)
    above = np.minimum(detour(reach, -moneyness), np.maximum(-moneyness, 0.0) + fall)
    # The right to wait is worth less than the share itself, which is negligible this far down.
    below = np.minimum(below, np.maximum(moneyness + exponent + np.maximum(-puts.payout, 0.0), 0.0) + 2.0)

    stage = Stage(
        diffusion=diffusion,
        drift=drift,
        decay=interest,
        kink=-(moneyness + frame),
        growth=-frame,
        below=np.where(moving, fall, np.minimum(below, fall)),
        above=np.where(moving, rise, np.minimum(above, rise)),
    )

    start_up = start_up_error(deviation, earnings)
    # It reaches the spot as a normal density does; twice the variance allows for later steps.
    start_up *= np.exp(
        -0.25 * (np.maximum(np.abs(moneyness) - np.abs(carry - diffusion), 0.0) / deviation) ** 2
    )
    dragged = DRAG_ERROR * np.maximum(speed - deviation, 0.0) ** 2 / deviation * (approaching & ~moving)
    # On a moving mesh the best time to exercise falls between steps, which are at most 2 / steps long.
    between_steps = np.abs(interest * frame) * arrives + CLOSING_ERROR * earnings * two_sided
    target = (1.0 - TRUNCATION_SHARE) * tol * np.exp(np.maximum(moneyness, 0.0))
    roughness = (start_up + dragged + between_steps) * inflation
    return Request(
        problems=Problems(tabulate(stage), np.ones(target.size, dtype=np.intp)),
        sides=1 + two_sided,
        cells=_CELLS_PER_SCALE * (stage.below + stage.above) / length_scale(stage),
        steps=_STEPS,
        allowance=lambda rows, cells, steps: roughness[rows] / steps**2,
        is_smooth=np.zeros_like(two_sided),
        target=target,
    )


def _onset(puts: Puts) -> Floats:
    with np.errstate(all="ignore"):
        ratio = puts.interest / puts.payout
        return np.where((ratio > 0.0) & (ratio < 1.0), np.log(ratio), 0.0)


def uncertain_span(puts: Puts, tol: float) -> tuple[Floats, Floats]:
    """The log(S / K) below which a put is worth its payoff, and above which nothing, but for truncation.

    From below, paths all but never leave the spots at which exercise pays. From above, they never reach K.
    """
    inflation = np.maximum(-puts.interest, 0.0) + np.maximum(-puts.payout, 0.0)
    reach = np.sqrt(2.0 * (inflation - np.log(TRUNCATION_SHARE * tol))) * puts.deviation
    drift = puts.interest - puts.payout - 0.5 * puts.deviation**2
    low = _onset(puts) - reach - np.maximum(drift + puts.deviation**2, 0.0)
    return np.where(puts.interest < 0.0, -np.inf, low), reach + np.maximum(-drift, 0.0)


def start_up_error(deviation: Floats, earnings: Floats) -> Floats:
    """Times steps^2."""
    spread = np.minimum(deviation, 2.0)
    return _START_UP_ERROR * spread * np.sqrt(np.sqrt(np.minimum(earnings / spread, 1.0)))
