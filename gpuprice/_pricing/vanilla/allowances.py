"""A model of each period's error on any grid. kernels/vanilla/allowances.h is the twin.

Errors at a free boundary change sign from grid to grid, so two grids can agree and both be wrong. The model
therefore carries the estimate, and the grids' difference only adds to it. Each term is the size that its
cause must have by dimensional analysis, times a constant from rules.py. With s the period's own deviation and
d the one from today to its end, earlier periods spread an error out, and leave the share `felt` = s / d.
"""

from dataclasses import dataclass
from math import sqrt

from gpuprice._pde.core.elementary import exp
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pricing.vanilla.closed_forms import NO_BOUND, squared
from gpuprice._pricing.vanilla.contract import Contract
from gpuprice._pricing.vanilla.meshes import LONG_LIFE_PERIODS, Marks
from gpuprice._pricing.vanilla.periods import CHANCE_WEIGHT, FELT_WIPE_OUT, Allowance, Period
from gpuprice._pricing.vanilla.rules import Rules, Steps
from gpuprice._pricing.vanilla.timeline import Market, Timeline
from gpuprice._pricing.vanilla.wipe_outs import wiping_share

# The plain fitted grids are for puts below these: rate x life, deviation, the forward's move in deviations,
# and the mesh's width in length scales. bench/fit_steps.py fits and checks them on such puts.
_FITTED_INTEREST, _FITTED_DEVIATION, _FITTED_SPEED, _FITTED_SCALES = 1.0, 2.0, 2.0, 12.0
# Their error grows with the square of the forward's move, and of a width beyond the usual one.
_FITTED_DRIFT_WEIGHT, _USUAL_SCALES = 2.0, 5.3
# It has three rare peaks. One is for a spot well above the strike, to which the drift drags the kink. One is
# for a spot beside today's boundary, which lies about the cube root of deviation / gain below the onset of
# exercise, in deviations. And one is for a spot within a deviation of that onset, where a large gain starts
# the boundary.
_DRAG_WEIGHT = 1.3
_BOUNDARY_TOP, _BOUNDARY_CUBE, _BOUNDARY_WEIGHT = 0.3, 0.33, 1.4
_ONSET_WEIGHT, _MOST_BY_ONSET = 1.2, 0.7
# The same limits for the steps that are fitted to links, and the weights in their sizes: bench/fit_links.py.
_USUAL_DEVIATION, _USUAL_INTEREST, _USUAL_SPEED = 0.7, 0.1, 0.6
_KINKED_GAIN_WEIGHT, _SMOOTH_WEIGHT, _SPEED_WEIGHT = 3.0, 0.05, 0.2
# A kink is as good as new until it has had this share of a period's variance.
_FRESH_KINK = 0.16
# Past this deviation a put is worth most of its strike, and errors of the first steps grow no more.
_SATURATED_DEVIATION = 2.0
# The first step must spread a kink across a cell, or the obstacle clips the kink's correction. It does while
# a cell is at most this times s / steps: for backward differences, and for fitted steps.
_RESOLVED_KINK, _COARSEST_KINK = 2.3, 4.0
# The first step takes about this share of a period, over the square of the number of steps.
_FIRST_STEP = 1.5
# From a smooth start, this many fitted steps or more are no worse than as many backward differences, whose
# first steps amplify the erratic error at a boundary.
_FEWEST_DAMPED = 12
# Steps that grow from a short start resolve a fast decay, whose error is then this times its square.
_GRADED_DECAY = 30.0
# A mesh samples a kink as if it were sharp once a cell is this many times the kink's width.
_ALIASED_KINK = 3.0
# Before a dividend, a call's slope jumps by at most this times dividend / deviation, as what waiting is worth
# fades like a normal tail; and by this much more, for the yield.
_TAIL_SLOPE, _LEAST_KINK = 3.0, 0.05
# The chance to come back from z deviations falls as exp(-this z^2): below a normal's half, as the errors
# reach above the strike. A weight near 1 is not worth finding, and the model holds only on grids fine enough
# for the last.
_ESCAPE_WEIGHT, _LEAST_FADING, _LEAST_WEIGHT = 0.3, 0.1, 0.003
# A sweeping boundary is felt about as far as it moves in the last of 64 steps. Its layer is resolved once a
# step moves it by about the layer's thickness.
_SWEPT_REACH, _SWEPT_STEPS = 0.04, 1.6
# A mesh resolves a wipe-out's kink once that has had the variance of a cell's area over this.
_SMOOTHED_WIPE_OUT = 4.0
# Steps that grow as squares lose half of the stencil's mass when a cell's area is this times their mean
# variance.
_UNCUT_AREA = 10.0


