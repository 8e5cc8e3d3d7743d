// The whole time march for one lane: a double on a CUDA thread, or a SIMD vector of problems on a CPU.
// The twin of gpuprice/_pde/fd1d/march.py. It follows the other headers.
//
// An Array has [i] for node i, and + n to skip n nodes. Its gather, gather_run (of consecutive nodes) and
// add_at take a different node in each lane.
//
// There is a function for each kind of step. It starts from the history's known part, and ends by recording
// its solution there, with the weights of the `next` step.

// Arrays of workspace, each of `nodes` lanes. The commonest steps need only the history, which then stays in
// a CPU's first cache. Others have one for the new values and two for the mirrored sweep; and three for a
// varying diffusion and its multipliers.
constexpr int HISTORY_ARRAYS = 4, TWO_BOUNDARY_ARRAYS = 7, VARYING_ARRAYS = 10;

template <class Lane, class Array>
struct Step {
  const StageState<Lane>& state;
  const TimeStep &when, &next;
  const BoundaryValues<Lane>& ends;
  History<Array> history;
  Array workspace;

  KERNEL_FN Array array(int number) const { return workspace + number * state.mesh.nodes; }
  KERNEL_FN Array diffusion() const { return array(VARYING_ARRAYS - 1); }
  KERNEL_FN Lane shift() const { return shift_of(state.stage.decay, when); }
  KERNEL_FN Obstacle<Lane> obstacle() const { return {ends.intercept, ends.bottom_x, state.mesh.ratio}; }
};

template <class Lane, class Array>
LARGE_FN void one_boundary_step(const Step<Lane, Array> step, const UniformStencil<Lane>& stencil) {
  const StageState<Lane>& state = step.state;
  const int nodes = state.mesh.nodes;
  const OperatorRow<Lane> row = stencil.row(step.shift());
  const BoundaryValues<Lane>& ends = step.ends;
  const Array values = step.history.known;
  eliminate(row, ends, nodes, values, values);
  const Edge<Lane> edge = substitute(step.obstacle(), row.down, nodes, values);

  const Lane node = state.mesh.inner(edge.node);
  const Correction<Lane> correction =
      find_correction<1>(state, ends, row, edge, node, around<1>(values, node));
  record_corrected(correction, Constant<Lane>{row.down}, nodes, values, step.next, step.history);
}

template <class Lane, class Array>
LARGE_FN void two_boundary_step(const Step<Lane, Array> step, const UniformStencil<Lane>& stencil) {
  const StageState<Lane>& state = step.state;
  const int nodes = state.mesh.nodes;
  const OperatorRow<Lane> row = stencil.row(step.shift());
  const BoundaryValues<Lane>& ends = step.ends;
  const Obstacle<Lane> obstacle = step.obstacle();
  const Constant<Lane> down{row.down}, up{row.up};
  const Array rhs = step.history.known, values = step.array(HISTORY_ARRAYS);
  const Array bound = values + nodes;
  eliminate_and_mirror(row, ends, obstacle, nodes, rhs, values, bound);
  const Extent<Lane> contact = substitute<2, 0>(obstacle, down, nodes, bound, values);
  correct_edges(
      state, ends, [&](Lane) { return row; }, contact, true, down, up, values, step.next, step.history);
}

// Substitutes from the bottom up, with no obstacle, from what was eliminated into the known part.
template <class Lane, class Array, class Gains>
KERNEL_FN void substitute_freely(const Step<Lane, Array>& step, const Gains gains) {
  const TimeStep next = step.next;
  const History<Array> history = step.history;
  Lane carried(0.0);
  ROLLED
  for (int i = 0, nodes = step.state.mesh.nodes; i < nodes; ++i)
    history.record(next, i, carried = history.known[i] + gains[i] * carried);
}

template <class Lane, class Array>
LARGE_FN void free_uniform_step(const Step<Lane, Array> step, const UniformStencil<Lane>& stencil) {
  const OperatorRow<Lane> row = stencil.row(step.shift());
  const Array known = step.history.known;
  eliminate(row, step.ends, step.state.mesh.nodes, known, known);
  substitute_freely(step, Constant<Lane>{row.down});
}

