// Red-black projected SOR for one step: a block for each problem. The twin of gpuprice/_pde/lcp/psor.py,
// operation for operation; the method is described there.

// `rhs`, `obstacle` and `values` are [node][problem], and `values` starts as the guess. With `in_shared`,
// the block iterates on copies in shared memory, which must hold 3 * nodes doubles. `down` and `up` are
// [node][problem] too if `varying`, and otherwise [problem].
extern "C" __global__ void psor_step(const double* down, const double* up, const double* rhs,
                                     const double* obstacle, double* values, bool* converged, int nodes,
                                     int varying, int in_shared, int most_iterations, double settled) {
  const int problem = blockIdx.x, count = gridDim.x, thread = threadIdx.x, threads = blockDim.x;
  const int stride = in_shared ? 1 : count;
  const double* const source = in_shared ? shared_memory : rhs + problem;
  const double* const least = in_shared ? shared_memory + nodes : obstacle + problem;
  const StridedArray u{in_shared ? shared_memory + 2 * nodes : values + problem, stride};
  if (in_shared) {
    for (int i = thread; i < nodes; i += threads) {
      shared_memory[i] = rhs[i * count + problem];
      shared_memory[nodes + i] = obstacle[i * count + problem];
      u[i] = values[i * count + problem];
    }
  }
  __syncthreads();

  // Updates this thread's nodes of one colour, and says whether any moved.
  const auto relax = [&](int colour) {
    bool moved = false;
    for (int i = 2 * thread + colour; i < nodes; i += 2 * threads) {
      const int row = (varying ? i * count : 0) + problem;
      const double lower = down[row], upper = up[row], excess = lower * upper;
      const double below = i > 0 ? u[i - 1] : 0.0, above = i < nodes - 1 ? u[i + 1] : 0.0, before = u[i];
      double pulled = source[i * stride] + lower * below + upper * above;
      if (i == 0 || i == nodes - 1) pulled = pulled * (1.0 + excess);
      const double after = u[i] = maximum(pulled - excess * before, least[i * stride]);
      moved |= fabs(after - before) > settled * (1.0 + fabs(after));
    }
    return moved;
  };

  bool moving = true;
  for (int iteration = 0; moving && iteration < most_iterations; ++iteration) {
    const bool red_moved = relax(0);
    __syncthreads();
    const bool black_moved = relax(1);
    moving = __syncthreads_or(red_moved || black_moved);
  }

  if (in_shared)
    for (int i = thread; i < nodes; i += threads) values[i * count + problem] = u[i];
  if (thread == 0) converged[problem] = !moving;
}
