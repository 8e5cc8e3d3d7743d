"""Asians in spot and average, as problems in two dimensions. u is price / spot, and x is S / today's spot.

The grid's lines are equally spaced in the running sum Z: the weight so far times the average, or times
its log if it is geometric. Z grows along a path whatever its value, so paths cross the lines in parallel. At
each time the lines cover only the sums that are likely by then.
"""

from functools import partial
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.special import exprel
from gpuprice._book.book import LocalVol
from gpuprice._pde.accuracy.batching import Problems
from gpuprice._pde.core.problem import Advection, Crossing, Grid, Payoff, fields_of
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pricing.asian.averaging import Averaging
from gpuprice._pricing.events.problems import Stages

# The lines reach this many deviations of the sum at this tolerance, and further at smaller ones.
_DEVIATIONS, _DEVIATIONS_TOL = 3.5, 1e-4
# With nothing left to chance, the lines still need a spacing.
_LEAST_WIDTH = 1e-9
# Today's fixing moves with the spot, which the Greeks vary by less than this many deviations.
_WINDOW_REACH = 1.5
# What has no log is raised to these, which are worth nothing: an average, a forward, and what cash leaves.
_LEAST_AVERAGE, _LEAST_FORWARD, _LEAST_LEFT = 1e-300, 1e-30, 1e-3
# Under a local vol, the mesh reaches about this many deviations further than the lines do.
_MESH_MARGIN = 1.5
# An intercept that no payoff makes up for.
_OUT_OF_REACH = -1e30
# A little more than in proportion to time, because paths can cross a narrowing edge at any moment.
_FAN = (0.015, 1.15)


