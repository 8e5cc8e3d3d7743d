// Black and Scholes's put, and bounds on an American. The twin of gpuprice/_pricing/vanilla/closed_forms.py.

constexpr double ROOT_TWO_PI = 2.5066282746310002, TAIL_CENTRE = 5.0;

KERNEL_FN double squared(double x) { return x * x; }

// The normal distribution, given exp(-z^2 / 2).
KERNEL_FN double normal(const Rules& rules, double z, double bell) {
  const double size = magnitude(z), inverse = 1.0 / (size + TAIL_CENTRE);
  const double t = (size - TAIL_CENTRE) * inverse, square = t * t;
  double odd = 0.0, even = 0.0;
  ROLLED
  for (int i = 0; i < TAIL_TERMS; i += 2)
    odd = odd * square + rules.tail[i], even = even * square + rules.tail[i + 1];
  const double tail = (even + t * odd) * inverse * bell;
  return z < 0.0 ? tail : 1.0 - tail;
}

KERNEL_FN double bell_of(double z) {
  constexpr double FARTHEST_TAIL = 37.0;
  return magnitude(z) < FARTHEST_TAIL ? exponential(-0.5 * z * z) : 0.0;
}

// The put is worth bond - share.
struct European {
  double bond, share, density, upper, deviation;
};

KERNEL_FN European european(const Rules& rules, double x, double moneyness, double deviation, double interest,
                            double payout) {
  const double upper = (moneyness + (interest - payout)) / deviation + 0.5 * deviation,
               lower = upper - deviation;
  const double discount = exponential(-interest), bell = bell_of(lower);
  return {discount * normal(rules, -lower, bell),
          x * exponential(-payout) * normal(rules, -upper, bell_of(upper)),
          discount * bell * (1.0 / ROOT_TWO_PI), upper, deviation};
}

constexpr double NO_BOUND = 1e6;

KERNEL_FN double perpetual_boundary(double variance, double interest, double payout) {
  if (!(interest > 0.0)) return -NO_BOUND;
  const double drift = interest - payout - 0.5 * variance;
  const double total = magnitude(drift) + square_root(drift * drift + 2.0 * variance * interest);
  return -logarithm(1.0 + (drift > 0.0 ? variance / total : total / (2.0 * interest + NEGLIGIBLE)));
}
