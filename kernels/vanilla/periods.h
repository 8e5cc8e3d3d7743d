// Joins pieces into periods, and turns a period into a stage. The twin of
// gpuprice/_pricing/vanilla/periods.py.

constexpr double ABSENT = -1.0, WIPE_OUT_TAIL = 0.4, CLEARANCE = 0.7, NEAREST_POINT = 0.03,
                 CHANCE_WEIGHT = 10.0;
constexpr double MOST_STEPS_FOR_A_POINT = 128.0, EARLY_SHARE = 0.1, FELT_WIPE_OUT = 0.02,
                 FELT_AMONG_MANY = 0.1;
constexpr int MANY_PERIODS = 64;

// Terms of a period's error. allowances.h sets them.
struct Allowance {
  double by_steps_2, by_steps_4, by_fit, beside_fit, layer, layer_steps, felt, unsettled, first_gain,
      early_return;
  double by_area_2, by_area, boundary, clipping, aliasing, cut_mass, older_wipe_out, since, curvature,
      curvature_age, interpolation, before, weight;
  bool starts_sharp, prefers_fit, is_beside;
};

struct Period {
  int first, count;
  Market market;
  Event event;
  int free_boundaries;
  bool is_kinked, is_moving;
  double gain, roughness, early_roughness, deviation, until, wipe_out_chance, exercise_chance;
  double below, above;
  Allowance allowance;
  double wipe_out, older_wipe_out, older_age;
  int ladder, step_level, cell_level;
};

struct Periods {
  Period* all;
  int count;
  double neglected;

  KERNEL_FN Period& operator[](int i) const { return all[i]; }
};

KERNEL_FN double wipe_out_size(const Contract& own, const Period& period) {
  return minimum(period.event.cash / own.strike, 1.0) * period.wipe_out_chance;
}

// Bounds for one piece: on the chance that cash has taken the whole spot by the next dividend, on the chance
// to be where exercise pays, and on the share of the piece's gain that exercise can be expected to earn.
PLANNER_FN void find_chances(const Contract& own, const Timeline& line, Piece* pieces) {
  const bool has_tail = line.gain > 0.0 && (own.is_call || !line.has_dividends);
  const double height = line.lowest - (has_tail && line.onset < 1.0 ? logarithm(line.onset) : 0.0);
  double variance = 0.0, carry = 0.0, least_carry = 0.0, shrink = 0.0, paid = 0.0, chance = 0.0;
  for (int i = line.count - 1, since = i; i >= 0; --i) {
    Piece& piece = pieces[i];
    variance += piece.market.variance, carry += piece.market.carry(),
        least_carry = minimum(least_carry, carry);
    piece.wipe_out_chance = 0.0, piece.exercise_chance = piece.earned_share = 1.0;
    const double distance = height + least_carry - 0.5 * variance;
    if (has_tail && distance > 0.0 && (i == 0 || piece.event.has_dividend()) &&
        distance * distance > variance) {
      const double square = distance * distance / variance,
                   density = exponential(-0.5 * square) * (1.0 / ROOT_TWO_PI);
      piece.earned_share = piece.exercise_chance = density / square_root(square);
      if (line.onset < 1.0)
        piece.earned_share = minimum(density * square_root(variance) / (1.0 + square), piece.exercise_chance);
    }
    if (piece.event.retained < 1.0) shrink -= logarithm(piece.event.retained);
    if (!(piece.event.cash > 0.0)) continue;
    paid += piece.event.cash / line.least_spot * exponential(shrink + (own.is_call ? carry : -carry));
    const double fall = maximum(-logarithm(paid + NEGLIGIBLE) - 0.5 * variance, 0.0);
    chance = maximum(chance, exponential(-WIPE_OUT_TAIL * fall * fall / variance));
    for (; since >= i; --since) pieces[since].wipe_out_chance = chance;
  }
}

