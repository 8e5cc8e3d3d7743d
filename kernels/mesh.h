// The mesh and the initial values. The twin of gpuprice/_pde/mesh.py, operation for operation.

// exp(x) from + * / alone, so that every backend rounds alike.
template <class Lane>
KERNEL_FN Lane exponential(Lane x) {
  constexpr int DOUBLINGS = 12, TERMS = 8;
  const Lane small = maximum(x, 0.0 - x) * (1.0 / (1 << DOUBLINGS));
  Lane excess = small * (1.0 / TERMS);
  for (int term = TERMS - 1; term > 0; --term) excess = (1.0 + excess) * (small * (1.0 / term));
  for (int i = 0; i < DOUBLINGS; ++i) excess = excess * (2.0 + excess);
  return select(x < 0.0, 1.0 / (1.0 + excess), 1.0 + excess);
}

template <class Lane>
struct Mesh {
  int nodes;
  Lane spacing, probe, bottom, ratio, span;

  KERNEL_FN Mesh(const Problem<Lane>& problem, int node_count) : nodes(node_count) {
    constexpr int SPARE_NODES = 4;
    spacing = (problem.below + problem.above) / double(nodes - SPARE_NODES);
    probe = round_down(problem.below / spacing) + double(SPARE_NODES - 1);
    bottom = 0.0 - probe * spacing - problem.kink;
    ratio = exponential(spacing);
    span = exponential(spacing * double(nodes - 2));
  }
};

template <class Lane, class Line>
KERNEL_FN void fill_initial_values(const Problem<Lane>& problem, const Mesh<Lane>& mesh, Line values) {
  const Lane h = mesh.spacing;
  const Lane position = problem.kink / h + mesh.probe;
  const Lane cell = round_down(position);
  const Lane offset = position - cell;
  const Lane bernoulli2 = offset * (offset - 1.0) + 1.0 / 6.0;
  const Lane bernoulli3 = offset * (offset - 0.5) * (offset - 1.0);
  const Lane total = h * (bernoulli2 * 0.5 - h * bernoulli3 * (1.0 / 6.0));
  const Lane upper = offset * total - h * bernoulli3 * (1.0 / 3.0);

  Lane part = exponential(mesh.bottom);
  for (int i = 0; i < mesh.nodes; ++i) {
    const Lane correction =
        select(cell == double(i), total - upper, select(cell == double(i - 1), upper, Lane(0.0)));
    values[i] = maximum(1.0 - part, Lane(NEGLIGIBLE)) + correction;
    part = part * mesh.ratio;
  }
}
