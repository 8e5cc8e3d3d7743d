// A stage's mesh. The twin of gpuprice/_pde/core/mesh.py, operation for operation.

template <class Lane>
struct Mesh {
  int nodes;
  Lane spacing, origin, bottom, bottom_x, ratio, span;

  KERNEL_FN Mesh(const Stage<Lane>& stage, int node_count) : nodes(node_count) {
    constexpr int SPARE_NODES = 4;
    spacing = (stage.below + stage.above) / double(nodes - SPARE_NODES);
    const Lane cells = stage.below / spacing;
    origin = select(stage.absorbing_end == 0.0, round_down(cells) + double(SPARE_NODES - 1),
                    select(stage.absorbing_end < 0.0, cells, cells + double(SPARE_NODES - 1)));
    bottom = 0.0 - origin * spacing - stage.kink;
    bottom_x = exponential(bottom);
    ratio = exponential(spacing);
    span = exponential(spacing * double(nodes - 2));
  }

  // `first`, moved as little as needed for `count` nodes to fit from there on. A NaN becomes 0.
  KERNEL_FN Lane within(Lane first, int count) const {
    return minimum(maximum(first, Lane(0.0)), Lane(double(nodes - count)));
  }

  // The nearest node that has two more on each side.
  KERNEL_FN Lane inner(Lane node) const { return within(node - 2.0, 5) + 2.0; }
};

// The lowest and highest nodes that pass some test; outside the mesh if none does.
template <class Lane>
struct Extent {
  Lane lowest, highest;

  KERNEL_FN explicit Extent(int nodes) : lowest(double(nodes)), highest(-1.0) {}
};

template <class Lane>
struct Around {
  Lane behind, here, ahead, beyond;
};

// Four values about `node`, going up if `Side` is +1 and down if it is -1.
template <int Side, class Lane, class Array>
KERNEL_FN Around<Lane> around(Array array, Lane node) {
  Lane run[4];
  array.gather_run(node - (Side > 0 ? 1.0 : 2.0), run);
  if (Side > 0) return {run[0], run[1], run[2], run[3]};
  return {run[3], run[2], run[1], run[0]};
}
