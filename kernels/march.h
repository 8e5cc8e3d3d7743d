// The whole time march for one lane: a double on a CUDA thread, or a SIMD vector of problems on a CPU.
// The twin of gpuprice/_pde/stepwise.py. It follows the other headers.
//
// A Line has [i] for node i, and + n to skip n nodes. Its gather, gather_run (of consecutive nodes) and
// add_at take a different node in each lane.

// Lines of workspace, each of `nodes` lanes: the history and the new values; two for the mirrored sweep;
// and three for a varying diffusion and its multipliers.
constexpr int ONE_SIDED_LINES = 5, TWO_SIDED_LINES = 7, VARYING_LINES = 10;

// Each step leaves its solution in `values`, and its right-hand side in the oldest line of the history.
template <class Lane, class Line>
LARGE_FN void uniform_step(const Setting<Lane>& setting, const UniformStencil<Lane>& stencil, int sides,
                           const TimeStep& when, const History<Line> history, Line values, Line workspace) {
  const int nodes = setting.mesh.nodes;
  const Row<Lane> row = stencil.row(shift_of(setting.stage, when));
  const Edges<Lane> edges(setting, when.time);
  const Obstacle<Lane> obstacle{setting.stage.height, edges.bottom_part, setting.mesh.ratio};
  const Constant<Lane> down{row.down}, up{row.up};
  const Line rhs = history.fourth;
  eliminate(row, edges, when, history, nodes, rhs, values);

  Extent<Lane> contact(nodes);
  if (sides == 1) {
    contact = substitute<1, 0>(obstacle, down, nodes, values, values);
  } else {
    const Line scratch = workspace + ONE_SIDED_LINES * nodes, floor = scratch + nodes;
    eliminate_mirrored(row, nodes, rhs, scratch);
    substitute_mirrored(obstacle, up, nodes, scratch, floor);
    contact = substitute<2, 0>(obstacle, down, nodes, floor, values);
  }
  lift_edges(
      setting, [&](Lane) { return row; }, contact, sides == 2, down, up, rhs, values);
}

// With no obstacle the right-hand side is not needed again, so the solution replaces the oldest line.
template <class Lane, class Line>
LARGE_FN void free_step(const Setting<Lane>& setting, const UniformStencil<Lane>& stencil,
                        const TimeStep& when, const History<Line> history) {
  const Row<Lane> row = stencil.row(shift_of(setting.stage, when));
  const Line values = history.fourth;
  eliminate(row, Edges<Lane>(setting, when.time), when, history, setting.mesh.nodes, values, values);
  Lane carried(0.0);
  for (int i = 0; i < setting.mesh.nodes; ++i) values[i] = carried = values[i] + row.down * carried;
}

template <class Lane, class Line>
LARGE_FN void varying_step(const Setting<Lane>& setting, Line diffusion, int sides, const TimeStep& when,
                           const History<Line> history, Line values, Line workspace) {
  const int nodes = setting.mesh.nodes, last = nodes - 1;
  const VaryingStencil<Lane> stencil(setting.stage, setting.mesh.spacing);
  const Lane shift = shift_of(setting.stage, when);
  const Edges<Lane> edges(setting, when.time);
  const Obstacle<Lane> obstacle{setting.stage.height, edges.bottom_part, setting.mesh.ratio};
  const Line rhs = history.fourth, gains = workspace + ONE_SIDED_LINES * nodes, floor = gains + nodes;
  const Line down = workspace + TWO_SIDED_LINES * nodes, up = down + nodes;

  const auto inertia = [&](int node) { return stencil.inertia(diffusion[node]); };
  Lane below = history.blend(when, 0), here = history.blend(when, 1);
  Lane inertia_below = inertia(0), inertia_here = inertia(1);
  for (int i = 1; i < last; ++i) {
    const Lane above = history.blend(when, i + 1), inertia_above = inertia(i + 1);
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
  if (sides == 0) return;

  const auto row_at = [&](Lane node) {
    Lane near[3];
    diffusion.gather_run(node - 1.0, near);
    return stencil.row(shift, stencil.inertia(near[0]), stencil.inertia(near[1]), stencil.inertia(near[2]));
  };
  lift_edges(setting, row_at, contact, sides == 2, down, up, rhs, values);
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
  Line values = workspace + 4 * nodes;
  const auto advance = [&] {
    const Line oldest = history.fourth;
    history = {values, history.first, history.second, history.third};
    values = oldest;
  };

  // A stage's first steps weigh the older lines by zero, so those need only be finite.
  for (int i = 0; i < nodes; ++i)
    values[i] = history.first[i] = history.second[i] = history.third[i] = Lane(0.0);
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
    start(setting, Lane(double(number)) < idle + 1.0, history.fourth, values);
    advance();

    const UniformStencil<Lane> stencil(setting.stage, setting.mesh.spacing);
    for (int k = 0; k < shape.steps; ++k) {
      if (shape.varying) {
        const Line diffusion = workspace + (VARYING_LINES - 1) * nodes;
        fill_diffusion(
            setting.stage, setting.mesh, shape.rows_per_step, [&](int row) { return read(first_row + row); },
            diffusion);
        varying_step(setting, diffusion, shape.sides, schedule[k], history, values, workspace);
        first_row += shape.rows_per_step;
      } else if (shape.sides == 0) {
        free_step(setting, stencil, schedule[k], history);
        history = {history.fourth, history.first, history.second, history.third};
        continue;
      } else {
        uniform_step(setting, stencil, shape.sides, schedule[k], history, values, workspace);
      }
      advance();
    }
  }

  const Lane lowest =
      setting.mesh.within(round_down(setting.mesh.probe) - double((shape.window - 1) / 2), shape.window);
  for (int k = 0; k < shape.window; ++k) write(k, (history.first + k).gather(lowest));
}
