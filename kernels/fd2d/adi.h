// One problem in two factors, on one grid. The twin of gpuprice/_pde/fd2d/adi.py, operation for operation;
// the method and the tables are described there. The Executor is that of march.h.

namespace adi {

constexpr double THETA = 1.0 / 3;
// A step of diffusion has this many half steps: along x and then y, to predict and then to correct.
constexpr int HALF_STEPS = 4;
constexpr int WINDOW = 5, TIMES = 3;
enum Combination { SUM, LEAST, MOST };

struct Header {
  double nodes, lines, steps, node_entry, line_entry, step_entry, combination;
  double first_node, window_nodes, first_line, iterates;
};

struct Node {
  double position, below, above, slope, first_factor, second_factor, is_ridge;
};

struct Step {
  double duration, drift, fall, has_obstacle, makes_kink, first_weight, second_weight, constant;
};

// Whole lanes, and an odd number of cache lines, so that a column does not fall into a few of the cache's
// sets.
KERNEL_FN int widened(int count) { return (count + 15) / 16 * 16 + 8; }

template <class Executor>
struct March {
  using Lane = typename Executor::Lane;

  const Executor executor;
  const int nodes, lines, stride, combination;
  const Node* const by_node;
  const double* const by_line;
  // Each array of the grid lies between two margins of zeros.
  const int margin, span;
  double* const workspace;

  KERNEL_FN March(const Executor& members, const Header& own, const double* entries, double* room)
      : executor(members),
        nodes(int(own.nodes)),
        lines(int(own.lines)),
        stride(widened(lines)),
        combination(int(own.combination)),
        by_node(reinterpret_cast<const Node*>(entries + (long long)own.node_entry)),
        by_line(entries + (long long)own.line_entry),
        margin(widened(nodes) + stride + 8),
        span(widened(nodes) * stride + margin),
        workspace(room) {}

  // These are [node][line].
  KERNEL_FN double* values() const { return workspace + margin; }
  KERNEL_FN double* multipliers() const { return values() + span; }
  KERNEL_FN double* explicit_changes() const { return values() + 2 * span; }
  KERNEL_FN double* changes(int half) const { return values() + (half < 2 ? 3 : 2) * span; }
  // This is [line][node].
  KERNEL_FN double* turned() const { return values() + 4 * span; }
  KERNEL_FN double* spare() const { return values() + 5 * span; }
  // It is not 0 for a line, or a node, whose iteration has ever failed.
  KERNEL_FN double* failures() const { return values() + 6 * span; }

  KERNEL_FN void clear() const {
    double* const all = workspace;
    executor.each_node(0, 6 * span + 2 * margin - 1, [&](int i) { all[i] = 0.0; });
  }

  enum LineField { DIFFUSION, MIXED, BELOW, ABOVE, FIRST_FACTOR, SECOND_FACTOR };
  KERNEL_FN Lane of_line(LineField field, int first) const {
    return executor.load(by_line + field * stride + first);
  }

  KERNEL_FN Neighbours<Lane> along_x(const Step& step, int i, int first) const {
    const Lane diffusion = of_line(DIFFUSION, first);
    const double carried = step.drift * by_node[i].slope;
    return {diffusion * by_node[i].below - carried, diffusion * by_node[i].above + carried};
  }

  struct Rates {
    Lane mixed, unmixed;
  };
  KERNEL_FN Rates rates(const Step& step, const double* grid, int i, int first) const {
    const double* const at = grid + i * stride + first;
    const auto near = [&](int offset) { return executor.load(at + offset); };
    const Neighbours<Lane> x = along_x(step, i, first);
    const Lane here = near(0);
    const Lane twist = (near(stride + 1) - near(stride - 1)) - (near(1 - stride) - near(-1 - stride));
    return {of_line(MIXED, first) * by_node[i].slope * twist,
            (x.below * (near(-stride) - here) + x.above * (near(stride) - here)) +
                (of_line(BELOW, first) * (near(-1) - here) + of_line(ABOVE, first) * (near(1) - here))};
  }

  KERNEL_FN Lane obstacle(const Step& step, int i, int first) const {
    const Lane one = step.first_weight * by_node[i].first_factor * of_line(FIRST_FACTOR, first);
    const Lane other = step.second_weight * by_node[i].second_factor * of_line(SECOND_FACTOR, first);
    return step.constant + (combination == SUM     ? one + other
                            : combination == LEAST ? minimum(one, other)
                                                   : maximum(one, other));
  }

