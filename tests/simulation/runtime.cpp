// Reads launches on standard input, runs them, and writes their results on standard output.
#include "runtime.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <vector>

#ifdef SIMULATE_WITH_THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>
#define TSAN(statement) statement
#else
#define TSAN(statement)
#endif
// The scheduler's own state is shared among fibers by design, so the sanitizers must not see it.
#define SCHEDULER __attribute__((no_sanitize("thread", "address"), noinline))

Index threadIdx, blockIdx, blockDim, gridDim;
double (*block_shared_memory)[];

namespace {

constexpr int MOST_THREADS = 1024, STACK_BYTES = 1 << 17, FINISHED = -1;

struct Fiber {
  void* place[5];  // For __builtin_setjmp, which unlike swapcontext makes no system call.
  void* sanitizer_state;
  bool started, vote;
  int waits_at;
};

// Neighbouring blocks run on different teams, which never synchronise, so that ThreadSanitizer sees
// races between them. A team's barriers alternate between two clocks: with one, a fiber that has run on
// to the next barrier would seem ordered before those still leaving the last.
struct Team {
  Fiber fibers[MOST_THREADS];
  char clocks[2];
  int phase;
} teams[2], *team;

Fiber host, *running = &host;
char launch_clock, finish_clock;
bool any_voted;
long long kernel;
void* const* arguments;

SCHEDULER void jump(Fiber* to) { __builtin_longjmp(to->place, 1); }
SCHEDULER void fiber_main();

SCHEDULER void start_fiber() {
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
  makecontext(&context, fiber_main, 0);
  setcontext(&context);
}

SCHEDULER void switch_to(Fiber* to) {
  Fiber* const from = running;
  if (__builtin_setjmp(from->place)) return;
  running = to;
  TSAN(__tsan_switch_to_fiber(to->sanitizer_state, __tsan_switch_to_fiber_no_sync));
  if (to->started) jump(to);
  to->started = true;
  start_fiber();
}

SCHEDULER void wait_at(int place) {
  running->waits_at = place;
  TSAN(char* const clock = &team->clocks[team->phase]; __tsan_release(clock));
  switch_to(&host);
  TSAN(__tsan_acquire(clock));
}

SCHEDULER void fiber_main() {
  for (;;) {
    TSAN(__tsan_acquire(&launch_clock));
    run_kernel(kernel, arguments);
    TSAN(__tsan_release(&finish_clock));
    wait_at(FINISHED);
  }
}

SCHEDULER void run_block(bool reverse) {
  for (Fiber* const fibers = team->fibers;; team->phase ^= 1) {
    bool voted = false;
    for (unsigned turn = 0; turn < blockDim.x; ++turn) {
      threadIdx.x = reverse ? blockDim.x - 1 - turn : turn;
      Fiber* const fiber = &fibers[threadIdx.x];
      TSAN(if (!fiber->started) fiber->sanitizer_state = __tsan_create_fiber(0));
      switch_to(fiber);
      voted |= fiber->vote;
    }
    any_voted = voted;
    for (unsigned thread = 1; thread < blockDim.x; ++thread) {
      if (fibers[thread].waits_at == fibers[0].waits_at) continue;
      fprintf(stderr, "the threads of block %u do not reach the same barrier\n", blockIdx.x);
      exit(1);
    }
    if (fibers[0].waits_at == FINISHED) break;
  }
  team->phase ^= 1;
}

struct Launch {
  long long kernel, blocks, threads, shared_bytes, reverse, argument_count;
};

SCHEDULER void run_grid(const Launch& launch, void* const* values, void* const* shared) {
  kernel = launch.kernel, arguments = values;
  gridDim.x = launch.blocks, blockDim.x = launch.threads;
  TSAN(host.sanitizer_state = __tsan_get_current_fiber(); __tsan_release(&launch_clock));
  host.started = true;
  for (unsigned turn = 0; turn < gridDim.x; ++turn) {
    blockIdx.x = launch.reverse ? gridDim.x - 1 - turn : turn;
    team = &teams[blockIdx.x % 2];
    block_shared_memory = static_cast<double(*)[]>(shared[blockIdx.x]);
    run_block(launch.reverse);
  }
  TSAN(__tsan_acquire(&finish_clock));
}

void receive(void* into, size_t bytes) {
  if (fread(into, 1, bytes, stdin) != bytes) exit(0);
}

}  // namespace

SCHEDULER int barrier(bool predicate, int line) {
  running->vote = predicate;
  wait_at(line);
  return any_voted;
}

int main() {
  for (Launch launch;;) {
    receive(&launch, sizeof launch);
    struct Argument {
      long long bytes, is_written;
    };
    std::vector<Argument> headers(launch.argument_count);
    std::vector<void*> values, shared;
    for (Argument& header : headers) {
      receive(&header, sizeof header);
      receive(values.emplace_back(malloc(header.bytes)), header.bytes);
    }
    // All ones is a NaN, so reading shared memory before writing it shows in the results.
    for (int block = 0; block < launch.blocks; ++block)
      shared.push_back(memset(malloc(launch.shared_bytes), 0xff, launch.shared_bytes));

    run_grid(launch, values.data(), shared.data());

    for (size_t i = 0; i < values.size(); ++i) {
      if (headers[i].is_written) fwrite(values[i], 1, headers[i].bytes, stdout);
      free(values[i]);
    }
    for (void* memory : shared) free(memory);
    fflush(stdout);
  }
}
