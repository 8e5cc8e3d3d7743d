// The Python module gpuprice._native: picks the instruction set and spreads packs of problems over threads.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <memory>
#include <stdexcept>
#include <system_error>
#include <thread>

#include "cpu_march.h"

namespace nb = nanobind;

namespace {

using ProblemTable = nb::ndarray<const double, nb::shape<-1, -1>, nb::c_contig, nb::device::cpu>;
using ScheduleTable = nb::ndarray<const double, nb::shape<-1, 6>, nb::c_contig, nb::device::cpu>;
using Values = nb::ndarray<double, nb::shape<-1, -1>, nb::c_contig, nb::device::cpu>;
using BatchArguments =
    std::tuple<ProblemTable, ScheduleTable, std::tuple<int, int, int, int>, int, bool, int, Values>;

constexpr int FEWEST_NODES = 6;
constexpr auto SIGNAL_CHECK_INTERVAL = std::chrono::milliseconds(100);
// Starting a thread costs about as much as this many nodes x steps of one pack.
constexpr double WORK_PER_THREAD = 10000;

struct alignas(64) CacheLine {
  char bytes[64];
};

// One pack of problems.
struct Task {
  const Member* members;
  int count;

  double work() const {
    const Shape& shape = members->batch->shape;
    return double(shape.nodes) * shape.steps * shape.stages * (shape.planar ? shape.nodes / 16 + 1 : 1);
  }
};

// Problems can share a pack if these are equal. Rows for the steps tie each step to its stage.
auto pack_key(const Shape& shape) {
  return std::tuple(shape.planar, shape.nodes, shape.steps, shape.sides, shape.window, shape.varying,
                    shape.rows_per_step, shape.rows_per_step ? shape.stages : 0);
}

// Packs are filled across batches, since few problems may have any one number of stages.
std::vector<Task> fill_packs(std::vector<Batch>& batches, std::vector<Member>& members, int lane_width) {
  std::sort(batches.begin(), batches.end(), [](const Batch& a, const Batch& b) {
    return std::pair(pack_key(a.shape), -a.shape.stages) < std::pair(pack_key(b.shape), -b.shape.stages);
  });
  for (const Batch& batch : batches)
    for (std::size_t column = 0; column < batch.count; ++column) members.push_back({&batch, column});

  std::vector<Task> tasks;
  for (const Member& member : members) {
    if (tasks.empty() || tasks.back().count == lane_width || member.batch->shape.planar ||
        pack_key(tasks.back().members->batch->shape) != pack_key(member.batch->shape))
      tasks.push_back({&member, 0});
    ++tasks.back().count;
  }
  return tasks;
}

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

// Returns false if a Python signal handler raised, as it does for Ctrl-C.
bool run_tasks(const CpuKernel& kernel, const std::vector<Task>& tasks, int threads, std::size_t bytes) {
  nb::gil_scoped_release released;
  const std::size_t lines = bytes / sizeof(CacheLine) + 1;
  const std::unique_ptr<CacheLine[]> workspaces(new CacheLine[threads * lines]);
  std::atomic<std::size_t> next{0};
  const auto run_one = [&](int thread) {
    const std::size_t index = next++;
    if (index >= tasks.size()) return false;
    kernel.solve_pack(tasks[index].members, tasks[index].count, &workspaces[thread * lines]);
    return true;
  };

  std::vector<std::thread> helpers;
  helpers.reserve(threads);
  try {
    for (int thread = 1; thread < threads; ++thread)
      helpers.emplace_back([&run_one, thread] {
        while (run_one(thread)) {
        }
      });
  } catch (const std::system_error&) {
    // The system allows no more threads; those that started share the work.
  }

  bool interrupted = false;
  auto checked = std::chrono::steady_clock::now();
  while (!interrupted && run_one(0)) {
    if (std::chrono::steady_clock::now() - checked < SIGNAL_CHECK_INTERVAL) continue;
    nb::gil_scoped_acquire held;
    interrupted = PyErr_CheckSignals() != 0;
    checked = std::chrono::steady_clock::now();
  }
  next = tasks.size();
  for (std::thread& helper : helpers) helper.join();
  return !interrupted;
}

void march(const std::vector<BatchArguments>& arguments, int threads, const std::string& instruction_set) {
  const CpuKernel& kernel = kernel_named(instruction_set);
  std::vector<Batch> batches;
  for (const auto& [problems, schedule, grid, sides, varying, rows_per_step, values] : arguments) {
    const auto [nodes, steps, stages, planar] = grid;
    const std::size_t fields =
        std::size_t(stages) * (STAGE_FIELDS + (planar ? CROSSING_FIELDS + 2 * PAYOFF_FIELDS : 0)) +
        (planar ? CROSSING_FIELDS : 0);
    const int diffusions = rows_per_step - (planar ? PLANE_STEP_FIELDS : 0);
    const Shape shape{nodes, steps, stages, planar, sides, varying, rows_per_step, int(values.shape(0))};
    if (nodes < FEWEST_NODES || shape.window > nodes || values.shape(1) != problems.shape(1) ||
        schedule.shape(0) != std::size_t(steps) ||
        (diffusions != 0 && diffusions != nodes && rows_per_step != 1) || diffusions < 0 ||
        problems.shape(0) != fields + std::size_t(stages) * steps * rows_per_step)
      throw std::invalid_argument("a batch's arrays do not fit its grid");
    batches.push_back({problems.data(), problems.shape(1), schedule.data(), shape, values.data()});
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
  if (!run_tasks(kernel, tasks, std::max(int(useful_threads), 1), bytes)) throw nb::python_error();
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("instruction_sets", instruction_sets);
  module.def("march", march, nb::arg("batches").noconvert(), nb::arg("threads"), nb::arg("instruction_set"));
}
