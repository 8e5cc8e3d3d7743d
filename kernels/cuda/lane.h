// What the shared headers need of CUDA. It opens the source that gpuprice/_pde/backends/cuda/device.py
// joins.

#define KERNEL_FN __device__ __forceinline__
#define LARGE_FN KERNEL_FN
// The planner runs once for many steps, so it is called, and keeps its registers to itself.
#define PLANNER_FN __device__ __noinline__
// Marks the loops over nodes, which if unrolled would need more registers than a thread has.
#define ROLLED _Pragma("unroll 1")

// A launch gives its size.
extern __shared__ double shared_memory[];
