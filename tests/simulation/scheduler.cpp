#include "scheduler.h"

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

constexpr int MOST_THREADS = 1024, STACK_BYTES = 1 << 19, FINISHED = -1;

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
void (*kernel)(void* const*);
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
    kernel(arguments);
    TSAN(__tsan_release(&finish_clock));
    wait_at(FINISHED);
  }
}

SCHEDULER bool run_block(bool reverse) {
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
      *team = {};  // Its fibers cannot go on.
      return false;
    }
    if (fibers[0].waits_at == FINISHED) break;
  }
  team->phase ^= 1;
  return true;
}

}  // namespace

SCHEDULER int barrier(int predicate, int place) {
  running->vote = predicate;
  wait_at(place);
  return any_voted;
}

SCHEDULER int run_grid(const Launch* launch, void (*own_kernel)(void* const*), void* const* own_arguments) {
  kernel = own_kernel, arguments = own_arguments;
  gridDim.x = launch->blocks, blockDim.x = launch->threads;
  // All ones is a NaN, so reading shared memory before writing it shows in the results.
  std::vector<void*> shared(gridDim.x);
  for (void*& memory : shared) memory = memset(malloc(launch->shared_bytes), 0xff, launch->shared_bytes);
  TSAN(host.sanitizer_state = __tsan_get_current_fiber(); __tsan_release(&launch_clock));
  host.started = true;
  bool is_sound = true;
  for (unsigned turn = 0; turn < gridDim.x && is_sound; ++turn) {
    blockIdx.x = launch->reverse ? gridDim.x - 1 - turn : turn;
    team = &teams[blockIdx.x % 2];
    block_shared_memory = static_cast<double (*)[]>(shared[blockIdx.x]);
    is_sound = run_block(launch->reverse);
  }
  TSAN(__tsan_acquire(&finish_clock));
  for (void* memory : shared) free(memory);
  return !is_sound;
}
