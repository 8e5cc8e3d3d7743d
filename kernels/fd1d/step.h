// One time step for one lane: a double on a CUDA thread, or a SIMD vector of problems on a CPU. The twin of
// gpuprice/_pde/fd1d/step.py.
//
// An Array has [i] for node i, and + n to skip n nodes. Its gather, gather_run (of consecutive nodes) and
// add_at take a different node in each lane.
//
// There is a function for each kind of step. It starts from the history's known part, and ends by recording
// its solution there, with the weights of the `next` step.

// Arrays of workspace, each of `nodes` lanes. The commonest steps need only the history, which then stays in
// a CPU's first cache. The mirrored sweep and the iterative solvers add the new values and their bound. A
// varying step adds gains, two multipliers and the diffusion.
constexpr int HISTORY_ARRAYS = 4, BOUNDED_ARRAYS = 6, VARYING_ARRAYS = 10;

template <class Lane, class Array>
struct Step {
  const StageState<Lane>& state;
  const TimeStep &when, &next;
  const BoundaryValues<Lane>& ends;
  History<Array> history;
  Array workspace;

  KERNEL_FN Array array(int number) const { return workspace + number * state.mesh.nodes; }
  KERNEL_FN Array values() const { return array(HISTORY_ARRAYS); }
  KERNEL_FN Array bound() const { return array(HISTORY_ARRAYS + 1); }
  KERNEL_FN Array gains() const { return array(BOUNDED_ARRAYS); }
  KERNEL_FN Array down() const { return array(BOUNDED_ARRAYS + 1); }
  KERNEL_FN Array up() const { return array(BOUNDED_ARRAYS + 2); }
  KERNEL_FN Array diffusion() const { return array(BOUNDED_ARRAYS + 3); }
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
  const Array rhs = step.history.known, values = step.values(), bound = step.bound();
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

// Sets each node's multipliers from the diffusion, and turns the known part into the right-hand side.
template <class Lane, class Array>
KERNEL_FN void set_varying_rows(const Step<Lane, Array>& step) {
  const int last = step.state.mesh.nodes - 1;
  const VaryingStencil<Lane> stencil(step.state.stage, step.state.mesh.spacing);
  const Lane shift = step.shift();
  const Array rhs = step.history.known, diffusion = step.diffusion(), down = step.down(), up = step.up();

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
  rhs[0] = step.ends.bottom;
  rhs[last] = step.ends.top;
  down[0] = up[0] = down[last] = up[last] = Lane(0.0);
}

template <class Lane, class Array>
KERNEL_FN void correct_varying_edges(const Step<Lane, Array>& step, const Extent<Lane>& contact,
                                     int free_boundaries) {
  const VaryingStencil<Lane> stencil(step.state.stage, step.state.mesh.spacing);
  const auto row_at = [&](Lane node) {
    Lane near[3];
    step.diffusion().gather_run(node - 1.0, near);
    return stencil.row(step.shift(), stencil.inertia(near[0]), stencil.inertia(near[1]),
                       stencil.inertia(near[2]));
  };
  correct_edges(step.state, step.ends, row_at, contact, free_boundaries == 2, step.down(), step.up(),
                step.values(), step.next, step.history);
}

template <class Lane, class Array>
LARGE_FN void varying_step(const Step<Lane, Array> step, int free_boundaries) {
  const int nodes = step.state.mesh.nodes;
  const Obstacle<Lane> obstacle = step.obstacle();
  const Array rhs = step.history.known, values = step.values(), gains = step.gains(), bound = step.bound();
  set_varying_rows(step);
  if (free_boundaries == 2) {
    eliminate_varying<-1, Lane>(step.up(), step.down(), nodes, rhs, gains, values);
    substitute_mirrored(obstacle, gains, nodes, values, bound);
  }
  eliminate_varying<1, Lane>(step.down(), step.up(), nodes, rhs, gains, values);
  const Extent<Lane> contact = free_boundaries == 2 ? substitute<2, 1>(obstacle, gains, nodes, bound, values)
                                                    : substitute<1, 1>(obstacle, gains, nodes, bound, values);
  correct_varying_edges(step, contact, free_boundaries);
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

// An iterative solver is posed a step's problem, and its solution is then accepted.

template <class Lane, class Array, class Weights>
KERNEL_FN Lcp<Weights, Array> pose(const Step<Lane, Array>& step, const Weights down, const Weights up) {
  const int nodes = step.state.mesh.nodes;
  const Obstacle<Lane> obstacle = step.obstacle();
  const Array values = step.values(), bound = step.bound();
  Lane x = obstacle.bottom_x;
  ROLLED
  for (int i = 0; i < nodes; ++i) {
    values[i] = step.history.first[i];
    bound[i] = obstacle.obstacle_intercept - x;
    x = x * obstacle.ratio;
  }
  return {0, nodes - 1, down, up, step.history.known, bound, values};
}

template <class Lane, class Array>
KERNEL_FN Lcp<Constant<Lane>, Array> pose_uniform(const Step<Lane, Array>& step,
                                                  const OperatorRow<Lane>& row) {
  const int last = step.state.mesh.nodes - 1;
  const Array rhs = step.history.known;
  Lane below = rhs[0], here = rhs[1];
  ROLLED
  for (int i = 1; i < last; ++i) {
    const Lane above = rhs[i + 1];
    rhs[i] = row.mass_lower * below + row.mass_centre * here + row.mass_upper * above;
    below = here, here = above;
  }
  rhs[0] = step.ends.bottom - row.up * step.ends.next_to_bottom;
  rhs[last] = step.ends.top - row.down * step.ends.next_to_top;
  return pose(step, Constant<Lane>{row.down}, Constant<Lane>{row.up});
}

template <class Lane, class Array>
KERNEL_FN Lcp<Array, Array> pose_varying(const Step<Lane, Array>& step) {
  set_varying_rows(step);
  return pose(step, step.down(), step.up());
}

// The contact set, leaving out `margin` nodes at each end.
template <class Lane, class Array>
KERNEL_FN Extent<Lane> contact_of(const Step<Lane, Array>& step, int margin) {
  const int nodes = step.state.mesh.nodes;
  const Array values = step.values(), bound = step.bound();
  Extent<Lane> contact(nodes);
  Lane node = Lane(double(margin));
  ROLLED
  for (int i = margin; i < nodes - margin; ++i, node = node + 1.0) {
    contact.highest = select(bound[i] < values[i], contact.highest, node);
    contact.lowest = select(bound[i] < values[i], contact.lowest, minimum(contact.lowest, node));
  }
  return contact;
}

template <class Lane, class Array>
KERNEL_FN void accept_free(const Step<Lane, Array>& step) {
  const TimeStep next = step.next;
  const Array values = step.values();
  ROLLED
  for (int i = 0, nodes = step.state.mesh.nodes; i < nodes; ++i)
    step.history.record(next, i, Lane(values[i]));
}

template <class Lane, class Array>
KERNEL_FN void accept_uniform(const Step<Lane, Array>& step, const OperatorRow<Lane>& row,
                              int free_boundaries) {
  if (!free_boundaries) return accept_free(step);
  correct_edges(
      step.state, step.ends, [&](Lane) { return row; }, contact_of(step, 0), free_boundaries == 2,
      Constant<Lane>{row.down}, Constant<Lane>{row.up}, step.values(), step.next, step.history);
}

template <class Lane, class Array>
KERNEL_FN void accept_varying(const Step<Lane, Array>& step, int free_boundaries) {
  if (!free_boundaries) return accept_free(step);
  correct_varying_edges(step, contact_of(step, 1), free_boundaries);
}

// These return what `psor` does.
template <class Lane, class Array>
LARGE_FN Lane uniform_psor_step(const Step<Lane, Array> step, const UniformStencil<Lane>& stencil,
                                int free_boundaries) {
  const OperatorRow<Lane> row = stencil.row(step.shift());
  const Lane failed = psor<Lane>(pose_uniform(step, row));
  accept_uniform(step, row, free_boundaries);
  return failed;
}

template <class Lane, class Array>
LARGE_FN Lane varying_psor_step(const Step<Lane, Array> step, int free_boundaries) {
  const Lane failed = psor<Lane>(pose_varying(step));
  accept_varying(step, free_boundaries);
  return failed;
}
