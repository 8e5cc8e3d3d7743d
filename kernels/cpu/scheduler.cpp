// Each contract waits in the queue of the link that it needs next, and a queue is marched when it fills a
// pack. A new contract is started only while no queue is full, so few are under way, and they stay in the
// cache.
#include "cpu/scheduler.h"

#include <math.h>

#include <algorithm>
#include <deque>
#include <memory>
#include <vector>

namespace {

#define KERNEL_FN inline __attribute__((always_inline))
#define LARGE_FN __attribute__((noinline, flatten))
#define PLANNER_FN inline
#define ROLLED
// clang-format off
#include "core/scalar_lane.h"
#include "core/strided_array.h"
#include "core/elementary.h"
#include "core/mesh.h"
#include "fd1d/boundary_condition.h"
#include "fd1d/initial_condition.h"
#include "fd1d/operator.h"
#include "lcp/sweep.h"
#include "fd1d/free_boundary.h"
#include "fd1d/march.h"
#include "fd1d/link.h"
#include "vanilla/timeline.h"
#include "vanilla/closed_forms.h"
#include "vanilla/periods.h"
#include "vanilla/meshes.h"
#include "vanilla/allowances.h"
#include "vanilla/grids.h"
#include "vanilla/greeks.h"
#include "vanilla/solution.h"
#include "vanilla/search.h"
// clang-format on

// Bounds the memory. Beyond it, a queue is marched before it is full.
constexpr std::size_t MOST_UNDER_WAY = 4096;

struct Slot {
  Task task;
  std::vector<Piece> pieces;
  std::vector<Period> periods;
  LinkShape shape;
  std::vector<double> values;
};

using Queue = std::vector<Slot*>;

KERNEL_FN void prefetch(const void* start, std::size_t bytes) {
  for (std::size_t offset = 0; offset < bytes; offset += sizeof(CacheLine))
    __builtin_prefetch(static_cast<const char*>(start) + offset);
}

class Scheduler {
 public:
  Scheduler(const Order& order, const CpuKernel& kernel) : order_(order), kernel_(kernel) {}

  void start(long long row) {
    if (idle_.empty()) idle_.push_back(&slots_.emplace_back());
    Slot& slot = *idle_.back();
    const Contract contract = read_contract(order_, row);
    if (const std::size_t most = most_pieces(contract); slot.pieces.size() < most)
      slot.pieces.resize(most), slot.periods.resize(most);
    if (!slot.task.begin(order_, row, contract, slot.pieces.data(), slot.periods.data())) return;
    idle_.pop_back();
    enqueue(slot);
  }

  bool has_room() const { return full_.empty() && slots_.size() - idle_.size() < MOST_UNDER_WAY; }

  // Marches a full queue, or else the longest. False if all are empty.
  bool march_one() {
    Queue* queue = nullptr;
    if (full_.empty()) {
      for (Queue& own : queues_)
        if (own.size() > (queue ? queue->size() : 0)) queue = &own;
      if (!queue) return false;
    } else {
      queue = &queues_[full_.back()];
      full_.pop_back();
    }
    const std::size_t count = std::min(queue->size(), kernel_.lane_width);
    members_.assign(queue->end() - count, queue->end());
    queue->resize(queue->size() - count);
    if (count == 1) {
      march_alone(*members_[0]);
    } else {
      march();
    }
    return true;
  }

 private:
  void enqueue(Slot& slot) {
    const Solution& solution = slot.task.solution;
    const LinkShape& shape = slot.shape = solution.shape();
    const int grid = int(&solution.steps() - order_.rules->schedules) * LEVELS + solution.cell_level();
    unsigned short& place = places_[grid * 4 + 2 * (shape.free_boundaries == 2) + shape.is_first];
    if (!place) queues_.emplace_back(), place = queues_.size();
    Queue& queue = queues_[place - 1];
    queue.push_back(&slot);
    if (unsigned(queue.size()) % unsigned(kernel_.lane_width) == 0) full_.push_back(place - 1);
  }