def _fifth_power(x: float) -> float:
    return squared(squared(x)) * x


def _layer_width(market: Market) -> float:
    """The steady solution falls as exp(-rate z), and is smooth over 2 / rate. The obstacle is over 1."""
    drift = market.carry - 0.5 * market.variance
    root = sqrt(drift * drift + 2.0 * market.variance * max(market.interest, 0.0))
    return 2.0 / max((drift + root) / market.variance, 2.0)


def _beside_boundary(pull: float, height: float) -> float:
    """What a spot at this `height` above the onset of exercise adds to an error, for lying near the boundary.

    `pull` is the gain. Both are in deviations.
    """
    depth = max(_BOUNDARY_TOP - height, 0.0)
    today = squared(min(pull * (depth * depth * depth) * (1.0 / _BOUNDARY_CUBE), 1.0))
    return _BOUNDARY_WEIGHT * today + (min(_ONSET_WEIGHT * pull, _MOST_BY_ONSET) if height < 1.0 else 0.0)


def fitted_size(rules: Rules, line: Timeline, marks: Marks, period: Period) -> float:
    """What the error of a plain fitted grid is proportional to. It is huge for an unusual put."""
    market, deviation, speed = period.market, period.deviation, abs(period.market.carry)
    scales = (period.below + period.above) / min(deviation, _layer_width(market))
    is_usual = (
        period.free_boundaries == 1 and market.interest < _FITTED_INTEREST and deviation < _FITTED_DEVIATION
    )
    if not (is_usual and speed < _FITTED_SPEED * deviation and scales < _FITTED_SCALES):
        return NO_BOUND
    size = deviation + period.gain + _FITTED_DRIFT_WEIGHT * speed * speed / deviation
    drift = market.carry - 0.5 * market.variance
    drag = max(-drift / deviation, 0.0) if line.moneyness > deviation else 0.0
    pull, height = period.gain / deviation, (line.moneyness - marks.onset) / deviation
    peak = 1.0 + _DRAG_WEIGHT * drag * drag + _beside_boundary(pull, height)
    size *= squared(max(scales * (1.0 / _USUAL_SCALES), 1.0))
    return size * peak * (1.0 + rules.long_life_weight * market.variance)


def roughness_error(rules: Rules, period: Period, starts_sharp: bool) -> float:
    """What the curves add to the error of fitted steps, times the square of their number."""
    early = rules.early_curve_error * period.early_roughness if starts_sharp else 0.0
    return rules.curve_fit_error * period.roughness + early


@dataclass(slots=True)
class _Legacy:
    """What the periods nearer to expiry have left in the values that a period starts from.

    Attributes:
        since_kink: The variance that has smoothed the last kink, with more for a small kink.
        since_event: The same, whatever the kink's size.
        unsettled: The part of a put's dividends whose gap ends at a different time for each x, because of a
            yield, or because the spot may not cover them.
        curvature: The jump of the second derivative at the last free boundary, which reaches
            `curvature_reach` in log x, and which the variance `curvature_age` has smoothed.
    """

    since_kink: float = 0.0
    since_event: float = 0.0
    unsettled: float = 0.0
    curvature: float = 0.0
    curvature_reach: float = 0.0
    curvature_age: float = 0.0


