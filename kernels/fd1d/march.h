// The march through a chain of stages, for one lane. The twin of gpuprice/_pde/fd1d/march.py.
//
// `read(row)` gives a row of the batch's table, and `write(row, values)` takes a row of its result.

template <class Lane, class Read>
KERNEL_FN Stage<Lane> read_stage(const Read& read, int number) {
  const auto f = [&](int field) { return read(number * STAGE_FIELDS + field); };
  return {f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14)};
}

// Its ends are not set yet.
template <class Lane, class Read>
KERNEL_FN StageState<Lane> read_state(const Read& read, int number, int nodes) {
  const Stage<Lane> stage = read_stage<Lane>(read, number);
  return {stage, Mesh<Lane>(stage, nodes), {}, {}};
}

template <class Array>
KERNEL_FN History<Array> history_in(Array workspace, int nodes) {
  return {workspace, workspace + nodes, workspace + 2 * nodes, workspace + 3 * nodes};
}

// From any values that were carried into the history's known part.
template <class Lane, class Array, class Test>
KERNEL_FN void start_history(StageState<Lane>& state, const Test is_first, const TimeStep& first_step,
                             const History<Array>& history) {
  start(state, is_first, history.second, history.known);
  ROLLED
  for (int i = 0, nodes = state.mesh.nodes; i < nodes; ++i)
    history.begin(first_step, i, Lane(history.known[i]));
}

// Takes `state` on from the stage before, if there is one.
template <class Lane, class Array, class Read>
KERNEL_FN void begin_stage(StageState<Lane>& state, int number, Lane idle, const TimeStep* schedule,
                           const Read& read, const History<Array> history) {
  if (number > 0) {
    const Handover<Lane> before = hand_over(state);
    state = read_state<Lane>(read, number, state.mesh.nodes);
    carry_over(before, history.first, state.stage, state.mesh, history.second, history.third, history.known);
  }
  start_history(state, Lane(double(number)) < idle + 1.0, schedule[0], history);
}

KERNEL_FN long long step_row(const Shape& shape, int number, int k) {
  return shape.stages * STAGE_FIELDS + ((long long)number * shape.steps + k) * shape.rows_per_step;
}

// For step `k` of a varying batch's stage `number`.
template <class Lane, class Array, class Read>
KERNEL_FN void set_diffusion(const Step<Lane, Array>& step, const Shape& shape, int number, int k,
                             const Read& read) {
  const StageState<Lane>& state = step.state;
  const long long first = step_row(shape, number, k) + (shape.vols ? number * PLACEMENT_FIELDS : 0);
  const auto own = [&](int row) { return read(first + row); };
  if (!shape.vols) return fill_diffusion(state.stage, state.mesh, shape.rows_per_step, own, step.diffusion());
  fill_local_diffusion(shape.vols, LocalVol<Lane>(own, state.stage, state.mesh, step.when.time), shape.nodes,
                       step.diffusion());
}

// NaN where the solver `failed`.
template <class Lane, class Array, class Write>
KERNEL_FN void write_window(const Mesh<Lane>& mesh, int window, Array values, Lane failed,
                            const Write& write) {
  const Lane lowest = mesh.within(round_down(mesh.origin) - double((window - 1) / 2), window);
  for (int k = 0; k < window; ++k)
    write(k, select(failed == 0.0, (values + k).gather(lowest), Lane(no_result())));
}

// A lane with fewer stages than `shape` is `idle` for the difference, and repeats its first stage meanwhile.
template <class Lane, class Array, class Read, class Write>
KERNEL_FN void march(const Shape shape, Lane idle, const TimeStep* schedule, const Read& read,
                     const Write& write, Array workspace) {
  History<Array> history = history_in(workspace, shape.nodes);
  StageState<Lane> state = read_state<Lane>(read, 0, shape.nodes);
  Lane failed(0.0);
  for (int number = 0; number < shape.stages; ++number) {
    begin_stage(state, number, idle, schedule, read, history);
    const UniformStencil<Lane> stencil(state.stage, state.mesh.spacing);
    FarField<Lane> far_field(state, shape.free_boundaries || shape.varying || shape.iterates);
    for (int k = 0; k < shape.steps; ++k, history = history.advanced()) {
      const TimeStep &when = schedule[k], &next = schedule[k + 1 < shape.steps ? k + 1 : k];
      const BoundaryValues<Lane> ends = far_field.step(state, when);
      const Step<Lane, Array> step{state, when, next, ends, history, workspace};
      if (!shape.varying && shape.iterates) {
        failed = maximum(failed, uniform_psor_step(step, stencil, shape.free_boundaries));
      } else if (!shape.varying) {
        uniform_step(step, stencil, shape.free_boundaries);
      } else if (shape.iterates) {
        set_diffusion(step, shape, number, k, read);
        failed = maximum(failed, varying_psor_step(step, shape.free_boundaries));
      } else if (shape.free_boundaries) {
        set_diffusion(step, shape, number, k, read);
        varying_step(step, shape.free_boundaries);
      } else {
        const long long row = step_row(shape, number, k);
        const bool factors_hold = shape.rows_per_step == 1 && k > 0 && when.now == schedule[k - 1].now &&
                                  !any_differ(read(row), read(row - 1));
        if (!factors_hold) {
          set_diffusion(step, shape, number, k, read);
          factor(step);
        }
        free_varying_step(step);
      }
    }
  }
  write_window(state.mesh, shape.window, history.first, failed, write);
}
