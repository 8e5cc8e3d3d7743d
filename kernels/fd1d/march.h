// The whole time march for one lane: a double on a CUDA thread, or a SIMD vector of problems on a CPU.
// The twin of gpuprice/_pde/fd1d/march.py. It follows the other headers.
//
// A Line has [i] for node i, and + n to skip n nodes. Its gather, gather_run (of consecutive nodes) and
// add_at take a different node in each lane.

template <class Lane, class Read>
KERNEL_FN Stage<Lane> read_stage(const Read& read, int number) {
  const auto f = [&](int field) { return read(number * STAGE_FIELDS + field); };
  return {f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14)};
}

// `read(row)` gives a row of the batch's table, and `write(row, values)` takes a row of its result.
// A lane with fewer stages than `shape` is `idle` for the difference, and repeats its first stage meanwhile.
template <class Lane, class Line, class Read, class Write>
KERNEL_FN void march(const Shape shape, Lane idle, const TimeStep* schedule, const Read& read,
                     const Write& write, Line workspace) {
  const int nodes = shape.nodes;
  History<Line> history{workspace, workspace + nodes, workspace + 2 * nodes, workspace + 3 * nodes};
  const Line values = history.known;
  const Stage<Lane> first = read_stage<Lane>(read, 0);
  Setting<Lane> setting{first, Mesh<Lane>(first, nodes), {}, {}};
  long long first_row = shape.stages * STAGE_FIELDS;
  for (int number = 0; number < shape.stages; ++number) {
    if (number > 0) {
      const Stage<Lane> stage = read_stage<Lane>(read, number);
      const Mesh<Lane> mesh(stage, nodes);
      carry_over(setting, history.first, stage, mesh, history.second, history.third, values);
      setting.stage = stage;
      setting.mesh = mesh;
    }
    start(setting, Lane(double(number)) < idle + 1.0, history.second, values);
    ROLLED
    for (int i = 0; i < nodes; ++i) history.begin(schedule[0], i, Lane(values[i]));

    const auto each_step = [&](const auto& take) {
      FarField<Lane> far_field(setting, shape);
      for (int k = 0; k < shape.steps; ++k, first_row += shape.rows_per_step) {
        const TimeStep &when = schedule[k], &next = schedule[k + 1 < shape.steps ? k + 1 : k];
        take(Step<Lane, Line>{setting, when, next, far_field, history, workspace}, k);
        history = history.advanced();
      }
    };
    const auto own = [&](int row) { return read(first_row + row); };
    const auto fill = [&](Line line) {
      fill_diffusion(setting.stage, setting.mesh, shape.rows_per_step, own, line);
    };

    // Each kind has its own loop, or a GPU would keep the constants of all in its registers.
    if (shape.varying && shape.sides) {
      each_step([&](const Step<Lane, Line>& step, int) {
        fill(step.diffusion());
        varying_step(step, shape.sides);
      });
    } else if (shape.varying) {
      each_step([&](const Step<Lane, Line>& step, int k) {
        const bool factors_hold = shape.rows_per_step == 1 && k > 0 && step.when.now == schedule[k - 1].now &&
                                  !any_differ(own(0), own(-1));
        if (!factors_hold) {
          fill(step.diffusion());
          factor(step);
        }
        free_varying_step(step);
      });
    } else {
      const UniformStencil<Lane> stencil(setting.stage, setting.mesh.spacing);
      each_step([&](const Step<Lane, Line>& step, int) {
        if (shape.sides == 0) free_uniform_step(step, stencil);
        if (shape.sides == 1) one_sided_step(step, stencil);
        if (shape.sides == 2) two_sided_step(step, stencil);
      });
    }
  }

  const Lane lowest =
      setting.mesh.within(round_down(setting.mesh.probe) - double((shape.window - 1) / 2), shape.window);
  for (int k = 0; k < shape.window; ++k) write(k, (history.first + k).gather(lowest));
}