def _add_kink(rules: Rules, period: Period, size: float, age: float, terms: Allowance) -> None:
    """Adds the errors from a kink of this `size`, which a variance of `age` has smoothed.

    A fourth-order step errs by the fifth power of its `pace`: the period's share of all the smoothing. A
    chance to exercise, in this period or before it, `cut`s that smoothing short.
    """
    market, variance, deviation = period.market, period.market.variance, period.deviation
    drift = abs((0.0 if period.is_moving else market.carry) - 0.5 * variance)
    whole = deviation * deviation + age
    cut = variance + (0.0 if period.free_boundaries else period.until) + age
    smooth, share, cut_size = sqrt(whole), variance / cut, min(cut / deviation, sqrt(cut), 1.0)
    pace = variance / whole + rules.drift_weight * drift / smooth
    by_cut = rules.cut_error * cut_size * _fifth_power(share)
    terms.by_steps_4 += size * (min(smooth, 1.0) * _fifth_power(pace) + by_cut)
    by_fit = (
        variance / deviation * share * share if period.free_boundaries else cut_size * share * sqrt(share)
    )
    terms.by_fit += size * by_fit

    scale = min(smooth, _layer_width(market) if period.free_boundaries and not period.is_moving else 1.0)
    passage = min((variance + drift * scale) / (scale * scale), 1.0 + drift / scale)
    if age == 0.0:
        sampling = (rules.held_kink_error if period.free_boundaries else rules.kink_error) / variance
        stencil = rules.held_stencil_error if period.free_boundaries else rules.kinked_stencil_error
    else:
        unheld = rules.crossing_error if period.is_kinked else rules.interpolation_error
        sampling, stencil = (
            (rules.resampling_error if period.free_boundaries else unheld) / age,
            rules.stencil_error,
        )
    terms.by_area_2 += size * (stencil * passage / (scale * scale * scale) + sampling / deviation)


def _felt_gain(period: Period) -> float:
    return period.gain * min(CHANCE_WEIGHT * period.exercise_chance, 1.0)


def _allowance_of(rules: Rules, period: Period, kink: float, legacy: _Legacy) -> Allowance:
    market, variance, deviation = period.market, period.market.variance, period.deviation
    spread, terms = sqrt(variance), Allowance()
    if period.is_kinked:
        _add_kink(rules, period, kink, 0.0, terms)
    if period.first:
        _add_kink(rules, period, 1.0, legacy.since_kink, terms)
    terms.starts_sharp = period.is_kinked or legacy.since_event < _FRESH_KINK * variance
    terms.since, terms.aliasing = (
        legacy.since_event,
        rules.aliasing_error / deviation if period.first else 0.0,
    )
    # Where cash takes the whole spot there is a kink that nothing corrects.
    terms.by_area = rules.wipe_out_error * period.wipe_out / deviation
    terms.older_wipe_out = rules.wipe_out_error * period.older_wipe_out / deviation
    wiped_out = period.wipe_out + (
        period.older_wipe_out if period.older_age < _FRESH_KINK * variance else 0.0
    )
    if wiped_out > FELT_WIPE_OUT:
        _add_kink(rules, period, wiped_out, 0.0, terms)

    # The second derivative jumps where the last free boundary ended. A boundary that goes on keeps that jump.
    settled = min(_felt_gain(period) / variance, legacy.curvature) if period.free_boundaries else 0.0
    reach, young = min(legacy.curvature_reach / spread, 1.0), variance / (variance + legacy.curvature_age)
    jump = (legacy.curvature - settled) * variance * (spread / deviation)
    jump = jump * (reach * reach * reach) * (young * young * young)
    terms.curvature = rules.curvature_error * legacy.curvature / deviation
    terms.curvature_age = legacy.curvature_age

    decay = max(abs(market.interest), 0.0 if period.is_moving else abs(market.payout))
    by_decay = min(_fifth_power(decay), _GRADED_DECAY * decay * decay if period.free_boundaries else NO_BOUND)
    by_scheme = rules.backward_error if period.free_boundaries else rules.block_error
    terms.by_steps_4 = by_scheme * (terms.by_steps_4 + by_decay + rules.jump_weight * jump)
    terms.by_fit += rules.jump_weight * jump + wiped_out * variance / deviation
    is_usual = (
        spread < _USUAL_DEVIATION and abs(market.interest) < _USUAL_INTEREST and wiped_out <= FELT_WIPE_OUT
    )
    if period.free_boundaries:
        _add_free_boundary(rules, period, kink, wiped_out, legacy, is_usual, terms)
    else:
        terms.by_fit = rules.free_fit_error * (terms.by_fit + abs(market.interest)) if is_usual else NO_BOUND
    return terms


