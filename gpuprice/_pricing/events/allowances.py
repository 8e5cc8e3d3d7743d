"""What is known beforehand of a chain of stages: the grid that it needs, and the errors that grids can hide.

Such errors change sign, or come and go, as a grid is refined, so that several grids can agree and all be
wrong. Each constant is a bound on one kind, set on random contracts. bench/allowances.py checks them.
"""

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._pde.accuracy.batching import Request
from gpuprice._pde.accuracy.estimate import layer_width
from gpuprice._pde.accuracy.refinement import TYPICAL_TOL
from gpuprice._pricing.common.timeline import previous, so_far, to_come, total
from gpuprice._pricing.events.problems import TRUNCATION_SHARE, Stages
from gpuprice._pricing.flat.problems import CLOSING_ERROR, DRAG_ERROR, SATURATED_DEVIATION, start_up_error

# The steps that each period is likely to need, for one period, for two, and for more.
_STEPS = (32, 16, 12)
# Cells for each length scale of a mesh, with no free boundary and with one. Fewer steps get fewer cells.
_SMOOTH_CELLS, _BOUNDARY_CELLS, _FULL_STEPS = 10.0, 13.0, 16
# Between two kinks, a mesh's length scale is at most this many of the period's own deviations.
_RESOLVED_PERIOD = 6.0
# Diffusion is smooth in log x over this distance at most, because x itself is not.
_WIDEST_SCALE = 1.0
# Errors that only more cells can reduce are planned to take this share of the tolerance.
_SPACE_SHARE = 0.5
# A local vol's roughness is first judged on this many cells.
_TRIAL_CELLS = 256
# No error is claimed on a wider mesh, where x spans more than 36 powers of ten.
_WIDEST_MESH = 85.0

# A kink's shortest waves die out slowly: this times deviation / steps^6.
_RINGING_ERROR = 150.0
# A normal tail that matters falls by at most this many times its height for each deviation.
_TAIL_SLOPE = 4.0
# A put's boundary returns abruptly, and for large dividends not where the period was cut: this times
# exercise gain x the dividend's share of the strike / steps^2. The part of it whose gap differs from spot to
# spot counts this many times more.
_RETURN_ERROR, _UNCUT_WEIGHT = 0.15, 2.0
# That error stops growing for a dividend above this share of the strike.
_LARGEST_DIVIDEND = 0.3
# Any boundary starts afresh in a new period: this times exercise gain / steps^2.
_RESTART_ERROR = 0.003
# Where the time of return depends on the spot, a small dividend d puts it among the first steps, which
# amplify its error: this times d (e / (d + e))^2, where e is the exercise gain of the first step.
_EARLY_RETURN_ERROR, _FIRST_STEP = 0.7, 1.5
# A moving mesh misses exercise in the layer at the boundary, until a step moves it by less than the layer's
# width: this times that width x the chance to be in it.
_LAYER_ERROR = 0.1
# These multiply spacing^2 / deviation. A kink is still sharp when its period ends, where there is a second
# kink or none; a dividend takes the whole spot, or carries it across an absorbing level.
_KINKS_ERROR, _SHARP_ERROR, _JUMP_ERROR = 0.01, 0.002, 0.05
# The chance that cash takes the whole spot falls as exp(-this z^2): below a normal's half, as z is rough.
_WIPE_OUT_TAIL = 0.4
# Just before a dividend, a put's value drops by that dividend at an absorbing level. The first steps
# overshoot such a cliff, and the obstacle clips that: this times dividend x (the period's share of the
# variance so far) / steps^2.
_CLIFF_ERROR = 1.0
# Diffusion that the stencil adds costs this times deviation x the log of its ratio to the true one.
_ADDED_DIFFUSION_ERROR = 0.25


