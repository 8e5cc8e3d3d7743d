// The whole time march for one lane: a double on a CUDA thread, or a SIMD vector of problems on a CPU.
// The twin of gpuprice/_pde/fd1d/march.py. It follows the other headers.
//
// A Line has [i] for node i, and + n to skip n nodes. Its gather, gather_run (of consecutive nodes) and
// add_at take a different node in each lane.
//
// There is a function for each kind of step. It starts from the history's known part, and ends by recording
// its solution there, with the weights of the `next` step.

// Lines of workspace, each of `nodes` lanes. The commonest steps need only the history, which then stays in
// a CPU's first cache. Others have one for the new values and two for the mirrored sweep; and three for a
// varying diffusion and its multipliers.
constexpr int HISTORY_LINES = 4, TWO_SIDED_LINES = 7, VARYING_LINES = 10;

template <class Lane, class Line>
struct Step {
  const Setting<Lane>& setting;
  const TimeStep &when, &next;
  FarField<Lane>& far_field;
  History<Line> history;
  Line workspace;

  KERNEL_FN Line line(int number) const { return workspace + number * setting.mesh.nodes; }
  KERNEL_FN Line diffusion() const { return line(VARYING_LINES - 1); }
  KERNEL_FN Lane shift() const { return shift_of(setting.stage.decay, when); }
  KERNEL_FN Obstacle<Lane> obstacle(const Edges<Lane>& edges) const {
    return {setting.stage.height, edges.bottom_part, setting.mesh.ratio};
  }
};

template <class Lane, class Line>
LARGE_FN void one_sided_step(const Step<Lane, Line> step, const UniformStencil<Lane>& stencil) {
  const Setting<Lane>& setting = step.setting;
  const int nodes = setting.mesh.nodes;
  const Row<Lane> row = stencil.row(step.shift());
  const Edges<Lane> edges = step.far_field.step(setting, step.when);
  const Line values = step.history.known;
  eliminate(row, edges, nodes, values, values);
  const Edge<Lane> edge = substitute(step.obstacle(edges), row.down, nodes, values);

  const Lane node = setting.mesh.inner(edge.node);
  const Lift<Lane> lift = find_lift<1>(setting, row, edge, node, around<1>(values, node));
  record_lifted(lift, Constant<Lane>{row.down}, nodes, values, step.next, step.history);
}

template <class Lane, class Line>
LARGE_FN void two_sided_step(const Step<Lane, Line> step, const UniformStencil<Lane>& stencil) {
  const Setting<Lane>& setting = step.setting;
  const int nodes = setting.mesh.nodes;
  const Row<Lane> row = stencil.row(step.shift());
  const Edges<Lane> edges = step.far_field.step(setting, step.when);
  const Obstacle<Lane> obstacle = step.obstacle(edges);
  const Constant<Lane> down{row.down}, up{row.up};
  const Line rhs = step.history.known, values = step.line(HISTORY_LINES);
  const Line scratch = values + nodes, floor = scratch + nodes;
  eliminate(row, edges, nodes, rhs, values);
  eliminate_mirrored(row, nodes, rhs, scratch);
  substitute_mirrored(obstacle, up, nodes, scratch, floor);
  const Extent<Lane> contact = substitute<2, 0>(obstacle, down, nodes, floor, values);
  lift_edges(setting, [&](Lane) { return row; }, contact, true, down, up, values, step.next, step.history);
}

// Substitutes from the bottom up, with no obstacle, from what was eliminated into the known part.
template <class Lane, class Line, class Gains>
KERNEL_FN void substitute_freely(const Step<Lane, Line>& step, const Gains gains) {
  const TimeStep next = step.next;
  const History<Line> history = step.history;
  Lane carried(0.0);
  ROLLED
  for (int i = 0, nodes = step.setting.mesh.nodes; i < nodes; ++i)
    history.record(next, i, carried = history.known[i] + gains[i] * carried);
}

template <class Lane, class Line>
LARGE_FN void free_uniform_step(const Step<Lane, Line> step, const UniformStencil<Lane>& stencil) {
  const Row<Lane> row = stencil.row(step.shift());
  const Line known = step.history.known;
  eliminate(row, step.far_field.step(step.setting, step.when), step.setting.mesh.nodes, known, known);
  substitute_freely(step, Constant<Lane>{row.down});
}

