// The Executor of core/executor.h: a block, with a thread for each line or few.
struct BlockExecutor {
  using Lane = double;
  static constexpr int WIDTH = 1;

  template <class Work>
  KERNEL_FN void each_node(int bottom, int top, const Work& work) const {
    ROLLED
    for (int node = bottom + threadIdx.x; node <= top; node += blockDim.x) work(node);
    __syncthreads();
  }
  // Each thread multiplies for itself, in the one order that gives the right bits.
  template <class Work>
  KERNEL_FN void each_power(int count, int last, double power, double ratio, const Work& work) const {
    int factors = 0;
    each_node(0, count - 1, [&](int j) {
      for (; factors < j && factors < last; ++factors) power = power * ratio;
      work(j, power);
    });
  }
  template <class Work>
  KERNEL_FN void from_both_ends(int bottom, int top, const Work& work) const {
    each_node(0, 1, [&](int rises) {
      double carried = 0.0;
      ROLLED
      for (int i = bottom; i <= top; ++i) carried = work(rises ? i : bottom + top - i, rises, carried);
    });
  }
  KERNEL_FN bool any(double lane) const { return __syncthreads_or(lane != 0.0); }
  template <class Work>
  KERNEL_FN void each_line(int lines, const Work& work) const {
    each_node(0, lines - 1, [&](int line) { work(line, double(line)); });
  }
  template <class Work>
  KERNEL_FN void each_point(int bottom, int top, int lines, const Work& work) const {
    each_line(lines, [&](int first, double line) {
      ROLLED
      for (int node = bottom; node <= top; ++node) work(node, first, line);
    });
  }
  template <class Work>
  KERNEL_FN void each_run(int bottom, int top, int lines, const Work& work) const {
    each_point(bottom, top, lines, [&](int node, int first, double) {
      double lanes[1];
      work(node, first, lanes);
    });
  }
  KERNEL_FN void transpose(const double* from, int rows, int stride, double* to, int columns,
                           int to_stride) const {
    each_point(0, rows - 1, columns, [&](int row, int column, double) {
      to[column * to_stride + row] = from[row * stride + column];
    });
  }
  KERNEL_FN double load(const double* from) const { return *from; }
  KERNEL_FN void store(double* to, double value) const { *to = value; }
  KERNEL_FN void gather_four(const double* row, double first, double (&run)[4]) const {
    for (int k = 0; k < 4; ++k) run[k] = row[int(first) + k];
  }
  KERNEL_FN void gather_rows(const double* from, int stride, double first, double (&run)[4]) const {
    for (int k = 0; k < 4; ++k) run[k] = from[(int(first) + k) * stride];
  }
};
