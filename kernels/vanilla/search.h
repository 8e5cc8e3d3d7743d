// A contract's whole task: its price, or the vol that gives its quote. The twin of
// gpuprice/_pricing/vanilla/search.py. `begin` and `resume` are as in solution.h.

constexpr int MOST_ROUNDS = 20, MOST_HALLEY_STEPS = 12;
constexpr double OWN_ERRORS = 3.0, ALLOWED_SHARE = 0.7, LAST_STEP = 0.02, SETTLED = 1e-4,
                 NEARLY_SETTLED = 0.02, LEAST_LEFT = 0.5;
constexpr double NO_TIME_VALUE = -1.0, LEAST_TIME_VALUE = 1e-13, LOST_SHARE = 0.1, MOST_SHARE = 0.9,
                 FIRST_TOL = 10.0, LOOSEST_TOL = 1e-3, MOST_VOL = 5.0, GROWTH = 1.5, MOST_BEND = 4.0;

// Black's formula for the time value, in whose deviation the search is nearly a straight line.
struct Black {
  double lower_bound, distance, odds, most;

  KERNEL_FN double slope(double deviation) const {
    return most * bell_of(0.5 * deviation - distance / deviation) * (1.0 / ROOT_TWO_PI);
  }

  // By Halley's method on the formula's log, from a `deviation` that is 0 if none is known.
  PLANNER_FN double deviation_of(const Rules& rules, double value, double deviation) const {
    const double share = (value - lower_bound) / most;
    if (!(share > NEGLIGIBLE && share < MOST_SHARE)) return 0.0;
    const double middle = logarithm(share) - 0.5 * distance;
    const double least = maximum(distance / square_root(-2.0 * middle), ROOT_TWO_PI * exponential(middle));
    const double settled = deviation > 0.0 ? NEARLY_SETTLED : SETTLED;
    deviation = maximum(deviation, least);
    for (int i = 0; i < MOST_HALLEY_STEPS; ++i) {
      const double upper = 0.5 * deviation - distance / deviation, bell = bell_of(upper);
      const double own = normal(rules, upper, bell) - odds * normal(rules, upper - deviation, bell / odds);
      if (!(own > NEGLIGIBLE && bell > 0.0)) return 0.0;
      const double rise = bell / (own * ROOT_TWO_PI), newton = logarithm(share / own) / rise;
      const double bend = upper * (upper - deviation) / deviation - rise;
      const double step = newton / minimum(maximum(1.0 + 0.5 * newton * bend, 0.5), 2.0);
      deviation = maximum(deviation + step, least);
      if (magnitude(step) < settled * deviation) break;
    }
    return deviation;
  }
};

// `most` is 0 if dividends take too much of the spot for the formula to be a guide.
PLANNER_FN Black black_of(const Contract& own, const Timeline& line) {
  double bond = 1.0, share = line.x;
  double best = line.may_exercise_today ? maximum(bond - share, 0.0) : 0.0, left = 1.0;
  for (int i = line.count - 1; i >= 0; --i) {
    const Piece& piece = line.pieces[i];
    const double interest = piece.market.interest, payout = piece.market.payout;
    const bool rises = interest * bond < payout * share;
    bond *= exponential(-interest), share *= exponential(-payout);
    if (own.is_american) best = maximum(best, bond - share);
    if (own.is_american && rises && interest * bond > payout * share) {
      const double left_over = logarithm(interest * bond / (payout * share)) / (payout - interest);
      best = maximum(best, bond * exponential(interest * left_over) * ((payout - interest) / payout));
    }
    double &stock = own.is_call ? bond : share, &strike = own.is_call ? share : bond;
    const double kept =
        maximum(piece.event.retained - piece.event.cash / own.strike * strike / stock, NEGLIGIBLE);
    stock *= kept, left *= kept;
    if (left < LEAST_LEFT) return {};
    if (own.is_american || piece.event.may_exercise) best = maximum(best, bond - share);
  }
  const double odds = maximum(bond, share) / minimum(bond, share);
  return {best, logarithm(odds), odds, minimum(bond, share)};
}

struct Task {
  Solution solution;
  const Order* order;
  long long row;
  Piece* pieces;
  Period* room;
  Black black;
  int round;
  double quote, allowed, goal, low, high, last_vol, last_deviation, last_error, slope;

  // Returns whether the contract needs a price, for which `solution` is then to begin.
  KERNEL_FN bool open(const Order& whole, long long own_row, const Contract& own, Piece* own_pieces,
                      Period* own_room) {
    order = &whole, row = own_row, pieces = own_pieces, room = own_room;
    solution.rules = whole.rules, solution.own = own, solution.life = own.maturity, solution.tol = whole.tol;
    solution.wants_greeks = whole.wanted == GREEKS;
    solution.probes = {};
    if (whole.wanted == PROBES)
      solution.probes = {whole.terms + CONTRACT_FIELDS * whole.count + row,
                         whole.results + 2 * whole.count + row, whole.fields - CONTRACT_FIELDS,
                         int(whole.count), int(whole.count)};
    return whole.wanted != IMPLIED_VOL || first_guess();
  }

