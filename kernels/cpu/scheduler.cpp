// Each contract waits in the queue of the link that it needs next, and a queue is marched when it fills a
// pack. A new contract is started only while no queue is full, so few are under way, and they stay in the
// cache.
#include "cpu/scheduler.h"

#include <math.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <list>
#include <memory>
#include <mutex>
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
#include "fd1d/local_vol.h"
#include "lcp/problem.h"
#include "lcp/sweep.h"
#include "lcp/psor.h"
#include "fd1d/free_boundary.h"
#include "fd1d/step.h"
#include "fd1d/march.h"
#include "fd1d/link.h"
#include "vanilla/timeline.h"
#include "vanilla/closed_forms.h"
#include "vanilla/periods.h"
#include "vanilla/meshes.h"
#include "vanilla/allowances.h"
#include "vanilla/grids.h"
#include "vanilla/greeks.h"
#include "vanilla/probes.h"
#include "vanilla/solution.h"
#include "vanilla/search.h"
// clang-format on

// Bounds the memory. Beyond it, a queue is marched before it is full.
constexpr std::size_t MOST_UNDER_WAY = 4096;
// A waiting thread asks this often whether it still goes on.
constexpr auto LONGEST_WAIT = std::chrono::milliseconds(10);

// Room that only grows. It is not cleared, because most of it is never touched, and so costs no page.
template <class Element>
class Room {
 public:
  Element* for_count(std::size_t count) {
    if (size_ < count) elements_.reset(new Element[size_ = count]);
    return elements_.get();
  }

 private:
  std::unique_ptr<Element[]> elements_;
  std::size_t size_ = 0;
};

struct Slot {
  Task task;
  Room<Piece> pieces;
  Room<Period> periods;
  Room<double> offsets;
  LinkShape shape;
  std::vector<double> values;
};

using Queue = std::vector<Slot*>;

KERNEL_FN void prefetch(const void* start, std::size_t bytes) {
  for (std::size_t offset = 0; offset < bytes; offset += sizeof(CacheLine))
    __builtin_prefetch(static_cast<const char*>(start) + offset);
}

class Queues {
 public:
  Queues(const Rules& rules, std::size_t lane_width) : rules_(rules), lane_width_(lane_width) {}

  bool has_full_pack() const { return !full_.empty(); }

  void add(Slot& slot) {
    const Solution& solution = slot.task.solution;
    const LinkShape& shape = slot.shape = slot.task.shape();
    const int grid = int(&solution.steps() - rules_.schedules) * LEVELS + solution.cell_level();
    unsigned short& place = places_[grid * 4 + 2 * (shape.free_boundaries == 2) + shape.is_first];
    if (!place) queues_.emplace_back(), place = queues_.size();
    Queue& queue = queues_[place - 1];
    queue.push_back(&slot);
    if (unsigned(queue.size()) % unsigned(lane_width_) == 0) full_.push_back(place - 1);
  }

  // A full pack, or else the longest queue. False if all are empty.
  bool take(Queue& members) {
    Queue* queue = nullptr;
    if (full_.empty()) {
      for (Queue& own : queues_)
        if (own.size() > (queue ? queue->size() : 0)) queue = &own;
      if (!queue) return false;
    } else {
      queue = &queues_[full_.back()];
      full_.pop_back();
    }
    const std::size_t count = std::min(queue->size(), lane_width_);
    members.assign(queue->end() - count, queue->end());
    queue->resize(queue->size() - count);
    return true;
  }

  Queue all() const {
    Queue slots;
    for (const Queue& own : queues_) slots.insert(slots.end(), own.begin(), own.end());
    return slots;
  }

 private:
  const Rules& rules_;
  const std::size_t lane_width_;
  std::vector<Queue> queues_;
  // For each kind of link, the place of its queue, counted from 1.
  std::vector<unsigned short> places_ = std::vector<unsigned short>(SCHEDULES * LEVELS * 4);
  // A queue is here once for each whole pack in it.
  std::vector<int> full_;
};

// Once the rows run out, packs run part empty. So the threads then pool their queues.
struct Shared {
  explicit Shared(const Queues& empty) : queues(empty) {}

