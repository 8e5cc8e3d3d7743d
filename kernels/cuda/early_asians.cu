// Asians that may be exercised early: a block for each grid.

extern "C" __global__ void early_asians(TASK_PARAMETERS) {
  const long long own = blockIdx.x;
  early_asian::solve(BlockExecutor{}, problems + own * fields, entries, results + own * result_fields,
                     workspace + rooms[own]);
}
