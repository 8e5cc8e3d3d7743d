// For solver gtsv: takes each problem in two factors from one half step's solution to the next one's systems.

// cuSPARSE's arrays for one direction. Each problem has `each` systems of `rows` rows, and those that it does
// not need are the identity's. Row i of system s is at [i * row_stride + s * system_stride].
struct Systems {
  double *lower, *diagonal, *upper, *rhs;
  int rows, each, row_stride, system_stride;

  KERNEL_FN int place(int row, int system) const {
    return row * row_stride + (int(blockIdx.x) * each + system) * system_stride;
  }
};

// All problems take the same `half` step in a round. `progress` has each one's step, and the `solutions` of
// the round before have the layout that the last three arguments give.
extern "C" __global__ void advance_adi(TASK_PARAMETERS, int* progress, int round, double* lower,
                                       double* diagonal, double* upper, double* rhs, int rows, int each,
                                       int row_stride, int system_stride, double* solutions,
                                       int solved_row_stride, int solved_system_stride) {
  const BlockExecutor executor;
  const long long problem = blockIdx.x;
  const adi::Header& own = *reinterpret_cast<const adi::Header*>(problems + problem * fields);
  const adi::Step* const steps = adi::steps_of(own, entries);
  const adi::March<BlockExecutor> march(executor, own, entries, workspace + rooms[problem]);
  const Systems posed{lower, diagonal, upper, rhs, rows, each, row_stride, system_stride};
  const Systems solved{nullptr, nullptr, nullptr,           solutions,
                       each,    rows,    solved_row_stride, solved_system_stride};
  const int half = round % adi::HALF_STEPS, last = int(own.steps);
  int k = round ? progress[problem] : 0;
  const bool was_finished = k == last;
  __syncthreads();

  if (!round) march.clear();
  if (round && !was_finished) {
    const int before = (round - 1) % adi::HALF_STEPS;
    march.with_lines(steps[k], before, [&](const auto& lines) {
      executor.each_point(0, lines.rows - 1, lines.count, [&](int row, int system, double) {
        lines.values[row * lines.stride + system] = solved.rhs[solved.place(row, system)];
      });
    });
    march.end_half(steps[k], before);
    k += half == 0;
  }
  if (half == 0 && !was_finished) k = march.take_events(own, steps, k, results + problem * result_fields);
  if (threadIdx.x == 0) progress[problem] = k;

  if (k < last) march.begin_half(steps[k], half);
  march.with_lines(steps[k < last ? k : 0], half, [&](const auto& lines) {
    executor.each_point(0, rows - 1, each, [&](int row, int system, double) {
      const bool is_real = k < last && row < lines.rows && system < lines.count;
      const Neighbours<double> weights = is_real ? lines.weights(row, system) : Neighbours<double>{0.0, 0.0};
      const int at = posed.place(row, system);
      posed.lower[at] = 0.0 - weights.below, posed.upper[at] = 0.0 - weights.above;
      posed.diagonal[at] = 1.0 + weights.below + weights.above;
      posed.rhs[at] = is_real ? lines.values[row * lines.stride + system] : 0.0;
    });
  });
}
