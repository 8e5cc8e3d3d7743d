// The two kernels around cuSPARSE's solve, whose arrays have row i of system s at
// [i * row_stride + s * system_stride]. The systems of a round all have the same number of `rows`.

// A thread for each row of each system.
extern "C" __global__ void build_systems(double* policies, int* states, int room, int systems, double* lower,
                                         double* diagonal, double* upper, double* rhs, int rows,
                                         int row_stride, int system_stride) {
  const int thread = blockIdx.x * blockDim.x + threadIdx.x, i = thread / systems, system = thread % systems;
  if (i >= rows) return;
  const TridiagonalRow row = Policy(policies, states, room, systems, system).row(i, rows);
  const int at = i * row_stride + system * system_stride;
  lower[at] = row.lower, diagonal[at] = row.diagonal, upper[at] = row.upper, rhs[at] = row.rhs;
}

// A thread for each system. If it `reports`, it raises `longest` to the nodes of every one that is not
// finished.
extern "C" __global__ void update_policies(double* policies, int* states, int room, int systems,
                                           double* solutions, int rows, int row_stride, int system_stride,
                                           int* longest, int reports) {
  const int system = blockIdx.x * blockDim.x + threadIdx.x;
  if (system >= systems) return;
  const Policy policy(policies, states, room, systems, system);
  if (policy.takes_part(rows)) policy.improve({solutions + system * system_stride, row_stride});
  if (reports && policy.progress != FINISHED) atomicMax(longest, policy.nodes);
}
