// One stage of a chain, marched on a grid of its own. The twin of gpuprice/_pde/fd1d/link.py.

static_assert(MOST_LINK_ARRAYS == BOUNDED_ARRAYS);

KERNEL_FN int workspace_row(const LinkShape& shape) { return TILT_ROW + 2 * shape.steps; }
KERNEL_FN int link_rows(const LinkShape& shape) {
  return workspace_row(shape) +
         shape.nodes * (shape.free_boundaries == 2 || shape.iterates ? BOUNDED_ARRAYS : HISTORY_ARRAYS);
}

template <class Lane, class Array>
KERNEL_FN Handover<Lane> read_handover(Array table) {
  const Array f = table + HANDOVER_ROW;
  return {f[0], f[1], f[2], f[3], f[4], f[5], f[6], {f[7], f[8], f[9]}, {f[10], f[11], f[12]}};
}

template <class Lane, class Array>
KERNEL_FN void write_handover(const Handover<Lane>& own, Array table) {
  const Array f = table + HANDOVER_ROW;
  f[0] = own.nodes, f[1] = own.origin, f[2] = own.spacing, f[3] = own.log_bottom, f[4] = own.most_rise;
  f[5] = own.log_free_one, f[6] = own.log_free_factor;
  f[7] = own.bottom.obstacle_intercept, f[8] = own.bottom.intercept, f[9] = own.bottom.slope;
  f[10] = own.top.obstacle_intercept, f[11] = own.top.intercept, f[12] = own.top.slope;
}

template <class Array>
KERNEL_FN void write_stage(const Stage<double>& own, Array f) {
  f[0] = own.diffusion, f[1] = own.drift, f[2] = own.decay, f[3] = own.kink, f[4] = own.growth;
  f[5] = own.below, f[6] = own.above, f[7] = own.obstacle_intercept, f[8] = own.absorbing_end;
  f[9] = own.payoff_intercept, f[10] = own.payoff_slope, f[11] = own.jump_factor, f[12] = own.jump_amount;
  f[13] = own.weight_intercept, f[14] = own.weight_slope;
}

// Sets the ends of `state` and starts the history, from the values that the link before `ended` with. It then
// replaces the table's handover with that of `state`.
template <class Lane, class Ended, class Array>
KERNEL_FN void start_link(StageState<Lane>& state, const LinkShape& shape, const TimeStep* schedule,
                          Ended ended, Array table, const History<Array>& history) {
  if (!shape.is_first)
    carry_over(read_handover<Lane>(table), ended, state.stage, state.mesh, history.second, history.third,
               history.known);
  start_history(state, Lane(double(!shape.is_first)) < 1.0, schedule[0], history);
  write_handover(hand_over(state), table);
}

template <class Lane, class Array>
KERNEL_FN Tilt<Lane> read_tilt(const LinkShape shape, const TimeStep* schedule, Array table, int k) {
  if (!shape.free_boundaries) return {0.0, 0.0, 0.0, 0.0};
  const Array own = table + (TILT_ROW + 2 * k);
  const double per_time = 1.0 / (schedule[k].time - (k ? schedule[k - 1].time : 0.0));
  const auto rate = [&](int row) { return (own[row] - (k ? own[row - 2] : Lane(0.0))) * per_time; };
  return {own[0], own[1], rate(0), rate(1)};
}

// Returns the last values, which are in the table's workspace. They are NaN where the solver failed.
template <class Lane, class Ended, class Array>
KERNEL_FN Array march_link(const LinkShape shape, const TimeStep* schedule, Ended ended, Array table) {
  const Array workspace = table + workspace_row(shape);
  History<Array> history = history_in(workspace, shape.nodes);
  StageState<Lane> state = read_state<Lane>([&](int row) { return Lane(table[row]); }, 0, shape.nodes);
  start_link(state, shape, schedule, ended, table, history);

  const UniformStencil<Lane> stencil(state.stage, state.mesh.spacing);
  FarField<Lane> far_field(state, shape.free_boundaries || shape.iterates);
  Lane failed(0.0);
  for (int k = 0; k < shape.steps; ++k, history = history.advanced()) {
    const TimeStep &when = schedule[k], &next = schedule[k + 1 < shape.steps ? k + 1 : k];
    const BoundaryValues<Lane> ends = far_field.step(state, when, read_tilt<Lane>(shape, schedule, table, k));
    const Step<Lane, Array> step{state, when, next, ends, history, workspace};
    if (shape.iterates) {
      failed = maximum(failed, uniform_psor_step(step, stencil, shape.free_boundaries));
    } else {
      uniform_step(step, stencil, shape.free_boundaries);
    }
  }
  if (any_differ(failed, Lane(0.0))) {
    ROLLED
    for (int i = 0; i < shape.nodes; ++i)
      history.first[i] = select(failed == 0.0, history.first[i], Lane(no_result()));
  }
  return history.first;
}
