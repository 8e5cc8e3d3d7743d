// Puts the problems of a round into packs, and spreads those over threads.
#pragma once

#include <nanobind/nanobind.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <memory>
#include <system_error>
#include <thread>
#include <tuple>
#include <vector>

#include "cpu/kernel.h"

// One pack of problems.
struct Task {
  const Member* members;
  int count;

  double work() const {
    const Shape& shape = members->batch->shape;
    return double(shape.nodes) * shape.steps * shape.stages * (shape.advection ? shape.nodes / 16 + 1 : 1);
  }
};

// Problems can share a pack if these are equal. Rows for the steps tie each step to its stage.
inline auto pack_key(const Batch& batch) {
  const Shape& shape = batch.shape;
  return std::tuple(batch.timing, shape.advection, shape.nodes, shape.steps, shape.free_boundaries,
                    shape.window, shape.varying, shape.rows_per_step, shape.rows_per_step ? shape.stages : 0);
}

// Packs are filled across batches, since few problems may have any one number of stages.
inline std::vector<Task> fill_packs(std::vector<Batch>& batches, std::vector<Member>& members,
                                    int lane_width) {
  std::sort(batches.begin(), batches.end(), [](const Batch& a, const Batch& b) {
    return std::pair(pack_key(a), -a.shape.stages) < std::pair(pack_key(b), -b.shape.stages);
  });
  std::size_t count = 0;
  for (const Batch& batch : batches) count += batch.count;
  members.reserve(count);

  std::vector<Task> tasks;
  for (const Batch& batch : batches) {
    const int width = batch.shape.advection ? 1 : lane_width;
    bool is_new = tasks.empty() || pack_key(*tasks.back().members->batch) != pack_key(batch);
    for (std::size_t column = 0; column < batch.count; ++column, is_new = false) {
      members.push_back({&batch, column});
      if (is_new || tasks.back().count == width) tasks.push_back({&members.back(), 0});
      ++tasks.back().count;
    }
  }
  return tasks;
}

// Ctrl-C then seems to act at once, and taking the GIL this seldom costs nothing.
constexpr auto SIGNAL_CHECK_INTERVAL = std::chrono::milliseconds(100);

struct alignas(64) CacheLine {
  char bytes[64];
};

// Threads that take tasks until none is left. Whatever ends the calling thread's part, they are joined.
class ThreadPool {
 public:
  ThreadPool(const CpuKernel& kernel, const std::vector<Task>& tasks, int threads, std::size_t bytes)
      : kernel_(kernel),
        tasks_(tasks),
        lines_(bytes / sizeof(CacheLine) + 1),
        workspaces_(new CacheLine[threads * lines_]) {
    helpers_.reserve(threads);
    try {
      for (int thread = 1; thread < threads; ++thread)
        helpers_.emplace_back([this, thread] {
          while (run_one(thread)) {
          }
        });
    } catch (const std::system_error&) {
      // The system allows no more threads; those that started share the work.
    }
  }

  ~ThreadPool() {
    nanobind::gil_scoped_release released;
    next_ = tasks_.size();
    for (std::thread& helper : helpers_) helper.join();
  }

  // The calling thread's part. It throws if a Python signal handler raises, as it does for Ctrl-C.
  void take_part() {
    nanobind::gil_scoped_release released;
    auto checked = std::chrono::steady_clock::now();
    while (run_one(0)) {
      if (std::chrono::steady_clock::now() - checked < SIGNAL_CHECK_INTERVAL) continue;
      nanobind::gil_scoped_acquire held;
      if (PyErr_CheckSignals() != 0) throw nanobind::python_error();
      checked = std::chrono::steady_clock::now();
    }
  }

 private:
  bool run_one(int thread) {
    const std::size_t index = next_++;
    if (index >= tasks_.size()) return false;
    kernel_.solve_pack(tasks_[index].members, tasks_[index].count, &workspaces_[thread * lines_]);
    return true;
  }

  const CpuKernel& kernel_;
  const std::vector<Task>& tasks_;
  const std::size_t lines_;
  const std::unique_ptr<CacheLine[]> workspaces_;
  std::atomic<std::size_t> next_{0};
  std::vector<std::thread> helpers_;
};
