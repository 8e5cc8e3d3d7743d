// One contract, from its terms to its results. The twin of gpuprice/_pricing/vanilla/solution.py.
//
// The twin is a generator. Here `begin` and `resume` return true where it would yield: a link is then
// waiting. Its caller has `write_link` fill a table, marches that, and gives it to `resume`.

constexpr double ROUNDING = 1e-14, UNDERFLOWED = 1e-80, FARTHEST = 30.0, LEAST_DEVIATION = 1e-7,
                 FARTHEST_RATIO = 1e13;
constexpr double SHIFT = 1e-4, RATE_SHIFT = 5e-6, LEAST_INTEREST_SHIFT = 1e-9;
constexpr double MOST_OF_TARGET = 0.999, REFINED_SHARE = 0.5, TRUSTED_SHARE = 0.75, HORIZON_SHARE = 0.01,
                 RESOLVED_GAIN = 100.0;
constexpr int COMPARED = 3, RHO_FIT = 6, WINDOW_LEVEL = 6, MOST_REFINEMENTS = 8;

struct Solution {
  enum Phase { FITTED_COARSE, FITTED_FINE, COARSE, FINE, WINDOW, BY_TIME, BY_VOL, FOR_RATE, BY_RATE };

  const Rules* rules;
  Contract own;
  double life, tol;
  bool wants_greeks, has_obstacle;
  Probes probes;
  Timeline line;
  Periods periods;
  European put;

  // The solve under way: on `fit`, or else on the periods' own grids.
  Phase phase;
  const Steps* fit;
  int period, refinements;
  Shift shift;
  Handover<double> handover;

  const Steps* fitted_level;
  double depth, size, planned, modelled, error, earlier, value;
  double coarse_values[COMPARED];
  double results[RESULT_FIELDS];
  // No order wants both Greeks and probes, and a GPU keeps all this on each thread's stack.
  union {
    Slopes slopes;
    Samples samples;
  };

  PLANNER_FN bool begin(Piece* pieces, Period* room) {
    for (double& result : results) result = no_result();
    const double ratio = own.spot / own.strike;
    own.maturity = life;
    if (!(own.maturity > 0.0 && ratio > 1.0 / FARTHEST_RATIO && ratio < FARTHEST_RATIO)) return false;
    double least = 0.0, most = 0.0;
    ROLLED
    for (int k = 0; k < probes.count; ++k)
      least = minimum(probes.offset(k), least), most = maximum(probes.offset(k), most);
    own.maturity = horizon_of(own, HORIZON_SHARE * tol, 0.0 - least, most);
    line = timeline_of(own, tol, pieces, 0.0 - least, most);
    const Market& whole = line.whole;
    if (!(whole.variance > LEAST_DEVIATION * LEAST_DEVIATION && line.shrink < FARTHEST &&
          line.yields + magnitude(whole.interest) < FARTHEST))
      return false;

    find_chances(own, line, pieces);
    periods = join_into_periods(*rules, own, line, room);
    if (own.maturity < life) periods.neglected += HORIZON_SHARE * line.target;
    has_obstacle = false;
    for (int p = 0; p < periods.count; ++p) has_obstacle |= periods[p].free_boundaries > 0;
    put = european_at(line.x, line.moneyness);
    const bool has_eves = own.is_call && own.is_american && line.has_dividends;
    if (!(has_obstacle || has_eves || line.has_dates || line.cash > 0.0)) {
      if (probes.count) return european_probes();
      if (wants_greeks) slopes = european_slopes(own, line, put);
      return finish(put.bond - put.share, periods.neglected);
    }

    shift = {}, value = 0.0;
    const bool has_marks = own.is_american && !line.has_dividends && !probes.count;
    const Marks marks = has_marks ? marks_of(line, line.count, line.whole) : Marks{};
    if (line.moneyness <= marks.perpetual) return exercise();
    if (!is_plain()) {
      place_meshes(*rules, own, line, periods, tol);
      return refine();
    }
    place_plain_mesh(*rules, line, marks, tol, periods[0]);
    size = fitted_size(*rules, line, marks, periods[0]);
    fitted_level = rules->schedules + PLAIN;
    return next_fit();
  }

  KERNEL_FN const Steps& steps() const {
    return fit ? *fit : steps_of(*rules, periods[period], phase == COARSE);
  }
  KERNEL_FN int cell_level() const { return fit ? 0 : coarser(periods[period].cell_level, phase == COARSE); }

  KERNEL_FN LinkShape shape(bool iterates) const {
    const Period& now = periods[period];
    const int nodes = fit ? int(fit->nodes) : int(rules->cells[cell_level()]) + SPARE_NODES;
    return {nodes, int(steps().count), now.free_boundaries, period == 0, iterates};
  }

  // Whether the waiting link's values are needed by another.
  KERNEL_FN bool hands_over() const { return period + 1 < periods.count; }

