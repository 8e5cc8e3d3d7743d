// What cpu/module.cpp sees of each instruction set's copy of the kernel.
#pragma once

#include <cstddef>

#include "core/problem.h"

// Problems that share a grid.
struct Batch {
  const double* problems;  // [row][problem]
  std::size_t count;
  const double* schedule;  // [step][column]
  int timing;              // With the nodes and the steps, it decides the schedule.
  Shape shape;
  double* values;  // [node of the window][problem]
};

// One problem.
struct Member {
  const Batch* batch;
  std::size_t column;
};

struct CpuKernel {
  const char* name;
  std::size_t lane_width;
  std::size_t (*workspace_bytes)(const Shape& shape);
  // Solves up to lane_width problems, whose shapes differ at most in their stages; the first has the most.
  // A problem in two dimensions comes alone. The workspace is aligned to 64 bytes.
  void (*solve_pack)(const Member* members, int count, void* workspace);
  // The table of fd1d/link.h is [row][lane], and aligned in the same way. Each lane's `values` hold those of
  // the link before, and if it `hands_over`, are given the new ones. Returns the table's row of the first.
  int (*march_link)(const LinkShape& shape, const TimeStep* schedule, double* table, double* const* values,
                    bool hands_over);
  // The same for one problem, in plain doubles. They give the same bits, and a long mesh stays in the cache.
  int (*march_lone_link)(const LinkShape& shape, const TimeStep* schedule, double* table, double* values);
  // One problem of a Task: see gpuprice/_pde/core/task.py.
  void (*solve_task)(int kind, const double* problem, const double* entries, double* results,
                     double* workspace);
};

struct alignas(64) CacheLine {
  char bytes[64];
};

extern const CpuKernel kernel_baseline, kernel_avx2, kernel_avx512;
