// The whole march of one problem in two dimensions. The twin of gpuprice/_pde/fd2d/march.py, operation for
// operation; the method and the table's layout are described there.
//
// A lane is a line here, and not a problem: see core/executor.h.

// Arrays of workspace for the whole grid, and with an element for each node or line.
constexpr int GRID_ARRAYS = 4, ROW_ARRAYS = 13;

// As Grid.lines in gpuprice/_pde/core/problem.py.
KERNEL_FN int lines_of(int nodes) { return nodes / 3 + 4; }

template <class Lane>
KERNEL_FN Lane continued(Lane (&near)[4], Lane position, Lane beyond) {
  const Lane chord = select(beyond < 0.0, near[1] - near[0], near[3] - near[2]);
  return interpolate(near, position) + beyond * chord;
}

struct StepTerms {
  Crossing back;
  Payoff obstacle;
};

// The nodes of one lane of lines, as an Array.
template <class Executor>
struct Line {
  using Lane = typename Executor::Lane;
  struct Node {
    double* place;

    KERNEL_FN operator Lane() const { return Executor{}.load(place); }
    KERNEL_FN void operator=(const Lane& value) const { Executor{}.store(place, value); }
  };
  double* start;
  int stride;

  KERNEL_FN Node operator[](int i) const { return {start + i * stride}; }
};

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
  double *const landed = lower, *const log_landed = centre, *const inertia = up_gain;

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
    executor.each_power(stride, lines, payoff.first, payoff.ratio, [&](int j, double product) {
      averages[j] = product + payoff.increment * double(j);
      rises[j] = magnitude(product * (payoff.ratio - 1.0) + payoff.increment);
    });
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
    executor.each_power(nodes, nodes, mesh.bottom_x, mesh.ratio, [&](int i, double spot) {
      x[i] = spot;
      log_x[i] = mesh.bottom + double(i) * mesh.spacing;
      landed[i] = maximum(stage.jump_factor * spot - stage.jump_amount, 0.0);
      log_landed[i] = logarithm(reduce(maximum(landed[i] * MAGNIFIER, 1.0))) - LOG_MAGNIFIER;
    });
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

  // The step's rows, which all lines share. `diffusion(i)` is that of node i.
  template <class Diffusion>
  KERNEL_FN void set_rows(const Stage<double>& stage, double spacing, const TimeStep& when,
                          const Diffusion& diffusion) const {
    const VaryingStencil<double> stencil(stage, spacing);
    const double shift = shift_of(stage.decay, when);
    executor.each_node(bottom, top, [&](int i) { inertia[i] = stencil.inertia(diffusion(i)); });
    executor.each_node(bottom, top, [&](int i) {
      if (i == bottom || i == top) {
        centre[i] = 1.0 / shift, down[i] = up[i] = 0.0;
        return;
      }
      const OperatorRow<double> row = stencil.row(shift, inertia[i - 1], inertia[i], inertia[i + 1]);
      lower[i] = row.mass_lower, centre[i] = row.mass_centre, upper[i] = row.mass_upper;
      down[i] = row.down, up[i] = row.up;
    });
  }

  KERNEL_FN void factor_rows() const {
    executor.from_both_ends(bottom, top, [&](int i, bool rises, double gain) {
      const double toward = (rises ? up : down)[i], away = (rises ? down : up)[i];
      const double pivot = (rises ? up_pivot : down_pivot)[i] = 1.0 / (1.0 + away * (toward - gain));
      return (rises ? up_gain : down_gain)[i] = toward * pivot;
    });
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

  // Fills `older`.
  LARGE_FN void cross(const Crossing crossing, const double* const from) const {
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane line) {
      executor.store(older + i * stride + first, crossed(crossing, x[i], log_x[i], line, from + i * stride));
    });
  }

  KERNEL_FN Lane at(const double* grid, int row, int i, int first) const {
    return i < bottom || i > top ? Lane(0.0) : executor.load(grid + i * row + first);
  }

  KERNEL_FN Lane source(const double* known, int row, int i, int first) const {
    const Lane here = centre[i] * at(known, row, i, first);
    if (i == bottom || i == top) return here;
    return lower[i] * at(known, row, i - 1, first) + here + upper[i] * at(known, row, i + 1, first);
  }

  KERNEL_FN Lane obstacle(const Payoff& payoff, int i, int first) const {
    return (payoff.intercept + payoff.slope * x[i]) + executor.load(averages + first);
  }

  // Solves every line, from the blend in `older`. The mirrored sweep runs only if `two_boundaries`.
  // Each pass goes node by node over all the lines, which on a CPU follows the order of memory.
  LARGE_FN void sweep(const Payoff payoff, bool two_boundaries, double* const solved) const {
    const int row = stride;
    double *const known = older, *const least = bounds;
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane) {
      const Lane own = source(known, row, i, first);
      executor.store(solved + i * row + first, own);
      if (two_boundaries)
        executor.store(least + i * row + first, (own + down[i] * at(least, row, i - 1, first)) * up_pivot[i]);
    });
    executor.each_point(bottom, top, lines, [&](int mirrored, int first, Lane) {
      const int i = bottom + top - mirrored;
      Lane bound = obstacle(payoff, i, first);
      if (two_boundaries)
        bound = maximum(at(least, row, i, first) + up_gain[i] * at(least, row, i + 1, first), bound);
      executor.store(least + i * row + first, bound);
      executor.store(solved + i * row + first,
                     (at(solved, row, i, first) + up[i] * at(solved, row, i + 1, first)) * down_pivot[i]);
    });
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane) {
      const Lane free = at(solved, row, i, first) + down_gain[i] * at(solved, row, i - 1, first);
      executor.store(solved + i * row + first, maximum(free, at(least, row, i, first)));
    });
  }

  KERNEL_FN void sweep_step(const Shape& shape, const TimeStep& when, const StepTerms& terms) {
    factor_rows();
    if (shape.advection == CONTINUOUS) {
      blend(when, newest);
      cross(terms.back, newest);
      sweep(terms.obstacle, shape.free_boundaries == 2, newest);
    } else {
      double* const solved = values;
      blend(when, older);
      sweep(terms.obstacle, shape.free_boundaries == 2, solved);
      values = older, older = newest, newest = solved;
    }
  }

  // Prepares each `line_problem` for an iterative solver. The grids keep their places.
  LARGE_FN void pose(const Shape& shape, const TimeStep& when, const StepTerms& terms) const {
    const bool is_continuous = shape.advection == CONTINUOUS;
    blend(when, bounds);
    if (is_continuous) cross(terms.back, bounds);
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane) {
      executor.store(values + i * stride + first, source(is_continuous ? older : bounds, stride, i, first));
    });
    executor.each_point(bottom, top, lines, [&](int i, int first, Lane) {
      executor.store(bounds + i * stride + first, obstacle(terms.obstacle, i, first));
      if (!is_continuous) executor.store(older + i * stride + first, at(newest, stride, i, first));
    });
  }

  KERNEL_FN Lcp<const double*, Line<Executor>> line_problem(int first) const {
    return {
        bottom, top, down, up, {values + first, stride}, {bounds + first, stride}, {newest + first, stride}};
  }

  // Whether any line failed.
  LARGE_FN bool relax() const {
    Lane failed(0.0);
    executor.each_line(lines, [&](int first, Lane line) {
      failed = maximum(failed, select(line < double(lines), psor<Lane>(line_problem(first)), Lane(0.0)));
    });
    return executor.any(failed);
  }
};

