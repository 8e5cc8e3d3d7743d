"""Fits a local vol to each expiry in turn, so that the prices that it gives lie in the quotes' spreads."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from gpuprice._base.arrays import Floats, Mask
from gpuprice._market.black import unit_deviation
from gpuprice._market.fit.diffusion import Diffusion, Period, Step, StrikeMesh

# The log of the local vol is a cubic spline in asinh(log k / deviation), with knots this far apart. They
# cover the quotes and at least this much on each side, and beyond them it is flat.
_KNOT_SPACING, _LEAST_COVER = 0.25, 1.75
# N implicit steps give a vol that is vol / 8N from the diffusion's own. These keep that under 0.0005.
_STEPS_FOR_VOL, _STEPS, _FEWEST_STEPS = 250, (32, 400), 3
# The mesh ends this many deviations of the last expiry out, or this many times as far as any quote.
_REACH_DEVIATIONS, _REACH_QUOTES, _MOST_REACH = 40.0, 3.0, 25.0
# The mesh is fine enough for this life, in years, even if the first expiry is later.
_SHORTEST_LIFE = 7 / 365
# What a second difference of the spline costs, a change of its slope since the last expiry, and a change
# of its level from the first guess; each in half spreads of one quote.
_BENDING, _TURNING, _STRAYING = 2.0, 0.7, 0.05
# The first guess gives a period at least this share of the vol to its end.
_LEAST_VOL_SHARE = 0.3
# A log vol stays within this of the first guess, so that no trial can overflow.
_MOST_LOG_VOL = 8.0
# A quote that the fit misses by more than this many half spreads is left out.
OUTLIER = 3.0
# A pass ends when a step gains less than this share of the sum of squares.
_LEAST_GAIN, _MOST_TRIALS = 0.01, 30
# The passes in which every quote counts, and the most in all.
_KEEPING_PASSES, _MOST_PASSES = 3, 8
_TINY = 1e-290


class Targets(NamedTuple):
    """One expiry's quotes, as time values of options on X. One that `is_cap` says only: not above this.

    `deviation` is about the vol at the money times the root of the `life`.
    """

    life: float
    deviation: float
    strikes: Floats
    mid: Floats
    half: Floats
    is_cap: Mask

    def under(self, later: "Targets") -> "Targets":
        """With a later expiry's asks as caps: no price falls with time, so its fit could not get below."""
        caps = later.strikes, later.mid + later.half, later.half, np.ones(later.mid.size, dtype=bool)
        return Targets._make([*self[:2], *map(np.concatenate, zip(self[2:], caps, strict=True))])


def fit_diffusion(expiries: Sequence[Targets], horizon: float) -> Diffusion:
    """The last local vol goes on to the `horizon`."""
    last, farthest = expiries[-1], max(np.abs(np.log(own.strikes)).max() for own in expiries)
    widest = max(*(own.deviation for own in expiries), last.deviation * np.sqrt(horizon / last.life))
    reach = min(max(_REACH_DEVIATIONS * widest, _REACH_QUOTES * farthest), _MOST_REACH)
    narrowest = min(own.deviation * np.sqrt(min(_SHORTEST_LIFE / own.life, 1.0)) for own in expiries)
    mesh = StrikeMesh.of(narrowest, reach)
    nothing = np.zeros(mesh.strikes.size)
    periods = [Period(0.0, 0.0, 0, nothing + 1.0, nothing, nothing)]
    for place, own in enumerate(expiries):
        capped = own if own is last else own.under(expiries[place + 1])
        periods.append(_Smile(mesh, periods[-1], expiries[max(place - 1, 0)].deviation, capped).fit())
    if horizon > last.life:
        vols, first, steps = periods[-1].vols, periods[-1].last, _STEPS[1]
        path = Step(mesh, vols, (horizon - last.life) / steps).march(first, steps)
        periods.append(Period(last.life, horizon, steps, vols, first, path[-1]))
    return Diffusion(mesh, periods[1:])