  std::atomic<long long> next_row{0};
  std::mutex mutex;
  std::list<std::deque<Slot>> slots;
  Queues queues;
  // A thread with nothing to do waits while others are marching, as their contracts may need further links.
  int marching = 0;
  std::condition_variable changed;
};

// Frees the lock for as long as it lives, even if the march throws.
class Marching {
 public:
  Marching(Shared& shared, std::unique_lock<std::mutex>& lock) : shared_(shared), lock_(lock) {
    ++shared_.marching;
    lock_.unlock();
  }
  ~Marching() {
    lock_.lock();
    --shared_.marching;
  }

 private:
  Shared& shared_;
  std::unique_lock<std::mutex>& lock_;
};

// One thread's part.
class Scheduler {
 public:
  Scheduler(const Order& order, const CpuKernel& kernel, std::deque<Slot>& slots)
      : order_(order), kernel_(kernel), slots_(slots), queues_(*order.rules, kernel.lane_width) {}

  void start(long long row) {
    if (idle_.empty()) idle_.push_back(&slots_.emplace_back());
    Slot& slot = *idle_.back();
    const Contract contract = read_contract(order_, row);
    const int most = most_pieces(contract);
    if (!slot.task.open(order_, row, contract, slot.pieces.for_count(most), slot.periods.for_count(most)))
      return;
    // Neighbouring rows share the probes' cache lines now. Later each would have to be fetched alone.
    if (Probes& probes = slot.task.solution.probes; probes.count) {
      double* const own = slot.offsets.for_count(probes.count);
      for (int k = 0; k < probes.count; ++k) own[k] = probes.offset(k);
      probes.offsets = own, probes.offset_stride = 1;
    }
    if (!slot.task.begin()) return;
    idle_.pop_back();
    queues_.add(slot);
  }

  bool has_room() const { return !queues_.has_full_pack() && slots_.size() - idle_.size() < MOST_UNDER_WAY; }

  void march_one() {
    queues_.take(members_);
    march();
    for (Slot* slot : waiting_) queues_.add(*slot);
  }

  void finish(Shared& shared, const GoesOn& goes_on) {
    const auto pool_waiting = [&] {
      for (Slot* slot : waiting_) shared.queues.add(*slot);
      waiting_.clear();
      shared.changed.notify_all();
    };
    waiting_ = queues_.all();
    while (goes_on()) {
      std::unique_lock lock(shared.mutex);
      if (!waiting_.empty()) pool_waiting();
      if (shared.queues.take(members_)) {
        {
          const Marching marching(shared, lock);
          march();
        }
        pool_waiting();
      } else if (shared.marching) {
        shared.changed.wait_for(lock, LONGEST_WAIT);
      } else {
        return;
      }
    }
  }

 private:
  double* table_for(std::size_t values) {
    const std::size_t lines = values * sizeof(double) / sizeof(CacheLine) + 1;
    return reinterpret_cast<double*>(table_.for_count(lines));
  }

  // Takes the members one link on, and leaves `waiting_` those that need another.
  void march() {
    waiting_.clear();
    members_.size() == 1 ? march_alone(*members_[0]) : march_together();
  }

  void resume(Slot& slot, StridedArray table, StridedArray ended) {
    (slot.task.resume(table, ended) ? waiting_ : idle_).push_back(&slot);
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

  void march_together() {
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
  std::deque<Slot>& slots_;
  Queues queues_;
  Queue idle_, members_, waiting_;
  std::vector<double*> values_ = std::vector<double*>(kernel_.lane_width);
  Room<CacheLine> table_;
};

}  // namespace

std::function<void(const GoesOn&)> work_for(const Order& order, const CpuKernel& kernel, long long share) {
  const auto shared = std::make_shared<Shared>(Queues(*order.rules, kernel.lane_width));
  return [&order, &kernel, share, shared](const GoesOn& goes_on) {
    std::unique_lock lock(shared->mutex);
    Scheduler scheduler(order, kernel, shared->slots.emplace_back());
    lock.unlock();
    for (long long first; (first = shared->next_row.fetch_add(share)) < order.count && goes_on();) {
      for (long long row = first; row < std::min(first + share, order.count); ++row) {
        scheduler.start(row);
        for (; !scheduler.has_room(); scheduler.march_one())
          if (!goes_on()) return;
      }
    }
    scheduler.finish(*shared, goes_on);
  };
}
