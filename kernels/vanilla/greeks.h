// Derivatives of u, and the Greeks from them. The twin of gpuprice/_pricing/vanilla/greeks.py.

constexpr int FEWEST_FITTED = 5, MOST_FITTED = 7, WINDOW_REACH = 5;
constexpr double NOISE = 2e-14, X_ROUNDING = 1e-12, ONE_ROUNDING = 1e-15;

struct Slopes {
  double value, first, second, third, by_vol, by_rate, by_time;
  bool is_exercised, is_beside_boundary;
};

KERNEL_FN Slopes payoff_slopes(double x) { return {1.0 - x, -x, 0.0, 0.0, 0.0, 0.0, 0.0, true, false}; }

KERNEL_FN Slopes european_slopes(const Contract& own, const Timeline& line, const European& put) {
  const double second = put.density / put.deviation;
  return {put.bond - put.share,
          -put.share,
          second,
          -second * (1.0 + put.upper / put.deviation),
          0.5 * second * line.whole.variance_slope,
          own.maturity * (own.quote != 0.0 ? put.share - put.bond
                          : own.is_call    ? put.share
                                           : -put.bond),
          0.0,
          false,
          false};
}

template <class Array>
KERNEL_FN bool is_above_payoff(Array values, int node, double x) {
  return values[node] - (1.0 - x) > X_ROUNDING * x + ONE_ROUNDING;
}

// How much too high u may be at today's spot, if that is within a few nodes beyond the contact set.
template <class Array>
PLANNER_FN double overstated(double share, const Timeline& line, const Handover<double>& mesh, Array values) {
  constexpr int NEAR_CONTACT = 3;
  const int origin = int(mesh.origin);
  const double ratio = exponential(mesh.spacing);
  const Market& today = line.pieces[line.count - 1].market;
  if (!(NEAR_CONTACT <= origin && origin < int(mesh.nodes) - 2)) return 0.0;
  int node = origin;
  double x = line.x;
  for (; is_above_payoff(values, node - 1, x / ratio); x /= ratio)
    if (origin - --node == NEAR_CONTACT) return 0.0;
  const double near = values[node] - (1.0 - x), middle = values[node + 1] - (1.0 - x * ratio);
  const double far = values[node + 2] - (1.0 - x * ratio * ratio);
  const double bend = (today.interest - today.payout * x) / today.variance * mesh.spacing * mesh.spacing;
  const double lacking = bend - ((far - middle) - (middle - near));
  return maximum(minimum(share * lacking, values[origin] - (1.0 - line.x)), 0.0);
}

// How far u would have to be wrong for today's spot not to be exercised; 0 unless it lies well inside the
// contact set. Beyond a boundary, u would leave the payoff as a parabola does. And waiting until the
// end of today's `period` loses only its gain.
template <class Array>
PLANNER_FN double depth_in_contact(const Timeline& line, const Period& period, const Handover<double>& mesh,
                                   Array values) {
  const int origin = int(mesh.origin);
  if (is_above_payoff(values, origin, line.x)) return 0.0;
  const double ratio = exponential(mesh.spacing);
  double under = line.x, over = line.x;
  int cells = 1;
  for (; cells <= WINDOW_REACH && origin + cells < int(mesh.nodes); ++cells) {
    under /= ratio, over *= ratio;
    if (is_above_payoff(values, origin + cells, over)) break;
    if (cells <= origin && is_above_payoff(values, origin - cells, under)) break;
  }
  const Market& today = line.pieces[line.count - 1].market;
  const double gain = minimum(today.interest - today.payout * under, today.interest - today.payout * over);
  return cells > 2
             ? gain / today.variance * minimum(squared((cells - 2) * mesh.spacing), period.market.variance)
             : 0.0;
}