template <class Lane, class Line>
LARGE_FN void varying_step(const Step<Lane, Line> step, int sides) {
  const Setting<Lane>& setting = step.setting;
  const int nodes = setting.mesh.nodes, last = nodes - 1;
  const VaryingStencil<Lane> stencil(setting.stage, setting.mesh.spacing);
  const Lane shift = step.shift();
  const Edges<Lane> edges = step.far_field.step(setting, step.when);
  const Obstacle<Lane> obstacle = step.obstacle(edges);
  const Line rhs = step.history.known, values = step.line(HISTORY_LINES), diffusion = step.diffusion();
  const Line gains = values + nodes, floor = gains + nodes;
  const Line down = step.line(TWO_SIDED_LINES), up = down + nodes;

  const auto inertia = [&](int node) { return stencil.inertia(diffusion[node]); };
  Lane below = rhs[0], here = rhs[1];
  Lane inertia_below = inertia(0), inertia_here = inertia(1);
  ROLLED
  for (int i = 1; i < last; ++i) {
    const Lane above = rhs[i + 1], inertia_above = inertia(i + 1);
    const Row<Lane> row = stencil.row(shift, inertia_below, inertia_here, inertia_above);
    rhs[i] = row.mass_lower * below + row.mass_centre * here + row.mass_upper * above;
    down[i] = row.down;
    up[i] = row.up;
    below = here, here = above;
    inertia_below = inertia_here, inertia_here = inertia_above;
  }
  rhs[0] = edges.bottom;
  rhs[last] = edges.top;
  down[0] = up[0] = down[last] = up[last] = Lane(0.0);

  if (sides == 2) {
    eliminate_varying<-1, Lane>(up, down, nodes, rhs, gains, values);
    substitute_mirrored(obstacle, gains, nodes, values, floor);
  }
  eliminate_varying<1, Lane>(down, up, nodes, rhs, gains, values);
  const Extent<Lane> contact = sides == 2 ? substitute<2, 1>(obstacle, gains, nodes, floor, values)
                                          : substitute<1, 1>(obstacle, gains, nodes, floor, values);

  const auto row_at = [&](Lane node) {
    Lane near[3];
    diffusion.gather_run(node - 1.0, near);
    return stencil.row(shift, stencil.inertia(near[0]), stencil.inertia(near[1]), stencil.inertia(near[2]));
  };
  lift_edges(setting, row_at, contact, sides == 2, down, up, values, step.next, step.history);
}

// A varying step's matrices, eliminated from the top down. Steps with the same matrices share them.
// The gains take the place of the diffusion.
template <class Line>
struct Factors {
  Line mass_lower, mass_centre, mass_upper, up, pivot, gain;

  template <class Lane>
  KERNEL_FN explicit Factors(const Step<Lane, Line>& step)
      : mass_lower(step.line(HISTORY_LINES)),
        mass_centre(step.line(HISTORY_LINES + 1)),
        mass_upper(step.line(HISTORY_LINES + 2)),
        up(step.line(HISTORY_LINES + 3)),
        pivot(step.line(HISTORY_LINES + 4)),
        gain(step.diffusion()) {}
};

template <class Lane, class Line>
LARGE_FN void factor(const Step<Lane, Line> step) {
  const int last = step.setting.mesh.nodes - 1;
  const VaryingStencil<Lane> stencil(step.setting.stage, step.setting.mesh.spacing);
  const Factors<Line> factors(step);
  const Line diffusion = step.diffusion();
  const Lane shift = step.shift();
  Lane above = stencil.inertia(diffusion[last]), here = stencil.inertia(diffusion[last - 1]), gain(0.0);
  ROLLED
  for (int i = last - 1; i > 0; --i) {
    const Lane below = stencil.inertia(diffusion[i - 1]);
    const Row<Lane> row = stencil.row(shift, below, here, above);
    const Lane pivot = 1.0 / (1.0 + row.up * (row.down - gain));
    factors.mass_lower[i] = row.mass_lower;
    factors.mass_centre[i] = row.mass_centre;
    factors.mass_upper[i] = row.mass_upper;
    factors.up[i] = row.up;
    factors.pivot[i] = pivot;
    factors.gain[i] = gain = row.down * pivot;
    above = here, here = below;
  }
  factors.gain[0] = factors.gain[last] = Lane(0.0);
}

template <class Lane, class Line>
LARGE_FN void free_varying_step(const Step<Lane, Line> step) {
  const int last = step.setting.mesh.nodes - 1;
  const Edges<Lane> edges = step.far_field.step(step.setting, step.when);
  const Factors<Line> factors(step);
  const Line known = step.history.known;
  Lane above = known[last], here = known[last - 1], carried = known[last] = edges.top;
  ROLLED
  for (int i = last - 1; i > 0; --i) {
    const Lane below = known[i - 1];
    const Lane source =
        factors.mass_lower[i] * below + factors.mass_centre[i] * here + factors.mass_upper[i] * above;
    known[i] = carried = (source + factors.up[i] * carried) * factors.pivot[i];
    above = here, here = below;
  }
  known[0] = edges.bottom;
  substitute_freely(step, factors.gain);
}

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
