// Enough of CUDA to run the unmodified kernel source on a CPU. Each thread of a block is a fiber, which
// runs until its next barrier. runtime.cpp takes launches from tests/simulation/processor.py.
#pragma once
#include <math.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __shared__
// Turns the kernels' `extern __shared__ double shared_memory[]` into a pointer, so that each block gets
// an allocation of exactly the size that its launch asked for.
#define shared_memory (*block_shared_memory)
#define __syncthreads() void(barrier(false, __LINE__))
#define __syncthreads_or(predicate) barrier(predicate, __LINE__)

struct Index {
  unsigned x;
};
extern Index threadIdx, blockIdx, blockDim, gridDim;
extern double (*block_shared_memory)[];

int barrier(bool predicate, int line);
// Generated from the kernels' signatures.
void run_kernel(long long kernel, void* const* arguments);
