// Policy iteration around a library's tridiagonal solve. The twin of gpuprice/_pde/lcp/policy_iteration.py;
// the method is described there.

// Where a system stands. Each keeps its own pace, so none waits for another's rounds.
enum Progress { UNUSED, FIRST_ROUND, LATER_ROUND, SOLVED, FINISHED };
constexpr int POLICY_ARRAYS = 6;

struct TridiagonalRow {
  double lower, diagonal, upper, rhs;
};

// One step's problem and its policy, which stay on the device from one round to the next.
struct Policy {
  StridedArray down, up, rhs, obstacle, values, held;
  int &progress, &nodes;

  // `arrays` is [array][node][system], with room for `room` nodes. `states` is [progress, nodes][system].
  KERNEL_FN Policy(double* arrays, int* states, int room, int systems, int system)
      : down{arrays + system, systems},
        up(down + room),
        rhs(up + room),
        obstacle(rhs + room),
        values(obstacle + room),
        held(values + room),
        progress(states[system]),
        nodes(states[systems + system]) {}

  template <class Weights, class Array>
  KERNEL_FN void pose(const Lcp<Weights, Array> lcp) const {
    ROLLED
    for (int i = lcp.first, own = 0; i <= lcp.last; ++i, ++own) {
      down[own] = lcp.down[i], up[own] = lcp.up[i], rhs[own] = lcp.rhs[i];
      held[own] = lcp.values[i] <= (obstacle[own] = lcp.obstacle[i]);
    }
    nodes = lcp.last - lcp.first + 1, progress = FIRST_ROUND;
  }

  template <class Array>
  KERNEL_FN void collect(int first, Array solution) const {
    ROLLED
    for (int i = 0, count = nodes; i < count; ++i) solution[first + i] = values[i];
  }

  KERNEL_FN bool is_waiting() const { return progress == FIRST_ROUND || progress == LATER_ROUND; }

  // Whether it takes part in a round whose systems have this many rows.
  KERNEL_FN bool takes_part(int rows) const { return is_waiting() && nodes <= rows; }

  KERNEL_FN TridiagonalRow equation(int i) const {
    const bool has_below = i > 0, has_above = i < nodes - 1;
    return {has_below ? -down[i] : 0.0, has_below && has_above ? 1.0 + down[i] * up[i] : 1.0,
            has_above ? -up[i] : 0.0, rhs[i]};
  }

  // The rows that it does not need are those of the identity.
  KERNEL_FN TridiagonalRow row(int i, int rows) const {
    if (!takes_part(rows) || i >= nodes) return {0.0, 1.0, 0.0, 0.0};
    return held[i] != 0.0 ? TridiagonalRow{0.0, 1.0, 0.0, obstacle[i]} : equation(i);
  }

  KERNEL_FN void improve(const StridedArray solved) const {
    bool has_changed = false;
    ROLLED
    for (int i = 0, count = nodes; i < count; ++i) {
      const TridiagonalRow own = equation(i);
      double residual = own.diagonal * solved[i] - own.rhs;
      if (i > 0) residual += own.lower * solved[i - 1];
      if (i < count - 1) residual += own.upper * solved[i + 1];
      const bool was_held = held[i] != 0.0;
      const bool is_held = was_held ? residual >= 0.0 : solved[i] < obstacle[i] && progress == FIRST_ROUND;
      values[i] = was_held ? obstacle[i] : maximum(solved[i], obstacle[i]);
      held[i] = is_held;
      has_changed |= is_held != was_held;
    }
    progress = has_changed ? LATER_ROUND : SOLVED;
  }
};