def _add_free_boundary(
    rules: Rules,
    period: Period,
    kink: float,
    wiped_out: float,
    legacy: _Legacy,
    is_usual: bool,
    terms: Allowance,
) -> None:
    market, variance, deviation = period.market, period.market.variance, period.deviation
    spread, speed, gain = sqrt(variance), abs(market.carry), _felt_gain(period)
    felt = spread / deviation
    # A boundary that returns at a different time for each x sweeps across the mesh faster than it can settle.
    sweep = rules.sweep_weight * min(legacy.unsettled, gain) * felt * felt
    is_usual &= (
        not period.is_moving and max(speed, period.gain) < _USUAL_SPEED * spread and market.interest >= 0.0
    )
    # Steps that were fitted to a kink go far wrong on one that has been smoothed a little.
    if not is_usual or (terms.starts_sharp and not period.is_kinked):
        terms.by_fit = NO_BOUND
    elif terms.starts_sharp:
        terms.by_fit = rules.kinked_fit_error * (terms.by_fit + _KINKED_GAIN_WEIGHT * felt * period.gain)
    else:
        by_boundary = felt * (period.gain + sweep + _SPEED_WEIGHT * speed + wiped_out * spread)
        terms.by_fit = rules.smooth_fit_error * (_SMOOTH_WEIGHT * terms.by_fit + by_boundary)
    terms.prefers_fit = is_usual and not terms.starts_sharp
    terms.beside_fit = felt * roughness_error(rules, period, terms.starts_sharp)

    # The first steps cannot resolve a boundary as it leaves a kink, or as it starts afresh.
    fresh = variance / (variance + legacy.since_event) if period.first else 1.0
    saturated, sharp = min(spread, _SATURATED_DEVIATION), max(kink, fresh * fresh)
    start_up = saturated * sqrt(sqrt(min(gain / saturated, 1.0)))
    starting = rules.start_up_error * start_up * sharp + rules.restart_error * gain
    terms.by_steps_2 = felt * (starting + rules.curve_error * period.roughness + rules.return_error * sweep)
    if terms.starts_sharp:
        terms.by_steps_2 += rules.early_curve_error * felt * period.early_roughness
    if wiped_out > FELT_WIPE_OUT:  # The boundary sweeps up from a spot of zero.
        terms.by_steps_2 += rules.return_error * gain * felt
    if market.interest < 0.0:  # Two boundaries can meet between steps.
        terms.by_steps_2 += rules.closing_error * gain * felt
    reach = min(deviation, 1.0 if period.is_moving else _layer_width(market))
    terms.boundary = rules.boundary_error * (gain + sweep) / reach
    terms.felt, terms.unsettled = felt, legacy.unsettled
    terms.first_gain = (_FIRST_STEP + rules.matched_steps * sharp) * gain
    returning = rules.early_return_error * (1.0 + rules.sharp_return_weight * sharp)
    terms.early_return = returning * felt * legacy.unsettled
    # The next link interpolates across the boundary, and only the variance `before` this one smooths that.
    terms.before = max(deviation * deviation - variance, 0.0)
    terms.interpolation = rules.handover_error * gain if terms.before > 0.0 else 0.0
    terms.clipping = rules.clipping_error * sharp / deviation if terms.starts_sharp else 0.0
    if period.is_moving:
        # The best time to exercise falls between steps. And exercise in the layer at the boundary is missed,
        # until a step moves the mesh by less than the layer's thickness.
        terms.boundary *= rules.moving_boundary_weight
        thickness = variance / max(speed, NEGLIGIBLE)
        terms.by_steps_2 += rules.between_steps_error * abs(market.interest) * speed
        if market.carry > 0.0:
            terms.layer = rules.layer_error * thickness * min(thickness / deviation, 1.0)
        terms.layer_steps = thickness / max(speed, NEGLIGIBLE)


