// Places the free boundary between nodes. The twin of gpuprice/_pde/fd1d/free_boundary.py, operation for
// operation; the method is described there.

template <class Lane>
struct Correction {
  Lane node, amount;
};

// `Side` is +1 for the upper edge of the contact set and -1 for the lower. `node` is the nearest to the
// `edge` that has room around it, `near` has the values there, and `row` is its OperatorRow.
template <int Side, class Lane>
KERNEL_FN Correction<Lane> find_correction(const StageState<Lane>& state, const BoundaryValues<Lane>& ends,
                                           const OperatorRow<Lane>& row, const Edge<Lane> edge, Lane node,
                                           const Around<Lane> near) {
  const auto bend_at = [&](Lane x) {
    return maximum(ends.earned - x * ends.forgone, Lane(0.0)) * row.softness;
  };

  const Lane outward = Side > 0 ? state.mesh.ratio : 1.0 / state.mesh.ratio;
  const Lane next_x = (ends.intercept - near.here) * outward;
  const Lane next_gap = near.ahead - (ends.intercept - next_x);
  const Lane next_bend = bend_at(next_x);
  const auto edge_is_free = next_bend < next_gap;
  const Lane gap = select(edge_is_free, edge.gap, next_gap);
  const Lane most_bend = maximum(near.beyond - (ends.intercept - next_x * outward), Lane(0.0)) * 2.0;
  const Lane bend = select(edge_is_free, bend_at(ends.intercept - near.here), minimum(next_bend, most_bend));

  const Lane pull = minimum(Side > 0 ? row.pull_lower : row.pull_upper, Lane(1.0));
  const Lane base = pull * bend;
  const Lane rise = maximum(gap + base, Lane(0.0));
  const Lane root = square_root(base * base + (1.0 - pull) * bend * rise);
  const Lane distance = minimum(rise / maximum(base + root, Lane(NEGLIGIBLE)), Lane(1.0));
  const Lane amount = maximum(bend * distance * distance - maximum(gap, Lane(0.0)), Lane(0.0));
  return {select(edge_is_free, node, node + double(Side)), select(node == edge.node, amount, Lane(0.0))};
}

// The same for an edge whose gap has to be found from the equation.
template <int Side, class Lane, class Array, class RowAt>
KERNEL_FN Correction<Lane> find_correction(const StageState<Lane>& state, const BoundaryValues<Lane>& ends,
                                           const RowAt& row_at, Lane edge, Array rhs, Array values) {
  const Lane node = state.mesh.inner(edge);
  const Around<Lane> near = around<Side>(values, node);
  const Lane below = Side > 0 ? near.behind : near.ahead, above = Side > 0 ? near.ahead : near.behind;
  const OperatorRow<Lane> row = row_at(node);
  const Lane gap =
      rhs.gather(node) + row.down * below + row.up * above - (1.0 + row.down * row.up) * near.here;
  return find_correction<Side>(state, ends, row, {edge, gap}, node, near);
}

// Calls `take(i, value)` with each corrected value.
template <int Side, class Lane, class Array, class Fades, class Take>
KERNEL_FN void apply_correction(const Correction<Lane> correction, const Fades fades, int nodes, Array values,
                                const Take& take) {
  const int start = Side > 0 ? 0 : nodes - 1;
  Lane carried(0.0), node = Lane(double(start));
  ROLLED
  for (int i = start; i != start + Side * nodes; i += Side) {
    carried =
        select(node == correction.node, correction.amount, maximum(carried * fades[i], Lane(NEGLIGIBLE)));
    take(i, values[i] + carried);
    node = node + double(Side);
  }
}

template <class Lane, class Array, class Fades>
KERNEL_FN void record_corrected(const Correction<Lane> upper, const Fades down, int nodes, Array values,
                                const TimeStep next, const History<Array> history) {
  apply_correction<1>(upper, down, nodes, values, [&](int i, Lane value) { history.record(next, i, value); });
}

// Corrects the step's `values`, and records them. The history's known part holds the right-hand side.
template <class Lane, class Array, class RowAt, class Fades>
KERNEL_FN void correct_edges(const StageState<Lane>& state, const BoundaryValues<Lane>& ends,
                             const RowAt& row_at, const Extent<Lane>& contact, bool two_boundaries,
                             const Fades down, const Fades up, Array values, const TimeStep next,
                             const History<Array> history) {
  const int nodes = state.mesh.nodes;
  const Correction<Lane> upper =
      find_correction<1>(state, ends, row_at, contact.highest, history.known, values);
  if (two_boundaries)
    apply_correction<-1>(find_correction<-1>(state, ends, row_at, contact.lowest, history.known, values), up,
                         nodes, values, [&](int i, Lane value) { values[i] = value; });
  record_corrected(upper, down, nodes, values, next, history);
}
