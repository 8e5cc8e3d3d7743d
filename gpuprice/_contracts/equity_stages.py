"""Turns a timeline into a chain of stages, one for each period: its frame, its interval and its jump.

u and x are as in greeks.py. Each period has its own mesh, no wider than the spot can have strayed by
its end, so that an event soon after today is resolved as well as a late one.
"""

from functools import partial

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._book.book import LocalVol
from gpuprice._contracts.local_vol import LocalDiffusion
from gpuprice._contracts.paths import Spread, detour, travel
from gpuprice._contracts.timeline import Timeline, total
from gpuprice._pde.batching import Problems
from gpuprice._pde.problem import ABSENT, Stage, tabulate
from gpuprice._settings import DEFAULT_TOL

# The share of the tolerance spent on cutting the line off.
TRUNCATION_SHARE = 0.02
# Never cut closer than this many deviations, however loose the tolerance.
_FEWEST_DEVIATIONS = 3.5
# A mesh's far field starts out exact in each period, so its ends misplace only this share of what they could.
# That, and the tail factor, cease to hold as the variance grows large.
_FITTED_SHARE = 0.1
# Beyond that, a normal distribution's two tails hold less than this times exp(-z^2 / 2).
_TAIL_FACTOR = 0.25
# A moving mesh locates the exercise boundary poorly. Where there is one, it waits until the forward moves by
# this many deviations in a period.
FAST_FORWARD = 8.0
# A period with no variance gets at most this share of the tolerance as its deviation, over all periods.
_LEAST_DEVIATION = 1e-3
# x needs a strike. This share of the spot moves a price by less than rounding does.
_LEAST_STRIKE = 1e-15


