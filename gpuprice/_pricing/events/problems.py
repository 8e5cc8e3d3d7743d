"""Turns a timeline into a chain of stages, one for each period: its frame, its interval and its jump.

u and x are as in greeks.py. Each period has its own mesh, no wider than the spot can have strayed by
its end, so that an event soon after today is resolved as well as a late one.
"""

from functools import partial

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._base.settings import DEFAULT_TOL
from gpuprice._book.book import LocalVol
from gpuprice._pde.accuracy.batching import Problems
from gpuprice._pde.core.problem import ABSENT, Stage, tabulate
from gpuprice._pricing.common.local_vol import LocalDiffusion
from gpuprice._pricing.common.paths import TAIL_FACTOR, Spread, detour, travel
from gpuprice._pricing.common.timeline import Timeline, previous, so_far, total

# The share of the tolerance spent on truncating the domain.
TRUNCATION_SHARE = 0.02
# Never cut closer than this many deviations, however loose the tolerance.
_FEWEST_DEVIATIONS = 3.5
# A mesh's far field starts out exact in each period, so its ends misplace only this share of what they could.
# That, and the tail factor, cease to hold as the variance grows large.
_FITTED_SHARE = 0.1
# A moving mesh locates the exercise boundary poorly. Where there is one, it waits until the forward moves by
# this many deviations in a period.
FAST_FORWARD = 8.0
# A period with no variance gets at most this share of the tolerance as its deviation, over all periods.
_LEAST_DEVIATION = 1e-3
# However far the strike is, a spot above this share of today's is never taken to be worthless.
_MOST_WORTHLESS = 0.1
# A mesh that no path reaches still gets this width in log x, or its deviation if that is less.
_LEAST_WIDTH = 0.1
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
        self.has_obstacle = timeline.exercise_may_pay()
        # The log of the forward over the spot, after each period's share of the spot is paid.
        self._shrink = np.log(timeline.retained)
        self._forward = so_far(timeline.carry + self._shrink)
        # The most that negative rates inflate a value of u, or an error.
        self.inflation = np.exp(total(np.maximum(-self.interest, 0.0)))
        self._cut = TRUNCATION_SHARE * tol

        least_variance = (_LEAST_DEVIATION * min(tol, DEFAULT_TOL)) ** 2 / len(timeline.end)
        self.local = None
        if surface is not None and np.isnan(timeline.variance[0, 0]):
            self.local = LocalDiffusion(timeline, self.strike, surface, least_variance)
            self.spread = self.local.spread(self._exponent(np.ones(spot.size)))
        variance = self.spread.variance if self.local else np.maximum(timeline.variance, least_variance)
        self.deviation = np.sqrt(so_far(variance))
        self.wipe_out_distance = self._wipe_out_distance(around)
        if not self.local:
            self.spread = self._lognormal_spread(variance, around)
        self.stage = self._jumps(self._meshes(around))
        self.table = tabulate(Stage._make(field[::-1] for field in self.stage))

    def problems(self, table: Floats | None = None, vol_shift: Floats | None = None) -> Problems:
        table = self.table if table is None else table
        if self.local:
            diffusions, vols = partial(self.local.diffusions, vol_shift), self.local.table
            return Problems(table, self.timeline.periods, True, diffusions, vols=vols, is_nodal=not vols)
        return Problems(table, self.timeline.periods, varying=not np.isnan(self.timeline.absorb_at[0]))

    def _exponent(self, deviation: Floats, share: Floats | float = 1.0) -> Floats:
        """Paths that leave an interval have probability about exp(-exponent), and can misplace `stake`."""
        timeline, rates = self.timeline, np.abs(self.interest) + np.abs(self.carry)
        exercise_gain = total(rates + 1.0 - timeline.retained + timeline.cash / self.unit)
        stake = np.minimum(0.5 * (deviation + exercise_gain), 1.0) * self.inflation
        exponent: Floats = np.log(stake * (share * TAIL_FACTOR / self._cut))
        return np.maximum(exponent, 0.5 * _FEWEST_DEVIATIONS**2)

    def _lognormal_spread(self, variance: Floats, around: Floats | float) -> Spread:
        timeline, call, whole = self.timeline, self.timeline.is_call, self.deviation[-1]
        share = np.minimum(_FITTED_SHARE * (1.0 + whole**2), 1.0 / TAIL_FACTOR)
        deviations, fitted = np.sqrt(2.0 * self._exponent(whole, np.array([np.ones_like(share), share])))
        reach, drift = fitted * self.deviation, 0.5 * self.deviation**2
        fall = reach + drift
        if not self._has_strike:
            return Spread(variance, fall, fall)

        # A path far out of the money matters only if it comes back. Dividends help a put's to do so.
        dividends = np.log1p(2.0 * total(timeline.cash) / self.strike) - total(self._shrink)
        forward = so_far(self.carry)
        mark = dividends * ~call - self.moneyness - np.minimum(forward.min(axis=0), 0.0)
        rise = np.minimum(travel(reach, drift), detour(deviations * whole, mark))
        # So does one far in the money, if the value is linear there. Dividends help a call's to come back.
        mark = dividends * call + self.moneyness + np.maximum(forward.max(axis=0), 0.0)
        is_linear = self._is_linear_in_the_money(deviations) & (around == 0.0)
        return Spread(
            variance, rise, np.minimum(fall, np.where(is_linear, detour(deviations * whole, mark), np.inf))
        )

    def _is_linear_in_the_money(self, deviations: Floats) -> Mask:
        """The best time to exercise is the same for all such spots, and no dividend takes a put's whole."""
        timeline = self.timeline
        has_choice = timeline.is_american | timeline.has_exercise_dates
        has_yield = ((timeline.payout != 0.0) | (timeline.retained < 1.0)).any(axis=0)
        is_spared = timeline.is_call | (self.wipe_out_distance.min(axis=0) > deviations)
        return np.asarray(~(has_choice & has_yield) & is_spared & np.isnan(timeline.absorb_at))

    def _wipe_out_distance(self, around: Floats | float) -> Floats:
        """About how many deviations the spot must fall for the cash paid so far to take it all."""
        timeline = self.timeline
        # With no cash, and a forward of zero, the product is NaN.
        paid = so_far(np.fmax(timeline.cash / timeline.spot * np.exp(-self._forward), 0.0))
        distance: Floats = (-np.log(paid) - around) / self.deviation - 0.5 * self.deviation
        # A local vol's tails can be far heavier than its value near the forward suggests.
        return distance * (0.5 if self.local else 1.0)

    def _linear_below(self) -> Floats:
        """For each period, the log(S / spot) below which a put is linear: too low to reach its next kink.

        That is the next cash dividend, or else the strike. NaN for a contract that may have others.
        """
        timeline, spent = self.timeline, self.deviation**2
        kink, spent_by_kink = np.empty((2, *spent.shape))
        next_kink, next_spent = self.strike, spent[-1]
        for period in reversed(range(len(spent))):
            pays = timeline.cash[period] > 0.0
            next_kink = kink[period] = np.where(pays, timeline.cash[period], next_kink)
            next_spent = spent_by_kink[period] = np.where(pays, spent[period], next_spent)
        variance = spent_by_kink - spent + self.spread.variance
        climb = (
            np.sqrt(-2.0 * np.log(self._cut) * np.abs(variance)) + 0.5 * variance + total(np.abs(self.carry))
        )
        has_others = timeline.has_exercise_dates | ~np.isnan(timeline.absorb_at)
        is_known = ~has_others & (self.local is None) & self._has_strike
        return np.where(is_known, np.log(kink / timeline.spot) - climb, np.nan)

    def _spot_ranges(self, around: Floats | float) -> tuple[Floats, Floats, Floats]:
        """For each period: bounds on log(S / spot) at its end, and the least value that matters."""
        timeline, spread, call = self.timeline, self.spread, self.timeline.is_call
        up, down = np.where(call, spread.fall, spread.rise), np.where(call, spread.rise, spread.fall)
        carry = timeline.carry
        climb, slide = carry + (up - previous(up, 0.0)), carry - (down - previous(down, 0.0))
        # A spot this low is worth nothing, even if a negative yield swells it.
        scale = np.maximum(self.strike / timeline.spot, 1.0)
        worthless = (
            np.log(np.minimum(self._cut * scale, _MOST_WORTHLESS))
            - total(np.maximum(-timeline.payout, 0.0))
            - around
        )

        # Axes: period, lower or upper bound, contract.
        bounds, cash, gone = np.stack([slide, climb], axis=1), timeline.cash / timeline.spot, worthless - 1.0
        bounds[0, 0] -= around
        bounds[0, 1] += around
        for before, after, retained, paid in zip(bounds, bounds[1:], timeline.retained, cash, strict=False):
            # The log is NaN where the dividend takes all.
            after += np.fmax(before + np.log(retained - paid * np.exp(-before)), np.minimum(gone, before))
        low, high = bounds[:, 0], bounds[:, 1]

        # A cash dividend can take the spot to zero, but lands it below a share e of its range with a
        # probability of only about e. There it is worth only about e too. But a put that has lost the whole
        # spot is valued by extrapolating from the mesh's end, which can be wrong by all that lies below that.
        forward = previous(self._forward, 0.0) + carry
        landing = np.minimum(high, forward) + 0.5 * np.log(self._cut)
        before = np.maximum(previous(so_far(self.wipe_out_distance, np.minimum), np.inf), 0.0)
        extrapolated = np.log(self._cut * scale) + 0.5 * before * before + np.where(call, np.inf, 0.0)
        if (extrapolated < landing).any():
            landing = np.minimum(landing, np.fmax(extrapolated, self._linear_below()))
        return low, high, np.maximum(np.minimum(forward - down, landing) - around, worthless)

    def _meshes(self, around: Floats | float) -> Stage:
        timeline, variance, carry = self.timeline, self.spread.variance, self.timeline.carry
        low, high, least = self._spot_ranges(around)
        resting_low, resting_high = low - np.maximum(carry, 0.0), high - np.minimum(carry, 0.0)
        level = np.log(timeline.absorb_at) - np.log(timeline.spot)
        absorbs_below = (level < 0.0) & (level >= np.maximum(resting_low, least - np.abs(carry)))
        absorbs_above = (level > 0.0) & (level <= resting_high)
        is_slow = carry * carry <= FAST_FORWARD**2 * variance
        self.moving = ~(absorbs_below | absorbs_above | (self.has_obstacle & is_slow))

        low = np.maximum(np.where(self.moving, low, resting_low), least - np.abs(carry))
        high = np.where(self.moving, high, resting_high)
        # Far enough into the money, a call is the share itself.
        stake = (1.0 + (self.strike + total(timeline.cash)) / timeline.spot) * self.inflation
        highest = np.log(stake / self._cut) + total(np.abs(carry)) + around
        high = np.where(timeline.is_call, np.minimum(high, highest), high)
        low, high = np.where(absorbs_below, level, low), np.where(absorbs_above, level, high)
        # Every path may be gone by now, absorbed or wiped out, but the mesh still needs a width.
        width = np.minimum(self.deviation, _LEAST_WIDTH)
        low = np.where(absorbs_below, low, np.minimum(low, high - width))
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
            obstacle_intercept=np.where(self.has_obstacle, 1.0, ABSENT),
            absorbing_end=self.direction * (1.0 * absorbs_above - absorbs_below),
        )

    def _jumps(self, meshes: Stage) -> Stage:
        """Each period's dividend, and the right to exercise at its end."""
        timeline, call = self.timeline, self.timeline.is_call
        cash = timeline.cash / self.strike
        factor, amount = np.where(call, 1.0, timeline.retained), np.where(call, 0.0, cash)
        weight, weight_slope = np.where(call, timeline.retained, 1.0), np.where(call, cash, 0.0)
        # Only an American call gains by exercising just before a dividend. Any other exercise comes after it.
        before = call & timeline.is_american & timeline.has_dividend
        intercept = np.where(before, 1.0, np.where(timeline.may_exercise, weight + amount, ABSENT))
        slope = np.where(before, 1.0, factor + weight_slope)
        meshes = meshes._replace(jump_factor=factor, jump_amount=amount, weight_intercept=weight)
        return meshes._replace(weight_slope=weight_slope, payoff_intercept=intercept, payoff_slope=slope)
