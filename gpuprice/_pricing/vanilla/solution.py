"""One contract, from its terms to its results. kernels/vanilla/solution.h is the twin.

Its work is a generator, which yields each link that it needs marched, and is sent the result.
"""

from collections.abc import Generator, Sequence
from itertools import count
from math import isnan, nan, sqrt
from typing import NamedTuple, TypeAlias, TypeVar

from gpuprice._pde.core.elementary import exp
from gpuprice._pde.core.mesh import SPARE_NODES
from gpuprice._pde.core.problem import FIELDS, TILT_ROW, Grid
from gpuprice._pricing.common.valuation import ROUNDING, UNDERFLOW
from gpuprice._pricing.vanilla import greeks
from gpuprice._pricing.vanilla.allowances import fitted_size, model_errors, roughness_error
from gpuprice._pricing.vanilla.closed_forms import NO_BOUND, European, european, squared
from gpuprice._pricing.vanilla.contract import Contract
from gpuprice._pricing.vanilla.grids import COARSER_LEVELS, choose_grids, coarser, steps_of
from gpuprice._pricing.vanilla.meshes import (
    PLAIN_TRUNCATION_SHARE,
    Marks,
    horizon_of,
    marks_of,
    place_meshes,
    place_plain_mesh,
)
from gpuprice._pricing.vanilla.periods import (
    MANY_PERIODS,
    Shift,
    find_chances,
    join_into_periods,
    shifted,
    stage_of,
    tilts_of,
)
from gpuprice._pricing.vanilla.probes import Reader, Samples, read_probes, time_value
from gpuprice._pricing.vanilla.rules import Ladder, Rules, Steps, grids
from gpuprice._pricing.vanilla.timeline import Timeline, accrued
from gpuprice._pricing.vanilla.wipe_outs import trace_wipe_outs

# Beyond these the engine declines: spot / strike, the deviation, and the rates or the dividends over the
# life.
_FARTHEST_RATIO, _LEAST_DEVIATION, FARTHEST = 1e13, 1e-7, 30.0
# For the Greeks, the vol moves up by this share of itself, and the forward by at most this share of a
# deviation: only up, because a vol curve may have no forward variance to lose.
_SHIFT = 1e-4
# The rate moves by this, or by enough for rate x maturity to stand clear of rounding.
_RATE_SHIFT, _LEAST_INTEREST_SHIFT = 5e-6, 1e-9
# Plain fitted steps leave small ripples, so derivatives by x come from backward differences on this level.
_WINDOW_LEVEL = 6
# Rounding must not take an error that was accepted over the tolerance.
_MOST_OF_TARGET = 0.999
# A refinement plans for the first share of the modelled error. As the model has just fallen short, it is
# trusted to bring it down only to the second.
_REFINED_SHARE, _TRUSTED_SHARE, _MOST_REFINEMENTS = 0.5, 0.75, 8
# A life is cut short where all the rest of it is worth under this share of the tolerance.
_HORIZON_SHARE = 0.01
# Rho depends on where exercise starts. A grid finds that only if the gain is this many times its error, as it
# may not be hours from expiry. Rho then comes from the fitted grid of this level.
_RESOLVED_GAIN, _RHO_FIT = 100.0, 6
_NO_SHIFT = Shift()


class Link(NamedTuple):
    """One column of a Batch that `is_link`."""

    grid: Grid
    free_boundaries: int
    is_first: bool
    column: list[float]


Result = TypeVar("Result")
Work: TypeAlias = Generator[Link, list[float], Result]


class Declined(Exception):
    """The engine cannot meet the tolerance on this contract, which is left to a more general one."""