// u and its derivatives by x, from the last `values` on a mesh whose node `origin` is at `x`.
template <class Array>
PLANNER_FN Slopes differentiate(const Handover<double>& mesh, Array values, double x, bool has_obstacle) {
  const int origin = int(mesh.origin), nodes = int(mesh.nodes);
  const double ratio = exponential(mesh.spacing), shrink = 1.0 / ratio;
  const auto is_free = [&](int node, double factor) {
    return node >= 0 && node < nodes && (!has_obstacle || is_above_payoff(values, node, x * factor));
  };
  if (!is_free(origin, 1.0)) return payoff_slopes(x);
  int under = 0, over = 0;
  for (double factor = shrink; under < WINDOW_REACH && is_free(origin - under - 1, factor); factor *= shrink)
    ++under;
  for (double factor = ratio; over < WINDOW_REACH && is_free(origin + over + 1, factor); factor *= ratio)
    ++over;
  const int room = under < over ? under : over, count = room == WINDOW_REACH ? MOST_FITTED : FEWEST_FITTED;
  int back = count - 1 - over > count / 2 ? count - 1 - over : count / 2;
  back = back < under ? back : under;
  if (origin - back + count > nodes) back = origin + count - nodes;

  double points[MOST_FITTED], differences[MOST_FITTED];
  ROLLED
  for (int k = 0; k < count; ++k) {
    points[k] = exponential(double(k - back) * mesh.spacing) - 1.0;
    differences[k] = values[origin - back + k];
  }
  double noise = NOISE * magnitude(differences[0]);
  for (int order = 1; order < count; ++order) {
    ROLLED
    for (int k = count - 1; k >= order; --k)
      differences[k] = (differences[k] - differences[k - 1]) / (points[k] - points[k - order]);
    noise = 2.0 * noise / (points[order] - points[0]);
    if (order > 1 && !(magnitude(differences[order]) > noise)) differences[order] = 0.0;
  }
  double taylor[4] = {};
  ROLLED
  for (int k = count - 1; k >= 0; --k) {
    for (int order = 3; order > 0; --order) taylor[order] = taylor[order - 1] - points[k] * taylor[order];
    taylor[0] = differences[k] - points[k] * taylor[0];
  }
  const bool is_beside =
      has_obstacle && room < WINDOW_REACH - 1 && origin - room > 0 && origin + room < nodes - 1;
  return {values[origin], taylor[1], 2.0 * taylor[2], 6.0 * taylor[3], 0.0, 0.0, 0.0, false, is_beside};
}

// Fills in the six Greeks.
PLANNER_FN void in_money(const Contract& own, const Timeline& line, const Slopes& slopes, double* greeks) {
  const Market& today = line.pieces[line.count - 1].market;
  const double per_year = 1.0 / today.duration, per_spot = line.unit / own.spot;
  const double half_variance = 0.5 * today.variance * per_year;
  double first = minimum(slopes.first, 0.0), second = slopes.second;
  if (!line.has_negative_yield && !own.is_call) first = maximum(first, -line.x);
  if (own.is_call || !(line.cash > 0.0)) second = maximum(second, 0.0);
  const double from_others = (today.carry() * first - today.interest * slopes.value) * per_year;
  double by_time = from_others + half_variance * second;
  if (slopes.is_beside_boundary) by_time = slopes.by_time;
  if (line.count == 1 && own.is_american && !line.has_dividends) by_time = maximum(by_time, 0.0);
  if (slopes.is_beside_boundary) second = maximum((by_time - from_others) / half_variance, 0.0);

  double delta = per_spot * (own.is_call ? maximum(slopes.value - first, 0.0) : first);
  if (!line.has_negative_yield) delta = maximum(minimum(delta, 1.0), -1.0);
  const double twist = own.is_call ? -3.0 * slopes.second - slopes.third : slopes.third;
  greeks[0] = slopes.is_exercised ? (own.is_call ? 1.0 : -1.0) : delta;
  greeks[1] = per_spot * second / own.spot;
  greeks[2] = slopes.is_exercised ? 0.0 : -line.unit * by_time;
  greeks[3] = line.unit * slopes.by_vol;
  greeks[4] = line.unit * slopes.by_rate;
  greeks[5] = per_spot * twist / own.spot / own.spot;
}
