// exp and log from + - * / alone. The twin of gpuprice/_pde/elementary.py, operation for operation.

template <class Lane>
KERNEL_FN Lane exponential(Lane x) {
  constexpr int DOUBLINGS = 12, TERMS = 8;
  const Lane small = maximum(x, 0.0 - x) * (1.0 / (1 << DOUBLINGS));
  Lane excess = small * (1.0 / TERMS);
  for (int term = TERMS - 1; term > 0; --term) excess = (1.0 + excess) * (small * (1.0 / term));
  for (int i = 0; i < DOUBLINGS; ++i) excess = excess * (2.0 + excess);
  return select(x < 0.0, 1.0 / (1.0 + excess), 1.0 + excess);
}

// Up to this, a logarithm takes no more than 4 halvings at a time.
constexpr double SHORT_LOGARITHM = 180.0;

// For 1 <= x < 2^127.
template <class Lane>
KERNEL_FN Lane logarithm(Lane x, int most_halvings = 64) {
  constexpr double LOG_2 = 0.6931471805599453, ROOT_HALF = 0.7071067811865476;
  constexpr int ODD_TERMS = 9;
  Lane halvings(0.0);
  for (int count = 64; count > 0; count /= 2) {
    if (count > 4 && count > most_halvings) continue;
    const double power = 2.0 * double(1ull << (count - 1));
    const auto is_small = x < ROOT_HALF * power;
    halvings = select(is_small, halvings, halvings + double(count));
    x = select(is_small, x, x * (1.0 / power));
  }
  const Lane odd = (x - 1.0) / (x + 1.0), square = odd * odd;
  Lane series = square * (2.0 / (2 * ODD_TERMS - 1));
  for (int term = ODD_TERMS - 2; term > 0; --term) series = square * (2.0 / (2 * term + 1) + series);
  return halvings * LOG_2 + odd * (2.0 + series);
}
