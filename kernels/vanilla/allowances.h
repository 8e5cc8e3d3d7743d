// A model of each period's error on any grid. The twin of gpuprice/_pricing/vanilla/allowances.py.

constexpr double FITTED_INTEREST = 1.0, FITTED_DEVIATION = 2.0, FITTED_SPEED = 2.0, FITTED_SCALES = 12.0;
constexpr double FITTED_DRIFT_WEIGHT = 2.0, USUAL_SCALES = 5.3, DRAG_WEIGHT = 1.3;
constexpr double BOUNDARY_TOP = 0.3, BOUNDARY_CUBE = 0.33, BOUNDARY_WEIGHT = 1.4, ONSET_WEIGHT = 1.2,
                 MOST_BY_ONSET = 0.7;
constexpr double USUAL_DEVIATION = 0.7, USUAL_INTEREST = 0.1, USUAL_SPEED = 0.6, KINKED_GAIN_WEIGHT = 3.0;
constexpr double SMOOTH_WEIGHT = 0.05, FRESH_KINK = 0.16, SATURATED_DEVIATION = 2.0;
constexpr double RESOLVED_KINK = 2.3, COARSEST_KINK = 4.0, ALIASED_KINK = 3.0, TAIL_SLOPE = 3.0,
                 LEAST_KINK = 0.05;
constexpr double SPEED_WEIGHT = 0.2, FIRST_STEP = 1.5, FEWEST_DAMPED = 12.0, GRADED_DECAY = 30.0;
constexpr double ESCAPE_WEIGHT = 0.3, LEAST_FADING = 0.1, LEAST_WEIGHT = 0.003;
constexpr double SMOOTHED_WIPE_OUT = 4.0, UNCUT_AREA = 10.0;

KERNEL_FN double fifth_power(double x) { return squared(squared(x)) * x; }

KERNEL_FN double layer_width(const Market& market) {
  const double drift = market.carry() - 0.5 * market.variance;
  const double root = square_root(drift * drift + 2.0 * market.variance * maximum(market.interest, 0.0));
  return 2.0 / maximum((drift + root) / market.variance, 2.0);
}

// What a spot at this `height` above the onset of exercise adds to an error, for lying near the boundary.
KERNEL_FN double beside_boundary(double pull, double height) {
  const double depth = maximum(BOUNDARY_TOP - height, 0.0);
  const double today = squared(minimum(pull * (depth * depth * depth) * (1.0 / BOUNDARY_CUBE), 1.0));
  return BOUNDARY_WEIGHT * today + (height < 1.0 ? minimum(ONSET_WEIGHT * pull, MOST_BY_ONSET) : 0.0);
}

// What the error of fitted steps is proportional to. It is huge for a put unlike those of the fit.
KERNEL_FN double fitted_size(const Rules& rules, const Timeline& line, const Marks marks,
                             const Period& period) {
  const Market& market = period.market;
  const double deviation = period.deviation, speed = magnitude(market.carry());
  const double scales = (period.below + period.above) / minimum(deviation, layer_width(market));
  if (period.free_boundaries != 1 || market.interest >= FITTED_INTEREST || deviation >= FITTED_DEVIATION ||
      speed >= FITTED_SPEED * deviation || scales >= FITTED_SCALES)
    return NO_BOUND;
  const double size = deviation + period.gain + FITTED_DRIFT_WEIGHT * speed * speed / deviation;
  const double drift = market.carry() - 0.5 * market.variance;
  const double drag = line.moneyness > deviation ? maximum(-drift / deviation, 0.0) : 0.0;
  const double pull = period.gain / deviation, height = (line.moneyness - marks.onset) / deviation;
  const double peak = 1.0 + DRAG_WEIGHT * drag * drag + beside_boundary(pull, height);
  return size * squared(maximum(scales * (1.0 / USUAL_SCALES), 1.0)) * peak *
         (1.0 + rules.long_life_weight * market.variance);
}

