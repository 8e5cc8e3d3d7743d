// The Python module gpuprice._native: checks its arguments, and picks the instruction set.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <memory>
#include <numeric>
#include <stdexcept>

#include "cpu/packing.h"
#include "cpu/scheduler.h"
#include "cpu/thread_pool.h"

namespace nb = nanobind;

namespace {

using ProblemTable = nb::ndarray<const double, nb::shape<-1, -1>, nb::c_contig, nb::device::cpu>;
using ScheduleTable = nb::ndarray<const double, nb::shape<-1, 6>, nb::c_contig, nb::device::cpu>;
using EntryTable = nb::ndarray<const double, nb::shape<-1, 3>, nb::c_contig, nb::device::cpu>;
using Numbers = nb::ndarray<const double, nb::shape<-1>, nb::c_contig, nb::device::cpu>;
using Values = nb::ndarray<double, nb::shape<-1, -1>, nb::c_contig, nb::device::cpu>;
using BatchArguments = std::tuple<ProblemTable, ScheduleTable, std::tuple<int, int, int, int, int>, int, bool,
                                  int, std::optional<Numbers>, Values>;

// A jump interpolates through this many.
constexpr int FEWEST_NODES = 6;
// Starting a thread costs about as much as this many nodes x steps of one pack.
constexpr double WORK_PER_THREAD = 10000;
// Or as many contracts.
constexpr long long CONTRACTS_PER_THREAD = 64;
// Or as many values of a task.
constexpr double VALUES_PER_THREAD = 100000;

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
void march(const std::vector<BatchArguments>& arguments, bool iterates, int threads,
           const std::string& instruction_set, nb::handle meanwhile) {
  const CpuKernel& kernel = kernel_named(instruction_set);
  std::vector<Batch> batches;
  for (const auto& [problems, schedule, grid, free_boundaries, varying, rows_per_step, vols, values] :
       arguments) {
    const auto [nodes, steps, stages, advection, timing] = grid;
    const std::size_t fields = std::size_t(stages) * (STAGE_FIELDS + (advection ? START_FIELDS_2D : 0) +
                                                      (vols ? PLACEMENT_FIELDS : 0)) +
                               (advection ? CROSSING_FIELDS : 0);
    const int diffusions = rows_per_step - (advection ? STEP_FIELDS_2D : 0);
    const Shape shape{nodes,           steps,
                      stages,          advection,
                      free_boundaries, varying,
                      rows_per_step,   int(values.shape(0)),
                      iterates,        vols ? vols->data() : nullptr};
    if (nodes < FEWEST_NODES || shape.window > nodes || values.shape(1) != problems.shape(1) ||
        schedule.shape(0) != std::size_t(steps) ||
        (diffusions != 0 && diffusions != nodes && rows_per_step != 1) || diffusions < 0 ||
        problems.shape(0) != fields + std::size_t(stages) * steps * rows_per_step)
      throw std::invalid_argument("a batch's arrays do not fit its grid");
    batches.push_back({problems.data(), problems.shape(1), schedule.data(), timing, shape, values.data()});
  }

  std::vector<Member> members;
  std::vector<PackedRun> packs = fill_packs(batches, members, int(kernel.lane_width));
  double work = 0;
  std::size_t bytes = 0;
  for (const PackedRun& pack : packs) {
    work += pack.work();
    bytes = std::max(bytes, kernel.workspace_bytes(pack.members->batch->shape));
  }
  // Largest first, so that the threads finish together.
  std::stable_sort(packs.begin(), packs.end(),
                   [](const PackedRun& a, const PackedRun& b) { return a.work() > b.work(); });

  const double useful_threads = std::min({double(threads), double(packs.size()), work / WORK_PER_THREAD});
  std::atomic<std::size_t> next{0};
  ThreadPool pool(std::max(int(useful_threads), 1), [&](const auto& goes_on) {
    const std::unique_ptr<CacheLine[]> workspace(new CacheLine[bytes / sizeof(CacheLine) + 1]);
    for (std::size_t index; goes_on() && (index = next++) < packs.size();)
      kernel.solve_pack(packs[index].members, packs[index].count, workspace.get());
  });
  if (!meanwhile.is_none()) meanwhile();
  pool.take_part();
}

// The table and the `ended` values of fd1d/link.py, in the kernel's hands: for the fit of the time steps, and
// for tests. `values`, which are [problem][node], and the table's handover are replaced.
void march_links(Values table, Values values, ScheduleTable schedule, int nodes, int free_boundaries,
                 bool is_first, const std::string& instruction_set) {
  const CpuKernel& kernel = kernel_named(instruction_set);
  const int steps = int(schedule.shape(0)), rows = TILT_ROW + 2 * steps, width = int(kernel.lane_width);
  const std::size_t count = table.shape(1);
  if (nodes < FEWEST_NODES || int(values.shape(1)) < nodes || int(table.shape(0)) != rows ||
      values.shape(0) != count)
    throw std::invalid_argument("a link's arrays do not fit its grid");
  std::vector<CacheLine> lines((rows + std::size_t(nodes) * MOST_LINK_ARRAYS) * width / 8 + 1);
  std::vector<double*> arrays(width);
  double* const pack = reinterpret_cast<double*>(lines.data());
  for (std::size_t first = 0; first < count; first += width) {
    const auto problem = [&](int lane) { return std::min(first + lane, count - 1); };
    for (int lane = 0; lane < width; ++lane) {
      arrays[lane] = &values(problem(lane), 0);
      for (int row = 0; row < rows; ++row) pack[row * width + lane] = table(row, problem(lane));
    }
    kernel.march_link({nodes, steps, free_boundaries, is_first, false},
                      reinterpret_cast<const TimeStep*>(schedule.data()), pack, arrays.data(), true);
    for (int lane = 0; lane < width; ++lane)
      for (int row = HANDOVER_ROW; row < TILT_ROW; ++row)
        table(row, problem(lane)) = pack[row * width + lane];
  }
}

// The arguments are the fields of an Order in gpuprice/_pde/core/order.py.
void fill_order(ProblemTable terms, EntryTable entries, int wanted, double tol, Numbers rules,
                ScheduleTable schedules, Values results, bool iterates, int threads,
                const std::string& instruction_set) {
  const long long count = terms.shape(1);
  const int fields = int(terms.shape(0));
  const int probes = wanted == PROBES ? fields - CONTRACT_FIELDS : 0;
  if ((wanted == PROBES ? probes < 1 : fields != PLAIN_FIELDS && fields != CONTRACT_FIELDS) ||
      rules.nbytes() != sizeof(Rules) || results.shape(1) != terms.shape(1) ||
      int(results.shape(0)) != (wanted == GREEKS ? RESULT_FIELDS : 2 + probes))
    throw std::invalid_argument("an order's arrays do not fit each other");
  const Order order{terms.data(),
                    reinterpret_cast<const Entry*>(entries.data()),
                    count,
                    fields,
                    wanted,
                    tol,
                    reinterpret_cast<const Rules*>(rules.data()),
                    reinterpret_cast<const TimeStep*>(schedules.data()),
                    results.data(),
                    iterates};
  const CpuKernel& kernel = kernel_named(instruction_set);
  const int useful_threads = int(std::clamp<long long>(count / CONTRACTS_PER_THREAD, 1, threads));
  ThreadPool(useful_threads, work_for(order, kernel, CONTRACTS_PER_THREAD / 2)).take_part();
}

// The arguments are the fields of a Task in gpuprice/_pde/core/task.py, with the most `room` that any needs.
void run_task(int kind, ProblemTable problems, Numbers entries, Numbers work, std::size_t room,
              Values results, int threads, const std::string& instruction_set) {
  const std::size_t count = problems.shape(0);
  if (results.shape(0) != count || work.shape(0) != count)
    throw std::invalid_argument("a task's arrays do not fit each other");
  const CpuKernel& kernel = kernel_named(instruction_set);
  // Largest first, so that the threads finish together.
  std::vector<std::size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](std::size_t a, std::size_t b) { return work(a) > work(b); });
  const double whole = std::accumulate(work.data(), work.data() + count, 0.0);
  const double useful_threads = std::min({double(threads), double(count), whole / VALUES_PER_THREAD});
  std::atomic<std::size_t> next{0};
  ThreadPool(std::max(int(useful_threads), 1), [&](const auto& goes_on) {
    // Zeroed, as spare lanes read past what is written, and must not meet a subnormal number there.
    std::vector<CacheLine> workspace(room * sizeof(double) / sizeof(CacheLine) + 1);
    for (std::size_t index; goes_on() && (index = next++) < count;)
      kernel.solve_task(kind, &problems(order[index], 0), entries.data(), &results(order[index], 0),
                        reinterpret_cast<double*>(workspace.data()));
  }).take_part();
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("instruction_sets", instruction_sets);
  module.def("march_links", march_links);
  module.def("fill_order", fill_order);
  module.def("run_task", run_task);
  module.def("march", march, nb::arg("batches").noconvert(), nb::arg("iterates"), nb::arg("threads"),
             nb::arg("instruction_set"), nb::arg("meanwhile") = nb::none());
}
