// The whole time march for one lane: a double on a CUDA thread, or a SIMD vector of problems on a CPU.
// The twin of gpuprice/_pde/stepwise.py. It follows problem.h, mesh.h, step.h, sweep.h and
// free_boundary.h.

// Lines of workspace, each of `nodes` lanes. The mirrored sweep needs the last two.
constexpr int ONE_SIDED_LINES = 5, TWO_SIDED_LINES = 7;

// A Line has [i] for node i, gather(index) for a different node in each lane, and + n to skip n nodes.
template <bool TwoSided, class Lane, class Line>
KERNEL_FN Lane march(const Problem<Lane>& problem, int nodes, const TimeStep* schedule, int steps,
                     Line workspace) {
  const Mesh<Lane> mesh(problem, nodes);
  const Stencil<Lane> stencil(problem, mesh);
  const auto line = [&](int index) { return workspace + index * nodes; };
  History<Line> history{line(0), line(1), line(2), line(3)};
  Line values = line(4);
  const Line scratch = TwoSided ? line(5) : values, floor = TwoSided ? line(6) : values;

  fill_initial_values(problem, mesh, history.first);
  for (int i = 0; i < nodes; ++i) history.second[i] = history.third[i] = history.fourth[i] = Lane(0.0);

  for (int k = 0; k < steps; ++k) {
    const Step<Lane> step(problem, mesh, stencil, schedule[k]);
    const Line rhs = history.fourth;
    eliminate(step, schedule[k], history, nodes, rhs, values);
    if (TwoSided) sweep_mirrored(step, mesh, rhs, scratch, floor);
    const Contact<Lane> contact = substitute<TwoSided>(step, mesh, floor, values);

    const Lift<Lane> upper = find_lift<1>(problem, mesh, stencil, step, contact.highest, rhs, values);
    if (TwoSided) {
      const Lift<Lane> lower = find_lift<-1>(problem, mesh, stencil, step, contact.lowest, rhs, values);
      apply_lift<-1>(lower, step.up, nodes, values);
    }
    apply_lift<1>(upper, step.down, nodes, values);

    history = {values, history.first, history.second, history.third};
    values = rhs;
  }
  return history.first.gather(mesh.probe);
}
