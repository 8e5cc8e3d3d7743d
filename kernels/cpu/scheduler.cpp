// Each contract waits in the queue of the link that it needs next, and a queue is marched when it fills a
// pack. A new contract is started only while no queue is full, so few are under way, and they stay in the
// cache.
#include "cpu/scheduler.h"

#include <math.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <list>
#include <memory>
#include <mutex>
#include <vector>

#include "cpu/arena.h"

namespace {

#define KERNEL_FN inline __attribute__((always_inline))
#define LARGE_FN __attribute__((noinline, flatten))
#define PLANNER_FN inline
#define ROLLED
#define UNROLLED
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
#include "vanilla/wipe_outs.h"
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

struct Slot {
  Task task;
  Room<Piece> pieces;
  Room<Period> periods;
  Room<double> offsets, values;
  LinkShape shape;
};

// With the one under way, unless it has to be refined.
int solves_left(const Solution& solution) {
  const Solution::Phase phase = solution.phase;
  const int shifted = solution.wants_greeks ? (phase < Solution::BY_VOL) + (phase < Solution::BY_RATE) : 0;
  return 1 + (phase == Solution::COARSE || phase == Solution::FITTED_COARSE) + shifted;
}

// A contract whose next link is known. Links of one kind can share a pack.
struct Waiting {
  explicit Waiting(Slot& own) : slot(&own) {
    const Solution& solution = own.task.solution;
    const LinkShape& shape = own.shape = own.task.shape();
    const int grid = int(&solution.steps() - solution.rules->schedules) * LEVELS + solution.cell_level();
    kind = grid * 4 + 2 * (shape.free_boundaries == 2) + shape.is_first;
    links_left = solution.periods.count * solves_left(solution) - solution.period;
  }

  Slot* slot;
  int kind, links_left;
};

using Queue = std::vector<Waiting>;

KERNEL_FN void prefetch(const void* start, std::size_t bytes) {
  for (std::size_t offset = 0; offset < bytes; offset += sizeof(CacheLine))
    __builtin_prefetch(static_cast<const char*>(start) + offset);
}

class Queues {
 public:
  explicit Queues(std::size_t lane_width) : lane_width_(lane_width) {}

  bool has_full_pack() const { return !full_.empty(); }

  void add(const Waiting& contract) {
    unsigned short& place = places_[contract.kind];
    if (!place) queues_.emplace_back(), most_left_.push_back(0), place = queues_.size();
    Queue& queue = queues_[place - 1];
    queue.push_back(contract);
    most_left_[place - 1] = std::max(most_left_[place - 1], contract.links_left);
    if (unsigned(queue.size()) % unsigned(lane_width_) == 0) full_.push_back(place - 1);
  }

  // A full pack, or else the queue of the contract with the most links left. The others wait for it to catch
  // up, and then share its packs. False if all are empty.
  bool take(std::vector<Slot*>& members) {
    std::size_t place;
    if (full_.empty()) {
      place = std::max_element(most_left_.begin(), most_left_.end()) - most_left_.begin();
      if (queues_.empty() || queues_[place].empty()) return false;
    } else {
      place = full_.back();
      full_.pop_back();
    }
    Queue& queue = queues_[place];
    members.clear();
    for (; members.size() < lane_width_ && !queue.empty(); queue.pop_back())
      members.push_back(queue.back().slot);
    most_left_[place] = 0;
    for (const Waiting& own : queue) most_left_[place] = std::max(most_left_[place], own.links_left);
    return true;
  }

  Queue all() const {
    Queue contracts;
    for (const Queue& own : queues_) contracts.insert(contracts.end(), own.begin(), own.end());
    return contracts;
  }

 private:
  const std::size_t lane_width_;
  std::vector<Queue> queues_;
  std::vector<int> most_left_;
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
  std::list<Arena> arenas;
  Queues queues;
  // A thread with nothing to do waits while others are marching, as their contracts may need further links.
  int marching = 0;
  std::condition_variable changed;
};

// The pool is held for far less time than a thread takes to fall asleep and wake.
void acquire(std::unique_lock<std::mutex>& lock) {
  constexpr int TRIES_AWAKE = 200;
  for (int tries = 0; tries < TRIES_AWAKE; ++tries)
    if (lock.try_lock()) return;
  lock.lock();
}

// Frees the lock for as long as it lives, even if the march throws.
class Marching {
 public:
  Marching(Shared& shared, std::unique_lock<std::mutex>& lock) : shared_(shared), lock_(lock) {
    ++shared_.marching;
    lock_.unlock();
  }
  ~Marching() {
    acquire(lock_);
    --shared_.marching;
  }

