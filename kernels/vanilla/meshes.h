// Where each period's mesh lies. The twin of gpuprice/_pricing/vanilla/meshes.py.

constexpr double TAIL_FACTOR = 0.25, FITTED_SHARE = 0.1, FEWEST_DEVIATIONS = 3.5, LEAST_WIDTH = 0.1;
constexpr double NARROWEST_SHARE = 0.02, MOST_WORTHLESS = 0.1;
constexpr double PLAIN_TRUNCATION_SHARE = 0.005, PLAIN_DEVIATIONS = 4.0, FAST_FORWARD = 3.0,
                 WIDE_DEVIATION = 3.0;
constexpr int LONG_LIFE_PERIODS = 16;
constexpr double DEPTH_MARGIN = 2.0, SEALED_SQUARE = FEWEST_DEVIATIONS * FEWEST_DEVIATIONS;

KERNEL_FN double travel(double reach, double headwind) {
  const double half = 0.5 * reach;
  return headwind < half ? reach - headwind : half * half / maximum(headwind, NEGLIGIBLE);
}

KERNEL_FN double detour(double reach, double mark) {
  return 0.5 * (mark + square_root(mark * mark + reach * reach));
}

KERNEL_FN double deviations_for(double odds, double fewest) {
  return square_root(maximum(2.0 * logarithm(maximum(odds, 1.0)), fewest * fewest));
}

// Bounds on log x: exercise never starts to pay lower than `onset`, and is certain below `perpetual`.
struct Marks {
  double onset = 0.0, perpetual = -NO_BOUND, sinks = 0.0, rises = 0.0;
};

PLANNER_FN Marks marks_of(const Timeline& line, int count, const Market& whole) {
  double earned = 1.0 / NEGLIGIBLE, forgone = -earned, onset = 1.0, tilt = 0.0, sinks = 0.0, rises = 0.0;
  for (int i = 0; i < count; ++i) {
    const Market& market = line.pieces[i].market;
    const double scale = whole.variance / market.variance;
    tilt += market.carry() - whole.carry() / scale;
    sinks = maximum(sinks, -tilt), rises = maximum(rises, tilt);
    earned = minimum(earned, market.interest * scale), forgone = maximum(forgone, market.payout * scale);
    const double ratio = market.payout != 0.0 ? market.interest / market.payout : 1.0;
    if (ratio > 0.0) onset = minimum(onset, ratio);
  }
  return {onset < 1.0 ? logarithm(maximum(onset, NEGLIGIBLE)) : 0.0,
          perpetual_boundary(whole.variance, earned, forgone), sinks, rises};
}

// The years after which an American's fate is sealed, but for a chance of `cut`; or else its maturity.
PLANNER_FN double horizon_of(const Contract& own, double cut, double below, double above) {
  const double variance = own.vol * own.vol;
  if (!own.is_american || own.vols.length || own.dividends.length || !(variance > 0.0)) return own.maturity;
  const Range rates = forward_range(own.rate, own.rates),
              yields = forward_range(own.dividend_yield, own.yields);
  const Range interest = own.is_call ? yields : rates, payout = own.is_call ? rates : yields;
  const double drift = interest.least - payout.most - 0.5 * variance;
  const double speed = maximum(maximum(drift, 0.5 * variance + payout.least - interest.most), 0.0);
  if (!(interest.least > 0.0 && speed * speed * own.maturity > SEALED_SQUARE * variance)) return own.maturity;
  const double place = logarithm(own.is_call ? own.strike / own.spot : own.spot / own.strike);
  const double distance =
      drift > 0.0 ? below - place : place + above - perpetual_boundary(variance, interest.least, payout.most);
  const double half = 0.5 * deviations_for(1.0 / cut, FEWEST_DEVIATIONS) * own.vol;
  return minimum(squared((half + square_root(half * half + speed * maximum(distance, 0.0))) / speed),
                 own.maturity);
}