PLANNER_FN Periods join_into_periods(const Rules& rules, const Contract& own, const Timeline& line,
                                     Period* room) {
  const bool has_one_boundary = !line.has_negative_yield || !(line.has_dividends || line.inflation > 1.0);
  const double most_share = rules.premium_share * line.target / (line.gain * line.inflation + NEGLIGIBLE);
  Periods periods{room, 0, 0.0};
  const double layer =
      minimum(square_root(line.whole.variance), 0.5 * line.whole.variance / (line.gain + NEGLIGIBLE));
  const double clearance = maximum(line.lowest + CLEARANCE * layer - line.shrink - line.cash, 0.0);
  const double nearest =
      minimum(maximum(clearance * clearance, NEAREST_POINT * line.whole.variance), line.whole.variance);
  double to_today = line.whole.variance, largest_bump = 0.0, exercise_chance = 1.0, earned_share = 1.0;
  double gap_chance = 0.0;
  for (int i = 0; i < line.count; ++i) {
    const Piece& piece = line.pieces[i];
    const Market& market = piece.market;
    if (i == 0 || piece.event.has_dividend())
      exercise_chance = piece.exercise_chance, earned_share = piece.earned_share;
    const double gain = own.is_american ? maximum(market.gain(), 0.0) : 0.0;
    gap_chance = piece.in_gap ? maximum(gap_chance, piece.wipe_out_chance) : 0.0;
    const double wiped_out = piece.waits_longer ? gap_chance : piece.wipe_out_chance;
    const double chance = piece.in_gap ? wiped_out : exercise_chance,
                 share = piece.in_gap ? wiped_out : earned_share;
    const bool is_held = gain > 0.0 && (share > most_share || chance * line.onset > rules.rare_exercise);
    if (!is_held) periods.neglected += gain * line.inflation * share;
    bool starts = i == 0 || piece.event.has_dividend() || piece.event.may_exercise ||
                  is_held != (periods[periods.count - 1].free_boundaries > 0) ||
                  (is_held && piece.in_gap != line.pieces[i - 1].in_gap);
    if (!starts && is_held) {
      const Market& later = line.pieces[i - 1].market;
      const double earned = market.interest / market.variance, forgone = market.payout / market.variance;
      const double later_earned = later.interest / later.variance,
                   later_forgone = later.payout / later.variance;
      const double change =
          magnitude(earned - later_earned) + line.onset * magnitude(forgone - later_forgone);
      const double level = magnitude(earned + later_earned) + line.onset * magnitude(forgone + later_forgone);
      const double bump = change * minimum(market.variance, later.variance);
      const double net = earned - forgone, later_net = later_earned - later_forgone;
      const bool has_corner = earned * net < 0.0 || later_earned * later_net < 0.0;
      const bool is_sharp =
          change > 0.5 * rules.sharp_change * level ||
          (!has_corner && magnitude(net - later_net) > rules.sharp_change * magnitude(net + later_net));
      double risk = is_sharp ? bump : 0.0;
      if (has_corner) {
        const double width = change / ((level + NEGLIGIBLE) * square_root(maximum(to_today, nearest)));
        risk += rules.corner_error * change * line.whole.variance * minimum(width, 1.0) *
                minimum(CHANCE_WEIGHT * chance, 1.0);
      }
      const double roughness = is_sharp ? 0.0 : change * line.whole.variance / maximum(to_today, nearest);
      starts = rules.curve_error * roughness * line.whole.variance >
                   squared(MOST_STEPS_FOR_A_POINT) * line.target ||
               risk > rules.sharp_share * line.target;
      if (!starts) largest_bump = maximum(largest_bump, risk);
      Period& open = periods[periods.count - 1];
      if (!starts && !is_sharp) {
        open.roughness += roughness;
        open.early_roughness += change / squared(open.market.variance);
      }
    }
    if (starts) {
      Period& period = periods[periods.count++];
      period.first = i, period.count = 0;
      period.market = {};
      period.event = piece.event;
      period.free_boundaries = is_held ? 2 - (has_one_boundary || piece.in_gap) : 0;
      period.is_kinked =
          piece.event.may_exercise || (own.is_call && own.is_american && piece.event.has_dividend());
      period.gain = period.roughness = period.early_roughness = 0.0;
      period.wipe_out_chance = piece.wipe_out_chance, period.exercise_chance = chance;
    }
    Period& period = periods[periods.count - 1];
    ++period.count, period.exercise_chance = maximum(period.exercise_chance, chance);
    period.market = period.market.plus(market);
    period.gain += is_held ? gain : 0.0;
    to_today -= market.variance;
  }
  periods.neglected += rules.bump_weight * largest_bump;
  double variance = 0.0, until = 0.0;
  for (int p = periods.count - 1; p >= 0; --p) {
    Period& period = periods[p];
    period.deviation = square_root(variance += period.market.variance);
    period.roughness *= period.market.variance;
    const double early = period.early_roughness * squared(EARLY_SHARE * period.market.variance);
    period.early_roughness = minimum(early * period.market.variance, period.roughness);
    period.until = until;
    until = period.is_kinked || period.free_boundaries ? 0.0 : until + period.market.variance;
  }
  return periods;
}