def _add_nearness(rules: Rules, period: Period, beside: float) -> None:
    """A spot `beside` the boundary sees the second derivative's jump there, which nothing smooths."""
    terms = period.allowance
    gain = beside * _felt_gain(period) * squared(terms.felt * terms.felt)
    terms.by_steps_2 += rules.beside_steps_error * gain
    terms.by_area += rules.beside_cells_error * gain / period.market.variance
    terms.interpolation *= 1.0 + rules.beside_handover_weight * beside
    terms.is_beside = beside > 1.0


def _add_swept_layer(rules: Rules, line: Timeline, today: Period) -> None:
    """Ahead of a dividend, the boundary reaches the x at which the interest just pays for waiting.

    The time value there is a layer, as thick as the variance over the boundary's speed.
    """
    terms, market = today.allowance, today.market
    waiting = terms.unsettled + market.payout
    if not (terms.unsettled > 0.0 and waiting > 0.0 and market.interest > 0.0):
        return
    x = market.interest / waiting
    distance = max(line.least_x / x - 1.0, 1.0 - line.x * exp(line.above) / x, 0.0)
    pull, thickness = x * terms.unsettled, market.variance * min(terms.unsettled / waiting, 1.0)
    near = 1.0 / (1.0 + squared(squared(distance / (_SWEPT_REACH + thickness)))) if x < 1.0 else 0.0
    terms.layer += rules.swept_steps_error * near * pull * thickness
    terms.layer_steps = _SWEPT_STEPS * thickness
    terms.by_area += rules.swept_cells_error * near * pull / market.variance


def _weigh_periods(own: Contract, line: Timeline, periods: list[Period]) -> None:
    """A distant period's error is discounted, and is hardly felt once the forward is far from the strike."""
    per_cash = 1.0 / (own.strike * min(line.least_x, 1.0))
    interest, variance, height = 0.0, 0.0, min(line.lowest, 0.0)
    for period in reversed(periods):
        market, event = period.market, period.event
        fading = interest + (_ESCAPE_WEIGHT * height * height / variance if height > 0.0 else 0.0)
        period.allowance.weight = max(exp(-fading), _LEAST_WEIGHT) if fading > _LEAST_FADING else 1.0
        interest, variance = interest + max(market.interest, 0.0), variance + market.variance
        height += market.carry - 0.5 * market.variance
        if not own.is_call:
            height -= (1.0 - event.retained + event.cash * per_cash) / event.retained