// A problem's column of its batch's table, of which `read(row)` gives a row.
template <class Read>
struct Column2d {
  const Shape& shape;
  const Read& read;

  KERNEL_FN Stage<double> stage(int number) const { return read_stage<double>(read, number); }
  KERNEL_FN Crossing crossing(long long row) const {
    return {read(row), read(row + 1), read(row + 2), read(row + 3)};
  }
  KERNEL_FN Payoff payoff(long long row) const {
    return {read(row), read(row + 1), read(row + 2), read(row + 3), read(row + 4)};
  }

  KERNEL_FN int result_row() const { return shape.stages * STAGE_FIELDS; }
  KERNEL_FN int rows_before_steps() const { return START_FIELDS_2D + (shape.vols ? PLACEMENT_FIELDS : 0); }
  KERNEL_FN long long stage_row(int number) const {
    return result_row() + CROSSING_FIELDS +
           number * (rows_before_steps() + (long long)shape.steps * shape.rows_per_step);
  }
  KERNEL_FN long long step_row(int number, int k) const {
    return stage_row(number) + rows_before_steps() + (long long)k * shape.rows_per_step;
  }
};

template <class Executor, class Read>
KERNEL_FN void begin_stage(const March2d<Executor>& state, const Column2d<Read>& column, int number) {
  const Stage<double> stage = column.stage(number);
  const Mesh<double> mesh(stage, state.nodes);
  const long long row = column.stage_row(number);
  const Payoff inner = column.payoff(row);
  state.set_spots(stage, mesh);
  state.set_averages(inner);
  if (number == 0) {
    state.fill_smoothed(inner, mesh.spacing);
  } else {
    const Stage<double> before = column.stage(number - 1);
    state.carry_over(before, Mesh<double>(before, state.nodes), inner);
  }
  const Payoff outer = column.payoff(row + PAYOFF_FIELDS + CROSSING_FIELDS);
  state.set_averages(outer);
  state.cross_and_exercise(column.crossing(row + PAYOFF_FIELDS), outer);
}

