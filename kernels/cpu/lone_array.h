// The values of a problem that is marched alone. Its passes wait on their recurrences, where a pack's do not.
struct LoneArray {
  double* nodes;

  KERNEL_FN double& operator[](int i) const { return nodes[i]; }
  KERNEL_FN LoneArray operator+(int count) const { return {nodes + count}; }
  KERNEL_FN double gather(double index) const { return nodes[int(index)]; }
  template <int Count>
  KERNEL_FN void gather_run(double first, double (&run)[Count]) const {
    for (int k = 0; k < Count; ++k) run[k] = nodes[int(first) + k];
  }
  KERNEL_FN void add_at(double index, double amount) const { nodes[int(index)] += amount; }
};

// That of fd1d/free_boundary.h, with the same bits. Only where the correction fades is there a recurrence.
template <int Side, class Take>
KERNEL_FN void apply_correction(const Correction<double> correction, const Constant<double> fades, int nodes,
                                LoneArray values, const Take& take) {
  const int node = int(correction.node), end = Side > 0 ? nodes : -1;
  int i = Side > 0 ? 0 : nodes - 1;
  for (; i != node; i += Side) take(i, values[i] + NEGLIGIBLE);
  take(i, values[i] + correction.amount);
  for (double carried = correction.amount; (i += Side) != end && (carried *= fades[i]) > NEGLIGIBLE;)
    take(i, values[i] + carried);
  for (; i != end; i += Side) take(i, values[i] + NEGLIGIBLE);
}