 private:
  Shared& shared_;
  std::unique_lock<std::mutex>& lock_;
};

// One thread's part.
class Scheduler {
 public:
  Scheduler(const Order& order, const CpuKernel& kernel, Arena& arena)
      : order_(order), kernel_(kernel), arena_(arena), queues_(kernel.lane_width) {}

  void start(long long row) {
    if (idle_.empty()) idle_.push_back(new (arena_.take(sizeof(Slot))) Slot()), ++slots_;
    Slot& slot = *idle_.back();
    const Contract contract = read_contract(order_, row);
    const int most = most_pieces(contract);
    if (!slot.task.open(order_, row, contract, slot.pieces.for_count(most, arena_),
                        slot.periods.for_count(most, arena_)))
      return;
    // Neighbouring rows share the probes' cache lines now. Later each would have to be fetched alone.
    if (Probes& probes = slot.task.solution.probes; probes.count) {
      double* const own = slot.offsets.for_count(probes.count, arena_);
      for (int k = 0; k < probes.count; ++k) own[k] = probes.offset(k);
      probes.offsets = own, probes.offset_stride = 1;
    }
    if (!slot.task.begin()) return;
    idle_.pop_back();
    queues_.add(Waiting(slot));
  }

  bool has_room() const { return !queues_.has_full_pack() && slots_ - idle_.size() < MOST_UNDER_WAY; }

  void march_one() {
    queues_.take(members_);
    march();
    for (const Waiting& contract : waiting_) queues_.add(contract);
  }

  void finish(Shared& shared, const GoesOn& goes_on) {
    const auto pool_waiting = [&] {
      for (const Waiting& contract : waiting_) shared.queues.add(contract);
      waiting_.clear();
      shared.changed.notify_all();
    };
    waiting_ = queues_.all();
    while (goes_on()) {
      std::unique_lock lock(shared.mutex, std::defer_lock);
      acquire(lock);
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
  // Takes the members one link on, and leaves `waiting_` those that need another.
  void march() {
    waiting_.clear();
    members_.size() == 1 ? march_alone(*members_[0]) : march_together();
  }

  void resume(Slot& slot, StridedArray table, StridedArray ended) {
    slot.task.resume(table, ended) ? void(waiting_.emplace_back(slot)) : idle_.push_back(&slot);
  }

  void march_alone(Slot& slot) {
    const Solution& solution = slot.task.solution;
    const StridedArray table{table_.for_count(link_rows(slot.shape), arena_), 1};
    solution.write_link(slot.shape, order_.schedules, table);
    const TimeStep* const schedule = order_.schedules + int(solution.steps().first);
    const StridedArray ended =
        table + kernel_.march_lone_link(slot.shape, schedule, table.start, slot.values.data());
    if (solution.hands_over())
      std::copy_n(&ended[0], slot.shape.nodes, slot.values.for_count(slot.shape.nodes, arena_));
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
      // The grid of the next link is read as soon as this one ends.
      __builtin_prefetch(&solution.periods[solution.hands_over() ? solution.period + 1 : 0].ladder);
      if (shape.is_first) continue;
      prefetch(&solution.periods[solution.period], offsetof(Period, allowance));
      prefetch(slot->values.data(), std::size_t(solution.handover.nodes) * sizeof(double));
    }
    double* const table = table_.for_count(std::size_t(link_rows(shape)) * width, arena_);
    for (int lane = 0; lane < count; ++lane) {
      Slot& slot = *members_[lane];
      slot.task.solution.write_link(shape, order_.schedules, StridedArray{table + lane, width});
      if (hands_over)
        slot.values.for_count(shape.nodes, arena_,
                              shape.is_first ? 0 : std::size_t(slot.task.solution.handover.nodes));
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
  Arena& arena_;
  std::size_t slots_ = 0;
  Queues queues_;
  std::vector<Slot*> idle_, members_;
  Queue waiting_;
  std::vector<double*> values_ = std::vector<double*>(kernel_.lane_width);
  Room<double> table_;
};

}  // namespace

std::function<void(const GoesOn&)> work_for(const Order& order, const CpuKernel& kernel, long long share) {
  const auto shared = std::make_shared<Shared>(Queues(kernel.lane_width));
  return [&order, &kernel, share, shared](const GoesOn& goes_on) {
    std::unique_lock lock(shared->mutex);
    Scheduler scheduler(order, kernel, shared->arenas.emplace_back());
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