template <class Lane, class Array>
KERNEL_FN void uniform_step(const Step<Lane, Array>& step, const UniformStencil<Lane>& stencil,
                            int free_boundaries) {
  if (free_boundaries == 0) free_uniform_step(step, stencil);
  if (free_boundaries == 1) one_boundary_step(step, stencil);
  if (free_boundaries == 2) two_boundary_step(step, stencil);
}

template <class Lane, class Array>
LARGE_FN void varying_step(const Step<Lane, Array> step, int free_boundaries) {
  const StageState<Lane>& state = step.state;
  const int nodes = state.mesh.nodes, last = nodes - 1;
  const VaryingStencil<Lane> stencil(state.stage, state.mesh.spacing);
  const Lane shift = step.shift();
  const BoundaryValues<Lane>& ends = step.ends;
  const Obstacle<Lane> obstacle = step.obstacle();
  const Array rhs = step.history.known, values = step.array(HISTORY_ARRAYS), diffusion = step.diffusion();
  const Array gains = values + nodes, bound = gains + nodes;
  const Array down = step.array(TWO_BOUNDARY_ARRAYS), up = down + nodes;

  const auto inertia = [&](int node) { return stencil.inertia(diffusion[node]); };
  Lane below = rhs[0], here = rhs[1];
  Lane inertia_below = inertia(0), inertia_here = inertia(1);
  ROLLED
  for (int i = 1; i < last; ++i) {
    const Lane above = rhs[i + 1], inertia_above = inertia(i + 1);
    const OperatorRow<Lane> row = stencil.row(shift, inertia_below, inertia_here, inertia_above);
    rhs[i] = row.mass_lower * below + row.mass_centre * here + row.mass_upper * above;
    down[i] = row.down;
    up[i] = row.up;
    below = here, here = above;
    inertia_below = inertia_here, inertia_here = inertia_above;
  }
  rhs[0] = ends.bottom;
  rhs[last] = ends.top;
  down[0] = up[0] = down[last] = up[last] = Lane(0.0);

  if (free_boundaries == 2) {
    eliminate_varying<-1, Lane>(up, down, nodes, rhs, gains, values);
    substitute_mirrored(obstacle, gains, nodes, values, bound);
  }
  eliminate_varying<1, Lane>(down, up, nodes, rhs, gains, values);
  const Extent<Lane> contact = free_boundaries == 2 ? substitute<2, 1>(obstacle, gains, nodes, bound, values)
                                                    : substitute<1, 1>(obstacle, gains, nodes, bound, values);

  const auto row_at = [&](Lane node) {
    Lane near[3];
    diffusion.gather_run(node - 1.0, near);
    return stencil.row(shift, stencil.inertia(near[0]), stencil.inertia(near[1]), stencil.inertia(near[2]));
  };
  correct_edges(state, ends, row_at, contact, free_boundaries == 2, down, up, values, step.next,
                step.history);
}

// A varying step's matrices, eliminated from the top down. Steps with the same matrices share them.
// The gains take the place of the diffusion.
template <class Array>
struct Factors {
  Array mass_lower, mass_centre, mass_upper, up, pivot, gain;

  template <class Lane>
  KERNEL_FN explicit Factors(const Step<Lane, Array>& step)
      : mass_lower(step.array(HISTORY_ARRAYS)),
        mass_centre(step.array(HISTORY_ARRAYS + 1)),
        mass_upper(step.array(HISTORY_ARRAYS + 2)),
        up(step.array(HISTORY_ARRAYS + 3)),
        pivot(step.array(HISTORY_ARRAYS + 4)),
        gain(step.diffusion()) {}
};

