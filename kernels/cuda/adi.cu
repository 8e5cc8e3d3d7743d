// Problems in two factors: a block for each grid.

extern "C" __global__ void adi_blocks(TASK_PARAMETERS) {
  const long long own = blockIdx.x;
  adi::solve(BlockExecutor{}, problems + own * fields, entries, results + own * result_fields,
             workspace + rooms[own]);
}