  KERNEL_FN double stiffness(const Step& step, int i) const {
    if (by_node[i].is_ridge == 0.0) return 1.0;
    return square_root(1.0 + 2.0 * (THETA * step.duration) *
                                 (by_line[DIFFUSION * stride] * (by_node[i].below + by_node[i].above)));
  }

  // Each of these works on a copy of the March, which no store can then be thought to change.
  template <class Work>
  KERNEL_FN void each_point(const Work& work) const {
    const March own = *this;
    executor.each_point(0, nodes - 1, lines, [&](int i, int first, Lane line) {
      work(own, i, first, i * own.stride + first, line);
    });
  }

  LARGE_FN void predict(const Step step) const {
    each_point([&](const March& own, int i, int first, int at, Lane) {
      const Rates rate = own.rates(step, own.values(), i, first);
      const Lane pushed = step.has_obstacle * executor.load(own.multipliers() + at);
      const Lane change = step.duration * (rate.mixed + rate.unmixed + pushed) + NEGLIGIBLE;
      executor.store(own.explicit_changes() + at, change), executor.store(own.changes(0) + at, change);
    });
  }

  LARGE_FN void correct(const Step step) const {
    const double per_duration = 1.0 / step.duration;
    each_point([&](const March& own, int i, int first, int at, Lane) {
      const Rates rate = own.rates(step, own.changes(0), i, first);
      Lane added = 0.5 * rate.mixed + (0.5 - THETA) * rate.unmixed;
      if (step.has_obstacle != 0.0) {
        const Lane before = executor.load(own.multipliers() + at);
        const Lane reached = executor.load(own.values() + at) + executor.load(own.changes(0) + at);
        const Lane after = maximum(before + (own.obstacle(step, i, first) - reached) *
                                                ((1.0 + own.stiffness(step, i)) * per_duration),
                                   Lane(0.0));
        executor.store(own.multipliers() + at, after);
        added = added + (after - before);
      }
      executor.store(own.changes(2) + at, executor.load(own.explicit_changes() + at) + step.duration * added);
    });
  }

  LARGE_FN void accept(const Step step) const {
    const double per_duration = 1.0 / step.duration;
    each_point([&](const March& own, int i, int first, int at, Lane) {
      Lane reached = executor.load(own.values() + at) + executor.load(own.changes(2) + at);
      if (step.has_obstacle != 0.0) {
        const Lane before = executor.load(own.multipliers() + at), least = own.obstacle(step, i, first);
        const double stiff = own.stiffness(step, i);
        executor.store(own.multipliers() + at,
                       maximum(before + (least - reached) * (stiff * per_duration), Lane(0.0)));
        reached = maximum(reached - (stiff == 1.0 ? step.duration : step.duration / stiff) * before, least);
      }
      executor.store(own.values() + at, reached);
    });
  }

  // Calls `use` with the half step's Lines.
  template <class Use>
  KERNEL_FN void with_lines(const Step& step, int half, const Use& use) const {
    const double share = THETA * step.duration;
    if (half % 2 == 0) {
      const auto weights = [own = *this, step, share](int i, int first) {
        const Neighbours<Lane> x = own.along_x(step, i, first);
        return Neighbours<Lane>{share * x.below, share * x.above};
      };
      use(Lines<decltype(weights)>{nodes, lines, stride, changes(half), spare(), weights});
    } else {
      const auto weights = [table = by_line, row = stride, share](int j, int) {
        return Neighbours<Lane>{share * table[BELOW * row + j], share * table[ABOVE * row + j]};
      };
      use(Lines<decltype(weights)>{lines, nodes, widened(nodes), turned(), spare(), weights});
    }
  }

  KERNEL_FN void begin_half(const Step& step, int half) const {
    if (half == 0) predict(step);
    if (half == 2) correct(step);
    if (half % 2) executor.transpose(changes(half), nodes, stride, turned(), lines, widened(nodes));
  }

  KERNEL_FN void end_half(const Step& step, int half) const {
    if (half % 2) executor.transpose(turned(), lines, widened(nodes), changes(half), nodes, stride);
    if (half == HALF_STEPS - 1) accept(step);
  }

