// One Asian that may be exercised early, on one grid. The twin of gpuprice/_pricing/asian/early.py, operation
// for operation; the method and the tables are described there. The Executor is that of core/executor.h.

namespace early_asian {

constexpr int PROBES = 7;

struct Header {
  double first_entry, steps, most_nodes, most_points, lines, scale, is_geometric, strike;
  double log_averages[PROBES], heights[PROBES];
};

struct Step {
  double drift, deviation, discount, cash, spacing, first, nodes, taps, density, low_line, lines, kept, gain,
      jump;
  double before_sign, before_spot, after_sign, after_spot, after_kept, after_gain;
};

KERNEL_FN int stride_of(const Step& step) { return padded(int(step.lines)); }

template <class Lane>
KERNEL_FN Lane positive_part(Lane lower, Lane gain, Lane upper) {
  const Lane none(0.0), part = maximum(gain, Lane(NEGLIGIBLE));
  const auto keeps_sign = none < minimum(gain * lower, gain * upper);
  if (holds_throughout(keeps_sign)) return part;
  const Lane rise = 0.5 * magnitude(upper - lower);
  const Lane slope = square_root(maximum(rise * rise - 2.0 * gain * ((upper - gain) + (lower - gain)), none));
  const Lane offset = maximum(1.0 - 2.0 * magnitude(gain) / maximum(rise + slope, Lane(NEGLIGIBLE)), none);
  return select(keeps_sign, part, part + slope * (offset * (offset * offset - 0.5) * (1.0 / 6)));
}

template <class Executor>
struct March {
  using Lane = typename Executor::Lane;

  const Executor executor;
  const Header& own;
  const int lines, most_nodes, most_points;
  const double per_scale;
  // For one step: by line, for its grid, and by node.
  double *const log_averages, *const shares;
  double *values, *waiting;
  double *const spots, *const rises, *const growths, *const afters, *const lowest, *const weights,
                                                                                       *const factors;

  KERNEL_FN double* by_node(int index) const { return waiting + most_points + index * padded(most_nodes); }

  KERNEL_FN March(const Executor& members, const Header& header, double* workspace)
      : executor(members),
        own(header),
        lines(int(own.lines)),
        most_nodes(int(maximum(own.most_nodes, PROBES))),
        most_points(int(own.most_points)),
        per_scale(1.0 / own.scale),
        log_averages(workspace),
        shares(workspace + padded(lines)),
        values(workspace + 2 * padded(lines)),
        waiting(values + most_points),
        spots(by_node(0)),
        rises(by_node(1)),
        growths(by_node(2)),
        afters(by_node(3)),
        lowest(by_node(4)),
        weights(by_node(5)),
        factors(by_node(6)) {}

  LARGE_FN void set_lines(const Step& step) const {
    executor.each_line(int(step.lines), [&](int first, Lane line) {
      const Lane z = (step.low_line + line) / step.density;
      const Lane at = own.scale * z * square_root(0.5 * (z * z + square_root(z * z * (z * z) + 4.0)));
      executor.store(log_averages + first, at);
      executor.store(shares + first, own.strike != 0.0 ? 1.0 / (1.0 + exponential(0.0 - at)) : Lane(1.0));
    });
  }

  KERNEL_FN Lane growth(double kept, double gain, Lane y, Lane spot) const {
    return own.is_geometric != 0.0 ? exponential(kept + gain * y) : kept + gain * spot;
  }

  KERNEL_FN bool opens(const Step& step) const {
    return own.is_geometric != 0.0 ? step.gain == 1.0 : step.kept == 0.0;
  }

  // Where the Gaussians of the `step` start, for some points of the time before it.
  KERNEL_FN void aim(const Step& step, int first, Lane y) const {
    const double ratio = step.spacing / step.deviation;
    const Lane centre = (y + step.drift) / step.spacing - step.first,
               start = round_down(centre + 0.5) - step.taps;
    const Lane distance = (start - centre) * ratio;
    executor.store(lowest + first, start);
    executor.store(weights + first, exponential(-0.5 * distance * distance));
    executor.store(factors + first, exponential((0.0 - (distance + 0.5 * ratio)) * ratio));
  }

  LARGE_FN void set_nodes(const Step& step, const Step* later) const {
    executor.each_line(int(step.nodes), [&](int first, Lane node) {
      const Lane y = (step.first + node) * step.spacing, spot = exponential(y);
      const Lane grown = growth(step.kept, step.gain, y, spot);
      const Lane rise = own.is_geometric != 0.0 ? step.kept + step.gain * y : logarithm(grown);
      executor.store(spots + first, spot), executor.store(rises + first, rise);
      executor.store(growths + first, grown - 1.0);
      executor.store(afters + first, growth(step.after_kept, step.after_gain, y, spot));
      if (!later) return;
      const Lane onward = y - rise + step.jump;
      later->cash != 0.0 ? executor.store(weights + first, exponential(onward)) : aim(*later, first, onward);
    });
  }

