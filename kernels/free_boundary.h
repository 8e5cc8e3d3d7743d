// Places the free boundary between nodes. The twin of gpuprice/_pde/free_boundary.py, operation for
// operation; the method is described there.

template <class Lane>
struct Lift {
  Lane node, amount;
};

// `Side` is +1 for the upper edge of the contact set and -1 for the lower. `row_at` gives a node's Row.
template <int Side, class Lane, class Line, class RowAt>
KERNEL_FN Lift<Lane> find_lift(const Setting<Lane>& setting, const RowAt& row_at, Lane edge, Line rhs,
                               Line values) {
  const Stage<Lane>& stage = setting.stage;
  const Lane node = setting.mesh.within(edge - 2.0, 5) + 2.0, first = node - 2.0;
  const Lane below = (values + 1).gather(first), here = (values + 2).gather(first);
  const Lane above = (values + 3).gather(first), beyond = (values + (2 + 2 * Side)).gather(first);
  const Row<Lane> row = row_at(node);
  const auto bend_at = [&](Lane part) {
    return maximum(stage.decay - part * (stage.growth - mode(stage)), Lane(0.0)) * (0.5 / row.stiffness);
  };

  const Lane outward = Side > 0 ? setting.mesh.ratio : 1.0 / setting.mesh.ratio;
  const Lane next_part = (1.0 - here) * outward;
  const Lane next_gap = (Side > 0 ? above : below) - (1.0 - next_part);
  const Lane edge_gap =
      (rhs + 2).gather(first) + row.down * below + row.up * above - (1.0 + row.down * row.up) * here;
  const Lane next_bend = bend_at(next_part);
  const auto edge_is_free = next_bend < next_gap;
  const Lane gap = select(edge_is_free, edge_gap, next_gap);
  const Lane most_bend = maximum(beyond - (1.0 - next_part * outward), Lane(0.0)) * 2.0;
  const Lane bend = select(edge_is_free, bend_at(1.0 - here), minimum(next_bend, most_bend));

  const Lane pull = minimum(Side > 0 ? row.pull_lower : row.pull_upper, Lane(1.0));
  const Lane base = pull * bend;
  const Lane rise = maximum(gap + base, Lane(0.0));
  const Lane root = square_root(base * base + (1.0 - pull) * bend * rise);
  const Lane distance = minimum(rise / maximum(base + root, Lane(NEGLIGIBLE)), Lane(1.0));
  const Lane amount = maximum(bend * distance * distance - maximum(gap, Lane(0.0)), Lane(0.0));
  return {select(edge_is_free, node, node + double(Side)), select(node == edge, amount, Lane(0.0))};
}

template <int Side, class Lane, class Line, class Fades>
KERNEL_FN void apply_lift(const Lift<Lane> lift, const Fades fades, int nodes, Line values) {
  const int start = Side > 0 ? 0 : nodes - 1;
  Lane carried(0.0), node = Lane(double(start));
  for (int i = start; i != start + Side * nodes; i += Side) {
    carried = select(node == lift.node, lift.amount, maximum(carried * fades[i], Lane(NEGLIGIBLE)));
    values[i] = values[i] + carried;
    node = node + double(Side);
  }
}

template <class Lane, class Line, class RowAt, class Fades>
KERNEL_FN void lift_edges(const Setting<Lane>& setting, const RowAt& row_at, const Extent<Lane>& contact,
                          bool two_sided, const Fades down, const Fades up, Line rhs, Line values) {
  const Lift<Lane> upper = find_lift<1>(setting, row_at, contact.highest, rhs, values);
  if (two_sided)
    apply_lift<-1>(find_lift<-1>(setting, row_at, contact.lowest, rhs, values), up, setting.mesh.nodes,
                   values);
  apply_lift<1>(upper, down, setting.mesh.nodes, values);
}
