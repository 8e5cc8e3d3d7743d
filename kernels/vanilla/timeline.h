// Cuts a contract's life into pieces with a constant market. The twin of
// gpuprice/_pricing/vanilla/timeline.py.

constexpr double SAME_TIME = 1e-9, LEAST_VARIANCE = 1e-22, THINNEST_GAP = 1e-6;

KERNEL_FN Contract read_contract(const Order& order, long long row) {
  const auto f = [&](int field) { return order.terms[field * order.count + row]; };
  const auto list = [&](int number) {
    const int field = PLAIN_FIELDS + 2 * number;
    return field < order.fields ? List{order.entries + (long long)(f(field)), int(f(field + 1))} : List{};
  };
  return {f(0) != 0.0, f(1) != 0.0, f(2),    f(3),    f(4),    f(5),    f(6),
          f(7),        f(8),        list(0), list(1), list(2), list(3), list(4)};
}

// No contract has more pieces, or more periods.
KERNEL_FN int most_pieces(const Contract& own) {
  return 2 * (own.vols.length + own.rates.length + own.yields.length + own.dividends.length +
              own.exercise_times.length + 1);
}

struct Market {
  double duration, variance, variance_slope, interest, payout;

  KERNEL_FN Market times(double share) const {
    return {duration * share, variance * share, variance_slope * share, interest * share, payout * share};
  }
  KERNEL_FN Market plus(const Market& other) const {
    return {duration + other.duration, variance + other.variance, variance_slope + other.variance_slope,
            interest + other.interest, payout + other.payout};
  }
  KERNEL_FN double carry() const { return interest - payout; }
  KERNEL_FN double gain() const { return maximum(interest, interest - payout); }
};

struct Event {
  double retained, cash;
  bool may_exercise;

  KERNEL_FN bool has_dividend() const { return retained < 1.0 || cash > 0.0; }
};

struct Piece {
  Market market;
  Event event;
  bool in_gap, waits_longer;
  double wipe_out_chance, exercise_chance, earned_share;
};

// Walks back along a list. `after` of its entries are still to come.
struct Cursor {
  List list;
  int after;

  KERNEL_FN explicit Cursor(List own) : list(own), after(own.length) {}

  // Passes the entries from `time` on, and gives the time of the next.
  KERNEL_FN double pass(double time) {
    while (after > 0 && list.entries[after - 1].time >= time) --after;
    return after > 0 ? list.entries[after - 1].time : 0.0;
  }

  KERNEL_FN double forward(double flat, bool squares) const {
    if (!list.length) return squares ? flat * flat : flat;
    const Entry& early = list.entries[after > 0 ? after - 1 : 0];
    const Entry& late = list.entries[after < list.length ? after : after - 1];
    const double first = squares ? early.value * early.value : early.value;
    const double second = squares ? late.value * late.value : late.value;
    return early.time < late.time ? second + (second - first) * early.time / (late.time - early.time)
                                  : second;
  }
};

struct Range {
  double least, most;
};

KERNEL_FN Range forward_range(double flat, List curve) {
  Cursor cursor(curve);
  const double last = cursor.forward(flat, false);
  Range range{last, last};
  while (cursor.after) {
    --cursor.after;
    const double forward = cursor.forward(flat, false);
    range = {minimum(range.least, forward), maximum(range.most, forward)};
  }
  return range;
}

// The zero rate times the `time`.
KERNEL_FN double accrued(double flat, List curve, double time) {
  Cursor cursor(curve);
  const double point = cursor.pass(time);
  return (cursor.after ? curve.entries[cursor.after - 1].value * point : 0.0) +
         cursor.forward(flat, false) * (time - point);
}

