"""Asians in spot and average, as planar problems. u is price / spot, and x is S / today's spot.

The lines of a plane are equally spaced in the running sum Z: the weight so far times the average, or times
its log if it is geometric. Z grows along a path whatever its value, so paths cross the lines in parallel. At
each time the lines cover only the sums that are likely by then.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import exprel

from gpuprice._arrays import Flags, Floats, Indices
from gpuprice._book.book import LocalVol
from gpuprice._contracts.averaging import Averaging
from gpuprice._contracts.equity_stages import Stages
from gpuprice._pde.batching import Problems
from gpuprice._pde.problem import Crossing, Grid, Payoff, Planar, fields_of
from gpuprice._pde.refine_plane import Request
from gpuprice._pde.schedule import schedule_of

# The share of the tolerance spent on cutting the plane off.
TRUNCATION_SHARE = 0.05
# The lines reach this many deviations of the sum at this tolerance, and further at smaller ones.
_DEVIATIONS, _DEVIATIONS_TOL = 3.5, 1e-4
# With nothing left to chance, the lines still need a spacing.
_LEAST_WIDTH = 1e-9
# Today's fixing moves with the spot, which the Greeks vary by less than this many deviations.
_WINDOW_REACH = 1.5
# A level that no payoff makes up for.
_OUT_OF_REACH = -1e30
# The steps that each period starts with: for one period, for two, and so on.
_STEPS = (32, 24, 16, 12, 12, 8)
_FEWEST_DRIFTING_STEPS = 16
# Cells for each deviation, or each unit of log x if that is less.
_CELLS_PER_SCALE = 10.0
# Kinks from exercise and from dividends are not corrected. They can cost this times spacing^2 / deviation.
_KINK_ERROR = 4e-3
# An American whose average has only just begun, and which is worth less than this many deviations above its
# payoff, is exercised within the last steps. That can cost this times deviation / steps^1.5.
_NEAR_PAYOFF, _YOUTH_ERROR = 0.15, 0.8
# A spot of zero has no log, and the mesh's end stands in for it. That can cost this times the chance of one.
_NO_LOG_ERROR = 0.1


class Plane:
    """Arrays over `points` are in calendar order: each period's steps and both its ends, and then expiry."""

    def __init__(self, averaging: Averaging, surface: LocalVol | None, tol: float) -> None:
        self.averaging, timeline, self._tol = averaging, averaging.timeline, tol
        never = np.zeros_like(timeline.is_call)
        self.stages = Stages(
            timeline._replace(is_call=never, is_american=never, strike=timeline.spot),
            surface,
            tol,
            has_strike=False,
        )
        self._deviations = np.sqrt(_DEVIATIONS**2 + 2.0 * np.log(_DEVIATIONS_TOL / min(tol, _DEVIATIONS_TOL)))
        so_far = averaging.so_far / timeline.spot
        # The log of an average of zero is kept finite, and far enough down to be worth nothing.
        self._past_sum = averaging.past * np.where(
            averaging.is_geometric, np.log(np.maximum(so_far, 1e-300)), so_far
        )

    def problems(self, vol_shift: Floats | None = None, fixes_today: bool = False) -> Problems:
        """With `fixes_today`, today's fixing stays where it is as the spot moves."""
        planar = Planar.DRIFTING if self.averaging.spread.any() else Planar.STEADY
        rows = partial(self._rows, vol_shift, fixes_today)
        return Problems(self.stages.table, self.averaging.timeline.periods, True, rows, planar=planar)

    def request(self) -> Request:
        stages, timeline = self.stages, self.averaging.timeline
        width, scale = stages.stage.below + stages.stage.above, np.minimum(stages.deviation, 1.0)
        kinks = _KINK_ERROR * (width**2 / scale).max(axis=0)
        lost = self.averaging.is_geometric * np.exp(
            -0.5 * np.maximum(stages.wipe_out_distance.min(axis=0), 0.0) ** 2
        )

        payoff, deviation = self.payoff_today(np.ones(kinks.size)), scale[-1]
        is_young = timeline.is_american & (self.averaging.spread[0] > 0.0)
        youth = _YOUTH_ERROR * is_young * deviation * (1.0 - self.averaging.past) ** 8

        def allowances(
            rows: Indices, cells: Indices, steps: Indices, values: Floats
        ) -> tuple[Floats, Floats]:
            premium = (values - payoff[rows]) / (_NEAR_PAYOFF * deviation[rows])
            by_cells = kinks[rows] / cells**2.0 + _NO_LOG_ERROR * lost[rows]
            if stages.local:
                by_cells += stages.local.roughness(rows, stages.table, cells)
            return youth[rows] * np.exp(-(premium**2)) / steps**1.5, by_cells

        steps = _STEPS[min(len(width), len(_STEPS)) - 1]
        return Request(
            problems=self.problems(),
            sides=2 * timeline.is_american,
            cells=_CELLS_PER_SCALE * (width / scale).max(axis=0),
            steps=max(steps, _FEWEST_DRIFTING_STEPS) if self.averaging.spread.any() else steps,
            allowances=allowances,
            target=(1.0 - TRUNCATION_SHARE) * self._tol * np.maximum(timeline.strike / timeline.spot, 1.0),
        )

    def payoff_today(self, x: Floats) -> Floats:
        """What exercise pays now, with the spot at x; -inf where it is not allowed."""
        averaging, timeline = self.averaging, self.averaging.timeline
        weight, geometric = averaging.past + averaging.today, averaging.is_geometric
        mean = (self._past_sum + averaging.today * np.where(geometric, np.log(x), x)) / weight
        average = np.where(weight > 0.0, np.where(geometric, np.exp(mean), mean), x)
        gain = np.where(averaging.is_floating, x - average, average - timeline.strike / timeline.spot)
        allowed = timeline.may_exercise_today & ((weight > 0.0) | (averaging.spread[0] > 0.0))
        return np.where(allowed, timeline.sign * gain, -np.inf)

    def _rows(
        self, vol_shift: Floats | None, fixes_today: bool, rows: Indices, table: Floats, grid: Grid
    ) -> Floats:
        """The rows of a planar Batch that follow the stages' fields; see _pde/plane.py."""
        own, times = self.averaging.take(rows), np.concatenate([[0.0], schedule_of(grid)[:, 0]])
        timeline, geometric = own.timeline, own.is_geometric
        weight, low, spacing = self._lines(own, rows, 1.0 - times[::-1], grid.lines)
        # By period in calendar order, and then by step in the order of the march.
        point = np.arange(grid.stages)[:, None] * times.size + np.arange(times.size)[::-1]
        growth, spread = fields_of(table).growth[::-1, None], own.spread[:, None]

        def crossing(start: Indices, end: Indices, by_x: Any, by_log: Any, offset: Any = 0.0) -> Crossing:
            """Between two points, the sum gains by_x x, or by_log log x + offset."""
            gains = by_x * ~geometric, by_log * geometric, offset * geometric + low[start] - low[end]
            return Crossing._make(part / spacing[end] for part in (spacing[start], *gains))

        def back(count: int) -> Crossing:
            earlier = np.maximum(np.arange(1, times.size) - count, 0)
            since, span = times[earlier, None], (times[1:] - times[earlier])[:, None]
            by_x = spread * span * np.exp(growth * since) * exprel(growth * span)
            return crossing(
                point[:, 1:],
                point[:, earlier],
                by_x,
                spread * span,
                spread * span * growth * (since + 0.5 * span),
            )

        def payoff(at: Indices, allowed: Flags, x_factor: Any, is_starting: Any) -> Payoff:
            """An average that `is_starting` is the spot."""
            has_average, floating, sign = weight[at] > 0.0, own.is_floating, timeline.sign
            per_weight, toward = (
                1.0 / np.where(has_average, weight[at], np.inf),
                np.where(floating, -sign, sign) * has_average,
            )
            first, step = low[at] * per_weight, spacing[at] * per_weight
            allowed = allowed & (has_average | is_starting)
            return Payoff(
                level=np.where(allowed, -sign * timeline.strike / timeline.spot, _OUT_OF_REACH),
                slope=sign * (floating == has_average) * x_factor,
                first=toward * np.where(geometric, np.exp(first), first),
                ratio=np.where(geometric, np.exp(step), 1.0),
                increment=toward * step * ~geometric,
            )

        before, after = point[:, 0], point[:, 0] + 1
        starts = np.vstack([own.spread[1:] > 0.0, np.zeros_like(geometric)])
        by_stage = (
            *payoff(after, timeline.may_exercise | timeline.is_american, 1.0, starts),
            *crossing(before, after, own.at_end, own.at_end),
            *payoff(before, timeline.is_american, 1.0, False),
        )
        obstacle = payoff(point[:, 1:], timeline.is_american, np.exp(growth * times[1:, None]), spread > 0.0)
        by_step = np.stack(np.broadcast_arrays(*back(1), *back(2), *obstacle), axis=2)[::-1]
        if self.stages.local:
            diffusions = self.stages.local.diffusions(vol_shift, rows, table, grid)
            by_step = np.concatenate(
                [by_step, diffusions.reshape(grid.stages, grid.steps, grid.nodes, -1)], axis=2
            )
        stage_rows = np.stack(np.broadcast_arrays(*by_stage), axis=1)[::-1]
        body = np.concatenate([stage_rows, by_step.reshape(grid.stages, -1, rows.size)], axis=1)

        # Today's spot is x e^growth, and the result is read where today's fixing takes the sum.
        moving, first_growth = own.today * (not fixes_today), growth[0, 0]
        fixed = np.where(geometric, moving * first_growth, own.today - moving)
        gains = (
            moving * np.exp(first_growth) * ~geometric,
            moving * geometric,
            self._past_sum[rows] + fixed - low[0],
        )
        return np.vstack(
            [np.zeros(rows.size), *(gain / spacing[0] for gain in gains), body.reshape(-1, rows.size)]
        )

    def _lines(
        self, own: Averaging, rows: Indices, shares: Floats, lines: int
    ) -> tuple[Floats, Floats, Floats]:
        """At each point: the weight so far, the sum on the first line, and the spacing of the lines."""
        timeline, stages, gaps = own.timeline, self.stages, np.diff(shares)[:, None]

        def by_point(within: Floats, at_end: Floats) -> Floats:
            """What comes between each point and the one before it."""
            parts = np.concatenate([within[:, None] * gaps, at_end[:, None]], axis=1)
            return np.vstack([np.zeros(rows.size), parts.reshape(-1, rows.size)])

        none = np.zeros_like(own.spread)
        # A local vol's variance is the one that would spread paths as far.
        reach = np.maximum(stages.spread.rise, stages.spread.fall)[:, rows] / (self._deviations + 1.5)
        variances = (
            np.diff(reach**2, axis=0, prepend=0.0) if stages.local else stages.spread.variance[:, rows]
        )
        weights, variance = by_point(own.spread, own.at_end), by_point(variances, none)
        forward = np.exp(
            np.cumsum(by_point(timeline.carry, np.log(np.maximum(timeline.keep, 1e-30))), axis=0)
        )
        paid = np.minimum(np.cumsum(by_point(none, timeline.cash / timeline.spot) / forward, axis=0), 1.0)

        # The variance of the weighted sum of log x: each shock counts with all the weight that follows it.
        added, so_far = np.cumsum(weights, axis=0), np.cumsum(variance, axis=0)
        shared = np.cumsum(weights * so_far, axis=0)
        swing = self._deviations * np.sqrt(np.cumsum(weights * (2.0 * shared - weights * so_far), axis=0))

        def summed(values: Floats) -> Floats:
            return np.cumsum(weights * values, axis=0)

        # Within a step, the sum takes in the forward of its middle.
        step_carry = by_point(timeline.carry, none)
        forward = forward * exprel(-step_carry)
        factor = np.exp(swing / np.maximum(added, _LEAST_WIDTH))
        arithmetic = [
            np.maximum(summed(forward) * scale - summed(forward * paid), 0.0)
            for scale in (1.0 / factor, factor)
        ]
        stretch = np.exp(self._deviations * np.sqrt(so_far))
        geometric = [
            summed(np.log(forward * np.maximum(1.0 - paid * scale, 1e-3)) - drag * so_far) + side * swing
            for scale, drag, side in ((stretch, 0.5, -1.0), (1.0 / stretch, 0.0, 1.0))
        ]
        known = self._past_sum[rows] + own.today * ~own.is_geometric
        margin = _WINDOW_REACH * own.today * np.minimum(stages.deviation[0, rows], 1.0) + _LEAST_WIDTH * (
            1.0 + np.abs(known)
        )
        low, high = np.where(own.is_geometric, geometric, arithmetic)
        return own.past + own.today + added, known + low - margin, (high - low + 2.0 * margin) / (lines - 1)