KERNEL_FN double roughness_error(const Rules& rules, const Period& period, bool starts_sharp) {
  return rules.curve_fit_error * period.roughness +
         (starts_sharp ? rules.early_curve_error * period.early_roughness : 0.0);
}

// What the periods nearer to expiry have left in the values that a period starts from.
struct Legacy {
  double since_kink, since_event, unsettled, curvature, curvature_reach, curvature_age;
};

// Adds the errors from a kink of this `size`, which a variance of `age` has smoothed.
KERNEL_FN void add_kink(const Rules& rules, const Period& period, double size, double age, Allowance& terms) {
  const Market& market = period.market;
  const double variance = market.variance, deviation = period.deviation;
  const double drift = magnitude((period.is_moving ? 0.0 : market.carry()) - 0.5 * variance);
  const double whole = deviation * deviation + age, smooth = square_root(whole);
  const double cut = variance + (period.free_boundaries ? 0.0 : period.until) + age, share = variance / cut;
  const double cut_size = minimum(minimum(cut / deviation, square_root(cut)), 1.0);
  const double pace = variance / whole + rules.drift_weight * drift / smooth;
  terms.by_steps_4 +=
      size * (minimum(smooth, 1.0) * fifth_power(pace) + rules.cut_error * cut_size * fifth_power(share));
  terms.by_fit += size * (period.free_boundaries ? variance / deviation * share * share
                                                 : cut_size * share * square_root(share));

  const double scale =
      minimum(smooth, period.free_boundaries && !period.is_moving ? layer_width(market) : 1.0);
  const double passage = minimum((variance + drift * scale) / (scale * scale), 1.0 + drift / scale);
  const double sampling = age == 0.0
                              ? (period.free_boundaries ? rules.held_kink_error : rules.kink_error) / variance
                          : period.free_boundaries ? rules.resampling_error / age
                          : period.is_kinked       ? rules.crossing_error / age
                                                   : rules.interpolation_error / age;
  const double stencil = age > 0.0                ? rules.stencil_error
                         : period.free_boundaries ? rules.held_stencil_error
                                                  : rules.kinked_stencil_error;
  terms.by_area_2 += size * (stencil * passage / (scale * scale * scale) + sampling / deviation);
}

KERNEL_FN double felt_gain(const Period& period) {
  return period.gain * minimum(CHANCE_WEIGHT * period.exercise_chance, 1.0);
}