// Fills `pieces`, from expiry back to today, and returns their number.
PLANNER_FN int cut_into_pieces(const Contract& own, Piece* pieces) {
  Cursor vols(own.vols), rates(own.rates), yields(own.yields), dividends(own.dividends),
      dates(own.exercise_times);
  int count = 0;
  bool carries_credit = false;
  double credit = 0.0, next_credit = 0.0;
  for (double end = own.maturity, start; end > 0.0; end = start) {
    const int unpaid = dividends.after, unused = dates.after;
    start = maximum(maximum(dividends.pass(end), dates.pass(end)), 0.0);
    Event event{1.0, 0.0, count == 0};
    for (const Entry* paid = own.dividends.entries + dividends.after; paid < own.dividends.entries + unpaid;
         ++paid)
      if (paid->time == end) event.retained -= paid->share, event.cash += paid->value;
    event.may_exercise |= dates.after < unused;
    const double near = end - SAME_TIME;
    const double point = maximum(maximum(vols.pass(near), rates.pass(near)), yields.pass(near));
    if (point > start + SAME_TIME) start = point;

    const double years = end - start, rate = rates.forward(own.rate, false) * years;
    const double payout = yields.forward(own.dividend_yield, false) * years;
    const Market market{years, maximum(vols.forward(own.vol, true) * years, LEAST_VARIANCE),
                        2.0 * vols.forward(own.vol, false) * years, own.is_call ? payout : rate,
                        own.is_call ? rate : payout};

    if (own.is_call && event.has_dividend()) credit = 0.0;
    if (event.cash > 0.0) carries_credit = credit > 0.0;
    if (!own.is_call && event.cash > 0.0) credit = logarithm(exponential(credit) + event.cash / own.strike);
    if (!own.is_call && event.cash > 0.0) next_credit = event.cash / (own.strike + event.cash);
    const double gain = market.gain();
    const bool waits_longer = carries_credit && next_credit < gain;
    if (own.is_american && credit > THINNEST_GAP * gain && credit < (1.0 - THINNEST_GAP) * gain) {
      const double share = credit / gain;
      pieces[count++] = {market.times(share), event, true, waits_longer};
      pieces[count++] = {market.times(1.0 - share), {1.0, 0.0, false}, false};
    } else {
      pieces[count++] = {market, event, gain <= 0.0 || credit > THINNEST_GAP * gain, waits_longer};
    }
    credit = maximum(credit - gain, 0.0), next_credit -= gain;
  }
  return count;
}

// A contract as a put on x with a strike of 1, and its pieces' totals.
struct Timeline {
  const Piece* pieces;
  int count;
  Market whole;
  double unit, x, moneyness, target, below, above, lowest, least_x, least_spot;
  double cash, shrink, inflation, yields, least_carry, most_carry, gain, onset;
  bool has_dividends, has_dates, may_exercise_today, has_negative_yield;
};

KERNEL_FN double onset_of(const Market& market) {
  const bool is_below_strike = market.interest > 0.0 && market.payout > market.interest;
  return is_below_strike ? market.interest / market.payout : 1.0;
}

PLANNER_FN Timeline timeline_of(const Contract& own, double tol, Piece* pieces, double below = 0.0,
                                double above = 0.0) {
  Timeline line{};
  line.pieces = pieces;
  line.count = cut_into_pieces(own, pieces);
  line.unit = own.is_call ? own.spot : own.strike;
  line.x = (own.is_call ? own.strike : own.spot) / line.unit;
  line.moneyness = logarithm(line.x);
  line.below = below, line.above = above, line.lowest = line.moneyness - below;
  const double fall = own.is_call ? above : below;
  line.least_x = below > 0.0 ? line.x * exponential(-below) : line.x;
  line.least_spot = fall > 0.0 ? own.spot * exponential(-fall) : own.spot;
  line.target = tol * maximum(line.least_x, 1.0);
  double negative_interest = 0.0;
  for (int i = 0; i < line.count; ++i) {
    const Market& market = pieces[i].market;
    const Event& event = pieces[i].event;
    line.whole = line.whole.plus(market);
    line.cash += event.cash / own.strike;
    if (event.retained < 1.0) line.shrink -= logarithm(maximum(event.retained, NEGLIGIBLE));
    negative_interest += maximum(-market.interest, 0.0);
    line.yields += magnitude(market.payout);
    line.least_carry = minimum(line.least_carry + market.carry(), 0.0);
    line.most_carry = maximum(line.most_carry + market.carry(), 0.0);
    if (own.is_american && market.gain() > 0.0) {
      line.gain += market.gain();
      line.onset = maximum(line.onset, onset_of(market));
    }
    line.has_dividends |= event.has_dividend();
    line.has_dates |= i > 0 && event.may_exercise;
    line.has_negative_yield |= (own.is_call ? market.interest : market.payout) < 0.0;
  }
  line.inflation = negative_interest > 0.0 ? exponential(negative_interest) : 1.0;
  line.may_exercise_today = own.is_american;
  for (int i = 0; i < own.exercise_times.length; ++i)
    line.may_exercise_today |= own.exercise_times.entries[i].time == 0.0;
  return line;
}
