// The whole march of one problem in two dimensions. The twin of gpuprice/_pde/fd2d/march.py, operation for
// operation; the method and the table's layout are described there.
//
// A lane is a line here, and not a problem. An Executor shares the lines out:
//   once(work)               one member does the work, and the others wait
//   each_line(lines, work)   work(first, line) for every lane of lines, and then all wait
//   each_point(bottom, top, lines, work)   the same, with work(node, first, line) for those nodes in turn
//   load, store              a lane's consecutive doubles
//   gather_four              four consecutive doubles, from a different place in each lane

// Arrays of workspace for the whole grid, and with an element for each node or line. A row of either is
// padded, so that the last lane of lines may run over.
constexpr int GRID_ARRAYS = 4, ROW_ARRAYS = 13, PADDING = 23;

// Whole cache lines, with room for a lane that starts at any line.
KERNEL_FN int padded(int count) { return (count + PADDING) / 8 * 8; }

// As Grid.lines in gpuprice/_pde/core/problem.py.
KERNEL_FN int lines_of(int nodes) { return nodes / 3 + 4; }

template <class Lane>
KERNEL_FN Lane continued(Lane (&near)[4], Lane position, Lane beyond) {
  const Lane chord = select(beyond < 0.0, near[1] - near[0], near[3] - near[2]);
  return interpolate(near, position) + beyond * chord;
}

template <class Executor>
struct March2d {
  using Lane = typename Executor::Lane;

  const Executor executor;
  const int nodes, lines, stride;
  // The end nodes of the current step.
  int bottom = 0, top = 0;
  double *newest, *older, *values, *bounds;
  // By node, but for `averages` and `rises`, which are by line. A step's rows take the place of the landings.
  double *const x, *const log_x, *const averages, *const rises;
  double *const lower, *const centre, *const upper, *const down, *const up;
  double *const down_gain, *const down_pivot, *const up_gain, *const up_pivot;
  double *const landed = lower, *const log_landed = centre;

  KERNEL_FN double* array(double* workspace, int index) const {
    return workspace + GRID_ARRAYS * nodes * stride + index * padded(nodes);
  }

  KERNEL_FN March2d(const Executor& members, int node_count, double* w)
      : executor(members),
        nodes(node_count),
        lines(lines_of(node_count)),
        stride(padded(lines)),
        newest(w),
        older(w + nodes * stride),
        values(w + 2 * nodes * stride),
        bounds(w + 3 * nodes * stride),
        x(array(w, 0)),
        log_x(array(w, 1)),
        averages(array(w, 2)),
        rises(array(w, 3)),
        lower(array(w, 4)),
        centre(array(w, 5)),
        upper(array(w, 6)),
        down(array(w, 7)),
        up(array(w, 8)),
        down_gain(array(w, 9)),
        down_pivot(array(w, 10)),
        up_gain(array(w, 11)),
        up_pivot(array(w, 12)) {}

  // The payoff's part that depends on the line, and how much that rises to the next.
  KERNEL_FN void set_averages(const Payoff& payoff) const {
    double product = payoff.first;
    for (int j = 0; j < stride; ++j) {
      const double rise = product * (payoff.ratio - 1.0) + payoff.increment;
      averages[j] = product + payoff.increment * double(j);
      rises[j] = maximum(rise, 0.0 - rise);
      if (j < lines) product = product * payoff.ratio;
    }
  }

  KERNEL_FN Lane crossed(const Crossing& crossing, double spot, double log_spot, Lane line,
                         const double* row) const {
    const Lane position =
        (crossing.offset + crossing.by_x * spot + crossing.by_log * log_spot) + crossing.by_line * line;
    const Lane clamped = minimum(maximum(position, Lane(0.0)), Lane(double(lines - 1)));
    const Lane first = minimum(maximum(round_down(clamped) - 1.0, Lane(0.0)), Lane(double(lines - 4)));
    Lane near[4];
    executor.gather_four(row, first, near);
    return continued(near, clamped - first, position - clamped);
  }

  // Sets the spots of a new mesh, and where each lands after the stage's jump.
  KERNEL_FN void set_spots(const Stage<double>& stage, const Mesh<double>& mesh) const {
    constexpr double MAGNIFIER = 1099511627776.0, LOG_MAGNIFIER = 27.725887222397812;
    double spot = mesh.bottom_x;
    for (int i = 0; i < nodes; ++i) {
      x[i] = spot;
      log_x[i] = mesh.bottom + double(i) * mesh.spacing;
      landed[i] = maximum(stage.jump_factor * spot - stage.jump_amount, 0.0);
      log_landed[i] = logarithm(reduce(maximum(landed[i] * MAGNIFIER, 1.0))) - LOG_MAGNIFIER;
      spot = spot * mesh.ratio;
    }
  }