// For an American whose whole life is one period, with no dividend.
PLANNER_FN void place_plain_mesh(const Rules& rules, const Timeline& line, const Marks marks, double tol,
                                 Period& period) {
  const Market& market = period.market;
  const double deviation = period.deviation, carry = market.carry(), speed = magnitude(carry);
  const double stake = minimum(0.5 * (deviation + period.gain), 1.0) * line.inflation, place = line.moneyness;
  const double deviations =
      deviations_for(stake * (TAIL_FACTOR / (PLAIN_TRUNCATION_SHARE * tol)), PLAIN_DEVIATIONS);
  const double reach = deviations * deviation;
  const bool approaches = carry < 0.0 || (market.interest < 0.0 && place < marks.onset);
  const bool arrives = magnitude(place - marks.onset) < speed + reach;
  const bool is_fast = speed > (arrives ? rules.fast_approach : FAST_FORWARD) * deviation;
  period.is_moving = approaches && is_fast && deviation < WIDE_DEVIATION;
  const double drift = (period.is_moving ? 0.0 : carry) - 0.5 * market.variance;
  period.below = travel(reach, drift), period.above = travel(reach, -drift);
  if (period.is_moving) return;

  const double fall = period.below,
               lowest_mark = period.count == 1 && place - fall > marks.onset ? 0.0 : marks.onset;
  const double depth = maximum(place + 0.5 * deviations * deviations + maximum(-market.payout, 0.0), 0.0);
  const double over = place + marks.sinks, under = marks.rises - place;
  period.below = minimum(minimum(fall, detour(reach, over - lowest_mark)),
                         minimum(over - marks.perpetual, depth + DEPTH_MARGIN));
  period.above = minimum(period.above, minimum(detour(reach, under), maximum(under, 0.0) + fall));
}

// The log(S / spot) below which a put's value is linear, as it is sure to be exercised after each dividend.
KERNEL_FN double surely_exercised(const Contract& own, const Timeline& line, double deviations) {
  double earned = NO_BOUND, forgone = -NO_BOUND, reach = 0.0, most_cash = 0.0;
  for (int first = 0, end; first < line.count; first = end) {
    const Event& event = line.pieces[first].event;
    Market since = line.pieces[first].market;
    for (end = first + 1; end < line.count && !line.pieces[end].event.has_dividend(); ++end)
      since = since.plus(line.pieces[end].market);
    const double cash = event.cash / own.strike, per_variance = end < line.count ? 1.0 / since.variance : 0.0;
    reach =
        maximum(reach, deviations * square_root(since.variance) + since.variance + magnitude(since.carry()));
    most_cash = maximum(most_cash, cash / event.retained);
    for (int i = first; i < end; ++i) {
      const Market& market = line.pieces[i].market;
      earned = minimum(earned, market.interest / market.variance - cash * per_variance);
      forgone = maximum(forgone, market.payout / market.variance + (1.0 - event.retained) * per_variance);
    }
  }
  const double least = perpetual_boundary(1.0, earned, forgone) - reach;
  return least - reach > logarithm(most_cash + NEGLIGIBLE) ? least - line.moneyness : -NO_BOUND;
}

// Leaves in each period's `below` the log(S / spot) under which its value is linear or worthless.
KERNEL_FN void find_least_spots(const Contract& own, const Timeline& line, const Periods& periods,
                                double cut) {
  const double share = line.least_spot / own.spot;
  const double worthless =
      logarithm(minimum(cut * maximum(own.strike / own.spot, share), MOST_WORTHLESS * share)) -
      (line.has_negative_yield ? (own.is_call ? logarithm(line.inflation) : line.yields) : 0.0);
  const double deviations = deviations_for(1.0 / cut, FEWEST_DEVIATIONS);
  const bool is_long =
      !own.is_call && own.is_american && periods.count >= LONG_LIFE_PERIODS && line.has_dividends;
  const double least = maximum(is_long ? surely_exercised(own, line, deviations) : -NO_BOUND, worthless);
  const double least_felt = periods.count < MANY_PERIODS ? FELT_WIPE_OUT : FELT_AMONG_MANY;
  bool is_felt = false;
  for (int p = 0; p < periods.count; ++p) is_felt |= wipe_out_size(own, periods[p]) > least_felt;
  double kink = -NO_BOUND, variance = 0.0;
  for (int p = 0; p < periods.count; ++p) {
    Period& period = periods[p];
    for (int i = period.first; i < period.first + period.count; ++i)
      is_felt |= (line.pieces[i].market.interest > 0.0) != (line.pieces[0].market.interest > 0.0);
    if (!own.is_call && (line.has_dates || (own.is_american && is_felt))) {
      kink = -NO_BOUND;
    } else if (period.event.cash > 0.0) {
      kink = logarithm(minimum(period.event.cash, own.strike) / own.spot + NEGLIGIBLE), variance = 0.0;
    }
    variance += period.market.variance;
    kink -= magnitude(period.market.carry());
    period.below = maximum(kink - deviations * square_root(variance) - 0.5 * variance, least);
  }
}

// log(S / spot) after a dividend.
KERNEL_FN double after_dividend(const Contract& own, const Event& event, double before) {
  if (!event.has_dividend()) return before;
  return logarithm(maximum(event.retained * exponential(before) - event.cash / own.spot, NEGLIGIBLE));
}