template <class Lane, class Array>
LARGE_FN void factor(const Step<Lane, Array> step) {
  const int last = step.state.mesh.nodes - 1;
  const VaryingStencil<Lane> stencil(step.state.stage, step.state.mesh.spacing);
  const Factors<Array> factors(step);
  const Array diffusion = step.diffusion();
  const Lane shift = step.shift();
  Lane above = stencil.inertia(diffusion[last]), here = stencil.inertia(diffusion[last - 1]), gain(0.0);
  ROLLED
  for (int i = last - 1; i > 0; --i) {
    const Lane below = stencil.inertia(diffusion[i - 1]);
    const OperatorRow<Lane> row = stencil.row(shift, below, here, above);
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

template <class Lane, class Array>
LARGE_FN void free_varying_step(const Step<Lane, Array> step) {
  const int last = step.state.mesh.nodes - 1;
  const BoundaryValues<Lane>& ends = step.ends;
  const Factors<Array> factors(step);
  const Array known = step.history.known;
  Lane above = known[last], here = known[last - 1], carried = known[last] = ends.top;
  ROLLED
  for (int i = last - 1; i > 0; --i) {
    const Lane below = known[i - 1];
    const Lane source =
        factors.mass_lower[i] * below + factors.mass_centre[i] * here + factors.mass_upper[i] * above;
    known[i] = carried = (source + factors.up[i] * carried) * factors.pivot[i];
    above = here, here = below;
  }
  known[0] = ends.bottom;
  substitute_freely(step, factors.gain);
}

template <class Lane, class Read>
KERNEL_FN Stage<Lane> read_stage(const Read& read, int number) {
  const auto f = [&](int field) { return read(number * STAGE_FIELDS + field); };
  return {f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14)};
}

// `read(row)` gives a row of the batch's table, and `write(row, values)` takes a row of its result.
// A lane with fewer stages than `shape` is `idle` for the difference, and repeats its first stage meanwhile.
template <class Lane, class Array, class Read, class Write>
KERNEL_FN void march(const Shape shape, Lane idle, const TimeStep* schedule, const Read& read,
                     const Write& write, Array workspace) {
  const int nodes = shape.nodes;
  History<Array> history{workspace, workspace + nodes, workspace + 2 * nodes, workspace + 3 * nodes};
  const Array values = history.known;
  const Stage<Lane> first = read_stage<Lane>(read, 0);
  StageState<Lane> state{first, Mesh<Lane>(first, nodes), {}, {}};
  long long first_row = shape.stages * STAGE_FIELDS;
  for (int number = 0; number < shape.stages; ++number) {
    if (number > 0) {
      const Stage<Lane> stage = read_stage<Lane>(read, number);
      const Mesh<Lane> mesh(stage, nodes);
      carry_over(hand_over(state), history.first, stage, mesh, history.second, history.third, values);
      state.stage = stage;
      state.mesh = mesh;
    }
    start(state, Lane(double(number)) < idle + 1.0, history.second, values);
    ROLLED
    for (int i = 0; i < nodes; ++i) history.begin(schedule[0], i, Lane(values[i]));

    const auto each_step = [&](const auto& take) {
      FarField<Lane> far_field(state, shape.free_boundaries || shape.varying);
      for (int k = 0; k < shape.steps; ++k, first_row += shape.rows_per_step) {
        const TimeStep &when = schedule[k], &next = schedule[k + 1 < shape.steps ? k + 1 : k];
        const BoundaryValues<Lane> ends = far_field.step(state, when);
        take(Step<Lane, Array>{state, when, next, ends, history, workspace}, k);
        history = history.advanced();
      }
    };
    const auto own = [&](int row) { return read(first_row + row); };
    const auto fill = [&](Array array) {
      fill_diffusion(state.stage, state.mesh, shape.rows_per_step, own, array);
    };

    // Each kind has its own loop, or a GPU would keep the constants of all in its registers.
    if (shape.varying && shape.free_boundaries) {
      each_step([&](const Step<Lane, Array>& step, int) {
        fill(step.diffusion());
        varying_step(step, shape.free_boundaries);
      });
    } else if (shape.varying) {
      each_step([&](const Step<Lane, Array>& step, int k) {
        const bool factors_hold = shape.rows_per_step == 1 && k > 0 && step.when.now == schedule[k - 1].now &&
                                  !any_differ(own(0), own(-1));
        if (!factors_hold) {
          fill(step.diffusion());
          factor(step);
        }
        free_varying_step(step);
      });
    } else {
      const UniformStencil<Lane> stencil(state.stage, state.mesh.spacing);
      each_step(
          [&](const Step<Lane, Array>& step, int) { uniform_step(step, stencil, shape.free_boundaries); });
    }
  }

  const Lane lowest =
      state.mesh.within(round_down(state.mesh.origin) - double((shape.window - 1) / 2), shape.window);
  for (int k = 0; k < shape.window; ++k) write(k, (history.first + k).gather(lowest));
}
