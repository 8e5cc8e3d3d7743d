// A lane of one double: a CUDA thread's, and on a CPU what all the lines of a grid share.

KERNEL_FN double select(bool test, double yes, double no) { return test ? yes : no; }
KERNEL_FN double maximum(double a, double b) { return a > b ? a : b; }
KERNEL_FN double minimum(double a, double b) { return a < b ? a : b; }
KERNEL_FN double square_root(double a) { return sqrt(a); }
KERNEL_FN double round_down(double a) { return floor(a); }

union DoubleBits {
  double value;
  unsigned long long bits;
};
KERNEL_FN double from_bits(unsigned long long bits) {
  DoubleBits both;
  both.bits = bits;
  return both.value;
}
KERNEL_FN double no_result() { return from_bits(0x7ff8ull << 48); }
// The two results of frexp, for a positive, normal number.
KERNEL_FN double binary_fraction(double a) {
  return from_bits((DoubleBits{a}.bits & ((1ull << 52) - 1)) | 1022ull << 52);
}
KERNEL_FN double binary_exponent(double a) { return double(int(DoubleBits{a}.bits >> 52) - 1022); }
// For a whole number, which the sum leaves in the last bits.
KERNEL_FN double power_of_two(double a) {
  return from_bits(DoubleBits{a + (4503599627370496.0 + 1023)}.bits << 52);
}
KERNEL_FN bool any_differ(double a, double b) { return a != b; }
KERNEL_FN bool holds_throughout(bool test) { return test; }
KERNEL_FN double element(double lane, int) { return lane; }
KERNEL_FN void set_element(double& lane, int, double value) { lane = value; }