  KERNEL_FN void fill_smoothed(const Payoff& payoff, double spacing) const {
    executor.each_line(lines, [&](int first, Lane) {
      const Lane by_line = executor.load(averages + first), rise = executor.load(rises + first);
      for (int i = 0; i < nodes; ++i) {
        const double by_node = payoff.slope * landed[i] * spacing;
        const Lane least = (payoff.intercept + payoff.slope * landed[i]) + by_line;
        const Lane cell = maximum(maximum(Lane(maximum(by_node, 0.0 - by_node)), rise), Lane(NEGLIGIBLE));
        const Lane offset = maximum(1.0 - maximum(least, 0.0 - least) / cell, Lane(0.0));
        executor.store(
            values + i * stride + first,
            maximum(least, Lane(NEGLIGIBLE)) + cell * (offset * (offset * offset - 0.5) * (1.0 / 6.0)));
      }
    });
  }

  // Fills `values` from `newest`, which the stage `before` ended with on the mesh `old`.
  LARGE_FN void carry_over(const Stage<double>& before, const Mesh<double>& old, const Payoff& payoff) const {
    const double start = old.bottom + before.growth, bottom_x = exponential(start);
    executor.each_line(lines, [&](int first, Lane) {
      const Lane by_line = executor.load(averages + first);
      for (int i = 0; i < nodes; ++i) {
        const double position = (log_landed[i] - start) / old.spacing, rise = landed[i] / bottom_x;
        const double clamped = minimum(maximum(position, 0.0), double(nodes - 1));
        const double lowest = old.within(round_down(clamped) - 1.0, 4);
        const double beyond = position < 0.0       ? (rise - 1.0) / (old.ratio - 1.0)
                              : clamped < position ? (rise / old.span - old.ratio) / (old.ratio - 1.0)
                                                   : 0.0;
        Lane near[4];
        for (int k = 0; k < 4; ++k) near[k] = executor.load(newest + (int(lowest) + k) * stride + first);
        executor.store(values + i * stride + first,
                       maximum(continued(near, Lane(clamped - lowest), Lane(beyond)),
                               (payoff.intercept + payoff.slope * landed[i]) + by_line));
      }
    });
  }

  // Fills both grids of the history from `values`.
  LARGE_FN void cross_and_exercise(const Crossing& crossing, const Payoff& payoff) const {
    executor.each_line(lines, [&](int first, Lane line) {
      const Lane by_line = executor.load(averages + first);
      for (int i = 0; i < nodes; ++i) {
        const Lane value = maximum(crossed(crossing, landed[i], log_landed[i], line, values + i * stride),
                                   (payoff.intercept + payoff.slope * x[i]) + by_line);
        executor.store(newest + i * stride + first, value);
        executor.store(older + i * stride + first, value);
      }
    });
  }

  KERNEL_FN void narrow(const Mesh<double>& mesh, double reach) {
    constexpr double MARGIN = 6.0;
    const double last = double(nodes - 1);
    bottom = int(maximum(round_down(mesh.origin - mesh.origin * reach) - MARGIN, 0.0));
    top = int(minimum(round_down(mesh.origin + (last - mesh.origin) * reach) + MARGIN, last));
  }

  // The step's rows, which all lines share, factored from both ends. `diffusion(i)` is that of node i.
  template <class Diffusion>
  KERNEL_FN void set_rows(const Stage<double>& stage, double spacing, const TimeStep& when,
                          const Diffusion& diffusion) const {
    const VaryingStencil<double> stencil(stage, spacing);
    const double shift = shift_of(stage.decay, when);
    double below = stencil.inertia(diffusion(bottom)), here = stencil.inertia(diffusion(bottom + 1));
    for (int i = bottom + 1; i < top; ++i) {
      const double above = stencil.inertia(diffusion(i + 1));
      const OperatorRow<double> row = stencil.row(shift, below, here, above);
      lower[i] = row.mass_lower, centre[i] = row.mass_centre, upper[i] = row.mass_upper;
      down[i] = row.down, up[i] = row.up;
      below = here, here = above;
    }
    centre[bottom] = centre[top] = 1.0 / shift;
    down[bottom] = up[bottom] = down[top] = up[top] = 0.0;
    double from_top = 0.0, from_bottom = 0.0;
    for (int i = bottom, j = top; i <= top; ++i, --j) {
      up_pivot[i] = 1.0 / (1.0 + down[i] * (up[i] - from_bottom));
      up_gain[i] = from_bottom = up[i] * up_pivot[i];
      down_pivot[j] = 1.0 / (1.0 + up[j] * (down[j] - from_top));
      down_gain[j] = from_top = down[j] * down_pivot[j];
    }
  }

  // The known part of the step's difference.
  LARGE_FN void blend(const TimeStep when, double* const known) const {
    const double *const one = newest, *const two = older;
    executor.each_point(bottom, top, lines, [&, row = stride](int i, int first, Lane) {
      const int at = i * row + first;
      executor.store(known + at,
                     when.past[0] * executor.load(one + at) + when.past[1] * executor.load(two + at));
    });
  }