  double* table_for(std::size_t values) {
    const std::size_t lines = values * sizeof(double) / sizeof(CacheLine) + 1;
    if (table_lines_ < lines) table_.reset(new CacheLine[table_lines_ = 2 * lines]);
    return reinterpret_cast<double*>(table_.get());
  }

  void resume(Slot& slot, StridedArray table, StridedArray ended) {
    if (slot.task.resume(table, ended)) {
      enqueue(slot);
    } else {
      idle_.push_back(&slot);
    }
  }

  // In plain doubles, as on a GPU. They give the same bits as a pack, and a long mesh stays in the cache.
  void march_alone(Slot& slot) {
    const Solution& solution = slot.task.solution;
    const StridedArray table{table_for(link_rows(slot.shape)), 1};
    solution.write_link(slot.shape, order_.schedules, table);
    const StridedArray ended = march_link<double>(slot.shape, order_.schedules + int(solution.steps().first),
                                                  StridedArray{slot.values.data(), 1}, table);
    if (solution.hands_over()) slot.values.assign(&ended[0], &ended[slot.shape.nodes]);
    resume(slot, table, ended);
  }

  void march() {
    const int count = int(members_.size()), width = int(kernel_.lane_width);
    const LinkShape shape = members_[0]->shape;
    bool hands_over = false;
    for (const Slot* slot : members_) prefetch(slot, sizeof(Slot));
    for (const Slot* slot : members_) {
      const Solution& solution = slot->task.solution;
      hands_over |= solution.hands_over();
      if (shape.is_first) continue;
      prefetch(&solution.periods[solution.period], offsetof(Period, allowance));
      prefetch(slot->values.data(), std::size_t(solution.handover.nodes) * sizeof(double));
    }
    double* const table = table_for(std::size_t(link_rows(shape)) * width);
    for (int lane = 0; lane < count; ++lane) {
      Slot& slot = *members_[lane];
      slot.task.solution.write_link(shape, order_.schedules, StridedArray{table + lane, width});
      if (hands_over && int(slot.values.size()) < shape.nodes) slot.values.resize(shape.nodes);
      values_[lane] = slot.values.data();
    }
    if (count < width) {  // Spare lanes repeat the first problem.
      std::fill(values_.begin() + count, values_.end(), values_[0]);
      for (double* row = table; row < table + workspace_row(shape) * width; row += width)
        std::fill(row + count, row + width, row[0]);
    }
    const TimeStep* const schedule = order_.schedules + int(members_[0]->task.solution.steps().first);
    const int ended = kernel_.march_link(shape, schedule, table, values_.data(), hands_over);
    for (int lane = 0; lane < count; ++lane) {
      const StridedArray column{table + lane, width};
      resume(*members_[lane], column, column + ended);
    }
  }

  const Order& order_;
  const CpuKernel& kernel_;
  std::deque<Slot> slots_;
  Queue idle_, members_;
  std::vector<Queue> queues_;
  // For each kind of link, the place of its queue, counted from 1.
  std::vector<unsigned short> places_ = std::vector<unsigned short>(SCHEDULES * LEVELS * 4);
  std::vector<double*> values_ = std::vector<double*>(kernel_.lane_width);
  // A queue is here once for each whole pack in it.
  std::vector<int> full_;
  std::unique_ptr<CacheLine[]> table_;
  std::size_t table_lines_ = 0;
};

}  // namespace

void work_through(const Order& order, const CpuKernel& kernel, std::atomic<long long>& next_row,
                  long long share, const std::function<bool()>& goes_on) {
  Scheduler scheduler(order, kernel);
  for (long long first; (first = next_row.fetch_add(share)) < order.count && goes_on();) {
    for (long long row = first; row < std::min(first + share, order.count); ++row) {
      scheduler.start(row);
      while (!scheduler.has_room() && scheduler.march_one())
        if (!goes_on()) return;
    }
  }
  while (goes_on() && scheduler.march_one()) {
  }
}
