// CUDA's lane: one double on one thread. It opens the source that gpuprice/_backends/cuda/source.py joins.

#define KERNEL_FN __device__ __forceinline__
#define LARGE_FN KERNEL_FN

KERNEL_FN double select(bool test, double yes, double no) { return test ? yes : no; }
KERNEL_FN double maximum(double a, double b) { return a > b ? a : b; }
KERNEL_FN double minimum(double a, double b) { return a < b ? a : b; }
KERNEL_FN double square_root(double a) { return sqrt(a); }
KERNEL_FN double round_down(double a) { return floor(a); }

// One problem's values, interleaved with those of its neighbours so that a warp's accesses coalesce.
struct StridedLine {
  double* start;
  int stride;

  KERNEL_FN double& operator[](int i) const { return start[i * stride]; }
  KERNEL_FN StridedLine operator+(int count) const { return {start + count * stride, stride}; }
  KERNEL_FN double gather(double index) const { return (*this)[int(index)]; }
  template <int Count>
  KERNEL_FN void gather_run(double first, double (&run)[Count]) const {
    for (int k = 0; k < Count; ++k) run[k] = (*this)[int(first) + k];
  }
  KERNEL_FN void add_at(double index, double amount) const { (*this)[int(index)] += amount; }
};

// A launch gives its size.
extern __shared__ double shared_memory[];
