// The values from which a stage starts. The twin of gpuprice/_pde/fd1d/initial_condition.py, operation for
// operation.

constexpr int INTERPOLATION_NODES = 6;

// Newton's forward formula. It overwrites `values` with their differences.
template <class Lane, int Count>
KERNEL_FN Lane interpolate(Lane (&values)[Count], Lane position) {
  UNROLLED
  for (int order = 1; order < Count; ++order) {
    UNROLLED
    for (int k = Count - 1; k >= order; --k) values[k] = values[k] - values[k - 1];
  }
  Lane total = values[Count - 1];
  for (int order = Count - 1; order > 0; --order)
    total = values[order - 1] + (position - double(order - 1)) * (1.0 / order) * total;
  return total;
}

// Fills `carried` with the values that the stage `before` ended with, seen through the jump of `stage`.
// It takes short passes through the scratch arrays, which a CPU overlaps far better than one long one.
template <class Lane, class Ended, class Array>
LARGE_FN void carry_over(const Handover<Lane>& before, Ended ended, const Stage<Lane>& stage,
                         const Mesh<Lane>& mesh, Array landings, Array positions, Array carried) {
  constexpr double LEAST_WEIGHT = 1e-30;
  const Lane per_x = exponential(0.0 - before.log_bottom), per_cell = 1.0 / before.spacing;
  const Lane free_one = exponential(before.log_free_one), free_factor = exponential(before.log_free_factor);
  const Lane most_rise = before.most_rise, last_first = before.nodes - double(INTERPOLATION_NODES);

  const auto weight_at = [&](Lane x) {
    return maximum(stage.weight_intercept - stage.weight_slope * x, Lane(LEAST_WEIGHT));
  };

  const bool is_weighted =
      any_differ(stage.weight_intercept, Lane(1.0)) || any_differ(stage.weight_slope, Lane(0.0));
  const Lane bottom_x = mesh.bottom_x;
  Lane x = bottom_x;
  ROLLED
  for (int i = 0; i < mesh.nodes; ++i) {
    const Lane left = maximum(stage.jump_factor * x - stage.jump_amount, Lane(0.0));
    const Lane landed = landings[i] = is_weighted ? left / weight_at(x) : left;
    const Reduced<Lane> rise = reduce(minimum(maximum(landed * per_x, Lane(1.0)), most_rise));
    positions[i] = rise.halvings, carried[i] = rise.odd;
    x = x * mesh.ratio;
  }
  ROLLED
  for (int i = 0; i < mesh.nodes; ++i) {
    const Lane position = logarithm(Reduced<Lane>{positions[i], carried[i]}) * per_cell;
    const Lane wanted = round_down(position) - double(INTERPOLATION_NODES / 2 - 1);
    const Lane first = positions[i] = minimum(maximum(wanted, Lane(0.0)), last_first);
    carried[i] = position - first;
  }
  ROLLED
  for (int i = 0; i < mesh.nodes; ++i) {
    Lane run[INTERPOLATION_NODES];
    ended.gather_run(positions[i], run);
    carried[i] = interpolate(run, Lane(carried[i]));
  }
  // The node is under the old mesh if `lowest` is, and over it if `highest` is.
  const auto settle = [&](int i, Lane lowest, Lane highest) {
    const Lane landed = landings[i];
    const Lane under = far_value(before.bottom, Lane(1.0), landed, free_one, landed * free_factor);
    const Lane over = far_value(before.top, Lane(1.0), landed, free_one, landed * free_factor);
    const Lane value =
        select(lowest * per_x < 1.0, under, select(most_rise < highest * per_x, over, carried[i]));
    carried[i] = weight_at(x) * value + NEGLIGIBLE;
    x = x * mesh.ratio;
  };
  // The node beside an end goes with the end, unless that absorbs.
  const int last = mesh.nodes - 1;
  const Lane bottom = landings[0], second = landings[1], next_to_top = landings[last - 1],
             top = landings[last];
  x = bottom_x;
  settle(0, bottom, bottom);
  settle(1, select(stage.absorbing_end < 0.0, second, bottom), second);
  ROLLED
  for (int i = 2; i < last - 1; ++i) settle(i, landings[i], landings[i]);
  settle(last - 1, next_to_top, select(0.0 < stage.absorbing_end, next_to_top, top));
  settle(last, top, top);
}

