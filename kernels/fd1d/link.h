// One stage of a chain, marched on a grid of its own. The twin of gpuprice/_pde/fd1d/link.py.

static_assert(MOST_LINK_ARRAYS == TWO_BOUNDARY_ARRAYS);

KERNEL_FN int workspace_row(const LinkShape& shape) { return TILT_ROW + 2 * shape.steps; }
KERNEL_FN int link_rows(const LinkShape& shape) {
  return workspace_row(shape) +
         shape.nodes * (shape.free_boundaries == 2 ? TWO_BOUNDARY_ARRAYS : HISTORY_ARRAYS);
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

// Replaces the table's handover with that of its stage, and returns the last values, which are in its
// workspace. `ended` has those of the link before.
template <class Lane, class Ended, class Array>
KERNEL_FN Array march_link(const LinkShape shape, const TimeStep* schedule, Ended ended, Array table) {
  const int nodes = shape.nodes;
  const Array tilts = table + TILT_ROW, workspace = table + workspace_row(shape);
  History<Array> history{workspace, workspace + nodes, workspace + 2 * nodes, workspace + 3 * nodes};
  const Array values = history.known;
  const Stage<Lane> stage = read_stage<Lane>([&](int row) { return Lane(table[row]); }, 0);
  StageState<Lane> state{stage, Mesh<Lane>(stage, nodes), {}, {}};
  if (!shape.is_first)
    carry_over(read_handover<Lane>(table), ended, stage, state.mesh, history.second, history.third, values);
  start(state, Lane(double(!shape.is_first)) < 1.0, history.second, values);
  ROLLED
  for (int i = 0; i < nodes; ++i) history.begin(schedule[0], i, Lane(values[i]));

  const UniformStencil<Lane> stencil(stage, state.mesh.spacing);
  FarField<Lane> far_field(state, shape.free_boundaries > 0);
  Tilt<Lane> tilt{0.0, 0.0, 0.0, 0.0};
  for (int k = 0; k < shape.steps; ++k) {
    const TimeStep &when = schedule[k], &next = schedule[k + 1 < shape.steps ? k + 1 : k];
    if (shape.free_boundaries) {
      const double per_time = 1.0 / (when.time - (k ? schedule[k - 1].time : 0.0));
      const Lane interest = tilts[2 * k], payout = tilts[2 * k + 1];
      tilt = {interest, payout, (interest - tilt.interest) * per_time, (payout - tilt.payout) * per_time};
    }
    const BoundaryValues<Lane> ends = far_field.step(state, when, tilt);
    uniform_step(Step<Lane, Array>{state, when, next, ends, history, workspace}, stencil,
                 shape.free_boundaries);
    history = history.advanced();
  }
  write_handover(hand_over(state), table);
  return history.first;
}