  KERNEL_FN bool begin() { return solution.begin(pieces, room) || priced(); }

  KERNEL_FN LinkShape shape() const { return solution.shape(order->iterates); }

  template <class Array>
  KERNEL_FN bool resume(Array table, Array ended) {
    return solution.resume(table, ended) || priced();
  }

  // Once `solution` has ended.
  PLANNER_FN bool needs_another_price() {
    ROLLED
    for (int k = 0; k < solution.probes.count && solution.results[1] != solution.results[1]; ++k)
      solution.probes.set(k, no_result());
    if (order->wanted != IMPLIED_VOL)
      return report(solution.results, order->wanted == GREEKS ? RESULT_FIELDS : 2);
    const double value = solution.results[0] / unit(), error = solution.results[1] / unit(),
                 vol = solution.own.vol;
    if (error != error) return give_up();
    if (!(quote - black.lower_bound > minimum(error, LOST_SHARE * allowed))) return report_bound();
    const bool has_time_value = value - black.lower_bound > LEAST_TIME_VALUE * LOST_SHARE * (quote + 1.0);
    const double miss = magnitude(value - quote);
    if (round > 0 || miss > error) (value < quote ? low : high) = vol;
    double aim = 0.0;
    if (has_time_value) {
      const double deviation = black.deviation_of(*order->rules, value, goal);
      if (!(deviation > 0.0)) return give_up();
      // Two prices within their error of each other show no slope.
      const double vega = black.slope(0.5 * (deviation + goal));
      const double change =
          minimum(magnitude(deviation - last_deviation), MOST_BEND * magnitude(vol - last_vol) * slope);
      if (last_vol == 0.0 || change * vega > 0.5 * maximum(error, last_error))
        slope = (deviation - last_deviation) / (vol - last_vol);
      if (!(slope > 0.0 && vega > 0.0)) return give_up();
      aim = vol + (goal - deviation) / slope;
      if (error <= allowed && miss <= minimum(OWN_ERRORS * error, ALLOWED_SHARE * allowed) &&
          magnitude(aim - vol) < LAST_STEP * vol) {
        const double found[2] = {aim, (error + miss) / (vega * slope)};
        return report(found, 2);
      }
      last_vol = vol, last_deviation = deviation, last_error = error;
    }
    if (!(aim > low && aim < high)) aim = high < MOST_VOL ? 0.5 * (low + high) : GROWTH * vol;
    if (++round == MOST_ROUNDS || !(aim < MOST_VOL) || (round > 1 && aim == last_vol)) return give_up();
    solution.own.vol = aim, solution.tol = order->tol;
    return true;
  }

 private:
  KERNEL_FN bool report(const double* results, int count) const {
    for (int i = 0; i < count; ++i) order->results[i * order->count + row] = results[i] + 0.0;
    return false;
  }

  KERNEL_FN bool give_up() const {
    const double nothing[2] = {no_result(), no_result()};
    return report(nothing, 2);
  }

  KERNEL_FN double unit() const { return solution.own.is_call ? solution.own.spot : solution.own.strike; }

  KERNEL_FN bool report_bound() const {
    const double found[2] = {black.lower_bound * unit(), NO_TIME_VALUE};
    return report(found, 2);
  }

  KERNEL_FN bool first_guess() {
    Contract& own = solution.own;
    if (!(own.maturity > 0.0 && own.spot > 0.0 && own.strike > 0.0)) return give_up();
    const Timeline line = timeline_of(own, order->tol, pieces);
    if (!(magnitude(line.moneyness) + line.yields + magnitude(line.whole.interest) < FARTHEST))
      return give_up();
    black = black_of(own, line);
    quote = own.quote / line.unit, allowed = line.target;
    if (!(black.most > 0.0)) return give_up();
    if (!(quote - black.lower_bound > LEAST_TIME_VALUE * maximum(line.x, 1.0))) return report_bound();
    goal = black.deviation_of(*order->rules, quote, 0.0);
    round = 0, high = MOST_VOL, low = last_vol = last_deviation = last_error = 0.0,
    slope = square_root(own.maturity);
    own.vol = goal / slope;
    if (quote - black.lower_bound > LOST_SHARE * allowed)
      solution.tol = maximum(minimum(FIRST_TOL * order->tol, LOOSEST_TOL), order->tol);
    return (own.vol > 0.0 && own.vol < MOST_VOL) || give_up();
  }

  KERNEL_FN bool priced() {
    while (needs_another_price())
      if (solution.begin(pieces, room)) return true;
    return false;
  }
};
