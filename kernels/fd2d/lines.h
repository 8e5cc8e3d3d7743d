// A half step's tridiagonal systems. The twin of gpuprice/_pde/fd2d/lines.py, operation for operation.

template <class Lane>
struct Neighbours {
  Lane below, above;
};

// `count` systems of so many `rows`. `values` and `spare` are [row][system], with a row of finite numbers
// before and after. `weights(row, first)` gives the Neighbours of a lane of systems.
template <class Weights>
struct Lines {
  int rows, count, stride;
  double *values, *spare;
  Weights weights;
};

template <class Executor, class Weights>
LARGE_FN void sweep_lines(const Executor executor, const Lines<Weights> lines) {
  using Lane = typename Executor::Lane;
  double *const values = lines.values, *const ratios = lines.spare;
  const int stride = lines.stride, last = lines.rows - 1;
  executor.each_point(0, last, lines.count, [&](int row, int first, Lane) {
    const int at = row * stride + first;
    const Neighbours<Lane> own = lines.weights(row, first);
    const Lane inverse =
        1.0 / ((1.0 + own.below + own.above) - own.below * executor.load(ratios + at - stride));
    executor.store(ratios + at, own.above * inverse);
    executor.store(values + at,
                   (executor.load(values + at) + own.below * executor.load(values + at - stride)) * inverse);
  });
  executor.each_point(1, last, lines.count, [&](int done, int first, Lane) {
    const int at = (last - done) * stride + first;
    executor.store(values + at, executor.load(values + at) +
                                    executor.load(ratios + at) * executor.load(values + at + stride));
  });
}

constexpr int MOST_LINE_ITERATIONS = 5000;

// Sets `failed` if a system does not settle. One that has settled rests, so its bits depend on no other's.
template <class Executor, class Weights>
LARGE_FN void relax_lines(const Executor executor, const Lines<Weights> lines, double* failed) {
  using Lane = typename Executor::Lane;
  double *const values = lines.values, *const rhs = lines.spare;
  const int stride = lines.stride;
  executor.each_point(0, lines.rows - 1, lines.count, [&](int row, int first, Lane) {
    executor.store(rhs + row * stride + first, executor.load(values + row * stride + first));
  });
  executor.each_line(lines.count, [&](int first, Lane) {
    Lane moving(1.0);
    ROLLED
    for (int iteration = 0; iteration < MOST_LINE_ITERATIONS && any_differ(moving, Lane(0.0)); ++iteration) {
      Lane change(0.0), size(0.0);
      ROLLED
      for (int colour = 0; colour < 2; ++colour) {
        ROLLED
        for (int row = colour; row < lines.rows; row += 2) {
          const int at = row * stride + first;
          const Neighbours<Lane> own = lines.weights(row, first);
          const Lane before = executor.load(values + at), diagonal = 1.0 + own.below + own.above;
          const Lane pulled = executor.load(rhs + at) + own.below * executor.load(values + at - stride) +
                              own.above * executor.load(values + at + stride);
          const Lane root = square_root(diagonal * diagonal - 4.0 * (own.below * own.above));
          const Lane move = moving * (2.0 * (pulled - diagonal * before) / (diagonal + root));
          executor.store(values + at, before + move);
          change = maximum(magnitude(move), change), size = maximum(magnitude(before), size);
        }
      }
      moving = select(SETTLED_CHANGE * (1.0 + size) < change, Lane(1.0), Lane(0.0));
    }
    if (any_differ(moving, Lane(0.0))) executor.store(failed + first, moving);
  });
}
