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