KERNEL_FN Allowance allowance_of(const Rules& rules, const Period& period, double kink,
                                 const Legacy& legacy) {
  const Market& market = period.market;
  const double variance = market.variance, deviation = period.deviation, spread = square_root(variance);
  const double speed = magnitude(market.carry()), felt = spread / deviation;
  const double gain = felt_gain(period);
  Allowance terms{};
  if (period.is_kinked) add_kink(rules, period, kink, 0.0, terms);
  if (period.first) add_kink(rules, period, 1.0, legacy.since_kink, terms);
  const double fresh = period.first ? variance / (variance + legacy.since_event) : 1.0;
  terms.starts_sharp = period.is_kinked || legacy.since_event < FRESH_KINK * variance;
  terms.since = legacy.since_event, terms.aliasing = period.first ? rules.aliasing_error / deviation : 0.0;
  terms.by_area = rules.wipe_out_error * period.wipe_out / deviation;
  terms.older_wipe_out = rules.wipe_out_error * period.older_wipe_out / deviation;
  const double wiped_out =
      period.wipe_out + (period.older_age < FRESH_KINK * variance ? period.older_wipe_out : 0.0);
  if (wiped_out > FELT_WIPE_OUT) add_kink(rules, period, wiped_out, 0.0, terms);

  // The second derivative jumps where the last free boundary ended.
  const double settled = period.free_boundaries ? minimum(gain / variance, legacy.curvature) : 0.0;
  const double reach = minimum(legacy.curvature_reach / spread, 1.0),
               young = variance / (variance + legacy.curvature_age);
  const double jump =
      (legacy.curvature - settled) * variance * felt * (reach * reach * reach) * (young * young * young);
  terms.curvature = rules.curvature_error * legacy.curvature / deviation,
  terms.curvature_age = legacy.curvature_age;

  const double decay = maximum(magnitude(market.interest), period.is_moving ? 0.0 : magnitude(market.payout));
  const double by_decay =
      minimum(fifth_power(decay), period.free_boundaries ? GRADED_DECAY * decay * decay : NO_BOUND);
  terms.by_steps_4 = (period.free_boundaries ? rules.backward_error : rules.block_error) *
                     (terms.by_steps_4 + by_decay + rules.jump_weight * jump);
  terms.by_fit += rules.jump_weight * jump + wiped_out * variance / deviation;
  bool is_usual =
      spread < USUAL_DEVIATION && magnitude(market.interest) < USUAL_INTEREST && wiped_out <= FELT_WIPE_OUT;
  if (!period.free_boundaries) {
    terms.by_fit = is_usual ? rules.free_fit_error * (terms.by_fit + magnitude(market.interest)) : NO_BOUND;
    return terms;
  }

  const double sweep = rules.sweep_weight * minimum(legacy.unsettled, gain) * felt * felt;
  is_usual &=
      !period.is_moving && maximum(speed, period.gain) < USUAL_SPEED * spread && market.interest >= 0.0;
  is_usual &= period.is_kinked || !terms.starts_sharp;
  terms.by_fit = !is_usual ? NO_BOUND
                 : terms.starts_sharp
                     ? rules.kinked_fit_error * (terms.by_fit + KINKED_GAIN_WEIGHT * felt * period.gain)
                     : rules.smooth_fit_error *
                           (SMOOTH_WEIGHT * terms.by_fit +
                            felt * (period.gain + sweep + SPEED_WEIGHT * speed + wiped_out * spread));
  terms.prefers_fit = is_usual && !terms.starts_sharp;
  terms.beside_fit = felt * roughness_error(rules, period, terms.starts_sharp);
  const double saturated = minimum(spread, SATURATED_DEVIATION), sharp = maximum(kink, fresh * fresh);
  const double start_up = saturated * square_root(square_root(minimum(gain / saturated, 1.0)));
  terms.by_steps_2 = felt * (rules.start_up_error * start_up * sharp + rules.restart_error * gain +
                             rules.curve_error * period.roughness + rules.return_error * sweep);
  if (terms.starts_sharp) terms.by_steps_2 += rules.early_curve_error * felt * period.early_roughness;
  if (wiped_out > FELT_WIPE_OUT) terms.by_steps_2 += rules.return_error * gain * felt;
  if (market.interest < 0.0) terms.by_steps_2 += rules.closing_error * gain * felt;
  terms.boundary = rules.boundary_error * (gain + sweep) /
                   minimum(deviation, period.is_moving ? 1.0 : layer_width(market));
  terms.felt = felt, terms.unsettled = legacy.unsettled,
  terms.first_gain = (FIRST_STEP + rules.matched_steps * sharp) * gain;
  terms.early_return =
      rules.early_return_error * (1.0 + rules.sharp_return_weight * sharp) * felt * legacy.unsettled;
  terms.before = maximum(deviation * deviation - variance, 0.0);
  terms.interpolation = terms.before > 0.0 ? rules.handover_error * gain : 0.0;
  terms.clipping = terms.starts_sharp ? rules.clipping_error * sharp / deviation : 0.0;
  if (period.is_moving) {
    terms.boundary *= rules.moving_boundary_weight;
    const double thickness = variance / maximum(speed, NEGLIGIBLE);
    terms.by_steps_2 += rules.between_steps_error * magnitude(market.interest) * speed;
    if (market.carry() > 0.0)
      terms.layer = rules.layer_error * thickness * minimum(thickness / deviation, 1.0);
    terms.layer_steps = thickness / maximum(speed, NEGLIGIBLE);
  }
  return terms;
}

