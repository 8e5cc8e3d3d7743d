// The Python module gpuprice._native: checks its arguments, and picks the instruction set.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <stdexcept>

#include "cpu/thread_pool.h"

namespace nb = nanobind;

namespace {

using ProblemTable = nb::ndarray<const double, nb::shape<-1, -1>, nb::c_contig, nb::device::cpu>;
using ScheduleTable = nb::ndarray<const double, nb::shape<-1, 6>, nb::c_contig, nb::device::cpu>;
using Values = nb::ndarray<double, nb::shape<-1, -1>, nb::c_contig, nb::device::cpu>;
using BatchArguments =
    std::tuple<ProblemTable, ScheduleTable, std::tuple<int, int, int, int, int>, int, bool, int, Values>;

// A jump interpolates through this many.
constexpr int FEWEST_NODES = 6;
// Starting a thread costs about as much as this many nodes x steps of one pack.
constexpr double WORK_PER_THREAD = 10000;

// Fastest first.
std::vector<const CpuKernel*> usable_kernels() {
  std::vector<const CpuKernel*> kernels;
#ifdef HAS_X86_KERNELS
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
    kernels.push_back(&kernel_avx512);
  if (__builtin_cpu_supports("avx2")) kernels.push_back(&kernel_avx2);
#endif
  kernels.push_back(&kernel_baseline);
  return kernels;
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const CpuKernel* kernel : usable_kernels()) names.push_back(kernel->name);
  return names;
}

const CpuKernel& kernel_named(const std::string& name) {
  for (const CpuKernel* kernel : usable_kernels())
    if (name == kernel->name) return *kernel;
  throw std::invalid_argument("this processor cannot run " + name);
}

// Unless `meanwhile` is None, the calling thread runs it while the others start on the batches.
void march(const std::vector<BatchArguments>& arguments, int threads, const std::string& instruction_set,
           nb::handle meanwhile) {
  const CpuKernel& kernel = kernel_named(instruction_set);
  std::vector<Batch> batches;
  for (const auto& [problems, schedule, grid, free_boundaries, varying, rows_per_step, values] : arguments) {
    const auto [nodes, steps, stages, advection, timing] = grid;
    const std::size_t fields =
        std::size_t(stages) * (STAGE_FIELDS + (advection ? CROSSING_FIELDS + 2 * PAYOFF_FIELDS : 0)) +
        (advection ? CROSSING_FIELDS : 0);
    const int diffusions = rows_per_step - (advection ? STEP_FIELDS_2D : 0);
    const Shape shape{nodes,           steps,   stages,        advection,
                      free_boundaries, varying, rows_per_step, int(values.shape(0))};
    if (nodes < FEWEST_NODES || shape.window > nodes || values.shape(1) != problems.shape(1) ||
        schedule.shape(0) != std::size_t(steps) ||
        (diffusions != 0 && diffusions != nodes && rows_per_step != 1) || diffusions < 0 ||
        problems.shape(0) != fields + std::size_t(stages) * steps * rows_per_step)
      throw std::invalid_argument("a batch's arrays do not fit its grid");
    batches.push_back({problems.data(), problems.shape(1), schedule.data(), timing, shape, values.data()});
  }

  std::vector<Member> members;
  std::vector<Task> tasks = fill_packs(batches, members, int(kernel.lane_width));
  double work = 0;
  std::size_t bytes = 0;
  for (const Task& task : tasks) {
    work += task.work();
    bytes = std::max(bytes, kernel.workspace_bytes(task.members->batch->shape));
  }
  // Largest first, so that the threads finish together.
  std::stable_sort(tasks.begin(), tasks.end(),
                   [](const Task& a, const Task& b) { return a.work() > b.work(); });

  const double useful_threads = std::min({double(threads), double(tasks.size()), work / WORK_PER_THREAD});
  ThreadPool pool(kernel, tasks, std::max(int(useful_threads), 1), bytes);
  if (!meanwhile.is_none()) meanwhile();
  pool.take_part();
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("instruction_sets", instruction_sets);
  module.def("march", march, nb::arg("batches").noconvert(), nb::arg("threads"), nb::arg("instruction_set"),
             nb::arg("meanwhile") = nb::none());
}
