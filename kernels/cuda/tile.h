// One block's problems, which share a grid. The fields are those of gpuprice/_pde/backends/cuda/tiles.py.
struct Tile {
  long long first_input, first_output;  // Its first column in `tables` and in `values`.
  long long stride, count;              // The problems of its whole batch, and its own.
  long long nodes, steps, stages, advection, free_boundaries, varying, rows_per_step, window, first_step;
  long long workspace;     // Where its arrays start in `workspace`; negative to keep them in shared memory.
  long long first_system;  // Among the tridiagonal systems of its launch.

  KERNEL_FN Shape shape(bool iterates, const double* vols) const {
    return {int(nodes),   int(steps),         int(stages), int(advection), int(free_boundaries),
            varying != 0, int(rows_per_step), int(window), iterates,       HAS_VOLS ? vols : nullptr};
  }
  KERNEL_FN const TimeStep* schedule(const double* schedules) const {
    return reinterpret_cast<const TimeStep*>(schedules) + first_step;
  }
};

KERNEL_FN const Tile& own_tile(const long long* tiles) {
  return reinterpret_cast<const Tile*>(tiles)[blockIdx.x];
}

// One problem's column of a table that is [row][problem], to read or to write.
template <class Number>
struct Column {
  Number* first;
  int stride;

  KERNEL_FN double operator()(long long row) const { return first[row * stride]; }
  KERNEL_FN void operator()(long long row, double value) const { first[row * stride] = value; }
};
