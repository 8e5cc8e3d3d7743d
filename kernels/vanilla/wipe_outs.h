// The kinks where a cash dividend takes the whole spot. The twin of gpuprice/_pricing/vanilla/wipe_outs.py.

constexpr double NEARLY_WIPED_OUT = 0.3, LEAST_WIPE_OUT = 1e-4, LEAST_WIPING_SHARE = 0.2, USUAL_CELL = 0.1;

KERNEL_FN double wiping_share(int periods) {
  return minimum(maximum(double(LONG_LIFE_PERIODS) / periods, LEAST_WIPING_SHARE), 1.0);
}

KERNEL_FN void trace_wipe_outs(const Contract& own, const Periods& periods) {
  const double share = wiping_share(periods.count);
  double hurdle = own.strike, older = 0.0, spot = 0.0, age = 0.0, to_hurdle = 0.0, lift = 0.0;
  for (int p = 0; p < periods.count; ++p) {
    Period& period = periods[p];
    const double cash = period.event.cash, variance = period.market.variance;
    double size = share * wipe_out_size(own, period);
    if (own.is_call && size > LEAST_WIPE_OUT) {
      const double climb = maximum(logarithm(hurdle / (NEARLY_WIPED_OUT * cash)) - lift, 0.0);
      size *= exponential(-WIPE_OUT_TAIL * climb * climb / (to_hurdle + NEGLIGIBLE));
    }
    size = size > LEAST_WIPE_OUT ? size : 0.0;
    if (older > 0.0 && cash > 0.0) {
      const double steeper = 1.0 + cash / spot;
      older *= steeper, spot += cash, age /= steeper * steeper;
    }
    period.wipe_out = size, period.older_wipe_out = older, period.older_age = age;

    const double blur = variance + squared(USUAL_CELL * period.deviation);
    if (size * squared(age + blur) > older * squared(blur)) older = size, spot = cash, age = 0.0;
    if (cash > 0.0) hurdle = minimum(cash, own.strike), to_hurdle = lift = 0.0;
    age += variance, to_hurdle += variance;
    lift += 0.5 * variance + maximum(-period.market.carry(), 0.0);
  }
}
