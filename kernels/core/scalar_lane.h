// A lane of one double: a CUDA thread's, and on a CPU what all the lines of a grid share.

KERNEL_FN double select(bool test, double yes, double no) { return test ? yes : no; }
KERNEL_FN double maximum(double a, double b) { return a > b ? a : b; }
KERNEL_FN double minimum(double a, double b) { return a < b ? a : b; }
KERNEL_FN double square_root(double a) { return sqrt(a); }
KERNEL_FN double round_down(double a) { return floor(a); }
KERNEL_FN double binary_fraction(double a) {
  int exponent;
  return frexp(a, &exponent);
}
KERNEL_FN double binary_exponent(double a) {
  int exponent;
  frexp(a, &exponent);
  return exponent;
}
KERNEL_FN bool any_differ(double a, double b) { return a != b; }
