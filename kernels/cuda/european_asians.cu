// European Asians: a thread for each.

// The Executor of a thread that has a problem to itself.
struct LoneExecutor {
  using Lane = double;

  template <class Work>
  KERNEL_FN void each_line(int lines, const Work& work) const {
    ROLLED
    for (int line = 0; line < lines; ++line) work(line, double(line));
  }
  KERNEL_FN double load(const double* from) const { return *from; }
  KERNEL_FN void store(double* to, double value) const { *to = value; }
};

extern "C" __global__ void european_asians(TASK_PARAMETERS) {
  if (const long long own = blockIdx.x * (long long)blockDim.x + threadIdx.x; own < count)
    european_asian::solve(LoneExecutor{}, problems + own * fields, entries, results + own * result_fields,
                          workspace + rooms[own]);
}
