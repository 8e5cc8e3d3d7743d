// The kernel for one instruction set. CMakeLists.txt compiles this file once for each.
#include "cpu_march.h"

#if defined(__SSE2__)
#include <immintrin.h>
#endif

// Internal linkage stops the linker from sharing an AVX-512 function with the baseline build.
namespace {

#define KERNEL_FN inline __attribute__((always_inline))
// clang-format off
#include "cpu_lane.h"
#include "problem.h"
#include "mesh.h"
#include "step.h"
#include "sweep.h"
#include "free_boundary.h"
#include "march.h"
// clang-format on

void solve_pack(const Batch& batch, std::size_t first, void* workspace) {
  const int used = batch.count - first < LANE_WIDTH ? int(batch.count - first) : LANE_WIDTH;
  const auto field = [&](int index) {
    const double* source = batch.problems + index * batch.count + first;
    Pack pack(source[0]);  // Spare elements repeat the first problem.
    for (int i = 1; i < used; ++i) pack.set(i, source[i]);
    return pack;
  };
  const Problem<Pack> problem{field(0), field(1), field(2), field(3), field(4), field(5), field(6)};
  const auto* schedule = reinterpret_cast<const TimeStep*>(batch.schedule);
  const PackLine lines{static_cast<Pack*>(workspace)};
  const Pack values = batch.two_sided ? march<true>(problem, batch.nodes, schedule, batch.steps, lines)
                                      : march<false>(problem, batch.nodes, schedule, batch.steps, lines);
  for (int i = 0; i < used; ++i) batch.values[first + i] = values.get(i);
}

}  // namespace

#define DEFINE_NAMED(name) \
  const CpuKernel kernel_##name { #name, LANE_WIDTH, TWO_SIDED_LINES * sizeof(Pack), solve_pack }
#define DEFINE_KERNEL(name) DEFINE_NAMED(name)
DEFINE_KERNEL(INSTRUCTION_SET);
