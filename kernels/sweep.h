// The Brennan-Schwartz sweep. The twin of gpuprice/_pde/sweep.py, operation for operation.

// The lowest and highest nodes that rest on the obstacle; outside the mesh if none does.
template <class Lane>
struct Contact {
  Lane lowest, highest;
};

// Forms the right-hand side and eliminates from the top down, in one pass. `rhs` may be the oldest
// line of the history: each of its nodes is read before it is written.
template <class Lane, class Line>
KERNEL_FN void eliminate(const Step<Lane>& step, const TimeStep when, const History<Line> history, int nodes,
                         Line rhs, Line eliminated) {
  const Lane lower = step.mass_lower, centre = step.mass_centre, upper = step.mass_upper, up = step.up;
  Lane above = history.blend(when, nodes - 1), here = history.blend(when, nodes - 2);
  Lane carried = step.top_rhs;
  rhs[nodes - 1] = eliminated[nodes - 1] = carried;
  for (int i = nodes - 2; i > 0; --i) {
    const Lane below = history.blend(when, i - 1);
    const Lane source = lower * below + centre * here + upper * above;
    rhs[i] = source;
    eliminated[i] = carried = source + up * carried;
    above = here;
    here = below;
  }
  rhs[0] = step.bottom_rhs;
  eliminated[0] = (step.bottom_rhs + up * carried) / (1.0 - step.down * up);
}

// The sweep's mirror image. It leaves in `floor` values that are exact at and below the contact set.
template <class Lane, class Line>
KERNEL_FN void sweep_mirrored(const Step<Lane>& step, const Mesh<Lane>& mesh, Line rhs, Line eliminated,
                              Line floor) {
  Lane part = step.bottom_part, carried(0.0);
  for (int i = 0; i < mesh.nodes; ++i) {
    eliminated[i] = carried = rhs[i] + step.down * carried;
    floor[i] = 1.0 - part;
    part = part * mesh.ratio;
  }
  eliminated[mesh.nodes - 1] = carried / (1.0 - step.down * step.up);
  carried = Lane(0.0);
  for (int i = mesh.nodes - 1; i >= 0; --i)
    floor[i] = carried = maximum(eliminated[i] + step.up * carried, floor[i]);
}

// Substitutes from the bottom up, in place, holding each value above the obstacle (or above `floor`).
template <bool TwoSided, class Lane, class Line>
KERNEL_FN Contact<Lane> substitute(const Step<Lane>& step, const Mesh<Lane>& mesh, Line floor, Line values) {
  const int nodes = mesh.nodes;
  const Lane down = step.down, ratio = mesh.ratio;
  Lane part = step.bottom_part, carried(0.0), node(0.0);
  Contact<Lane> contact{Lane(double(nodes)), Lane(-1.0)};
  for (int i = 0; i < nodes; ++i) {
    const Lane obstacle = 1.0 - part;
    values[i] = carried = maximum(values[i] + down * carried, TwoSided ? floor[i] : obstacle);
    contact.highest = select(obstacle < carried, contact.highest, node);
    if (TwoSided) contact.lowest = select(obstacle < carried, contact.lowest, minimum(contact.lowest, node));
    part = part * ratio;
    node = node + 1.0;
  }
  return contact;
}