template <class Executor, class Read>
KERNEL_FN StepTerms begin_step(March2d<Executor>& state, const Column2d<Read>& column, int number, int k,
                               const TimeStep& when) {
  const Stage<double> stage = column.stage(number);
  const Mesh<double> mesh(stage, state.nodes);
  const long long row = column.step_row(number, k);
  state.narrow(mesh, column.read(row + STEP_FIELDS_2D - 1));
  if (const double* const vols = column.shape.vols) {
    const long long first = column.stage_row(number) + START_FIELDS_2D;
    const LocalVol<double> local([&](int i) { return column.read(first + i); }, stage, mesh, when.time);
    VolSlice slice(vols, local.calendar_time);
    state.set_rows(stage, mesh.spacing, when,
                   [&](int i) { return local.diffusion(slice.vol(local.spot(i))); });
  } else {
    const bool has_diffusions = column.shape.rows_per_step > STEP_FIELDS_2D;
    state.set_rows(stage, mesh.spacing, when, [&](int i) {
      return has_diffusions ? column.read(row + STEP_FIELDS_2D + i) : stage.diffusion;
    });
  }
  const StepTerms terms{column.crossing(row), column.payoff(row + CROSSING_FIELDS)};
  state.set_averages(terms.obstacle);
  return terms;
}

// `write(row, value)` takes a row of the result, which is NaN if the solver `failed`.
template <class Executor, class Read, class Write>
KERNEL_FN void write_window(const March2d<Executor>& state, const Column2d<Read>& column, bool failed,
                            const Write& write) {
  const int window = column.shape.window;
  const Mesh<double> mesh(column.stage(column.shape.stages - 1), state.nodes);
  const int lowest = int(mesh.within(round_down(mesh.origin) - double((window - 1) / 2), window));
  const Crossing result = column.crossing(column.result_row());
  state.executor.each_line(1, [&](int, typename Executor::Lane line) {
    for (int i = lowest; i < lowest + window; ++i) {
      const auto value =
          state.crossed(result, state.x[i], state.log_x[i], line, state.newest + i * state.stride);
      write(i - lowest, failed ? no_result() : element(value, 0));
    }
  });
}

template <class Executor, class Read, class Write>
KERNEL_FN void march_2d(const Executor& executor, const Shape shape, const TimeStep* schedule,
                        const Read& read, const Write& write, double* workspace) {
  March2d<Executor> state(executor, shape.nodes, workspace);
  const Column2d<Read> column{shape, read};
  bool failed = false;
  for (int number = 0; number < shape.stages; ++number) {
    begin_stage(state, column, number);
    for (int k = 0; k < shape.steps; ++k) {
      const StepTerms terms = begin_step(state, column, number, k, schedule[k]);
      if (shape.iterates) {
        state.pose(shape, schedule[k], terms);
        failed |= state.relax();
      } else {
        state.sweep_step(shape, schedule[k], terms);
      }
    }
  }
  write_window(state, column, failed, write);
}