  LARGE_FN void jump(double fall) const {
    each_point([&](const March& own, int, int first, int at, Lane) {
      executor.store(own.spare() + at, executor.load(own.values() + at));
    });
    executor.each_line(lines, [&](int first, Lane) {
      int cell = 0;
      ROLLED
      for (int i = 0; i < nodes; ++i) {
        const double to = maximum(by_node[i].position - fall, by_node[0].position);
        while (cell < nodes - 2 && by_node[cell + 1].position <= to) ++cell;
        const int count = cell < 2 ? 2 : 4, lowest = cell < 2           ? cell
                                                     : cell < nodes - 2 ? cell - 1
                                                                        : nodes - 4;
        Lane sum(0.0);
        ROLLED
        for (int k = lowest; k < lowest + count; ++k) {
          double weight = 1.0;
          ROLLED
          for (int other = lowest; other < lowest + count; ++other)
            if (other != k)
              weight *= (to - by_node[other].position) / (by_node[k].position - by_node[other].position);
          sum = sum + weight * executor.load(spare() + k * stride + first);
        }
        executor.store(values() + i * stride + first, sum);
      }
    });
  }

  LARGE_FN void lift(const Step step) const {
    each_point([&](const March& own, int i, int first, int at, Lane) {
      executor.store(own.spare() + at, own.obstacle(step, i, first) - executor.load(own.values() + at));
      executor.store(own.multipliers() + at, Lane(0.0));
    });
    each_point([&](const March& own, int i, int, int at, Lane line) {
      const double* const gain = own.spare() + at;
      const Lane none(0.0), by_line = magnitude(executor.load(gain + 1) - executor.load(gain - 1));
      const Lane by_node =
          0 < i && i < own.nodes - 1
              ? magnitude(executor.load(gain + own.stride) - executor.load(gain - own.stride))
              : none;
      const Lane rise =
          maximum(by_node, select(line < 1.0, none, select(line < double(own.lines - 1), by_line, none)));
      executor.store(own.values() + at,
                     executor.load(own.values() + at) + positive_part(executor.load(gain), step.makes_kink * rise));
    });
  }

  // Takes the steps from `k` on that need no solve, and returns the first that does, or their count. Near the
  // end, it writes the results of that time.
  KERNEL_FN int take_events(const Header& own, const Step* steps, int k, double* results) const {
    const int count = int(own.steps), size = int(own.window_nodes) * WINDOW;
    ROLLED
    for (; k < count && steps[k].duration == 0.0; ++k) {
      if (steps[k].fall != 0.0) jump(steps[k].fall);
      if (steps[k].has_obstacle != 0.0) lift(steps[k]);
    }
    if (count - k >= TIMES) return k;
    const double* const corner = values() + int(own.first_node) * stride + int(own.first_line);
    executor.each_node(0, size - 1, [&](int i) {
      results[(count - k) * size + i] = corner[i / WINDOW * stride + i % WINDOW];
    });
    executor.each_node(0, 0, [&](int) {
      double failed = 0.0;
      ROLLED
      for (int line = 0; line < margin; ++line) failed = maximum(failures()[line], failed);
      results[TIMES * size] = failed;
    });
    return k;
  }
};

KERNEL_FN const Step* steps_of(const Header& own, const double* entries) {
  return reinterpret_cast<const Step*>(entries + (long long)own.step_entry);
}

template <class Executor>
KERNEL_FN void solve(const Executor& executor, const double* problem, const double* entries, double* results,
                     double* workspace) {
  const Header& own = *reinterpret_cast<const Header*>(problem);
  const Step* const steps = steps_of(own, entries);
  const March<Executor> march(executor, own, entries, workspace);
  march.clear();
  for (int k = 0; (k = march.take_events(own, steps, k, results)) < int(own.steps); ++k) {
    ROLLED
    for (int half = 0; half < HALF_STEPS; ++half) {
      march.begin_half(steps[k], half);
      march.with_lines(steps[k], half, [&](const auto& lines) {
        own.iterates != 0.0 ? relax_lines(executor, lines, march.failures()) : sweep_lines(executor, lines);
      });
      march.end_half(steps[k], half);
    }
  }
}

}  // namespace adi