  // Fills `older` from `newest`.
  LARGE_FN void cross(const Crossing crossing) const {
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane line) {
      executor.store(older + i * stride + first,
                     crossed(crossing, x[i], log_x[i], line, newest + i * stride));
    });
  }

  // Solves every line, from the blend in `older`. The mirrored sweep runs only if `two_boundaries`.
  // Each pass goes node by node over all the lines, which on a CPU follows the order of memory.
  LARGE_FN void sweep(const Payoff payoff, bool two_boundaries, double* const solved) const {
    const int row = stride;
    double *const known = older, *const least = bounds;
    const auto at = [&](const double* state, int i, int first) {
      return i < bottom || i > top ? Lane(0.0) : executor.load(state + i * row + first);
    };
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane) {
      const Lane here = centre[i] * at(known, i, first);
      const Lane source = i == bottom || i == top ? here
                                                  : lower[i] * at(known, i - 1, first) + here +
                                                        upper[i] * at(known, i + 1, first);
      executor.store(solved + i * row + first, source);
      if (two_boundaries)
        executor.store(least + i * row + first, (source + down[i] * at(least, i - 1, first)) * up_pivot[i]);
    });
    executor.each_point(bottom, top, lines, [&](int mirrored, int first, Lane) {
      const int i = bottom + top - mirrored;
      Lane bound = (payoff.intercept + payoff.slope * x[i]) + executor.load(averages + first);
      if (two_boundaries) bound = maximum(at(least, i, first) + up_gain[i] * at(least, i + 1, first), bound);
      executor.store(least + i * row + first, bound);
      executor.store(solved + i * row + first,
                     (at(solved, i, first) + up[i] * at(solved, i + 1, first)) * down_pivot[i]);
    });
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane) {
      executor.store(
          solved + i * row + first,
          maximum(at(solved, i, first) + down_gain[i] * at(solved, i - 1, first), at(least, i, first)));
    });
  }
};

// `read(row)` gives a row of the problem's column, and `write(row, value)` takes a row of its result.
template <class Executor, class Read, class Write>
KERNEL_FN void march_2d(const Executor& executor, const Shape shape, const TimeStep* schedule,
                        const Read& read, const Write& write, double* workspace) {
  using Lane = typename Executor::Lane;
  March2d<Executor> state(executor, shape.nodes, workspace);
  long long row = shape.stages * STAGE_FIELDS;
  const auto crossing = [&] { return Crossing{read(row++), read(row++), read(row++), read(row++)}; };
  const auto payoff = [&] { return Payoff{read(row++), read(row++), read(row++), read(row++), read(row++)}; };
  const bool has_diffusions = shape.rows_per_step > STEP_FIELDS_2D;

  const Crossing result = crossing();
  Stage<double> stage = read_stage<double>(read, 0);
  Mesh<double> mesh(stage, shape.nodes);
  for (int number = 0; number < shape.stages; ++number) {
    const Stage<double> before = stage;
    const Mesh<double> old = mesh;
    stage = read_stage<double>(read, number);
    mesh = Mesh<double>(stage, shape.nodes);
    const Payoff inner = payoff();
    const Crossing across = crossing();
    const Payoff outer = payoff();
    executor.once([&] {
      state.set_spots(stage, mesh);
      state.set_averages(inner);
    });
    if (number == 0) {
      state.fill_smoothed(inner, mesh.spacing);
    } else {
      state.carry_over(before, old, inner);
    }
    executor.once([&] { state.set_averages(outer); });
    state.cross_and_exercise(across, outer);

    for (int k = 0; k < shape.steps; ++k) {
      const Crossing back = crossing();
      const Payoff obstacle = payoff();
      state.narrow(mesh, read(row++));
      executor.once([&] {
        state.set_averages(obstacle);
        state.set_rows(stage, mesh.spacing, schedule[k],
                       [&](int i) { return has_diffusions ? read(row + i) : stage.diffusion; });
      });
      row += has_diffusions ? shape.nodes : 0;
      if (shape.advection == CONTINUOUS) {
        state.blend(schedule[k], state.newest);
        state.cross(back);
        state.sweep(obstacle, shape.free_boundaries == 2, state.newest);
      } else {
        double* const solved = state.values;
        state.blend(schedule[k], state.older);
        state.sweep(obstacle, shape.free_boundaries == 2, solved);
        state.values = state.older, state.older = state.newest, state.newest = solved;
      }
    }
  }

  const int lowest = int(mesh.within(round_down(mesh.origin) - double((shape.window - 1) / 2), shape.window));
  executor.each_line(1, [&](int, Lane line) {
    for (int i = lowest; i < lowest + shape.window; ++i) {
      executor.store(state.values, state.crossed(result, state.x[i], state.log_x[i], line,
                                                 state.newest + i * state.stride));
      write(i - lowest, state.values[0]);
    }
  });
}