PLANNER_FN void place_meshes(const Rules& rules, const Contract& own, const Timeline& line,
                             const Periods& periods, double tol) {
  const double cut = rules.truncation_share * tol, place = line.moneyness,
               direction = own.is_call ? -1.0 : 1.0;
  const double whole = periods[0].deviation, drifts = line.most_carry - line.least_carry;
  const double payments = line.shrink + line.cash * own.strike / (own.is_call ? line.least_spot : own.strike);
  const double stake = minimum(0.5 * (whole + line.gain + drifts + payments), 1.0) * line.inflation;
  const double odds = TAIL_FACTOR / cut,
               share = minimum(FITTED_SHARE * (1.0 + whole * whole), 1.0 / TAIL_FACTOR);
  const double deviations = deviations_for(stake * odds * share, FEWEST_DEVIATIONS);
  const double round_trip = deviations_for(stake * odds, FEWEST_DEVIATIONS);
  double wiped_out = 0.0;
  for (int p = 0; p < periods.count; ++p) wiped_out = maximum(wiped_out, periods[p].wipe_out_chance);
  const double choice = own.is_american || line.has_dates ? line.yields + line.shrink : 0.0;
  const double deep_stake = !own.is_call && wiped_out > cut ? stake : minimum(choice * line.inflation, stake);
  const double deep = minimum(deviations_for(deep_stake * odds * share, 0.0), deviations);
  const double dividends = logarithm(1.0 + 2.0 * line.cash) + line.shrink;
  const double most_rise =
      detour(round_trip * whole, (own.is_call ? 0.0 : dividends) - (place + line.above) - line.least_carry);
  const double most_fall =
      detour(round_trip * whole, (own.is_call ? dividends : 0.0) + line.lowest + line.most_carry);
  double low = own.is_call ? -line.above : -line.below, high = own.is_call ? line.below : line.above;
  const double highest =
      own.is_call ? logarithm((1.0 + line.x * (1.0 + line.cash)) * line.inflation / cut) + drifts + high
                  : NO_BOUND;
  find_least_spots(own, line, periods, cut);

  double up = 0.0, down = 0.0;
  for (int p = periods.count - 1; p >= 0; --p) {
    Period& period = periods[p];
    const bool is_today = p == periods.count - 1;
    const double variance = period.market.variance, speed = magnitude(period.market.carry());
    double deviation = period.deviation;
    if (is_today && !period.is_kinked) {
      int next = p - 1;
      while (!periods[next].is_kinked) --next;
      deviation = maximum(deviation, NARROWEST_SHARE * periods[next].deviation);
    }
    const double drift = 0.5 * deviation * deviation;
    const double rise = minimum(travel(deviations * deviation, drift), most_rise);
    const double fall = minimum(deviations * deviation + drift, maximum(deep * deviation + drift, most_fall));
    const double more_up = maximum((own.is_call ? fall : rise) - up, 0.0);
    const double more_down = maximum((own.is_call ? rise : fall) - down, 0.0);
    const double carry = direction * period.market.carry();
    up += more_up, down += more_down;
    low += carry - more_down, high += carry + more_up;

    const double fast = period.market.carry() > 0.0 ? rules.fast_retreat : rules.fast_approach;
    period.is_moving = !period.free_boundaries || speed * period.deviation > fast * variance;
    const double least =
        period.below + (period.is_moving && period.free_boundaries ? minimum(carry, 0.0) : 0.0);
    const double behind = period.is_moving ? 0.0 : carry;
    const double bottom = maximum(low - maximum(behind, 0.0), least);
    const double top = minimum(high - minimum(behind, 0.0), highest);
    double under = place + (own.is_call ? -top : bottom), over = place + (own.is_call ? -bottom : top);
    const double width = minimum(deviation, LEAST_WIDTH);
    if (is_today) {
      const double origin = place + (period.is_moving ? period.market.carry() : 0.0);
      period.below = maximum(origin - under, line.below + 0.5 * width);
      period.above = maximum(over - origin, line.above + 0.5 * width);
    } else {
      if (p == 0 && !period.event.has_dividend()) {
        const double reach = deviations * square_root(variance) + 0.5 * variance + speed;
        const Marks marks = period.free_boundaries ? marks_of(line, period.count, period.market) : Marks{};
        const double mark = period.count == 1 && under > marks.onset + reach ? 0.0 : marks.onset;
        const double lowest = maximum(mark - reach, marks.perpetual - (period.is_moving ? speed : 0.0));
        under = maximum(under, lowest - marks.sinks), over = minimum(over, reach + marks.rises);
      }
      const double least_width = p == 0 ? minimum(square_root(variance), LEAST_WIDTH) : width;
      if (own.is_call || (p == 0 && under > 0.0)) over = maximum(over, under + least_width);
      period.below = -minimum(under, over - least_width), period.above = over;
    }
    low = after_dividend(own, period.event, low), high = after_dividend(own, period.event, high);
  }
}
