// What cpu_module.cpp sees of each instruction set's copy of the kernel.
#pragma once

#include <cstddef>

// Problems that share a grid.
struct Batch {
  const double* problems;  // [field][problem]
  std::size_t count;
  const double* schedule;  // [step][column]
  int nodes, steps;
  bool two_sided;
  double* values;
};

struct CpuKernel {
  const char* name;
  std::size_t lane_width;
  std::size_t workspace_bytes_per_node;
  // Solves up to lane_width problems, starting at `first`. The workspace is aligned to 64 bytes.
  void (*solve_pack)(const Batch& batch, std::size_t first, void* workspace);
};

extern const CpuKernel kernel_baseline, kernel_avx2, kernel_avx512;