class Stages:
    """Arrays of shape (periods, contracts) are in calendar order. Only `table` is in the order of the march.

    The contracts must be alike in whether they have a local vol and, if not, an absorbing level.
    `around` widens today's spot into an interval of log(S / spot), in which the solution is wanted.
    Unless the payoff `has_strike` as its one kink, the meshes follow the spot's paths alone.
    """

    def __init__(
        self,
        timeline: Timeline,
        surface: LocalVol | None,
        tol: float,
        around: Floats | float = 0.0,
        has_strike: bool = True,
    ) -> None:
        self.timeline, self._has_strike = timeline, has_strike
        call, spot = timeline.is_call, timeline.spot
        self.strike = np.maximum(timeline.strike, _LEAST_STRIKE * spot)
        self.unit = np.where(call, spot, self.strike)
        self.direction = -timeline.sign
        self.moneyness = self.direction * (np.log(spot) - np.log(self.strike))
        self.interest = np.where(call, timeline.payout, timeline.interest)
        self.carry = self.direction * timeline.carry
        self.holds = timeline.exercise_may_pay()
        # The most that negative rates inflate a value of u, or an error.
        self.inflation = np.exp(total(np.maximum(-self.interest, 0.0)))
        self._cut = TRUNCATION_SHARE * tol

        least_variance = (_LEAST_DEVIATION * min(tol, DEFAULT_TOL)) ** 2 / len(timeline.end)
        self.local = None
        if surface is not None and np.isnan(timeline.variance[0, 0]):
            self.local = LocalDiffusion(timeline, self.strike, surface, least_variance)
            self.spread = self.local.spread(self._exponent(np.ones(spot.size)))
        else:
            self.spread = self._lognormal_spread(np.maximum(timeline.variance, least_variance))
        self.deviation = np.sqrt(np.cumsum(self.spread.variance, axis=0))
        self.wipe_out_distance = self._wipe_out_distance(around)
        self.stage = self._jumps(self._meshes(around))
        self.table = tabulate(Stage._make(field[::-1] for field in self.stage))

    def problems(self, table: Floats | None = None, vol_shift: Floats | None = None) -> Problems:
        table = self.table if table is None else table
        if self.local:
            return Problems(table, self.timeline.periods, True, partial(self.local.diffusions, vol_shift))
        return Problems(table, self.timeline.periods, varying=not np.isnan(self.timeline.absorb_at[0]))

    def _exponent(self, deviation: Floats, share: Floats | float = 1.0) -> Floats:
        """Paths that leave an interval have probability about exp(-exponent), and can misplace `stake`."""
        earnings = total(
            np.abs(self.interest)
            + np.abs(self.carry)
            + 1.0
            - self.timeline.keep
            + self.timeline.cash / self.unit
        )
        stake = np.minimum(0.5 * (deviation + earnings), 1.0) * self.inflation
        exponent: Floats = np.log(stake * (share * _TAIL_FACTOR / self._cut))
        return np.maximum(exponent, 0.5 * _FEWEST_DEVIATIONS**2)

    def _lognormal_spread(self, variance: Floats) -> Spread:
        timeline, so_far = self.timeline, np.cumsum(variance, axis=0)
        reach = np.sqrt(2.0 * self._exponent(np.sqrt(so_far[-1])) * so_far)
        # A path far out of the money matters only if it comes back. Dividends help a put's to do so.
        dividends = np.log1p(2.0 * total(timeline.cash) / self.strike) - total(np.log(timeline.keep))
        lowest_forward = np.minimum(np.cumsum(self.carry, axis=0).min(axis=0), 0.0)
        mark = np.where(timeline.is_call, 0.0, dividends) - self.moneyness - lowest_forward
        comeback = detour(reach[-1], mark)
        share = np.minimum(_FITTED_SHARE * (1.0 + so_far[-1]), 1.0 / _TAIL_FACTOR)
        reach = np.sqrt(2.0 * self._exponent(np.sqrt(so_far[-1]), share) * so_far)
        rise = np.minimum(travel(reach, 0.5 * so_far), comeback)
        fall = reach + 0.5 * so_far
        return Spread(variance, rise if self._has_strike else fall, fall)

    def _wipe_out_distance(self, around: Floats | float) -> Floats:
        """About how many deviations the spot must fall for the cash paid so far to take it all."""
        timeline = self.timeline
        forward = np.cumsum(timeline.carry + np.log(timeline.keep), axis=0)
        paid = np.cumsum(
            np.where(timeline.cash > 0.0, timeline.cash / timeline.spot * np.exp(-forward), 0.0), axis=0
        )
        distance: Floats = (-np.log(paid) - around) / self.deviation - 0.5 * self.deviation
        # A local vol's tails can be far heavier than its value near the forward suggests.
        return distance * (0.5 if self.local else 1.0)

    def _linear_below(self) -> Floats:
        """For each period, the log(S / spot) below which a put is linear: too low to reach its next kink.

        That is the next cash dividend, or else the strike. NaN for a contract that may have others.
        """
        timeline, so_far = self.timeline, self.deviation**2
        period = np.arange(len(so_far))[:, None]
        following = np.minimum.accumulate(np.where(timeline.cash > 0.0, period, period[-1])[::-1])[::-1]
        kink = np.take_along_axis(
            np.where(timeline.cash > 0.0, timeline.cash, self.strike), following, axis=0
        )
        variance = np.take_along_axis(so_far, following, axis=0) - so_far + self.spread.variance
        climb = (
            np.sqrt(-2.0 * np.log(self._cut) * np.abs(variance)) + 0.5 * variance + total(np.abs(self.carry))
        )
        is_known = (
            ~timeline.has_exercise_dates
            & np.isnan(timeline.absorb_at)
            & (self.local is None)
            & self._has_strike
        )
        return np.where(is_known, np.log(kink / timeline.spot) - climb, np.nan)

    def _spot_ranges(self, around: Floats | float) -> tuple[Floats, Floats, Floats]:
        """For each period: bounds on log(S / spot) at its end, and the least value that matters."""
        timeline, spread, call = self.timeline, self.spread, self.timeline.is_call
        up, down = np.where(call, spread.fall, spread.rise), np.where(call, spread.rise, spread.fall)
        climb = timeline.carry + np.diff(up, axis=0, prepend=0.0)
        slide = timeline.carry - np.diff(down, axis=0, prepend=0.0)
        # A spot this low is worth nothing, even if a negative yield swells it.
        scale = np.maximum(self.strike / timeline.spot, 1.0)
        worthless = (
            np.log(np.minimum(self._cut * scale, 0.1)) - total(np.maximum(-timeline.payout, 0.0)) - around
        )

        # Axes: period, lower or upper bound, contract.
        bounds, cash, gone = np.stack([slide, climb], axis=1), timeline.cash / timeline.spot, worthless - 1.0
        bounds[0] += np.multiply.outer([-1.0, 1.0], np.atleast_1d(around))
        for before, after, keep, paid in zip(bounds, bounds[1:], timeline.keep, cash, strict=False):
            # The log is NaN where the dividend takes all.
            after += np.fmax(before + np.log(keep - paid * np.exp(-before)), np.minimum(gone, before))
        low, high = bounds[:, 0], bounds[:, 1]

        # A cash dividend can take the spot to zero, but lands it below a share e of its range with a
        # probability of only about e. There it is worth only about e too. But a put that has lost the whole
        # spot is valued by extrapolating from the mesh's end, which can be wrong by all that lies below that.
        shrink = np.cumsum(np.log(timeline.keep), axis=0)
        forward = np.cumsum(timeline.carry, axis=0) + np.vstack([np.zeros_like(shrink[0]), shrink[:-1]])
        before = np.vstack(
            [np.full_like(high[0], np.inf), np.minimum.accumulate(self.wipe_out_distance)[:-1]]
        )
        lost = np.where(call, 0.0, np.exp(-0.5 * np.maximum(before, 0.0) ** 2))
        extrapolated = np.fmax(np.log(self._cut * scale / lost), self._linear_below())
        landing = np.minimum(np.minimum(high, forward) + 0.5 * np.log(self._cut), extrapolated) - around
        return low, high, np.maximum(np.minimum(forward - down - around, landing), worthless)

    def _meshes(self, around: Floats | float) -> Stage:
        timeline, variance, carry = self.timeline, self.spread.variance, self.timeline.carry
        low, high, least = self._spot_ranges(around)
        resting_low, resting_high = low - np.maximum(carry, 0.0), high - np.minimum(carry, 0.0)
        level = np.log(timeline.absorb_at) - np.log(timeline.spot)
        floor_wall = (level < 0.0) & (level >= np.maximum(resting_low, least - np.abs(carry)))
        ceiling_wall = (level > 0.0) & (level <= resting_high)
        is_slow = carry * carry <= FAST_FORWARD**2 * variance
        self.moving = ~(floor_wall | ceiling_wall | (self.holds & is_slow))

        low = np.maximum(np.where(self.moving, low, resting_low), least - np.abs(carry))
        high = np.where(self.moving, high, resting_high)
        # Far enough into the money, a call is the share itself.
        stake = (1.0 + (self.strike + total(timeline.cash)) / timeline.spot) * self.inflation
        highest = np.log(stake / self._cut) + total(np.abs(carry)) + around
        high = np.where(timeline.is_call, np.minimum(high, highest), high)
        low, high = np.where(floor_wall, level, low), np.where(ceiling_wall, level, high)
        # Every path may be gone by now, absorbed or wiped out, but the mesh still needs a width.
        width = np.minimum(self.deviation, 0.1)
        low = np.where(floor_wall, low, np.minimum(low, high - width))
        high = np.maximum(high, low + width)

        frame = self.carry * self.moving
        ends = self.moneyness + self.direction * low, self.moneyness + self.direction * high
        # The first period has a node at today's spot, and the others at the strike.
        kink = np.zeros_like(frame)
        kink[0] = -(self.moneyness + frame[0])
        return Stage(
            diffusion=0.5 * variance,
            drift=self.carry - frame - 0.5 * variance,
            decay=self.interest,
            kink=kink,
            growth=-frame,
            below=-(np.minimum(*ends) + kink),
            above=np.maximum(*ends) + kink,
            height=np.where(self.holds, 1.0, ABSENT),
            wall=self.direction * (1.0 * ceiling_wall - floor_wall),
        )

    def _jumps(self, meshes: Stage) -> Stage:
        """Each period's dividend, and the right to exercise at its end."""
        timeline, call = self.timeline, self.timeline.is_call
        cash = timeline.cash / self.strike
        keep, less = np.where(call, 1.0, timeline.keep), np.where(call, 0.0, cash)
        weight, taper = np.where(call, timeline.keep, 1.0), np.where(call, cash, 0.0)
        # Only an American call gains by exercising just before a dividend. Any other exercise comes after it.
        before = call & timeline.is_american & timeline.has_dividend
        level = np.where(before, 1.0, np.where(timeline.may_exercise, weight + less, ABSENT))
        slope = np.where(before, 1.0, keep + taper)
        return meshes._replace(level=level, slope=slope, keep=keep, less=less, weight=weight, taper=taper)
