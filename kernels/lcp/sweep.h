// The Brennan-Schwartz sweep. The twin of gpuprice/_pde/lcp/sweep.py, operation for operation.

// Stands in for a Line whose nodes are all alike.
template <class Lane>
struct Constant {
  Lane value;

  KERNEL_FN Lane operator[](int) const { return value; }
};

// Turns the `known` part of the time difference into the right-hand side, in place, and eliminates from
// the top down. `eliminated` may be that same line.
template <class Lane, class Line>
KERNEL_FN void eliminate(const Row<Lane>& row, const Edges<Lane>& edges, int nodes, Line known,
                         Line eliminated) {
  const Lane lower = row.mass_lower, centre = row.mass_centre, upper = row.mass_upper, up = row.up;
  Lane above = known[nodes - 1], here = known[nodes - 2];
  Lane carried = edges.top - row.down * edges.next_to_top;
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
  const Lane source = known[0] = edges.bottom - up * edges.next_to_bottom;
  eliminated[0] = (source + up * carried) / (1.0 - row.down * up);
}

// The same from the bottom up, for the sweep's mirror image.
template <class Lane, class Line>
KERNEL_FN void eliminate_mirrored(const Row<Lane>& row, int nodes, Line rhs, Line eliminated) {
  const Lane down = row.down;
  Lane carried(0.0);
  ROLLED
  for (int i = 0; i < nodes; ++i) eliminated[i] = carried = rhs[i] + down * carried;
  eliminated[nodes - 1] = carried / (1.0 - down * row.up);
}

// Eliminates where each node has its own multipliers: from the top down if `Side` is +1, and else from the
// bottom up. `toward` weighs the neighbour that comes next, and `away` the one just eliminated.
template <int Side, class Lane, class Line>
KERNEL_FN void eliminate_varying(Line toward, Line away, int nodes, Line rhs, Line gains, Line eliminated) {
  const int first = Side > 0 ? nodes - 1 : 0;
  Lane gain(0.0), carried(0.0);
  ROLLED
  for (int i = first; i != first - Side * nodes; i -= Side) {
    const Lane pivot = 1.0 / (1.0 + away[i] * (toward[i] - gain));
    gains[i] = gain = toward[i] * pivot;
    eliminated[i] = carried = (rhs[i] + away[i] * carried) * pivot;
  }
}

// Substitutes from the top down. It leaves in `floor` values that are exact at and below the contact set.
template <class Lane, class Line, class Gains>
KERNEL_FN void substitute_mirrored(const Obstacle<Lane> obstacle, const Gains gains, int nodes,
                                   Line eliminated, Line floor) {
  Lane part = obstacle.bottom_part, carried(0.0);
  ROLLED
  for (int i = 0; i < nodes; ++i) {
    floor[i] = obstacle.height - part;
    part = part * obstacle.ratio;
  }
  ROLLED
  for (int i = nodes - 1; i >= 0; --i)
    floor[i] = carried = maximum(eliminated[i] + gains[i] * carried, floor[i]);
}

// The highest node in contact, and by how much it would have fallen short of the obstacle.
template <class Lane>
struct Edge {
  Lane node, gap;
};

// Substitutes from the bottom up, in place, holding each value above the obstacle.
template <class Lane, class Line>
KERNEL_FN Edge<Lane> substitute(const Obstacle<Lane> obstacle, const Lane down, int nodes, Line values) {
  Lane part = obstacle.bottom_part, carried(0.0), node(0.0);
  Edge<Lane> edge{Lane(-1.0), Lane(0.0)};
  ROLLED
  for (int i = 0; i < nodes; ++i) {
    const Lane free = values[i] + down * carried, least = obstacle.height - part;
    values[i] = carried = maximum(free, least);
    edge = {select(least < free, edge.node, node), select(least < free, edge.gap, free - least)};
    part = part * obstacle.ratio;
    node = node + 1.0;
  }
  return edge;
}

// The same with any gains and, with two `Sides`, above `floor`. Returns the contact set, leaving out
// `Margin` nodes at each end.
template <int Sides, int Margin, class Lane, class Line, class Gains>
KERNEL_FN Extent<Lane> substitute(const Obstacle<Lane> obstacle, const Gains gains, int nodes, Line floor,
                                  Line values) {
  Lane part = obstacle.bottom_part, carried(0.0), node(0.0);
  Extent<Lane> contact(nodes);
  ROLLED
  for (int i = 0; i < nodes; ++i) {
    const Lane free = values[i] + gains[i] * carried, least = obstacle.height - part;
    values[i] = carried = maximum(free, Sides == 2 ? floor[i] : least);
    if (Margin == 0 || (i >= Margin && i < nodes - Margin)) {
      contact.highest = select(least < carried, contact.highest, node);
      if (Sides > 1) contact.lowest = select(least < carried, contact.lowest, minimum(contact.lowest, node));
    }
    part = part * obstacle.ratio;
    node = node + 1.0;
  }
  return contact;
}