  template <class Array>
  PLANNER_FN void write_link(const LinkShape& link, const TimeStep* schedules, Array table) const {
    const Period& now = periods[period];
    const Market market = phase < BY_TIME ? now.market : shifted(own, line, now, shift);
    write_stage(stage_of(own, line, now, market), table);
    if (period) write_handover(handover, table);
    if (now.free_boundaries)
      write_tilts(own, line, now, shift, market, schedules + int(steps().first), link.steps,
                  table + TILT_ROW);
  }

  template <class Array>
  PLANNER_FN bool resume(Array table, Array ended) {
    handover = read_handover<double>(table);
    if (const double lowest = ended[0]; lowest != lowest) return false;  // The solver failed.
    if (++period < periods.count) return true;
    const double found = ended[int(handover.origin)];
    if (found != found) return false;
    if (probes.count) return after_probed(ended);
    if (phase >= BY_TIME) return after_shift(found);
    if (phase != WINDOW) earlier = value, value = found;
    if (phase == FITTED_COARSE) return solve(FITTED_FINE, fitted_level);
    const bool may_be_exercised =
        phase != COARSE && phase != WINDOW && periods[periods.count - 1].free_boundaries;
    depth = may_be_exercised ? depth_in_contact(line, periods[periods.count - 1], handover, ended) : 0.0;
    if (phase == FITTED_FINE) return after_fitted();
    if (phase == COARSE) {
      for (int k = 0; k < COMPARED; ++k) coarse_values[k] = beside_origin(ended, k - COMPARED / 2);
      return solve(FINE, nullptr);
    }
    if (phase == FINE) {
      const double at_edge =
          may_be_exercised ? overstated(rules->swept_cells_error, line, handover, ended) : 0.0;
      if (!accept_change(refinements ? magnitude(value - earlier) : change_from_coarse(ended), at_edge))
        return refine_further();
      if (depth > error) return exercise();
      if (!wants_greeks) return finish(value, error);
    }
    slopes = differentiate(handover, ended, line.x, periods[periods.count - 1].free_boundaries > 0);
    if (slopes.is_exercised || !(value > UNDERFLOWED)) {
      if (!slopes.is_exercised) slopes = {};
      return finish(value, error);
    }
    if (!slopes.is_beside_boundary) return shift_vol();
    shift = {
        0.0, 0.0,
        SHIFT * periods[periods.count - 1].market.variance / line.pieces[line.count - 1].market.variance};
    return solve(BY_TIME, nullptr);
  }

 private:
  KERNEL_FN bool is_plain() const { return periods.count == 1 && !line.has_dividends && !probes.count; }

  KERNEL_FN European european_at(double x, double moneyness) const {
    const double interest = line.whole.interest + (own.is_call ? line.shrink : 0.0);
    const double payout = line.whole.payout + (own.is_call ? 0.0 : line.shrink);
    return european(*rules, x, moneyness, square_root(line.whole.variance), interest, payout);
  }

  LARGE_FN bool european_probes() {
    ROLLED
    for (int k = 0; k < probes.count; ++k) {
      const double offset = probes.offset(k), x = line.x * exponential(offset);
      const European there = european_at(x, line.moneyness + offset);
      probes.set(k, time_value(line, there.bond - there.share, x));
    }
    results[0] = 0.0, results[1] = periods.neglected;
    return false;
  }

  template <class Array>
  PLANNER_FN bool after_probed(Array ended) {
    if (phase == COARSE) {
      samples.take(line, handover, ended);
      return solve(FINE, nullptr);
    }
    const Reader<Array> reader(handover, ended, line.x, periods[periods.count - 1].free_boundaries > 0);
    if (!accept_change(samples.change_to(reader), 0.0)) return refine_further();
    results[0] = 0.0, results[1] = error + read_probes(line, reader, probes);
    return false;
  }

  // NaN beyond the mesh.
  template <class Array>
  KERNEL_FN double beside_origin(Array ended, int offset) const {
    const int node = int(handover.origin) + offset;
    return node >= 0 && node < int(handover.nodes) ? double(ended[node]) : no_result();
  }

  template <class Array>
  KERNEL_FN double change_from_coarse(Array ended) const {
    double largest = 0.0;
    for (int k = 0; k < COMPARED; ++k)
      if (const double change = magnitude(beside_origin(ended, 2 * (k - COMPARED / 2)) - coarse_values[k]);
          change > largest)
        largest = change;
    return largest;
  }

  KERNEL_FN const Steps* coarser_fit() const { return rules->schedules + PLAIN + int(fitted_level->coarser); }

  KERNEL_FN double curve_allowance() const {
    return roughness_error(*rules, periods[0], true) / squared(fitted_level->count);
  }

  KERNEL_FN bool solve(Phase next, const Steps* on_fit) {
    phase = next, fit = on_fit, period = 0;
    return true;
  }

  KERNEL_FN bool next_fit() {
    while (++fitted_level < rules->schedules + PLAIN + FITS)
      if (rules->fitted_margin * fitted_level->rms * size + curve_allowance() <= line.target)
        return solve(FITTED_COARSE, coarser_fit());
    return refine();
  }

  KERNEL_FN bool plan(double allowed) {
    return (modelled = planned = choose_grids(*rules, periods, allowed)) < NO_BOUND;
  }

