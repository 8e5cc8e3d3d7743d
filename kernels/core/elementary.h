// exp and log from exact or correctly rounded operations. The twin of gpuprice/_pde/core/elementary.py,
// operation for operation.

template <class Lane>
KERNEL_FN Lane exponential(Lane x) {
  constexpr int DOUBLINGS = 12, TERMS = 8;
  const Lane small = maximum(x, 0.0 - x) * (1.0 / (1 << DOUBLINGS));
  Lane excess = small * (1.0 / TERMS);
  for (int term = TERMS - 1; term > 0; --term) excess = (1.0 + excess) * (small * (1.0 / term));
  for (int i = 0; i < DOUBLINGS; ++i) excess = excess * (2.0 + excess);
  return select(x < 0.0, 1.0 / (1.0 + excess), 1.0 + excess);
}

// log(x) is halvings * log(2) + 2 atanh(odd).
template <class Lane>
struct Reduced {
  Lane halvings, odd;
};

// For a positive, normal x.
template <class Lane>
KERNEL_FN Reduced<Lane> reduce(Lane x) {
  constexpr double ROOT_HALF = 0.7071067811865476;
  const Lane fraction = binary_fraction(x), exponent = binary_exponent(x);
  const auto is_small = fraction < ROOT_HALF;
  x = select(is_small, fraction + fraction, fraction);
  return {select(is_small, exponent - 1.0, exponent), (x - 1.0) / (x + 1.0)};
}

template <class Lane>
KERNEL_FN Lane logarithm(const Reduced<Lane> x) {
  constexpr double LOG_2 = 0.6931471805599453;
  // Two short chains, of every other term, in place of one long one.
  const Lane square = x.odd * x.odd, fourth = square * square;
  const Lane first = 2.0 / 3 + fourth * (2.0 / 7 + fourth * (2.0 / 11 + fourth * (2.0 / 15)));
  const Lane second =
      2.0 + fourth * (2.0 / 5 + fourth * (2.0 / 9 + fourth * (2.0 / 13 + fourth * (2.0 / 17))));
  return x.halvings * LOG_2 + x.odd * (second + square * first);
}
