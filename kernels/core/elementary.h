// exp and log from exact or correctly rounded operations. The twin of gpuprice/_pde/core/elementary.py,
// operation for operation.

template <class Lane>
KERNEL_FN Lane exponential(Lane x) {
  constexpr double LARGEST = 700.0, PER_LOG_2 = 1.4426950408889634, ROUNDER = 6755399441055744.0;
  constexpr double LOG_2_HEAD = 0.693145751953125, LOG_2_TAIL = 1.4286068203094173e-06;
  x = minimum(maximum(x, Lane(-LARGEST)), Lane(LARGEST));
  const Lane doublings = (x * PER_LOG_2 + ROUNDER) - ROUNDER;
  const Lane rest = (x - doublings * LOG_2_HEAD) - doublings * LOG_2_TAIL;
  const Lane square = rest * rest, fourth = square * square;
  const Lane low = (1.0 / 2 + rest * (1.0 / 6)) + square * (1.0 / 24 + rest * (1.0 / 120));
  const Lane middle = (1.0 / 720 + rest * (1.0 / 5040)) + square * (1.0 / 40320 + rest * (1.0 / 362880));
  const Lane high = (1.0 / 3628800 + rest * (1.0 / 39916800)) + square * (1.0 / 479001600);
  return (1.0 + (rest + square * (low + fourth * (middle + fourth * high)))) * power_of_two(doublings);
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

template <class Lane>
KERNEL_FN Lane logarithm(Lane x) {
  return logarithm(reduce(x));
}

template <class Lane>
KERNEL_FN Lane magnitude(Lane x) {
  return maximum(x, 0.0 - x);
}