def request(stages: Stages, tol: float) -> Request:
    timeline, stage, problems = stages.timeline, stages.stage, stages.problems()
    allowance = _Allowance(stages)
    # All periods smooth out what one gets wrong, unless absorption or a local vol shapes the solution anew.
    deviation = stages.deviation if problems.varying else stages.deviation[-1]
    scale = np.minimum(deviation, np.where(stages.moving, _WIDEST_SCALE, layer_width(stage)))
    scale = np.where(allowance.between_kinks, np.minimum(scale, _RESOLVED_PERIOD * allowance.own), scale)
    has_obstacle = np.asarray(stages.has_obstacle.any(axis=0))
    # With no negative yield, u - g rises with x, so that the contact set can only start at the bottom.
    two_boundaries = (timeline.payout < 0.0).any(axis=0) | (stage.absorbing_end != 0.0).any(axis=0)
    cells = np.where(has_obstacle, _BOUNDARY_CELLS, _SMOOTH_CELLS) * (allowance.width / scale).max(axis=0)
    steps = _STEPS[min(len(scale), len(_STEPS)) - 1]
    cells *= min(steps / _FULL_STEPS, 1.0)
    target = np.maximum(timeline.spot, timeline.strike) / stages.unit
    return Request(
        problems=problems,
        free_boundaries=has_obstacle * (1 + two_boundaries),
        cells=np.fmax(
            cells, np.sqrt(allowance.by_cells_alone() / (_SPACE_SHARE * max(tol, TYPICAL_TOL) * target))
        ),
        steps=steps,
        allowance=allowance,
        is_smooth=~has_obstacle & (not problems.varying),
        target=(1.0 - TRUNCATION_SHARE) * tol * target,
    )