// For the Greeks: all implied vols and zero rates move up, or today moves back by a share of its piece.
struct Shift {
  double vol, rate, longer;
};

KERNEL_FN Market shifted(const Contract& own, const Timeline& line, int piece, const Shift& shift) {
  Market market = line.pieces[piece].market;
  if (piece == line.count - 1) market = market.times(1.0 + shift.longer);
  market.variance += shift.vol * (market.variance_slope + shift.vol * market.duration);
  market.variance = maximum(market.variance, LEAST_VARIANCE);
  (own.is_call ? market.payout : market.interest) += shift.rate * market.duration;
  (own.is_call ? market.interest : market.payout) += shift.rate * market.duration * own.quote;
  return market;
}

KERNEL_FN Market shifted(const Contract& own, const Timeline& line, const Period& period,
                         const Shift& shift) {
  Market whole{};
  for (int i = period.first; i < period.first + period.count; ++i)
    whole = whole.plus(shifted(own, line, i, shift));
  return whole;
}

KERNEL_FN Stage<double> stage_of(const Contract& own, const Timeline& line, const Period& period,
                                 const Market& market) {
  const Event& event = period.event;
  const double frame = period.is_moving ? market.carry() : 0.0, cash = event.cash / own.strike;
  const double factor = own.is_call ? 1.0 : event.retained, amount = own.is_call ? 0.0 : cash;
  const double weight = own.is_call ? event.retained : 1.0, weight_slope = own.is_call ? cash : 0.0;
  const bool is_before = own.is_call && own.is_american && event.has_dividend();
  const bool is_today = period.first + period.count == line.count;
  return {0.5 * market.variance,
          market.carry() - frame - 0.5 * market.variance,
          market.interest,
          is_today ? -(line.moneyness + frame) : 0.0,
          -frame,
          period.below,
          period.above,
          period.free_boundaries ? 1.0 : ABSENT,
          0.0,
          is_before            ? 1.0
          : event.may_exercise ? weight + amount
                               : ABSENT,
          is_before ? 1.0 : factor + weight_slope,
          factor,
          amount,
          weight,
          weight_slope};
}

// For each step, how far the interest and the payout are ahead of their shares of the period's `whole`.
template <class Array>
KERNEL_FN void write_tilts(const Contract& own, const Timeline& line, const Period& period,
                           const Shift& shift, const Market& whole, const TimeStep* schedule, int steps,
                           Array tilts) {
  int k = 0;
  Market passed{};
  for (int i = period.first; period.count > 1 && i < period.first + period.count; ++i) {
    const Market market = shifted(own, line, i, shift);
    const double per_variance = 1.0 / market.variance;
    for (; k < steps - 1; ++k) {
      const double time = schedule[k].time, share = (time * whole.variance - passed.variance) * per_variance;
      if (share > 1.0) break;
      tilts[2 * k] = passed.interest + share * market.interest - time * whole.interest;
      tilts[2 * k + 1] = passed.payout + share * market.payout - time * whole.payout;
    }
    passed = passed.plus(market);
  }
  for (; k < steps; ++k) tilts[2 * k] = tilts[2 * k + 1] = 0.0;
}
