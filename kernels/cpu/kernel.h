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
};

extern const CpuKernel kernel_baseline, kernel_avx2, kernel_avx512;