class Solution:
    """The results of `work` are the price, its error and, if it `wants_greeks`, the six Greeks.

    With `probes`, which are offsets of log x, they are those of engine.time_values.
    """

    def __init__(
        self, rules: Rules, own: Contract, tol: float, wants_greeks: bool, probes: Sequence[float] = ()
    ) -> None:
        if not (
            own.maturity > 0.0
            and own.strike > 0.0
            and 1 / _FARTHEST_RATIO < own.spot / own.strike < _FARTHEST_RATIO
        ):
            raise Declined
        self.probes, span = probes, (0.0 - min([0.0, *probes]), max([0.0, *probes]))
        self.life, own = own.maturity, own._replace(maturity=horizon_of(own, _HORIZON_SHARE * tol, *span))
        self.rules, self.own, self.tol, self.wants_greeks = rules, own, tol, wants_greeks
        self.line = line = Timeline(own, tol, *span)
        whole, rates = line.whole, line.yields + abs(line.whole.interest)
        if not (whole.variance > squared(_LEAST_DEVIATION) and line.shrink < FARTHEST and rates < FARTHEST):
            raise Declined
        find_chances(own, line)
        self.periods, self.neglected = join_into_periods(rules, own, line)
        if own.maturity < self.life:
            self.neglected += _HORIZON_SHARE * line.target
        self.has_obstacle = any(period.free_boundaries for period in self.periods)
        self._is_plain = len(self.periods) == 1 and not line.has_dividends and not probes
        self.put = self._european(line.x, line.moneyness)
        self._ended: list[float] = []

    def work(self) -> Work[list[float]]:
        """By a closed form where one will do, else on a plain fitted grid, else on the periods' own grids."""
        own, line, periods, put = self.own, self.line, self.periods, self.put
        has_eves = own.is_call and own.is_american and line.has_dividends
        if not (self.has_obstacle or has_eves or line.has_dates or line.cash > 0.0):
            if self.probes:
                return self._european_probes()
            return self._finish(put.bond - put.share, self.neglected, greeks.european_slopes(own, line, put))

        fit, found, size, marks = None, None, 0.0, Marks()
        if own.is_american and not (line.has_dividends or self.probes):
            marks = marks_of(line, len(line.pieces), line.whole)
        if line.moneyness <= marks.perpetual:
            return self._exercised()
        if self._is_plain:
            place_plain_mesh(self.rules, line, marks, self.tol, periods[0])
            size = fitted_size(self.rules, line, marks, periods[0])
            fit, found = yield from self._on_fitted_grid(size)
        else:
            place_meshes(self.rules, own, line, periods, self.tol)
        value, error = found or (yield from self._on_own_grids())
        if self.probes:
            time_values, of_reading = read_probes(line, self._reader(), self.probes)
            return [0.0, error + of_reading, *time_values]
        today = periods[-1]
        if (
            today.free_boundaries
            and greeks.depth_in_contact(line, today.market.variance, *self._last_mesh()) > error
        ):
            return self._exercised()
        slopes = (yield from self._slopes(value, fit, size)) if self.wants_greeks else greeks.Slopes()
        return self._finish(value, error, slopes)

    def _solve(
        self, fit: Steps | None = None, is_coarse: bool = False, shift: Shift = _NO_SHIFT
    ) -> Work[float]:
        """u at today's spot."""
        own, line, handover, values = self.own, self.line, [0.0] * (TILT_ROW - FIELDS), list[float]()
        for period in self.periods:
            steps = fit or steps_of(period, is_coarse)
            nodes = fit.nodes if fit else grids().cells[coarser(period.cell_level, is_coarse)] + SPARE_NODES
            market = period.market if shift is _NO_SHIFT else shifted(own, line, period, shift)
            times = grids().schedules[steps.first :][: steps.steps, 0].tolist()
            tilts = tilts_of(own, line, period, shift, market, times)
            column = [*stage_of(own, line, period, market), *handover, *tilts, *values]
            grid = Grid(nodes, steps.steps, timing=steps.timing)
            self._ended = yield Link(grid, period.free_boundaries, not values, column)
            handover, values = self._ended[: len(handover)], self._ended[len(handover) :]
            if isnan(values[0]):  # The solver failed.
                raise Declined
        if isnan(value := values[int(handover[1])]):
            raise Declined
        return value

    def _last_mesh(self) -> tuple[list[float], int, float]:
        """Its values, the node at today's spot, and its spacing."""
        return self._ended[TILT_ROW - FIELDS :], int(self._ended[1]), self._ended[2]

    def _reader(self) -> Reader:
        return Reader(*self._last_mesh(), self.line.x, self.periods[-1].free_boundaries > 0)

    def _around_spot(self, stride: int) -> list[float]:
        """The last values at today's spot and `stride` nodes to each side, with NaN beyond the mesh."""
        values, origin, _ = self._last_mesh()
        return [
            values[node] if 0 <= node < len(values) else nan
            for node in (origin - stride, origin, origin + stride)
        ]

    def _with_others(self, of_grids: float) -> float | None:
        """The whole error, if it is within the tolerance."""
        truncation_share = PLAIN_TRUNCATION_SHARE if self._is_plain else self.rules.truncation_share
        error = of_grids + self.neglected + truncation_share * self.line.target
        return error if error <= _MOST_OF_TARGET * self.line.target else None

    def _on_fitted_grid(self, size: float) -> Work[tuple[Steps | None, tuple[float, float] | None]]:
        """The grid, the value and its error, unless no such grid meets the tolerance."""
        rules, plain = self.rules, grids().steps[Ladder.PLAIN : Ladder.FREE]
        for fit in plain[1:]:
            by_curves = roughness_error(rules, self.periods[0], starts_sharp=True) / squared(fit.steps)
            if rules.fitted_margin * fit.rms * size + by_curves <= self.line.target:
                partner = plain[fit.coarser]
                coarse, value = (yield from self._solve(partner)), (yield from self._solve(fit))
                seen = abs(value - coarse) * (rules.seen_errors * fit.rms / partner.rms)
                known = size * (rules.known_errors * fit.rms)
                if (error := self._with_others(seen + known + by_curves)) is not None:
                    return fit, (value, error)
        return None, None

    def _on_own_grids(self) -> Work[tuple[float, float]]:
        """The value and its error, which joins the model's with a share of the last change."""
        rules, line, periods = self.rules, self.line, self.periods
        trace_wipe_outs(self.own, periods)
        model_errors(rules, self.own, line, periods)
        for period in periods:
            period.ladder, period.step_level, period.cell_level = Ladder.BACKWARD, 0, COARSER_LEVELS - 1
        modelled = planned = choose_grids(rules, periods, rules.planned_share * line.target / line.inflation)
        if not planned < NO_BOUND:
            raise Declined
        yield from self._solve(is_coarse=True)
        samples = Samples(line, *self._last_mesh()) if self.probes else None
        coarse, value = self._around_spot(1), (yield from self._solve())
        # Two grids can agree at one spot by chance, but hardly at three. The maximum passes over a NaN.
        change = max(
            0.0, *(abs(own - other) for own, other in zip(self._around_spot(2), coarse, strict=True))
        )
        if samples:
            change = samples.change_to(self._reader())
        is_erratic = self.has_obstacle and len(periods) < MANY_PERIODS
        seen = (rules.far_weight if is_erratic else rules.free_far_weight) * change
        for refinements in count(1):
            of_grids = sqrt(squared(seen) + squared(modelled * line.inflation))
            if periods[-1].free_boundaries and not samples:
                of_grids += greeks.overstated(rules.swept_cells_error, line, *self._last_mesh())
            if (error := self._with_others(of_grids)) is not None:
                return value, error
            planned = choose_grids(rules, periods, _REFINED_SHARE * planned)
            if refinements > _MOST_REFINEMENTS or not planned < NO_BOUND:
                break
            earlier, value = value, (yield from self._solve())
            change = samples.change_to(self._reader()) if samples else abs(value - earlier)
            modelled, seen = _TRUSTED_SHARE * modelled, rules.near_weight * change
        raise Declined

    def _slopes(self, value: float, fit: Steps | None, size: float) -> Work[greeks.Slopes]:
        """Vega and rho take a solve each on the price's own grids, whose errors cancel in the differences."""
        own, line, today = self.own, self.line, self.periods[-1]
        if fit:
            today.ladder, today.step_level, today.cell_level = (
                Ladder.BACKWARD,
                _WINDOW_LEVEL,
                _WINDOW_LEVEL - 1,
            )
            yield from self._solve()
        slopes = greeks.differentiate(*self._last_mesh(), line.x, today.free_boundaries > 0)
        if slopes.is_exercised:
            return slopes
        if not value > UNDERFLOW:
            return greeks.Slopes()
        if slopes.is_beside_boundary:
            piece = line.pieces[-1].market
            longer = _SHIFT * today.market.variance / piece.variance
            found = yield from self._solve(shift=Shift(longer=longer))
            slopes.by_time = (found - slopes.value) / (longer * piece.duration)
        vol = _SHIFT * sqrt(line.whole.variance / own.maturity)
        slopes.by_vol = ((yield from self._solve(fit, shift=Shift(vol=vol))) - value) / vol
        finer = grids().steps[Ladder.PLAIN + _RHO_FIT]
        if fit and fit.steps < finer.steps and line.gain < _RESOLVED_GAIN * size * fit.rms:
            fit = finer
            value = yield from self._solve(fit)
        interest = max(_RATE_SHIFT * own.maturity, _LEAST_INTEREST_SHIFT)
        rate = min(_SHIFT * sqrt(line.whole.variance), interest) / own.maturity
        slopes.by_rate = ((yield from self._solve(fit, shift=Shift(rate=rate))) - value) / rate
        return slopes

    def _european(self, x: float, moneyness: float) -> European:
        whole, shrink, is_call = self.line.whole, self.line.shrink, self.own.is_call
        interest = whole.interest + (shrink if is_call else 0.0)
        payout = whole.payout + (0.0 if is_call else shrink)
        return european(x, moneyness, sqrt(whole.variance), interest, payout)

    def _european_probes(self) -> list[float]:
        line, found = self.line, []
        for offset in self.probes:
            put = self._european(x := line.x * exp(offset), line.moneyness + offset)
            found.append(time_value(line, put.bond - put.share, x))
        return [0.0, self.neglected, *found]

    def _european_for_life(self) -> float:
        own, line, life = self.own, self.line, self.life
        rates = accrued(own.rate, own.rates, life), accrued(own.dividend_yield, own.yields, life)
        interest, payout = rates[::-1] if own.is_call else rates
        whole = european(line.x, line.moneyness, sqrt(own.vol * own.vol * life), interest, payout)
        return whole.bond - whole.share

    def _exercised(self) -> list[float]:
        return self._finish(1.0 - self.line.x, 0.0, greeks.payoff_slopes(self.line.x))

    def _finish(self, value: float, error: float, slopes: greeks.Slopes) -> list[float]:
        """The true value lies between `least` and `most`, so holding a value to them can only improve it."""
        own, line, put = self.own, self.line, self.put
        exercised = own.spot - own.strike if own.is_call else own.strike - own.spot
        least, most = 0.0 if line.cash > 0.0 else max(put.bond - put.share, 0.0), line.inflation
        if not line.has_dividends and not line.has_dates:
            most = min(most, least + line.gain * line.inflation)
        held = max(min(value if value > UNDERFLOW else 0.0, most), least)
        if own.maturity < self.life:
            held = max(held, self._european_for_life())
        held *= line.unit
        is_exercised = line.may_exercise_today and exercised > 0.0 and held <= exercised * (1.0 + ROUNDING)
        largest = max(line.x, 1.0) + put.bond + put.share
        results = [
            exercised if is_exercised else held,
            (min(error, most - least) + ROUNDING * largest) * line.unit,
        ]
        if not self.wants_greeks:
            return results
        # A Bermudan's grid knows nothing of today's right to exercise.
        is_forced = is_exercised and not own.is_american
        return results + greeks.in_money(own, line, greeks.payoff_slopes(line.x) if is_forced else slopes)
