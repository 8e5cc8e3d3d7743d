// What the shared headers need of CUDA. It opens each source that gpuprice/_pde/backends/cuda/kernels.py
// joins. That file also defines the macros that say which kinds of step a kernel is for.

#define KERNEL_FN __device__ __forceinline__
// A step, and each part of the planner, is called. It then shares the registers with no other.
#define LARGE_FN __device__ __noinline__
#define PLANNER_FN __device__ __noinline__
// Marks the loops over nodes, which if unrolled would need more registers than a thread has.
#define ROLLED _Pragma("unroll 1")
#define UNROLLED

// A launch gives its size.
extern __shared__ double shared_memory[];