  KERNEL_FN bool refine() {
    fitted_level = nullptr, refinements = 0;
    trace_wipe_outs(own, periods);
    model_errors(*rules, own, line, periods);
    for (int p = 0; p < periods.count; ++p)
      periods[p].ladder = BACKWARD, periods[p].step_level = 0, periods[p].cell_level = COARSER_LEVELS - 1;
    return plan(rules->planned_share * line.target / line.inflation) && solve(COARSE, nullptr);
  }

  KERNEL_FN bool refine_further() {
    const double trusted = TRUSTED_SHARE * modelled;
    if (++refinements > MOST_REFINEMENTS || !plan(REFINED_SHARE * planned)) return false;
    modelled = trusted;
    return solve(FINE, nullptr);
  }

  KERNEL_FN bool accept(double of_grids, double truncation_share) {
    error = of_grids + periods.neglected + truncation_share * line.target;
    return error <= MOST_OF_TARGET * line.target;
  }

  KERNEL_FN bool accept_change(double change, double at_edge) {
    const bool is_erratic = has_obstacle && periods.count < MANY_PERIODS;
    const double weight = refinements  ? rules->near_weight
                          : is_erratic ? rules->far_weight
                                       : rules->free_far_weight;
    return accept(square_root(squared(weight * change) + squared(modelled * line.inflation)) + at_edge,
                  is_plain() ? PLAIN_TRUNCATION_SHARE : rules->truncation_share);
  }

  KERNEL_FN bool after_fitted() {
    const double seen =
        magnitude(value - earlier) * (rules->seen_errors * fitted_level->rms / coarser_fit()->rms);
    if (!accept(seen + size * (rules->known_errors * fitted_level->rms) + curve_allowance(),
                PLAIN_TRUNCATION_SHARE))
      return next_fit();
    if (depth > error) return exercise();
    if (!wants_greeks) return finish(value, error);
    Period& only = periods[0];
    only.ladder = BACKWARD, only.step_level = WINDOW_LEVEL, only.cell_level = WINDOW_LEVEL - 1;
    return solve(WINDOW, nullptr);
  }

  KERNEL_FN double european_for_life() const {
    const double rate = accrued(own.rate, own.rates, life),
                 payout = accrued(own.dividend_yield, own.yields, life);
    const European whole = european(*rules, line.x, line.moneyness, square_root(own.vol * own.vol * life),
                                    own.is_call ? payout : rate, own.is_call ? rate : payout);
    return whole.bond - whole.share;
  }

  KERNEL_FN bool exercise() {
    slopes = payoff_slopes(line.x);
    return finish(1.0 - line.x, 0.0);
  }

  KERNEL_FN bool shift_vol() {
    shift = {SHIFT * square_root(line.whole.variance / own.maturity), 0.0, 0.0};
    return solve(BY_VOL, fitted_level);
  }

  KERNEL_FN bool after_shift(double found) {
    if (phase == BY_TIME) {
      slopes.by_time = (found - slopes.value) / (shift.longer * line.pieces[line.count - 1].market.duration);
      return shift_vol();
    }
    if (phase == BY_RATE) {
      slopes.by_rate = (found - earlier) / shift.rate;
      return finish(value, error);
    }
    earlier = phase == FOR_RATE ? found : value;
    if (phase == BY_VOL) {
      slopes.by_vol = (found - value) / shift.vol;
      if (fitted_level && fitted_level < rules->schedules + PLAIN + RHO_FIT &&
          line.gain < RESOLVED_GAIN * size * fitted_level->rms) {
        shift = {}, fitted_level = rules->schedules + PLAIN + RHO_FIT;
        return solve(FOR_RATE, fitted_level);
      }
    }
    const double interest = maximum(RATE_SHIFT * own.maturity, LEAST_INTEREST_SHIFT);
    shift = {0.0, minimum(SHIFT * square_root(line.whole.variance), interest) / own.maturity, 0.0};
    return solve(BY_RATE, fitted_level);
  }

  PLANNER_FN bool finish(double value, double error) {
    const double exercised = (own.is_call ? own.spot - own.strike : own.strike - own.spot);
    double least = line.cash > 0.0 ? 0.0 : maximum(put.bond - put.share, 0.0), most = line.inflation;
    if (!line.has_dividends && !line.has_dates) most = minimum(most, least + line.gain * line.inflation);
    double held = maximum(minimum(value > UNDERFLOWED ? value : 0.0, most), least);
    if (own.maturity < life) held = maximum(held, european_for_life());
    held *= line.unit;
    const bool is_exercised =
        line.may_exercise_today && exercised > 0.0 && held <= exercised * (1.0 + ROUNDING);
    const double largest = maximum(line.x, 1.0) + put.bond + put.share;
    results[0] = is_exercised ? exercised : held;
    results[1] = (minimum(error, most - least) + ROUNDING * largest) * line.unit;
    if (!wants_greeks) return false;
    const bool is_forced = is_exercised && !own.is_american;
    in_money(own, line, is_forced ? payoff_slopes(line.x) : slopes, results + 2);
    return false;
  }
};