def model_errors(rules: Rules, own: Contract, line: Timeline, periods: list[Period]) -> None:
    legacy, deviation = _Legacy(), periods[0].deviation
    beside = _beside_boundary(line.gain / deviation, line.lowest / deviation)
    is_long, wiping = len(periods) >= LONG_LIFE_PERIODS, wiping_share(len(periods))
    for period in periods:
        market, event, cash = period.market, period.event, period.event.cash / own.strike
        if not own.is_call and event.has_dividend:
            with_yield = abs(market.payout) / max(abs(market.interest), NEGLIGIBLE)
            legacy.unsettled += (
                1.0 - event.retained + cash * min(with_yield + wiping * period.wipe_out_chance, 1.0)
            )
        if cash > 0.0:  # Taking cash off the spot steepens the values, as if they were younger.
            legacy.since_kink /= squared(1.0 + rules.leverage_weight * cash * (1.0 + legacy.since_kink))
        kink = float(period.is_kinked)
        if period.is_kinked and not event.may_exercise:
            kink = min(
                _LEAST_KINK + _TAIL_SLOPE * (cash + 1.0 - event.retained) / sqrt(legacy.since_event), 1.0
            )
        in_gap = line.pieces[period.first].in_gap
        if in_gap and is_long:  # Only those that the next dividend wipes out meet the boundary.
            period.exercise_chance = wiping * min(period.exercise_chance, 1.0 / CHANCE_WEIGHT)
        period.allowance = _allowance_of(rules, period, kink, legacy)
        if period.free_boundaries:
            _add_nearness(rules, period, beside)
        if is_long:
            smooth = min(sqrt(squared(period.deviation) + legacy.since_kink), 1.0)
            period.allowance.cut_mass = rules.cut_mass_error * market.variance / (smooth * smooth * smooth)

        legacy.since_kink += market.variance
        if period.is_kinked:
            legacy.since_kink = min(legacy.since_kink, market.variance / sqrt(kink))
        legacy.since_event = (0.0 if period.is_kinked else legacy.since_event) + market.variance
        if not in_gap:
            legacy.unsettled = max(legacy.unsettled - period.gain, 0.0)
        legacy.curvature_age += market.variance
        if period.free_boundaries:
            legacy.curvature, legacy.curvature_age = _felt_gain(period) / market.variance, 0.0
            legacy.curvature_reach = sqrt(legacy.since_event)
    if periods[-1].free_boundaries and not periods[-1].is_moving:
        _add_swept_layer(rules, line, periods[-1])
    _weigh_periods(own, line, periods)


def time_error(period: Period, schedule: Steps) -> float:
    terms, steps = period.allowance, schedule.steps
    per_square = 1.0 / (steps * steps)
    unfitted = terms.by_steps_2 + terms.by_steps_4 * per_square
    error = (
        terms.by_fit * schedule.rms + terms.beside_fit * per_square
        if schedule.rms > 0.0
        else unfitted * per_square
    )
    if schedule.rms > 0.0 and terms.prefers_fit and steps >= _FEWEST_DAMPED:
        error = min(error, (unfitted + terms.beside_fit) * per_square)
    if terms.unsettled > 0.0:  # A boundary that returns within the first step is missed by it.
        first = terms.first_gain * per_square
        error += terms.early_return * squared(first / (terms.unsettled + first))
    return error + terms.layer / squared(1.0 + steps * terms.layer_steps) if terms.layer > 0.0 else error


def space_error(period: Period, schedule: Steps, cells: float) -> float:
    terms, spacing = period.allowance, (period.below + period.above) / cells
    area = spacing * spacing
    per_area = 1.0 / area
    aliased = 1.0 / (1.0 + squared(squared(_ALIASED_KINK * _ALIASED_KINK * terms.since * per_area)))
    unresolved = 1.0 / squared(1.0 + terms.curvature_age * per_area)
    error = terms.by_area_2 * area + terms.by_area + terms.aliasing * aliased
    if terms.older_wipe_out > 0.0:
        error += terms.older_wipe_out / squared(1.0 + _SMOOTHED_WIPE_OUT * period.older_age * per_area)
    if terms.cut_mass > 0.0:
        cut = squared(area * schedule.steps)
        error += terms.cut_mass * cut / (cut + squared(_UNCUT_AREA * period.market.variance))
    error = (error + terms.curvature * spacing * unresolved) * area
    if not period.free_boundaries:
        return error
    variance = period.market.variance
    resolved = (_COARSEST_KINK if schedule.rms > 0.0 else _RESOLVED_KINK) / schedule.steps
    error += terms.clipping * max(1.0 - squared(resolved) * variance * per_area, 0.0) * area
    at_boundary = terms.boundary * spacing + terms.interpolation / sqrt(1.0 + terms.before * per_area)
    return error + min(area / variance, 1.0) * at_boundary