  // Fills `waiting`, for so many points. A Gaussian's weights are one long chain, so several lanes share
  // them.
  LARGE_FN void wait(const Step step, int points) const {
    const double ratio = step.spacing / step.deviation, fading = exponential(-ratio * ratio);
    const int taps = 2 * int(step.taps) + 1, last = int(step.nodes) - 1, row = stride_of(step);
    const double* const later = values;
    executor.each_run(0, points - 1, int(step.lines), [&](int i, int first, auto& sums) {
      const int start = int(minimum(maximum(lowest[i], -taps), last));
      double weight = weights[i], factor = factors[i], total = 0.0;
      for (Lane& sum : sums) sum = 0.0;
      ROLLED
      for (int node = start; node < start + taps; ++node) {
        const double* from = later + (node < 0 ? 0 : node > last ? last : node) * row + first;
        for (Lane& sum : sums) sum = sum + weight * executor.load(from), from += Executor::WIDTH;
        total += weight, weight *= factor, factor *= fading;
      }
      double* to = waiting + i * row + first;
      for (Lane& sum : sums) executor.store(to, sum * (step.discount / total)), to += Executor::WIDTH;
    });
  }

  // The same for a step with cash, whose lines are still set. `weights` has the spots over the averages.
  LARGE_FN void pay(const Step step, int points) const {
    const int row = stride_of(step), count = int(step.lines);
    double *const drops = shares, *const to = waiting;
    executor.each_line(count, [&](int first, Lane) {
      executor.store(drops + first, step.cash * exponential(0.0 - executor.load(log_averages + first)));
    });
    // The places come first, as their long chains overlap only in a short loop. Many spots are wiped out.
    executor.each_point(0, points - 1, count, [&](int i, int first, Lane) {
      const Lane left = weights[i] - executor.load(drops + first);
      if (holds_throughout(left < Lane(NEGLIGIBLE))) return executor.store(to + i * row + first, Lane(0.0));
      const Lane place = logarithm(maximum(left, Lane(NEGLIGIBLE))) / step.spacing - step.first;
      executor.store(to + i * row + first, minimum(maximum(place, Lane(0.0)), Lane(step.nodes - 1.0)));
    });
    executor.each_point(0, points - 1, count, [&](int i, int first, Lane) {
      const Lane position = executor.load(to + i * row + first);
      const Lane node = minimum(maximum(round_down(position) - 1.0, Lane(0.0)), Lane(step.nodes - 4.0));
      Lane near[4];
      executor.gather_rows(values + first, row, node, near);
      executor.store(to + i * row + first, interpolate(near, position - node));
    });
  }

  // Where these log averages lie among the `step`'s lines.
  KERNEL_FN Lane place_of(const Step& step, Lane at) const {
    const Lane u = at * per_scale;
    const Lane place = step.density * u / square_root(square_root(1.0 + u * u)) - step.low_line;
    return minimum(maximum(place, Lane(0.0)), Lane(step.lines - 1.0));
  }

  KERNEL_FN Lane across(const Step& step, const double* row, Lane position) const {
    if (lines == 1) return executor.load(row);
    const Lane second = minimum(round_down(maximum(position, Lane(1.0))), Lane(step.lines - 3.0));
    Lane near[4];
    executor.gather_four(row - 1, second, near);
    const Lane part = position - second, rise = near[2] - near[1];
    const Lane bend = (near[0] - near[1]) + rise, next_bend = (near[3] - near[2]) - rise;
    return near[1] +
           part * (rise + (part - 1.0) * (0.5 * bend + (part + 1.0) * (1.0 / 6) * (next_bend - bend)));
  }

  // Fills `values`, from `waiting` on the lines of the step `after`.
  LARGE_FN void take_in(const Step& step, const Step after) const {
    const double *const share = shares, *const at = log_averages;
    const int row = stride_of(step), later_row = opens(step) ? 0 : stride_of(after),
              top = int(step.nodes) - 1;
    // A node's places are found one node ahead, so that a CPU divides while it interpolates.
    const auto place = [&](int i, int first) {
      executor.store(values + i * row + first, place_of(after, executor.load(at + first) + rises[i]));
    };
    executor.each_point(0, 0, int(step.lines), [&](int i, int first, Lane) { place(i, first); });
    executor.each_point(0, top, int(step.lines), [&](int i, int first, Lane) {
      double* const here = values + i * row + first;
      if (i < top) place(i + 1, first);
      executor.store(here, (1.0 + executor.load(share + first) * growths[i]) *
                               across(after, waiting + i * later_row, executor.load(here)));
    });
  }

