// Spreads work over threads, with the GIL released.
#pragma once

#include <nanobind/nanobind.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <future>
#include <system_error>
#include <vector>

// Ctrl-C then seems to act at once, and taking the GIL this seldom costs nothing.
constexpr auto SIGNAL_CHECK_INTERVAL = std::chrono::milliseconds(100);

// Each thread runs `work`, which takes its own tasks, and asks between them whether it `goes_on`.
// Whatever ends the calling thread's part, the others are joined.
class ThreadPool {
 public:
  using Work = std::function<void(const std::function<bool()>& goes_on)>;

  ThreadPool(int threads, const Work& work) : work_(work) {
    helpers_.reserve(threads - 1);
    try {
      for (int thread = 1; thread < threads; ++thread)
        helpers_.push_back(
            std::async(std::launch::async, [this] { work_([this] { return !is_stopped_; }); }));
    } catch (const std::system_error&) {
      // The system allows no more threads; those that started share the work.
    }
  }

  ~ThreadPool() {
    if (helpers_.empty()) return;
    nanobind::gil_scoped_release released;
    is_stopped_ = true;
    helpers_.clear();
  }

  // The calling thread's part. It throws what a thread did, or what a Python signal handler raises.
  void take_part() {
    nanobind::gil_scoped_release released;
    work_([this] { return check_signals(), true; });
    for (std::future<void>& helper : helpers_) {
      while (helper.wait_for(SIGNAL_CHECK_INTERVAL) != std::future_status::ready) check_signals();
      helper.get();
    }
  }

 private:
  void check_signals() {
    if (std::chrono::steady_clock::now() - checked_ < SIGNAL_CHECK_INTERVAL) return;
    nanobind::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw nanobind::python_error();
    checked_ = std::chrono::steady_clock::now();
  }

  const Work work_;
  std::chrono::steady_clock::time_point checked_ = std::chrono::steady_clock::now();
  std::atomic<bool> is_stopped_{false};
  std::vector<std::future<void>> helpers_;
};
