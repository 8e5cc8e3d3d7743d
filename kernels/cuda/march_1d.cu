// The fused march: one problem on each thread, and every grid of a round in one launch.

// One block's problems, which share a grid. The fields are those of gpuprice/_pde/backends/cuda/fused.py.
struct Tile {
  long long first_input, first_output;  // Its first column in `tables` and in `values`.
  long long stride, count;              // The problems of its whole batch, and its own.
  long long nodes, steps, stages, free_boundaries, varying, rows_per_step, window, first_step;
  long long workspace;  // Where its arrays start in `workspace`; negative to keep them in shared memory.
};

extern "C" __global__ void march_tiles(const long long* tiles, const double* tables, const double* schedules,
                                       double* workspace, double* values) {
  const Tile tile = reinterpret_cast<const Tile*>(tiles)[blockIdx.x];
  if (threadIdx.x >= tile.count) return;
  const Shape shape{int(tile.nodes),           int(tile.steps),   int(tile.stages),        0,
                    int(tile.free_boundaries), tile.varying != 0, int(tile.rows_per_step), int(tile.window)};
  const double* const input = tables + tile.first_input + threadIdx.x;
  double* const output = values + tile.first_output + threadIdx.x;
  double* const arrays = tile.workspace < 0 ? shared_memory : workspace + tile.workspace;
  march<double>(
      shape, 0.0, reinterpret_cast<const TimeStep*>(schedules) + tile.first_step,
      [&](long long row) { return input[row * tile.stride]; },
      [&](int row, double value) { output[row * tile.stride] = value; },
      StridedArray{arrays + threadIdx.x, int(tile.count)});
}
