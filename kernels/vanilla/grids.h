// Chooses each period's grid. The twin of gpuprice/_pricing/vanilla/grids.py.

constexpr int SPARE_NODES = 4, COARSER_LEVELS = 2, FEWEST_BACKWARD = 4;
constexpr double WIDEST_MESH = 85.0, CELLS_FOR_GREEKS = 5.0, MANY_STEPS = 32.0, CELLS_FOR_STEPS = 0.85;
constexpr double CELLS_BESIDE = 2.0, MOST_BESIDE = 192.0;

KERNEL_FN int coarser(int level, bool is_coarse) {
  return !is_coarse ? level : level > COARSER_LEVELS ? level - COARSER_LEVELS : 0;
}

KERNEL_FN const Steps& steps_of(const Rules& rules, const Period& period, bool is_coarse = false) {
  return rules.schedules[period.ladder + coarser(period.step_level, is_coarse)];
}

// Gives each period more steps and more cells than it has, and enough for the `allowed` error in all.
// Returns the modelled error, which is huge if there are no such grids.
PLANNER_FN double choose_grids(const Rules& rules, const Periods& periods, double allowed) {
  const double others = periods.count - 1;
  const bool is_flat = !others && periods[0].count == 1 && !periods[0].is_moving;
  const double share =
      is_flat ? rules.flat_share
              : 1.0 / square_root(square_root(
                          1.0 + others * (rules.cancellation + rules.long_cancellation * others)));
  double error = 0.0, work = 0.0;
  allowed /= share;
  for (int p = 0; p < periods.count; ++p) {
    Period& period = periods[p];
    const double budget = maximum(allowed - error, 0.0) / ((periods.count - p) * period.allowance.weight),
                 fewest = steps_of(rules, period).count;
    const int plain = period.free_boundaries ? BACKWARD : BLOCKS;
    const int fitted = !period.free_boundaries ? FREE : period.allowance.starts_sharp ? KINKED : SMOOTH;
    double by_time = 0.0;
    const auto suffices = [&](int ladder, int level) {
      const Steps& schedule = rules.schedules[ladder + level];
      period.ladder = ladder, period.step_level = level;
      return schedule.count > fewest && (by_time = time_error(period, schedule)) <= 0.5 * budget;
    };
    for (int level = 1; !(level < FITTED_LEVELS && suffices(fitted, level)); ++level) {
      if (level == LEVELS) return NO_BOUND;
      if ((level >= FEWEST_BACKWARD || plain == BLOCKS) && suffices(plain, level)) break;
    }

    const Steps& schedule = steps_of(rules, period);
    const double width = period.below + period.above;
    const double drift = period.is_moving ? 0.0 : magnitude(period.market.carry());
    double fewest_cells = width * maximum(2.0 * drift / period.market.variance, 2.0);
    if (period.is_kinked && schedule.count > MANY_STEPS)
      fewest_cells = maximum(fewest_cells,
                             CELLS_FOR_STEPS * width * square_root(schedule.count / period.market.variance));
    if (period.allowance.is_beside && period.allowance.before > 0.0)
      fewest_cells = maximum(
          fewest_cells, minimum(CELLS_BESIDE * width / square_root(period.allowance.before), MOST_BESIDE));
    if (p == periods.count - 1) {
      const double smooth =
          square_root(period.market.variance + (period.is_kinked ? 0.0 : period.allowance.since));
      fewest_cells = maximum(fewest_cells, CELLS_FOR_GREEKS * width / smooth);
    }
    double by_space = NO_BOUND;
    while (!(by_time + by_space <= budget)) {
      if (++period.cell_level == LEVELS || !(width < WIDEST_MESH)) return NO_BOUND;
      if (rules.cells[period.cell_level] >= fewest_cells)
        by_space = space_error(period, schedule, rules.cells[period.cell_level]);
    }
    error += period.allowance.weight * (by_time + by_space);
    work += schedule.count * rules.cells[period.cell_level];
  }
  return work <= rules.most_work ? error * share : NO_BOUND;
}
