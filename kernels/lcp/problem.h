// One step's complementarity problem, for the iterative solvers. gpuprice/_pde/lcp/problem.py states it.

// Stands in for an Array whose nodes are all alike.
template <class Lane>
struct Constant {
  Lane value;

  KERNEL_FN Lane operator[](int) const { return value; }
};

// Its nodes are those from `first` to `last`. `values` hold the guess, and then the solution.
template <class Weights, class Array>
struct Lcp {
  int first, last;
  Weights down, up;
  Array rhs, obstacle, values;
};
