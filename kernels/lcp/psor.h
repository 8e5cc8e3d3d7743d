// Red-black projected SOR. The twin of gpuprice/_pde/lcp/psor.py, operation for operation; the method is
// described there.

constexpr double SETTLED_CHANGE = 1e-13;
constexpr int MOST_ITERATIONS = 2000;

// Returns 1 where a problem did not converge, and otherwise 0. One that has converged rests while the others
// of its lane go on, so its bits do not depend on them.
template <class Lane, class Weights, class Array>
KERNEL_FN Lane psor(const Lcp<Weights, Array> lcp) {
  const int first = lcp.first, last = lcp.last;
  Lane moving(1.0);
  for (int iteration = 0; iteration < MOST_ITERATIONS && any_differ(moving, Lane(0.0)); ++iteration) {
    Lane unsettled(iteration ? 0.0 : 1.0);
    const auto relax = [&](int i, Lane below, Lane before, Lane above) {
      const Lane down = lcp.down[i], up = lcp.up[i], excess = down * up;
      Lane pulled = Lane(lcp.rhs[i]) + down * below + up * above;
      if (i == first || i == last) pulled = pulled * (1.0 + excess);
      const Lane after =
          select(moving == 0.0, before, maximum(pulled - excess * before, Lane(lcp.obstacle[i])));
      unsettled = maximum(magnitude(after - before) - SETTLED_CHANGE * (1.0 + magnitude(after)), unsettled);
      lcp.values[i] = after;
      return after;
    };
    // The even nodes are red. Each black one follows the red one above it, so one pass does both colours.
    Lane red(0.0), black = first % 2 ? Lane(lcp.values[first]) : Lane(0.0);
    ROLLED
    for (int i = first + first % 2; i <= last; i += 2) {
      const Lane next_black = i < last ? Lane(lcp.values[i + 1]) : Lane(0.0);
      const Lane next_red = relax(i, black, lcp.values[i], next_black);
      if (i > first) relax(i - 1, red, black, next_red);
      red = next_red, black = next_black;
    }
    if (last % 2) relax(last, red, black, Lane(0.0));
    moving = select(Lane(0.0) < unsettled, Lane(1.0), Lane(0.0));
  }
  return moving;
}
