// The Brennan-Schwartz sweep. The twin of gpuprice/_pde/lcp/sweep.py, operation for operation.

// Turns the `known` part of the time difference into the right-hand side, in place, and eliminates from
// the top down. `eliminated` may be that same array.
template <class Lane, class Array>
KERNEL_FN void eliminate(const OperatorRow<Lane>& row, const BoundaryValues<Lane>& ends, int nodes,
                         Array known, Array eliminated) {
  const Lane lower = row.mass_lower, centre = row.mass_centre, upper = row.mass_upper, up = row.up;
  Lane above = known[nodes - 1], here = known[nodes - 2];
  Lane carried = ends.top - row.down * ends.next_to_top;
  known[nodes - 1] = eliminated[nodes - 1] = carried;
  ROLLED
  for (int i = nodes - 2; i > 0; --i) {
    const Lane below = known[i - 1];
    const Lane source = lower * below + centre * here + upper * above;
    known[i] = source;
    eliminated[i] = carried = source + up * carried;
    above = here;
    here = below;
  }
  const Lane source = known[0] = ends.bottom - up * ends.next_to_bottom;
  eliminated[0] = (source + up * carried) / (1.0 - row.down * up);
}

// `eliminate`, and the sweep's whole mirror image, which leaves `bound` as `substitute_mirrored` does. Each
// pass waits on its recurrences, so it runs two of them side by side.
template <class Lane, class Array>
KERNEL_FN void eliminate_and_mirror(const OperatorRow<Lane>& row, const BoundaryValues<Lane>& ends,
                                    const Obstacle<Lane> obstacle, int nodes, Array known, Array eliminated,
                                    Array bound) {
  const Lane lower = row.mass_lower, centre = row.mass_centre, upper = row.mass_upper, down = row.down,
             up = row.up;
  Lane below = known[0], here = known[1], x = obstacle.bottom_x, mirrored(0.0);
  const auto rise = [&](int i, Lane source) {
    known[i] = source;
    eliminated[i] = mirrored = source + down * mirrored;
    bound[i] = obstacle.obstacle_intercept - x;
    x = x * obstacle.ratio;
  };
  rise(0, ends.bottom - up * ends.next_to_bottom);
  ROLLED
  for (int i = 1; i < nodes - 1; ++i) {
    const Lane above = known[i + 1];
    rise(i, lower * below + centre * here + upper * above);
    below = here, here = above;
  }
  rise(nodes - 1, ends.top - down * ends.next_to_top);
  eliminated[nodes - 1] = mirrored / (1.0 - down * up);

  Lane carried(0.0), held(0.0);
  ROLLED
  for (int i = nodes - 1; i >= 0; --i) {
    bound[i] = held = maximum(eliminated[i] + up * held, bound[i]);
    eliminated[i] = carried = known[i] + up * carried;
  }
  eliminated[0] = carried / (1.0 - down * up);
}

// Eliminates where each node has its own multipliers: from the top down if `Side` is +1, and else from the
// bottom up. `toward` weighs the neighbour that comes next, and `away` the one just eliminated.
template <int Side, class Lane, class Array>
KERNEL_FN void eliminate_varying(Array toward, Array away, int nodes, Array rhs, Array gains,
                                 Array eliminated) {
  const int first = Side > 0 ? nodes - 1 : 0;
  Lane gain(0.0), carried(0.0);
  ROLLED
  for (int i = first; i != first - Side * nodes; i -= Side) {
    const Lane pivot = 1.0 / (1.0 + away[i] * (toward[i] - gain));
    gains[i] = gain = toward[i] * pivot;
    eliminated[i] = carried = (rhs[i] + away[i] * carried) * pivot;
  }
}

// Substitutes from the top down. It leaves in `bound` values that are exact at and below the contact set.
template <class Lane, class Array, class Gains>
KERNEL_FN void substitute_mirrored(const Obstacle<Lane> obstacle, const Gains gains, int nodes,
                                   Array eliminated, Array bound) {
  Lane x = obstacle.bottom_x, carried(0.0);
  ROLLED
  for (int i = 0; i < nodes; ++i) {
    bound[i] = obstacle.obstacle_intercept - x;
    x = x * obstacle.ratio;
  }
  ROLLED
  for (int i = nodes - 1; i >= 0; --i)
    bound[i] = carried = maximum(eliminated[i] + gains[i] * carried, bound[i]);
}

// The highest node in contact, and by how much it would have fallen short of the obstacle.
template <class Lane>
struct Edge {
  Lane node, gap;
};

// Substitutes from the bottom up, in place, holding each value above the obstacle.
template <class Lane, class Array>
KERNEL_FN Edge<Lane> substitute(const Obstacle<Lane> obstacle, const Lane down, int nodes, Array values) {
  Lane x = obstacle.bottom_x, carried(0.0), node(0.0);
  Edge<Lane> edge{Lane(-1.0), Lane(0.0)};
  ROLLED
  for (int i = 0; i < nodes; ++i) {
    const Lane free = values[i] + down * carried, least = obstacle.obstacle_intercept - x;
    values[i] = carried = maximum(free, least);
    edge = {select(least < free, edge.node, node), select(least < free, edge.gap, free - least)};
    x = x * obstacle.ratio;
    node = node + 1.0;
  }
  return edge;
}

// The same with any gains and, with two `FreeBoundaries`, above `bound`. Returns the contact set, leaving out
// `Margin` nodes at each end.
template <int FreeBoundaries, int Margin, class Lane, class Array, class Gains>
KERNEL_FN Extent<Lane> substitute(const Obstacle<Lane> obstacle, const Gains gains, int nodes, Array bound,
                                  Array values) {
  Lane x = obstacle.bottom_x, carried(0.0), node(0.0);
  Extent<Lane> contact(nodes);
  ROLLED
  for (int i = 0; i < nodes; ++i) {
    const Lane free = values[i] + gains[i] * carried, least = obstacle.obstacle_intercept - x;
    values[i] = carried = maximum(free, FreeBoundaries == 2 ? bound[i] : least);
    if (Margin == 0 || (i >= Margin && i < nodes - Margin)) {
      contact.highest = select(least < carried, contact.highest, node);
      if (FreeBoundaries > 1)
        contact.lowest = select(least < carried, contact.lowest, minimum(contact.lowest, node));
    }
    x = x * obstacle.ratio;
    node = node + 1.0;
  }
  return contact;
}