KERNEL_FN void add_nearness(const Rules& rules, Period& period, double beside) {
  Allowance& terms = period.allowance;
  const double gain = beside * felt_gain(period) * squared(terms.felt * terms.felt);
  terms.by_steps_2 += rules.beside_steps_error * gain;
  terms.by_area += rules.beside_cells_error * gain / period.market.variance;
  terms.interpolation *= 1.0 + rules.beside_handover_weight * beside;
  terms.is_beside = beside > 1.0;
}

constexpr double SWEPT_REACH = 0.04, SWEPT_STEPS = 1.6;

KERNEL_FN void add_swept_layer(const Rules& rules, const Timeline& line, Period& today) {
  Allowance& terms = today.allowance;
  const Market& market = today.market;
  const double waiting = terms.unsettled + market.payout;
  if (!(terms.unsettled > 0.0 && waiting > 0.0 && market.interest > 0.0)) return;
  const double x = market.interest / waiting;
  const double distance =
      maximum(maximum(line.least_x / x - 1.0, 1.0 - line.x * exponential(line.above) / x), 0.0);
  const double pull = x * terms.unsettled,
               thickness = market.variance * minimum(terms.unsettled / waiting, 1.0);
  const double near = x < 1.0 ? 1.0 / (1.0 + squared(squared(distance / (SWEPT_REACH + thickness)))) : 0.0;
  terms.layer += rules.swept_steps_error * near * pull * thickness;
  terms.layer_steps = SWEPT_STEPS * thickness;
  terms.by_area += rules.swept_cells_error * near * pull / market.variance;
}

KERNEL_FN void weigh_periods(const Contract& own, const Timeline& line, const Periods& periods) {
  const double per_cash = 1.0 / (own.strike * minimum(line.least_x, 1.0));
  double interest = 0.0, variance = 0.0, height = minimum(line.lowest, 0.0);
  for (int p = periods.count - 1; p >= 0; --p) {
    Period& period = periods[p];
    const double fading = interest + (height > 0.0 ? ESCAPE_WEIGHT * height * height / variance : 0.0);
    period.allowance.weight = fading > LEAST_FADING ? maximum(exponential(-fading), LEAST_WEIGHT) : 1.0;
    interest += maximum(period.market.interest, 0.0), variance += period.market.variance;
    height += period.market.carry() - 0.5 * period.market.variance;
    if (!own.is_call)
      height -= (1.0 - period.event.retained + period.event.cash * per_cash) / period.event.retained;
  }
}

