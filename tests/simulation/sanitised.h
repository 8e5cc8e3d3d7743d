// Enough of CUDA to compile the unmodified source of a kernel with g++ and its sanitizers; and a loop that
// takes that kernel's launches from sanitised.py.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <map>
#include <type_traits>
#include <utility>

#include "scheduler.h"

#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(threads, blocks)
#define __shared__
// Turns the kernels' `extern __shared__ double shared_memory[]` into a pointer, so that each block gets
// an allocation of exactly the size that its launch asked for.
#define shared_memory (*block_shared_memory)
#define __syncthreads() void(barrier(false, __LINE__))
#define __syncthreads_or(predicate) barrier(predicate, __LINE__)

// Relaxed, as on a GPU: they order nothing else.
inline int atomicAdd(int* to, int value) { return __atomic_fetch_add(to, value, __ATOMIC_RELAXED); }
inline void atomicMax(int* to, int value) {
  if (__atomic_load_n(to, __ATOMIC_RELAXED) < value) __atomic_store_n(to, value, __ATOMIC_RELAXED);
}

namespace server {

// As a word: its NumPy type, and whether it is a value, or an array that is read or written.
template <class Parameter, class Number = std::remove_pointer_t<Parameter>>
void describe() {
  const char use = !std::is_pointer_v<Parameter> ? 'v' : std::is_const_v<Number> ? 'r' : 'w';
  printf("%c%zu%c ", std::is_floating_point_v<Number> ? 'f' : 'i', sizeof(Number), use);
}

template <class Parameter>
Parameter unpack(void* bytes) {
  if constexpr (std::is_pointer_v<Parameter>) return static_cast<Parameter>(bytes);
  return *static_cast<Parameter*>(bytes);
}

template <class... Parameters, size_t... places>
void call(void (*kernel)(Parameters...), void* const* arguments, std::index_sequence<places...>) {
  kernel(unpack<Parameters>(arguments[places])...);
}

inline void receive(void* into, size_t bytes) {
  if (fread(into, 1, bytes, stdin) != bytes) exit(0);
}

template <auto kernel, class... Parameters>
int serve(void (*)(Parameters...)) {
  (describe<Parameters>(), ...);
  puts(""), fflush(stdout);
  // By address and size on the device. An array keeps its place, as a paused kernel keeps pointers into it.
  std::map<std::pair<long long, long long>, void*> arrays;
  constexpr size_t count = sizeof...(Parameters);
  for (Launch launch;; fflush(stdout)) {
    struct {
      long long address, bytes, is_written;
    } headers[count];
    void* arguments[count];
    receive(&launch, sizeof launch), receive(headers, sizeof headers);
    for (size_t i = 0; i < count; ++i) {
      void*& array = arrays[{headers[i].address, headers[i].bytes}];
      receive(arguments[i] = array = array ? array : malloc(headers[i].bytes), headers[i].bytes);
    }
    const auto run = [](void* const* own) { call(kernel, own, std::make_index_sequence<count>()); };
    if (run_grid(&launch, run, arguments))
      return fputs("a block's threads wait at different barriers", stderr);
    for (size_t i = 0; i < count; ++i)
      if (headers[i].is_written) fwrite(arguments[i], 1, headers[i].bytes, stdout);
  }
}

}  // namespace server
