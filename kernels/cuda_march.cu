// The fused march: one problem on each thread, and every grid of a round in one launch.

// One block's problems, which share a grid. The fields are those of gpuprice/_backends/cuda/fused.py.
struct Tile {
  long long first, count, nodes, steps, first_step, two_sided;
  long long workspace;  // Where its lines start in `workspace`; negative to keep them in shared memory.
};

extern "C" __global__ void march_tiles(const long long* tiles, const double* problems,
                                       long long problem_count, const double* schedules, double* workspace,
                                       double* values) {
  const Tile tile = reinterpret_cast<const Tile*>(tiles)[blockIdx.x];
  if (threadIdx.x >= tile.count) return;
  const long long index = tile.first + threadIdx.x;
  const auto field = [&](int which) { return problems[which * problem_count + index]; };
  const Problem<double> problem{field(0), field(1), field(2), field(3), field(4), field(5), field(6)};
  const TimeStep* schedule = reinterpret_cast<const TimeStep*>(schedules) + tile.first_step;
  double* const start = tile.workspace < 0 ? shared_memory : workspace + tile.workspace;
  const StridedLine lines{start + threadIdx.x, int(tile.count)};
  values[index] = tile.two_sided ? march<true>(problem, int(tile.nodes), schedule, int(tile.steps), lines)
                                 : march<false>(problem, int(tile.nodes), schedule, int(tile.steps), lines);
}