class _Allowance:
    """Arrays are by period, in calendar order. A period's kink, if it has one, is at its end."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        stage, variance, deviation = stages.stage, stages.spread.variance, stages.deviation
        self.width = (stage.below + stage.above) * (stages.timeline.duration > 0.0)
        self.own = np.sqrt(variance)
        kinked = stage.payoff_intercept > 0.0
        self.between_kinks = np.zeros_like(kinked)
        self.between_kinks[1:] = kinked[1:] & kinked[:-1]
        self._sharp = np.where(self.between_kinks, _KINKS_ERROR, _SHARP_ERROR) / deviation

        # After short periods, the payoff's kink is nearly new. Earlier periods then smooth each error out.
        self._since_kink = np.where(kinked, self.own, np.sqrt(to_come(variance)))
        freshness = (self.own / self._since_kink) ** 2
        felt = freshness * self.own / deviation
        self._ringing = total(
            _RINGING_ERROR
            * np.minimum(self.own, SATURATED_DEVIATION)
            * (felt * felt * felt) ** 2
            * self._kink_sizes()
        )
        self._exercise_gain = np.maximum(np.maximum(stages.interest, stages.carry), 0.0) * stages.has_obstacle
        self._uncut = self._uncut_dividends()
        self._by_steps = total(self._step_errors(felt))
        self._by_cells = total(_JUMP_ERROR * self._jump_kinks() * self.width**2 / deviation)

        self._is_layered, self._is_absorbing = stages.has_obstacle & stages.moving, stage.absorbing_end != 0.0
        self._too_wide = np.where((self.width > _WIDEST_MESH).any(axis=0), np.inf, 0.0)

    def __call__(self, rows: Indices, cells: Indices, steps: int) -> Floats:
        stages = self._stages

        def own(field: Floats) -> Floats:
            return field.take(rows, axis=1)

        spacing = own(self.width) / cells
        sharpness = (spacing / own(self._since_kink) - 0.5).clip(0.0, 1.0)
        by_period = own(self._sharp) * (spacing * spacing) * sharpness
        # Most books have no use for the rest.
        if self._is_layered.any():
            by_period += own(self._layer_errors(steps))
        if self._is_absorbing.any():
            peclet = own(np.where(self._is_absorbing, np.abs(stages.carry) / stages.spread.variance, 0.0))
            by_period += _ADDED_DIFFUSION_ERROR * own(self.own) * np.log(np.maximum(peclet * spacing, 1.0))
        if self._uncut.any():
            first, dividend = own(self._exercise_gain) * (_FIRST_STEP / steps**2), own(self._uncut)
            by_period += _EARLY_RETURN_ERROR * dividend * np.fmax(first / (dividend + first), 0.0) ** 2
        error = total(by_period) + self._ringing[rows] / float(steps) ** 6
        error += self._by_steps[rows] / steps**2 + self._by_cells[rows] / cells**2
        if stages.local:
            error += stages.local.roughness(rows, stages.table, cells)
        return np.asarray(error * stages.inflation[rows] + self._too_wide[rows])

    def by_cells_alone(self) -> Floats:
        """The part that falls as 1 / cells^2 whatever the steps, times cells^2."""
        stages, rows = self._stages, np.arange(self._by_cells.size)
        if not stages.local:
            return self._by_cells
        return (
            self._by_cells
            + stages.local.roughness(rows, stages.table, np.full(rows.size, _TRIAL_CELLS)) * _TRIAL_CELLS**2
        )

    def _layer_errors(self, steps: int) -> Floats:
        stages, speed = self._stages, np.abs(self._stages.carry)
        layer = stages.spread.variance / speed
        chance = np.fmin(layer / previous(stages.deviation, layer[0]), 1.0)
        errors = _LAYER_ERROR * layer * chance / (1.0 + steps * layer / speed) ** 2
        return np.where(self._is_layered, errors, 0.0)

    def _step_errors(self, felt: Floats) -> Floats:
        """Those of flat/problems.py, and a boundary's return. They fall as 1 / steps^2."""
        stages, timeline, gain = self._stages, self._stages.timeline, self._exercise_gain
        dividend = np.where(
            timeline.is_call,
            0.0,
            np.minimum(stages.stage.jump_amount + 1.0 - timeline.retained, _LARGEST_DIVIDEND),
        )
        largest_to_come = to_come(
            dividend + _UNCUT_WEIGHT * np.minimum(self._uncut, _LARGEST_DIVIDEND), np.maximum
        )
        dragged = np.maximum(np.abs(stages.carry) - stages.deviation, 0.0) ** 2 / stages.deviation
        return np.asarray(
            start_up_error(self.own, gain) * felt
            + gain * (_RETURN_ERROR * largest_to_come + CLOSING_ERROR * (stages.interest < 0.0))
            + _RESTART_ERROR * gain * (self.own / stages.deviation) * (timeline.end < timeline.end[-1])
            + _CLIFF_ERROR * self._cliffs() * (self.own / stages.deviation) ** 2
            + DRAG_ERROR * dragged * ~stages.moving
            + np.abs(stages.interest * stages.stage.growth) * stages.has_obstacle
        )

    def _cliffs(self) -> Floats:
        """The height of each dividend's cliff at an absorbing level, times about the chance to be near it."""
        stages, timeline = self._stages, self._stages.timeline
        is_clipped = (stages.stage.absorbing_end != 0.0) & stages.has_obstacle & ~timeline.is_call
        if not is_clipped.any():
            return np.zeros_like(self.own)
        level = timeline.absorb_at / stages.strike
        drop = stages.stage.jump_amount + (1.0 - timeline.retained) * level
        # By now the forward has moved toward the level by at most this, in log x.
        moved = so_far(np.abs(stages.carry) + drop / np.minimum(level, np.exp(stages.moneyness)))
        distance = (np.abs(np.log(level) - stages.moneyness) - moved) / stages.deviation - stages.deviation
        chance = 1.0 if stages.local else np.exp(-_WIPE_OUT_TAIL * np.maximum(distance - 1.0, 0.0) ** 2)
        return np.where(is_clipped, np.minimum(drop, 1.0 - level + drop).clip(0.0, 1.0) * chance, 0.0)

    def _kink_sizes(self) -> Floats:
        """The most that the slope jumps at each period's end, where a call may be exercised for a dividend.

        What holding on is worth fades with the spot as a normal tail does, so its slope is bounded where it
        equals the dividend.
        """
        stages, timeline = self._stages, self._stages.timeline
        sizes = np.ones_like(self.own)
        is_for_dividend = (
            timeline.is_call & timeline.is_american & ~stages.has_obstacle[1:] & (timeline.duration[1:] > 0.0)
        )
        dividend = stages.stage.weight_slope[:-1] + 1.0 - timeline.retained[:-1]
        sizes[:-1] = np.where(is_for_dividend, np.fmin(_TAIL_SLOPE * dividend / self.own[1:], 1.0), 1.0)
        return sizes

    def _uncut_dividends(self) -> Floats:
        """For a put's period, the part of its next dividend whose gap differs from spot to spot."""
        timeline = self._stages.timeline
        with_yield = np.fmin(np.abs(timeline.payout / timeline.interest), 1.0) * (timeline.payout != 0.0)
        sizes = np.where(
            timeline.is_call, 0.0, 1.0 - timeline.retained + self._stages.stage.jump_amount * with_yield
        )
        # Only the period of the dividend, and the one that the gap's cut parted from it, can hold the return.
        sizes[:-1] = np.where(timeline.has_dividend[:-1], sizes[:-1], sizes[1:])
        return sizes

    def _jump_kinks(self) -> Floats:
        """The size of each dividend's uncorrected kink, times about the chance to be near it."""
        stages, timeline = self._stages, self._stages.timeline
        kinks = np.minimum(stages.stage.jump_amount, 1.0) * np.exp(
            -_WIPE_OUT_TAIL * stages.wipe_out_distance**2
        )
        # The payoff beyond an absorbing level and the value inside it can slope opposite ways.
        absorbs = stages.stage.absorbing_end != 0.0
        absorbs[:-1] |= absorbs[1:]
        return np.asarray(kinks + 2.0 * (absorbs & timeline.has_dividend))
