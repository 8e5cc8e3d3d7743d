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

using ProblemTable = nb::ndarray<const double, nb::shape<7, -1>, nb::c_contig, nb::device::cpu>;
using ScheduleTable = nb::ndarray<const double, nb::shape<-1, 6>, nb::c_contig, nb::device::cpu>;
using Values = nb::ndarray<double, nb::shape<-1>, nb::c_contig, nb::device::cpu>;
using BatchArguments = std::tuple<ProblemTable, ScheduleTable, int, bool, Values>;

constexpr int FEWEST_NODES = 5;
constexpr auto SIGNAL_CHECK_INTERVAL = std::chrono::milliseconds(100);
// Starting a thread costs about as much as this many nodes x steps of one pack.
constexpr double WORK_PER_THREAD = 10000;

struct alignas(64) CacheLine {
  char bytes[64];
};

struct Task {
  const Batch* batch;
  std::size_t first;

  double work() const { return double(batch->nodes) * batch->steps; }
};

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
bool run_tasks(const CpuKernel& kernel, const std::vector<Task>& tasks, int threads, int most_nodes) {
  nb::gil_scoped_release released;
  const std::size_t lines = most_nodes * kernel.workspace_bytes_per_node / sizeof(CacheLine) + 1;
  const std::unique_ptr<CacheLine[]> workspaces(new CacheLine[threads * lines]);
  std::atomic<std::size_t> next{0};
  const auto run_one = [&](int thread) {
    const std::size_t index = next++;
    if (index >= tasks.size()) return false;
    kernel.solve_pack(*tasks[index].batch, tasks[index].first, &workspaces[thread * lines]);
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
  for (const auto& [problems, schedule, nodes, two_sided, values] : arguments) {
    if (nodes < FEWEST_NODES || values.shape(0) != problems.shape(1))
      throw std::invalid_argument("a batch has too few nodes, or not one value for each problem");
    batches.push_back({problems.data(), problems.shape(1), schedule.data(), nodes, int(schedule.shape(0)),
                       two_sided, values.data()});
  }

  std::vector<Task> tasks;
  double work = 0;
  int most_nodes = 0;
  for (const Batch& batch : batches) {
    most_nodes = std::max(most_nodes, batch.nodes);
    for (std::size_t first = 0; first < batch.count; first += kernel.lane_width)
      work += tasks.emplace_back(Task{&batch, first}).work();
  }
  // Largest first, so that the threads finish together.
  std::stable_sort(tasks.begin(), tasks.end(),
                   [](const Task& a, const Task& b) { return a.work() > b.work(); });

  const double useful_threads = std::min({double(threads), double(tasks.size()), work / WORK_PER_THREAD});
  if (!run_tasks(kernel, tasks, std::max(int(useful_threads), 1), most_nodes)) throw nb::python_error();
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("instruction_sets", instruction_sets);
  module.def("march", march, nb::arg("batches").noconvert(), nb::arg("threads"), nb::arg("instruction_set"));
}