  // The same for a step that adds nothing to the average.
  KERNEL_FN void keep_lines() {
    double* const spare = values;
    values = waiting, waiting = spare;
  }

  // What exercise pays at a node is this times a line's share, less the sign times the strike.
  KERNEL_FN double payoff_slope(double sign, double of_spot, bool is_after, int i) const {
    return sign * ((is_after ? afters[i] : 1.0) + own.strike) + of_spot * spots[i];
  }

  // A line's gains at three nodes stay in registers, so the grid is passed once.
  LARGE_FN void exercise(const Step& step, bool is_after) const {
    const int row = stride_of(step), top = int(step.nodes) - 1;
    const double sign = is_after ? step.after_sign : step.before_sign, paid = sign * own.strike;
    const double of_spot = is_after ? step.after_spot : step.before_spot;
    double* const slopes = factors;
    executor.each_node(0, top, [&](int i) { slopes[i] = payoff_slope(sign, of_spot, is_after, i); });
    executor.each_line(int(step.lines), [&](int first, Lane) {
      const Lane share = executor.load(shares + first);
      double* here = values + first;
      const auto gain_at = [&](int i, const double* at) {
        return (share * slopes[i] - paid) - executor.load(at);
      };
      Lane lower = gain_at(0, here), gain = gain_at(1, here + row);
      executor.store(here, executor.load(here) + positive_part(lower, lower, lower));
      ROLLED
      for (int i = 1; i < top; ++i) {
        here += row;
        const Lane upper = gain_at(i + 1, here + row);
        executor.store(here, executor.load(here) + positive_part(lower, gain, upper));
        lower = gain, gain = upper;
      }
      executor.store(here + row, executor.load(here + row) + positive_part(gain, gain, gain));
    });
  }

  // Fills `values` with the last payoff, whose kink may also lie across the lines.
  LARGE_FN void expire(const Step& step) const {
    const int row = stride_of(step), nodes = int(step.nodes), count = int(step.lines);
    const double sign = step.after_sign, paid = sign * own.strike;
    double* const gains = waiting;
    if (sign == 0.0)
      return executor.each_point(0, nodes - 1, count, [&](int i, int first, Lane) {
        executor.store(values + i * row + first, Lane(0.0));
      });
    executor.each_point(0, nodes - 1, count, [&](int i, int first, Lane) {
      const double slope = payoff_slope(sign, step.after_spot, true, i);
      executor.store(gains + i * row + first, executor.load(shares + first) * slope - paid);
    });
    executor.each_point(0, nodes - 1, count, [&](int i, int first, Lane line) {
      const double* const here = gains + i * row + first;
      const int apart = 0 < i && i < nodes - 1 ? row : 0;
      const Lane gain = executor.load(here);
      const Lane lower = executor.load(here - apart), upper = executor.load(here + apart);
      const auto inside = [&](int side) {
        return select(line < 1.0, gain, select(line < double(count - 1), executor.load(here + side), gain));
      };
      const Lane left = inside(-1), right = inside(1);
      const auto is_across = magnitude(upper - lower) < magnitude(right - left);
      executor.store(values + i * row + first,
                     positive_part(select(is_across, left, lower), gain, select(is_across, right, upper)));
    });
  }
};

template <class Executor>
KERNEL_FN void solve(const Executor& executor, const double* problem, const double* entries, double* results,
                     double* workspace) {
  using Lane = typename Executor::Lane;
  const Header& own = *reinterpret_cast<const Header*>(problem);
  const Step* const steps = reinterpret_cast<const Step*>(entries + (long long)own.first_entry);
  March<Executor> march(executor, own, workspace);
  for (int k = int(own.steps) - 1; k >= 0; --k) {
    const Step &step = steps[k], *const later = k + 1 < int(own.steps) ? &step + 1 : nullptr;
    march.set_nodes(step, later);
    const int points = march.opens(step) ? 1 : int(step.nodes);
    if (later) later->cash != 0.0 ? march.pay(*later, points) : march.wait(*later, points);
    march.set_lines(step);
    if (later) {
      step.gain != 0.0 ? march.take_in(step, *later) : march.keep_lines();
      if (step.after_sign != 0.0) march.exercise(step, true);
    } else {
      march.expire(step);
    }
    if (step.before_sign != 0.0) march.exercise(step, false);
  }
  executor.each_node(0, PROBES - 1, [&](int i) { march.spots[i] = own.heights[i]; });
  executor.each_line(
      PROBES, [&](int first, Lane) { march.aim(steps[0], first, executor.load(march.spots + first)); });
  march.wait(steps[0], PROBES);
  executor.each_node(0, PROBES - 1, [&](int i) {
    results[i] = element(march.across(steps[0], march.waiting + i * stride_of(steps[0]),
                                      march.place_of(steps[0], Lane(own.log_averages[i]))),
                         0);
  });
}

}  // namespace early_asian
