// The kernel for one instruction set. CMakeLists.txt compiles this file once for each.
#include "cpu/kernel.h"

#include <math.h>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

// Internal linkage stops the linker from sharing an AVX-512 function with the baseline build.
namespace {

#define KERNEL_FN inline __attribute__((always_inline))
// One function of the whole march would take twice as long to compile, and gain nothing.
#define LARGE_FN __attribute__((noinline, flatten))
#define ROLLED
// Left alone, GCC vectorises a short loop over plain doubles by way of memory, and stalls on each store.
#define UNROLLED _Pragma("GCC unroll 8")
// clang-format off
#include "core/scalar_lane.h"
#include "cpu/lane.h"
#include "cpu/own_arrays.h"
#include "core/executor.h"
#include "cpu/executor.h"
#include "core/elementary.h"
#include "core/mesh.h"
#include "fd1d/boundary_condition.h"
#include "fd1d/initial_condition.h"
#include "fd1d/operator.h"
#include "fd1d/local_vol.h"
#include "lcp/problem.h"
#include "lcp/sweep.h"
#include "lcp/psor.h"
#include "fd1d/free_boundary.h"
#include "cpu/lone_array.h"
#include "fd1d/step.h"
#include "fd1d/march.h"
#include "fd1d/link.h"
#include "fd2d/march.h"
#include "fd2d/kink.h"
#include "fd2d/lines.h"
#include "fd2d/adi.h"
#include "asian/european.h"
#include "asian/early.h"
// clang-format on

static_assert(PADDING >= LANE_WIDTH);

std::size_t workspace_bytes(const Shape& shape) {
  if (!shape.advection) return std::size_t(shape.nodes) * VARYING_ARRAYS * sizeof(Pack);
  const std::size_t points = std::size_t(shape.nodes) * (lines_of(shape.nodes) + PADDING);
  return (GRID_ARRAYS * points + ROW_ARRAYS * (shape.nodes + PADDING)) * sizeof(double);
}

void solve_2d(const Batch& batch, std::size_t column, void* workspace) {
  march_2d(
      PackExecutor{}, batch.shape, reinterpret_cast<const TimeStep*>(batch.schedule),
      [&](long long row) { return batch.problems[row * batch.count + column]; },
      [&](int row, double value) { batch.values[row * batch.count + column] = value; },
      static_cast<double*>(workspace));
}

void solve_pack(const Member* members, int count, void* workspace) {
  if (members->batch->shape.advection) return solve_2d(*members->batch, members->column, workspace);
  const Batch& leader = *members[0].batch;
  const bool is_one_run = count == LANE_WIDTH && members[count - 1].batch == &leader;
  // Spare elements repeat the first problem.
  const auto member = [&](int i) { return members[i < count ? i : 0]; };
  Pack idle(0.0);
  for (int i = 0; i < count; ++i) idle.set(i, leader.shape.stages - members[i].batch->shape.stages);

  const auto read = [&](long long row) {
    Pack pack(0.0);
    if (is_one_run) {
      __builtin_memcpy(pack.part, leader.problems + row * leader.count + members[0].column, sizeof pack);
      return pack;
    }
    for (int i = 0; i < LANE_WIDTH; ++i) {
      const auto [batch, column] = member(i);
      const long long own = row - STAGE_FIELDS * (leader.shape.stages - batch->shape.stages);
      pack.set(i, batch->problems[(own < 0 ? row % STAGE_FIELDS : own) * batch->count + column]);
    }
    return pack;
  };
  const auto write = [&](int row, const Pack& values) {
    for (int i = 0; i < count; ++i)
      members[i].batch->values[row * members[i].batch->count + members[i].column] = values.get(i);
  };
  march(leader.shape, idle, reinterpret_cast<const TimeStep*>(leader.schedule), read, write,
        PackArray{static_cast<Pack*>(workspace)});
}

int march_pack_link(const LinkShape& shape, const TimeStep* schedule, double* table, double* const* values,
                    bool hands_over) {
  const PackArray rows{reinterpret_cast<Pack*>(table)};
  const PackArray ended = march_link<Pack>(shape, schedule, OwnArrays{values}, rows);
  if (hands_over) OwnArrays{values}.fill(ended, shape.nodes);
  return int(ended.nodes - rows.nodes);
}

int march_lone_link(const LinkShape& shape, const TimeStep* schedule, double* table, double* values) {
  return int(march_link<double>(shape, schedule, LoneArray{values}, LoneArray{table}).nodes - table);
}

void solve_task(int kind, const double* problem, const double* entries, double* results, double* workspace) {
  if (kind == 0) european_asian::solve(PackExecutor{}, problem, entries, results, workspace);
  if (kind == 1) early_asian::solve(PackExecutor{}, problem, entries, results, workspace);
  if (kind == 2) adi::solve(PackExecutor{}, problem, entries, results, workspace);
}

}  // namespace

// clang-format off
#define DEFINE_NAMED(name) const CpuKernel kernel_##name{ \
    #name, LANE_WIDTH, workspace_bytes, solve_pack, march_pack_link, march_lone_link, solve_task}
// clang-format on
#define DEFINE_KERNEL(name) DEFINE_NAMED(name)
DEFINE_KERNEL(INSTRUCTION_SET);