class Formulation:
    """Arrays over `points` are in calendar order: each period's steps and both its ends, and then expiry."""

    def __init__(self, averaging: Averaging, surface: LocalVol | None, tol: float) -> None:
        self.averaging, timeline, self.tol = averaging, averaging.timeline, tol
        never = np.zeros_like(timeline.is_call)
        as_put = timeline._replace(is_call=never, is_american=never, strike=timeline.spot)
        self.stages = Stages(as_put, surface, tol, has_strike=False)
        self.deviations = np.sqrt(_DEVIATIONS**2 + 2.0 * np.log(_DEVIATIONS_TOL / min(tol, _DEVIATIONS_TOL)))
        so_far = averaging.so_far / timeline.spot
        self._past_sum = averaging.past * np.where(
            averaging.is_geometric, np.log(np.maximum(so_far, _LEAST_AVERAGE)), so_far
        )

    def problems(self, vol_shift: Floats | None = None, fixes_today: bool = False) -> Problems:
        """With `fixes_today`, today's fixing stays where it is as the spot moves."""
        advection = Advection.CONTINUOUS if self.averaging.spread.any() else Advection.AT_JUMPS
        rows = partial(self._rows, vol_shift, fixes_today)
        problems = Problems(
            self.stages.table, self.averaging.timeline.periods, True, rows, advection=advection
        )
        local = self.stages.local
        return problems._replace(vols=local.table, is_nodal=not local.table) if local else problems

    def payoff_today(self, x: Floats, rows: Indices | None = None) -> Floats:
        """What exercise pays now, with the spot at x; -inf where it is not allowed."""
        averaging = self.averaging if rows is None else self.averaging.take(rows)
        timeline, past_sum = averaging.timeline, self._past_sum[slice(None) if rows is None else rows]
        weight, geometric = averaging.past + averaging.today, averaging.is_geometric
        mean = (past_sum + averaging.today * np.where(geometric, np.log(x), x)) / weight
        average = np.where(weight > 0.0, np.where(geometric, np.exp(mean), mean), x)
        gain = np.where(averaging.is_floating, x - average, average - timeline.strike / timeline.spot)
        allowed = timeline.may_exercise_today & ((weight > 0.0) | (averaging.spread[0] > 0.0))
        return np.where(allowed, timeline.sign * gain, -np.inf)

    def _rows(
        self, vol_shift: Floats | None, fixes_today: bool, rows: Indices, table: Floats, grid: Grid
    ) -> Floats:
        """The rows of a Batch that follow the stages' fields; see _pde/fd2d/march.py."""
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

        since, span = times[:-1, None], np.diff(times)[:, None]
        back = crossing(
            point[:, 1:],
            point[:, :-1],
            spread * span * np.exp(growth * since) * exprel(growth * span),
            spread * span,
            spread * span * growth * (since + 0.5 * span),
        )

        def payoff(at: Indices, allowed: Mask, x_factor: Any, is_starting: Any) -> Payoff:
            """An average that `is_starting` is the spot."""
            has_average, floating, sign = weight[at] > 0.0, own.is_floating, timeline.sign
            per_weight = 1.0 / np.where(has_average, weight[at], np.inf)
            toward = np.where(floating, -sign, sign) * has_average
            first, step = low[at] * per_weight, spacing[at] * per_weight
            allowed = allowed & (has_average | is_starting)
            return Payoff(
                intercept=np.where(allowed, -sign * timeline.strike / timeline.spot, _OUT_OF_REACH),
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
        # The paths fan out from today's spot during the first period. A local vol may spread them sooner.
        reach = np.ones((grid.stages, grid.steps, 1))
        if not self.stages.local:
            reach[0] = np.minimum(np.sqrt(_FAN[0] + _FAN[1] * (1.0 - since)), 1.0)
        by_step = np.stack(np.broadcast_arrays(*back, *obstacle, reach), axis=2)[::-1]
        stage_rows = np.stack(np.broadcast_arrays(*by_stage), axis=1)[::-1]
        if local := self.stages.local:
            more = local.diffusions(vol_shift, rows, table, grid).reshape(grid.stages, -1, rows.size)
            if local.table:
                stage_rows = np.concatenate([stage_rows, more], axis=1)
            else:
                by_step = np.concatenate([by_step, more.reshape(*by_step.shape[:2], grid.nodes, -1)], axis=2)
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
        reach = np.maximum(stages.spread.rise, stages.spread.fall)[:, rows] / (self.deviations + _MESH_MARGIN)
        variances = (
            np.diff(reach**2, axis=0, prepend=0.0) if stages.local else stages.spread.variance[:, rows]
        )
        weights, variance = by_point(own.spread, own.at_end), by_point(variances, none)
        forward = np.exp(
            np.cumsum(by_point(timeline.carry, np.log(np.maximum(timeline.retained, _LEAST_FORWARD))), axis=0)
        )
        paid = np.minimum(np.cumsum(by_point(none, timeline.cash / timeline.spot) / forward, axis=0), 1.0)

        # The variance of the weighted sum of log x: each shock counts with all the weight that follows it.
        added, so_far = np.cumsum(weights, axis=0), np.cumsum(variance, axis=0)
        shared = np.cumsum(weights * so_far, axis=0)
        swing = self.deviations * np.sqrt(np.cumsum(weights * (2.0 * shared - weights * so_far), axis=0))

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
        stretch = np.exp(self.deviations * np.sqrt(so_far))
        geometric = [
            summed(np.log(forward * np.maximum(1.0 - paid * scale, _LEAST_LEFT)) - drag * so_far)
            + side * swing
            for scale, drag, side in ((stretch, 0.5, -1.0), (1.0 / stretch, 0.0, 1.0))
        ]
        known = self._past_sum[rows] + own.today * ~own.is_geometric
        margin = _WINDOW_REACH * own.today * np.minimum(stages.deviation[0, rows], 1.0) + _LEAST_WIDTH * (
            1.0 + np.abs(known)
        )
        low, high = np.where(own.is_geometric, geometric, arithmetic)
        return own.past + own.today + added, known + low - margin, (high - low + 2.0 * margin) / (lines - 1)
