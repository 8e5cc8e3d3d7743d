// CUDA's arrays, for a lane of one double. It opens the source that gpuprice/_pde/backends/cuda/device.py
// joins.

#define KERNEL_FN __device__ __forceinline__
#define LARGE_FN KERNEL_FN
// Marks the loops over nodes, which if unrolled would need more registers than a thread has.
#define ROLLED _Pragma("unroll 1")

// One problem's values, interleaved with those of its neighbours so that a warp's accesses coalesce.
struct StridedArray {
  double* start;
  int stride;

  KERNEL_FN double& operator[](int i) const { return start[i * stride]; }
  KERNEL_FN StridedArray operator+(int count) const { return {start + count * stride, stride}; }
  KERNEL_FN double gather(double index) const { return (*this)[int(index)]; }
  template <int Count>
  KERNEL_FN void gather_run(double first, double (&run)[Count]) const {
    for (int k = 0; k < Count; ++k) run[k] = (*this)[int(first) + k];
  }
  KERNEL_FN void add_at(double index, double amount) const { (*this)[int(index)] += amount; }
};

// A launch gives its size.
extern __shared__ double shared_memory[];