class _Smile:
    """The least-squares problem of one expiry, whose unknowns are the spline's coefficients."""

    def __init__(self, mesh: StrikeMesh, before: Period, earlier_deviation: float, targets: Targets) -> None:
        self._mesh, self._before, self._targets = mesh, before, targets
        self._reading, life, deviation = mesh.reading(targets.strikes), targets.life, targets.deviation
        quoted = np.arcsinh(np.log(targets.strikes[~targets.is_cap]) / deviation)
        first, last = (
            ceil(max(side, _LEAST_COVER) / _KNOT_SPACING) for side in (-quoted.min(), quoted.max())
        )
        knots, log_strikes = np.arange(-first - 1.0, last + 2.0), np.log(mesh.strikes)
        places = (np.arcsinh(log_strikes / deviation) / _KNOT_SPACING).clip(-first, last)
        self._basis = _cubic_b_spline(places[:, None] - knots)

        so_far = unit_deviation(np.ones(1), before.last[[mesh.middle]])[0] ** 2
        time_share = 1.0 - before.end / life
        variance_share = max(1.0 - so_far / deviation**2, _LEAST_VOL_SHARE**2 * time_share)
        steps = np.clip(_STEPS_FOR_VOL * deviation / np.sqrt(life), *_STEPS) * max(time_share, variance_share)
        self._steps = max(ceil(steps), _FEWEST_STEPS)
        # The last period's shape, at the same numbers of deviations, and the level that the variance asks.
        shape = np.interp(
            earlier_deviation * np.sinh(_KNOT_SPACING * knots), log_strikes, np.log(before.vols)
        )
        level = np.log(deviation * np.sqrt(variance_share / (life - before.end)))
        self._guess = level + _smoothed(shape) - _smoothed(shape)[first + 1]
        same = np.eye(knots.size)
        slopes = np.diff(same, axis=0)
        self._penalties = np.vstack([_BENDING * np.diff(slopes, axis=0), _TURNING * slopes, _STRAYING * same])
        self._free = self._penalties @ self._guess
        self._free[: knots.size - 2] = 0.0
        self._weights, self._tried = np.ones(targets.mid.size), np.full(knots.size, np.nan)

    def fit(self) -> Period:
        """By least squares whose weights are set anew for each pass.

        At first they make it a fit of absolute misses, which a stale quote cannot drag. Then the quotes that
        are still far off are left out.
        """
        coefficients, was_far = self._guess, np.zeros(0, dtype=bool)
        for turn in range(_MOST_PASSES):
            self._try(coefficients)
            sizes = np.abs(self._misses)
            is_far = sizes > OUTLIER
            if np.array_equal(is_far, was_far):
                break
            self._weights = 1.0 / np.sqrt(np.maximum(sizes, 1.0))
            if turn >= _KEEPING_PASSES or (turn and not is_far.any()):
                self._weights, was_far = self._weights * ~is_far, is_far
            coefficients = leastsq(
                self._residuals,
                coefficients,
                Dfun=self._jacobian,
                full_output=True,
                ftol=_LEAST_GAIN,
                maxfev=_MOST_TRIALS,
                diag=np.ones(coefficients.size),
                factor=1.0,
            )[0]
        self._try(coefficients)
        return Period(self._before.end, self._targets.life, self._steps, self._vols, *self._path[[0, -1]])

    def _try(self, coefficients: Floats) -> None:
        if np.array_equal(coefficients, self._tried):
            return
        self._tried, targets = coefficients.copy(), self._targets
        held = coefficients.clip(self._guess - _MOST_LOG_VOL, self._guess + _MOST_LOG_VOL)
        self._vols = np.exp(self._basis @ held)
        self._step = Step(self._mesh, self._vols, (targets.life - self._before.end) / self._steps)
        self._path = self._step.march(self._before.last, self._steps)
        self._values = np.maximum(self._reading.of(self._path[-1]), _TINY)
        # Near the mid this is the miss in half spreads. Far out, a log is much nearer to linear in the vol.
        misses = np.log(self._values / targets.mid) * targets.mid / targets.half
        self._misses = np.where(targets.is_cap, np.maximum(misses, 0.0), misses)
        self._changes: Floats | None = None

    def _residuals(self, coefficients: Floats) -> Floats:
        self._try(coefficients)
        return np.concatenate([self._weights * self._misses, self._penalties @ coefficients - self._free])

    def _jacobian(self, coefficients: Floats) -> Floats:
        self._try(coefficients)
        if self._changes is None:
            self._changes = self._reading.of_changes(self._step.changes(self._path, self._basis))
        scale = self._weights * (self._misses != 0.0) * self._targets.mid / self._targets.half
        return np.vstack([self._changes / self._values[:, None] * scale[:, None], self._penalties])


def _cubic_b_spline(distance: Floats) -> Floats:
    far, near = (np.maximum(reach - np.abs(distance), 0.0) for reach in (2.0, 1.0))
    weight: Floats = (far * far * far - 4.0 * near * near * near) / 6.0
    return weight


def _smoothed(values: Floats) -> Floats:
    return np.convolve(np.pad(values, 2, mode="edge"), np.array([1.0, 4.0, 6.0, 4.0, 1.0]) / 16.0, "valid")