PLANNER_FN void model_errors(const Rules& rules, const Contract& own, const Timeline& line,
                             const Periods& periods) {
  const double deviation = periods[0].deviation,
               beside = beside_boundary(line.gain / deviation, line.lowest / deviation);
  const bool is_long = periods.count >= LONG_LIFE_PERIODS;
  const double wiping = wiping_share(periods.count);
  Legacy legacy{};
  for (int p = 0; p < periods.count; ++p) {
    Period& period = periods[p];
    const Market& market = period.market;
    const Event& event = period.event;
    const double cash = event.cash / own.strike;
    if (!own.is_call && event.has_dividend()) {
      const double with_yield = magnitude(market.payout) / maximum(magnitude(market.interest), NEGLIGIBLE);
      legacy.unsettled +=
          1.0 - event.retained + cash * minimum(with_yield + wiping * period.wipe_out_chance, 1.0);
    }
    if (cash > 0.0)
      legacy.since_kink /= squared(1.0 + rules.leverage_weight * cash * (1.0 + legacy.since_kink));
    double kink = period.is_kinked ? 1.0 : 0.0;
    if (period.is_kinked && !event.may_exercise)
      kink = minimum(
          LEAST_KINK + TAIL_SLOPE * (cash + 1.0 - event.retained) / square_root(legacy.since_event), 1.0);
    const bool in_gap = line.pieces[period.first].in_gap;
    if (in_gap && is_long)
      period.exercise_chance = wiping * minimum(period.exercise_chance, 1.0 / CHANCE_WEIGHT);
    period.allowance = allowance_of(rules, period, kink, legacy);
    if (period.free_boundaries) add_nearness(rules, period, beside);
    if (is_long) {
      const double smooth = minimum(square_root(squared(period.deviation) + legacy.since_kink), 1.0);
      period.allowance.cut_mass = rules.cut_mass_error * market.variance / (smooth * smooth * smooth);
    }

    legacy.since_kink += market.variance;
    if (period.is_kinked) legacy.since_kink = minimum(legacy.since_kink, market.variance / square_root(kink));
    legacy.since_event = (period.is_kinked ? 0.0 : legacy.since_event) + market.variance;
    if (!in_gap) legacy.unsettled = maximum(legacy.unsettled - period.gain, 0.0);
    legacy.curvature_age += market.variance;
    if (period.free_boundaries) {
      legacy.curvature = felt_gain(period) / market.variance, legacy.curvature_age = 0.0;
      legacy.curvature_reach = square_root(legacy.since_event);
    }
  }
  if (Period& today = periods[periods.count - 1]; today.free_boundaries && !today.is_moving)
    add_swept_layer(rules, line, today);
  weigh_periods(own, line, periods);
}

KERNEL_FN double time_error(const Period& period, const Steps& schedule) {
  const Allowance& terms = period.allowance;
  const double steps = schedule.count, per_square = 1.0 / (steps * steps),
               first = terms.first_gain * per_square;
  const double unfitted = terms.by_steps_2 + terms.by_steps_4 * per_square;
  double error = schedule.rms > 0.0 ? terms.by_fit * schedule.rms + terms.beside_fit * per_square
                                    : unfitted * per_square;
  if (schedule.rms > 0.0 && terms.prefers_fit && steps >= FEWEST_DAMPED)
    error = minimum(error, (unfitted + terms.beside_fit) * per_square);
  if (terms.unsettled > 0.0) error += terms.early_return * squared(first / (terms.unsettled + first));
  return terms.layer > 0.0 ? error + terms.layer / squared(1.0 + steps * terms.layer_steps) : error;
}

KERNEL_FN double space_error(const Period& period, const Steps& schedule, double cells) {
  const Allowance& terms = period.allowance;
  const double spacing = (period.below + period.above) / cells, area = spacing * spacing,
               per_area = 1.0 / area;
  const double aliased = 1.0 / (1.0 + squared(squared(ALIASED_KINK * ALIASED_KINK * terms.since * per_area)));
  const double unresolved = 1.0 / squared(1.0 + terms.curvature_age * per_area);
  double error = terms.by_area_2 * area + terms.by_area + terms.aliasing * aliased;
  if (terms.older_wipe_out > 0.0)
    error += terms.older_wipe_out / squared(1.0 + SMOOTHED_WIPE_OUT * period.older_age * per_area);
  if (terms.cut_mass > 0.0) {
    const double cut = squared(area * schedule.count);
    error += terms.cut_mass * cut / (cut + squared(UNCUT_AREA * period.market.variance));
  }
  error = (error + terms.curvature * spacing * unresolved) * area;
  if (!period.free_boundaries) return error;
  const double variance = period.market.variance, coarseness = minimum(area / variance, 1.0);
  const double diffused =
      squared((schedule.rms > 0.0 ? COARSEST_KINK : RESOLVED_KINK) / schedule.count) * variance * per_area;
  return error + terms.clipping * maximum(1.0 - diffused, 0.0) * area +
         coarseness *
             (terms.boundary * spacing + terms.interpolation / square_root(1.0 + terms.before * per_area));
}
