// Products down each column of a [node][problem] table, in place and strictly in order: a thread for each.

extern "C" __global__ void running_product(double* table, int nodes, int count) {
  const int problem = blockIdx.x * blockDim.x + threadIdx.x;
  if (problem >= count) return;
  const StridedArray column{table + problem, count};
  double product = column[0];
  for (int i = 1; i < nodes; ++i) column[i] = product = product * column[i];
}
