// Spreads tasks over threads.
#pragma once

#include <nanobind/nanobind.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <system_error>
#include <thread>

#include "cpu/tasks.h"

constexpr auto SIGNAL_CHECK_INTERVAL = std::chrono::milliseconds(100);

struct alignas(64) CacheLine {
  char bytes[64];
};

// Threads that take tasks until none is left. Whatever ends the calling thread's part, they are joined.
class Crew {
 public:
  Crew(const CpuKernel& kernel, const std::vector<Task>& tasks, int threads, std::size_t bytes)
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

  ~Crew() {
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
