// Runs a CUDA grid on a CPU. Each thread of a block is a fiber, which runs until its next barrier.
#pragma once

typedef struct {
  unsigned x;
} Index;

// `reverse` takes the blocks, and the threads of each, from the last to the first.
typedef struct {
  long long blocks, threads, shared_bytes, reverse;
} Launch;

#ifdef __cplusplus
extern "C" {
#endif
extern Index threadIdx, blockIdx, blockDim, gridDim;
extern double (*block_shared_memory)[];

// Returns whether any thread's predicate was true. All must come to the same `place`.
int barrier(int predicate, int place);
// Returns 0 unless the threads of a block came to different barriers.
int run_grid(const Launch* launch, void (*kernel)(void* const*), void* const* arguments);
#ifdef __cplusplus
}
#endif
