// One step of each kind: the twins of the loop in gpuprice/_pde/fd1d/march.py. Each starts from the history's
// known part, and ends by recording its solution there, with the weights of the `next` step.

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
