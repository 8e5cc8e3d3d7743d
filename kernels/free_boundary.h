// Places the free boundary between nodes. The twin of gpuprice/_pde/free_boundary.py, operation for
// operation; the method is described there.

template <class Lane>
struct Lift {
  Lane node, amount;
};

// `Side` is +1 for the upper edge of the contact set and -1 for the lower.
template <int Side, class Lane, class Line>
KERNEL_FN Lift<Lane> find_lift(const Problem<Lane>& problem, const Mesh<Lane>& mesh,
                               const Stencil<Lane>& stencil, const Step<Lane>& step, Lane edge, Line rhs,
                               Line values) {
  const Lane node = minimum(maximum(edge, Lane(1.0)), Lane(double(mesh.nodes - 2)));
  const Lane below = values.gather(node - 1.0), here = values.gather(node), above = values.gather(node + 1.0);
  const Lane pull = minimum((Side > 0 ? stencil.lower : stencil.upper) * step.scale, Lane(1.0));
  const auto bend_at = [&](Lane part) {
    return maximum(problem.decay - part * (problem.growth - stencil.mode), Lane(0.0)) *
           (0.5 / stencil.stiffness);
  };

  const Lane next_part = Side > 0 ? (1.0 - here) * mesh.ratio : (1.0 - here) / mesh.ratio;
  const Lane next_gap = (Side > 0 ? above : below) - (1.0 - next_part);
  const Lane edge_gap =
      rhs.gather(node) + step.down * below + step.up * above - (1.0 + step.down * step.up) * here;
  const Lane next_bend = bend_at(next_part);
  const auto edge_is_free = next_bend < next_gap;
  const Lane gap = select(edge_is_free, edge_gap, next_gap);
  const Lane bend = select(edge_is_free, bend_at(1.0 - here), next_bend);

  const Lane base = pull * bend;
  const Lane rise = maximum(gap + base, Lane(0.0));
  const Lane root = square_root(base * base + (1.0 - pull) * bend * rise);
  const Lane distance = minimum(rise / maximum(base + root, Lane(NEGLIGIBLE)), Lane(1.0));
  const Lane amount = maximum(bend * distance * distance - maximum(gap, Lane(0.0)), Lane(0.0));
  return {select(edge_is_free, node, node + double(Side)), select(node == edge, amount, Lane(0.0))};
}

template <int Side, class Lane, class Line>
KERNEL_FN void apply_lift(const Lift<Lane> lift, const Lane fade, int nodes, Line values) {
  const int start = Side > 0 ? 0 : nodes - 1;
  Lane carried(0.0), node = Lane(double(start));
  for (int i = start; i != start + Side * nodes; i += Side) {
    carried = select(node == lift.node, lift.amount, maximum(carried * fade, Lane(NEGLIGIBLE)));
    values[i] = values[i] + carried;
    node = node + double(Side);
  }
}