// Corrects `values` where they leave the payoff, beyond node `edge`. `Side` is +1 for upward, -1 for
// downward.
template <int Side, class Lane, class Array>
KERNEL_FN void smooth_kink(const Stage<Lane>& stage, const Mesh<Lane>& mesh, Array excess, Lane edge,
                           Array values) {
  constexpr int NEWTON_STEPS = 2;
  const Lane zero(0.0), one(1.0), tiny(NEGLIGIBLE), node = mesh.inner(edge);
  const auto [behind, here, ahead, beyond] = around<Side>(excess, node);

  const Lane quadratic = (behind + ahead) * 0.5 - here;
  const Lane cubic = (beyond - behind + (here - ahead) * 3.0) * (1.0 / 6.0);
  const Lane linear = ahead - here - quadratic - cubic;
  Lane offset = minimum((0.0 - here) / maximum(ahead - here, tiny), one);
  for (int i = 0; i < NEWTON_STEPS; ++i) {
    offset = maximum(offset, zero);
    const Lane slope = maximum(linear + offset * (quadratic * 2.0 + offset * cubic * 3.0), tiny);
    const Lane miss = here + offset * (linear + offset * (quadratic + offset * cubic));
    offset = minimum(offset - miss / slope, one);
  }
  offset = maximum(offset, zero);
  const Lane slope = linear + offset * (quadratic * 2.0 + offset * cubic * 3.0);
  const Lane bend = quadratic * 2.0 + offset * cubic * 6.0;

  const Lane bernoulli2 = offset * (offset - 1.0) + 1.0 / 6.0;
  const Lane bernoulli3 = offset * (offset - 0.5) * (offset - 1.0);
  const Lane total = slope * bernoulli2 * 0.5 - bend * bernoulli3 * (1.0 / 6.0);
  const Lane far = offset * total - slope * bernoulli3 * (1.0 / 3.0);
  const Lane moved = select(zero < stage.obstacle_intercept, minimum(total - far, zero), zero);
  values.add_at(node, select(node == edge, total - far - moved, zero));
  values.add_at(node + double(Side), select(node == edge, far + moved * 2.0, zero));
  values.add_at(node + double(2 * Side), select(node == edge, 0.0 - moved, zero));
}

// Raises the carried `values` to the stage's payoff, and sets the ends of `state`. `excess` is scratch.
// `is_first` tells the lanes whose chain begins here, and which carry nothing.
template <class Lane, class Array, class Test>
LARGE_FN void start(StageState<Lane>& state, const Test is_first, Array excess, Array values) {
  const Stage<Lane>& stage = state.stage;
  const Mesh<Lane>& mesh = state.mesh;
  const Lane bottom_x = mesh.bottom_x;
  Lane x = bottom_x, top_x = x, next_to_top_x = x, node(0.0);
  Extent<Lane> exercised(mesh.nodes);
  ROLLED
  for (int i = 0; i < mesh.nodes; ++i) {
    const Lane carried = select(is_first, Lane(NEGLIGIBLE), values[i]);
    const Lane payoff = minimum(stage.payoff_intercept - stage.payoff_slope * x, Lane(1.0));
    const Lane above_payoff = excess[i] = carried - payoff;
    values[i] = maximum(carried, payoff);
    exercised.highest = select(above_payoff < 0.0, node, exercised.highest);
    exercised.lowest = select(above_payoff < 0.0, minimum(exercised.lowest, node), exercised.lowest);
    next_to_top_x = top_x;
    top_x = x;
    x = x * mesh.ratio;
    node = node + 1.0;
  }

  const auto end = [&](double side, Lane outer_x, Lane inner_x, Lane outer, Lane inner) {
    const auto is_sloped = stage.payoff_intercept - stage.payoff_slope * outer_x < 1.0;
    const Lane slope = (inner - outer) * side / maximum((outer_x - inner_x) * side, Lane(NEGLIGIBLE));
    return boundary_condition(
        stage, side,
        select(is_first, select(is_sloped, stage.payoff_intercept, Lane(1.0)), outer + slope * outer_x),
        select(is_first, select(is_sloped, stage.payoff_slope, Lane(0.0)), slope));
  };
  state.bottom = end(-1.0, bottom_x, bottom_x * mesh.ratio, values[0], values[1]);
  state.top = end(1.0, top_x, next_to_top_x, values[mesh.nodes - 1], values[mesh.nodes - 2]);

  const Lane lower_edge = select(is_first, Lane(-1.0), exercised.lowest);
  if (any_differ(lower_edge, Lane(-1.0))) smooth_kink<-1>(stage, mesh, excess, lower_edge, values);
  smooth_kink<1>(stage, mesh, excess, exercised.highest, values);
}
