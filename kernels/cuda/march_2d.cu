// The fused march in two dimensions: a block for each problem, and a thread for each line or few.

struct BlockExecutor {
  using Lane = double;

  template <class Work>
  KERNEL_FN void once(const Work& work) const {
    if (threadIdx.x == 0) work();
    __syncthreads();
  }
  template <class Work>
  KERNEL_FN void each_line(int lines, const Work& work) const {
    for (int line = threadIdx.x; line < lines; line += blockDim.x) work(line, double(line));
    __syncthreads();
  }
  template <class Work>
  KERNEL_FN void each_point(int bottom, int top, int lines, const Work& work) const {
    each_line(lines, [&](int first, double line) {
      for (int node = bottom; node <= top; ++node) work(node, first, line);
    });
  }
  KERNEL_FN double load(const double* from) const { return *from; }
  KERNEL_FN void store(double* to, double value) const { *to = value; }
  KERNEL_FN void gather_four(const double* row, double first, double (&run)[4]) const {
    for (int k = 0; k < 4; ++k) run[k] = row[int(first) + k];
  }
};

// One batch. `table` and `values` are [row][problem], and each problem has `room` doubles of `workspace`.
extern "C" __global__ void march_blocks(const double* table, const double* schedule, double* workspace,
                                        double* values, long long room, int nodes, int steps, int stages,
                                        int advection, int free_boundaries, int rows_per_step, int window) {
  const long long problem = blockIdx.x, count = gridDim.x;
  const Shape shape{nodes, steps, stages, advection, free_boundaries, true, rows_per_step, window};
  march_2d(
      BlockExecutor{}, shape, reinterpret_cast<const TimeStep*>(schedule),
      [&](long long row) { return table[row * count + problem]; },
      [&](int row, double value) { values[row * count + problem] = value; }, workspace + problem * room);
}
