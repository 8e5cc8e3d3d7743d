// The kinks where a cash dividend takes the whole spot. The twin of gpuprice/_pricing/vanilla/wipe_outs.py.

constexpr double NEARLY_WIPED_OUT = 0.3, LEAST_WIPE_OUT = 1e-4, LEAST_WIPING_SHARE = 0.2, USUAL_CELL = 0.1;

struct WipeOut {
  double size, spot, age;

  KERNEL_FN WipeOut before(double cash) const {
    if (!(size > 0.0 && cash > 0.0)) return *this;
    const double steeper = 1.0 + cash / spot;
    return {size * steeper, spot + cash, age / (steeper * steeper)};
  }
};

struct WipeOuts {
  const Contract& own;
  const double share;
  WipeOut fresh{}, older{};
  double hurdle, to_hurdle = 0.0, lift = 0.0;

  KERNEL_FN WipeOuts(const Contract& contract, int periods)
      : own(contract),
        share(minimum(maximum(double(LONG_LIFE_PERIODS) / periods, LEAST_WIPING_SHARE), 1.0)),
        hurdle(own.strike) {}

  KERNEL_FN void enter(const Period& period) {
    const double cash = period.event.cash;
    double size = share * wipe_out_size(own, period);
    if (own.is_call && size > LEAST_WIPE_OUT) {
      const double climb = maximum(logarithm(hurdle / (NEARLY_WIPED_OUT * cash)) - lift, 0.0);
      size *= exponential(-WIPE_OUT_TAIL * climb * climb / (to_hurdle + NEGLIGIBLE));
    }
    fresh = size > LEAST_WIPE_OUT ? WipeOut{size, cash, 0.0} : WipeOut{};
    older = older.before(cash);
  }

  KERNEL_FN void leave(const Period& period) {
    const double variance = period.market.variance, blur = variance + squared(USUAL_CELL * period.deviation);
    if (fresh.size * squared(older.age + blur) > older.size * squared(blur)) older = fresh;
    older.age += variance;
    if (period.event.cash > 0.0) hurdle = minimum(period.event.cash, own.strike), to_hurdle = lift = 0.0;
    to_hurdle += variance;
    lift += 0.5 * variance + maximum(-period.market.carry(), 0.0);
  }
};
