// One European Asian on an arithmetic average, from its terms to its price. The twin of
// gpuprice/_pricing/asian/european.py, operation for operation; the method is described there.
//
// One thread has the whole contract. Its Executor, as in core/executor.h, only puts nodes side by side.

namespace european_asian {

constexpr int OPENING = 22, RESULT_FIELDS = 7, FIRST_LEVEL = 12, LAST_LEVEL = 384, MOST_NODES = 2048,
              FEWEST_STRETCHES = 48, MOST_STRETCHES = 384;
constexpr double EXACT = -1.0, FEW_FIXINGS = 1.5, SAME_TIME = 1e-9, GAUSS_EXCESS = 0.022329099369260225;
constexpr double QUADRATURE_SHARE = 1e-3, FINEST = 1e-15, COARSEST = 1e-8, AIMS = 4.0, AIMS_A_STEP = 0.6;
constexpr double STRIP = 1.5, PI = 3.141592653589793, ROOT_TWO_PI = 2.5066282746310002, WIDEST_CELL = 4.0;
constexpr double SHORT_WAIT = 1.0 / 32, NO_VARIANCE = 1e-18, LEAST_DEVIATION = 1e-5, MOST_VARIANCE = 200.0,
                 FARTHEST = 1e12;
constexpr double OF_CHANGE = 1.0, OF_STEP = 0.06, OF_SKEW = 0.16, OF_TEETH = 0.05, TEETH_SHARE = 0.1,
                 OF_TARGET = 0.2, OF_REGULAR_CHANGE = 0.2, MOST_REGULAR = 4.0;

struct Place {
  double start, count;
};

struct Terms {
  double is_call, is_floating, spot, todays_fixing, strike, life, vol, rate, dividend_yield, vol_shift,
      rate_shift, known, coming, start, even, interval, tol, level;
  Place vols, rates, yields, shares, fixings;
};

// What is left of a list of times and values.
struct Points {
  const double *next, *end;

  KERNEL_FN Points(const double* entries, const Place& place)
      : next(entries + (long long)place.start), end(next + 2 * int(place.count)) {}
  KERNEL_FN bool has_more() const { return next < end; }
};

struct Curve {
  Points points;
  double last, shift;
  bool is_vol;
  double start, base, slope, end = 0.0, accrued = 0.0;

  KERNEL_FN Curve(Points own, double flat, double by, bool of_vols)
      : points(own), last(own.has_more() ? own.end[-1] : flat), shift(by), is_vol(of_vols) {
    advance();
  }
  KERNEL_FN double level(double value) const { return (value + shift) * (is_vol ? value + shift : 1.0); }
  KERNEL_FN void advance() {
    start = end, base = accrued;
    while (points.has_more() && points.next[0] <= start) points.next += 2;
    if (points.has_more()) {
      end = points.next[0], accrued = level(points.next[1]) * end;
      slope = (accrued - base) / (end - start);
    } else {
      end = FARTHEST, slope = level(last);
    }
  }
  KERNEL_FN double at(double time) {
    while (time >= end) advance();
    return base + slope * (time - start);
  }
};

struct Market {
  Curve vols, rates, yields;
  Points shares;
  double retained = 1.0;

  KERNEL_FN Market(const Terms& own, const double* entries)
      : vols({entries, own.vols}, own.vol, own.vol_shift, true),
        rates({entries, own.rates}, own.rate, own.rate_shift, false),
        yields({entries, own.yields}, own.dividend_yield, 0.0, false),
        shares(entries, own.shares) {
    while (shares.has_more() && !(shares.next[0] > 0.0)) shares.next += 2;
    while (shares.has_more() && shares.end[-2] > own.life) shares.end -= 2;
  }
  KERNEL_FN double growth(double time) {
    for (; shares.has_more() && shares.next[0] <= time + 2.0 * SAME_TIME; shares.next += 2)
      retained *= 1.0 - shares.next[1];
    return retained * exponential(rates.at(time) - yields.at(time));
  }
  KERNEL_FN double next_change() const {
    const double of_curves = minimum(minimum(vols.end, rates.end), yields.end);
    return minimum(of_curves, shares.has_more() ? shares.next[0] : FARTHEST);
  }
};

// With no `excesses`, they are all 0.
struct Sum {
  double *variances, *amounts, *excesses;
  int count;

  KERNEL_FN void add(double variance, double amount) {
    variances[count] = variance, amounts[count++] = amount;
  }
};

LARGE_FN void fill_sum(const Terms& own, Market& market, Points listed, Sum& parts) {
  const int count = int(own.even) + int(own.fixings.count);
  const double each = own.coming / double(count);
  ROLLED
  for (int place = 0; place < count; ++place) {
    double time = listed.has_more() ? minimum(listed.next[2 * place], own.life)
                                    : own.life - double(count - 1 - place) * own.interval;
    time = time < SAME_TIME ? 0.0 : time;
    const double amount = each * (time != 0.0 ? market.growth(time) : own.todays_fixing / own.spot);
    parts.excesses[parts.count] = 0.0;
    parts.add(market.vols.at(time), amount);
  }
  const double begin = maximum(own.start, 0.0);
  const double whole = Curve(market.vols).at(own.life);
  const double teeth = OF_TEETH * 3.0 * GAUSS_EXCESS * whole * square_root(whole);
  int stretches = FEWEST_STRETCHES;
  while (stretches < MOST_STRETCHES && teeth > TEETH_SHARE * own.tol * (stretches * stretches))
    stretches *= 2;
  double time = begin;
  for (int stretch = 1; !count && stretch <= stretches;) {
    market.growth(time);
    const double before = market.vols.at(time), end = begin + (own.life - begin) * stretch / stretches;
    const double stop = minimum(market.next_change(), end);
    ROLLED
    for (int point = 0; point < 2; ++point) {
      const double within = time + (point ? 0.7886751345948129 : 0.21132486540518713) * (stop - time);
      const double amount = 0.5 * own.coming * (stop - time) / (own.life - begin) * market.growth(within);
      parts.add(market.vols.at(within), amount);
    }
    const double both = parts.amounts[parts.count - 2] + parts.amounts[parts.count - 1];
    parts.excesses[parts.count - 2] = GAUSS_EXCESS * both * both * (market.vols.at(stop) - before);
    parts.excesses[parts.count - 1] = 0.0;
    time = stop, stretch += stop == end;
  }
}

// For a floating strike. There is room for the past before the first part.
KERNEL_FN void turn_back(Sum& parts, double past, double variance, double growth) {
  if (past != 0.0) *--parts.variances = 0.0, *--parts.amounts = past, *--parts.excesses = 0.0, ++parts.count;
  const auto reverse = [](double* values, int count, const auto& changed) {
    ROLLED
    for (int i = 0, j = count - 1; i <= j; ++i, --j) {
      const double first = changed(values[i]), last = changed(values[j]);
      values[i] = last, values[j] = first;
    }
  };
  reverse(parts.variances, parts.count, [&](double each) { return variance - each; });
  reverse(parts.amounts, parts.count, [&](double each) { return each / growth; });
  reverse(parts.excesses, parts.count - 1, [&](double each) { return each / (growth * growth); });
}

struct Cumulants {
  double second, third;
};

KERNEL_FN Cumulants cumulants(const Sum& parts, double mean) {
  double second = 0.0, third = 0.0, area = 0.0, last = 0.0;
  ROLLED
  for (int i = 0; i < parts.count; ++i) {
    const double step = mean * (parts.variances[i] - last), excess = parts.excesses ? parts.excesses[i] : 0.0;
    second += mean * step - excess;
    third += 6.0 * (mean * step * (area + 0.5 * step) - excess * (area + step));
    area += step, last = parts.variances[i], mean -= parts.amounts[i];
  }
  return {second, third};
}

LARGE_FN void fill_fewer(const Sum& parts, double mean, double second, int steps, Sum& fewer) {
  const double last = parts.variances[parts.count - 1];
  const double first = parts.variances[0] > SHORT_WAIT * last ? parts.variances[0] : 0.0;
  double width = (last - first) / steps, squares = 0.0, reached = first, height = mean, before = mean;
  for (int step = 1, place = 0; step <= steps; ++step) {
    const double end = first + step * width;
    double area = 0.0;
    for (; place < parts.count && parts.variances[place] < end; ++place) {
      area += height * (parts.variances[place] - reached);
      reached = parts.variances[place], height -= parts.amounts[place];
    }
    const double level = maximum((area + height * (end - reached)) / width, 0.0);
    fewer.amounts[step - 1] = maximum(before - level, 0.0);
    squares += level * level, before = level, reached = end;
  }
  if (squares > 0.0) width = (second - mean * mean * first) / squares;
  for (int step = 0; step <= steps; ++step) fewer.variances[step] = first + step * width;
  fewer.amounts[steps] = before, fewer.count = steps + 1;
}

// `merged` may be `parts` itself.
KERNEL_FN void merge(const Sum parts, Sum& merged) {
  merged.count = 0;
  ROLLED
  for (int i = 0; i < parts.count; ++i)
    if (merged.count && parts.variances[i] - merged.variances[merged.count - 1] <= NO_VARIANCE)
      merged.amounts[merged.count - 1] += parts.amounts[i];
    else if (parts.amounts[i] > 1.0 / FARTHEST / FARTHEST)
      merged.add(parts.variances[i], parts.amounts[i]);
}

template <class Lane>
KERNEL_FN Lane normal(const double* series, Lane z) {
  constexpr double TAIL_CENTRE = 5.0, FARTHEST_TAIL = 37.0;
  const Lane size = magnitude(z), inverse = 1.0 / (size + TAIL_CENTRE);
  const Lane t = (size - TAIL_CENTRE) * inverse, square = t * t;
  Lane odd(0.0), even(0.0);
  ROLLED
  for (int i = 0; i < OPENING; i += 2) odd = odd * square + series[i], even = even * square + series[i + 1];
  const Lane tail =
      (even + t * odd) * inverse * select(size < FARTHEST_TAIL, exponential(-0.5 * z * z), Lane(0.0));
  return select(z < 0.0, tail, 1.0 - tail);
}

template <class Executor>
struct Quadrature {
  using Lane = typename Executor::Lane;
  static constexpr int ROOM = MOST_NODES + PADDING;

  const Executor executor;
  const double* series;
  double* workspace;
  double precision, reach, resolution;

  KERNEL_FN double* array(int index) const { return workspace + index * ROOM; }

  // From the `count` chances in `masses`, at the `logs`, to those of `nodes` nodes in `spread_out`.
  LARGE_FN void spread(const double* masses, int count, double shift, double spacing, double deviation,
                       double* spread_out, int nodes) const {
    double *const logs = array(0), *const peaks = array(3), *const rises = array(4), *const falls = array(5),
                  *const bells = array(6);
    const double ratio = spacing / deviation;
    const int taps = int(round_down(reach / ratio + 0.5));
    executor.each_line(count, [&](int first, Lane) {
      const Lane centres = (executor.load(logs + first) - shift) / spacing + 1.0;
      const Lane nearest = round_down(centres + 0.5), offsets = (centres - nearest) * ratio;
      const Lane rise = exponential(offsets * ratio);
      executor.store(peaks + first, executor.load(masses + first) * (ratio / ROOT_TWO_PI) *
                                        exponential(-0.5 * offsets * offsets));
      executor.store(rises + first, rise), executor.store(falls + first, 1.0 / rise);
      executor.store(logs + first, nearest);
    });
    executor.each_line(taps + 1, [&](int first, Lane tap) {
      executor.store(bells + first, exponential(-0.5 * ratio * ratio * (tap * tap)));
    });
    for (int node = 0; node < nodes + PADDING; ++node) spread_out[node] = 0.0;
    for (int i = 0; i < count; ++i) {
      double* const centre = spread_out + int(logs[i]);
      const double rise = rises[i], fall = falls[i];
      double up = peaks[i], down = up;
      centre[0] += up * bells[0];
      ROLLED
      for (int tap = 1; tap <= taps; ++tap)
        centre[tap] += (up *= rise) * bells[tap], centre[-tap] += (down *= fall) * bells[tap];
    }
  }

  // It merges the `parts` into `room`.
  LARGE_FN double option(const Sum& parts, Sum room, double strike, double sign) const {
    merge(parts, room);
    if (room.variances[0] <= NO_VARIANCE) strike -= *room.amounts++, ++room.variances, --room.count;
    const double *const variances = room.variances, *const amounts = room.amounts;
    double *const logs = array(0), *masses = array(1), smoothness = 0.0;
    for (int i = 0; i < PADDING; ++i) logs[i] = masses[i] = 0.0;
    logs[0] = logarithm(amounts[room.count - 1]), masses[0] = 1.0;
    int count = 1;
    for (int place = room.count - 1, turn = 0; place > 0; --place, turn = !turn) {
      const double variance = variances[place] - variances[place - 1], amount = amounts[place - 1];
      const double deviation = square_root(variance);
      const double following = variances[place - 1] - (place > 1 ? variances[place - 2] : 0.0);
      const double bottom = logs[0] - 0.5 * variance - reach * deviation;
      const double top = logs[count - 1] - 0.5 * variance + reach * deviation;
      smoothness += variance;
      const double steepest = 1.0 / (1.0 + amount * exponential(-top));
      const double spacing =
          minimum(resolution / square_root(1.0 / smoothness + steepest * steepest / following + STRIP),
                  WIDEST_CELL * deviation);
      if (!((top - bottom) / spacing < MOST_NODES - 4)) return no_result();
      double* const spread_out = array(2 - turn);
      int first = 0, last = int((top - bottom) / spacing) + 3;
      spread(masses, count, 0.5 * variance + bottom, spacing, deviation, spread_out, last + 1);
      while (first < last && !(spread_out[first] > 0.1 * precision)) ++first;
      while (first < last && !(spread_out[last] > 0.1 * precision)) --last;
      masses = spread_out + first, count = last + 1 - first;
      executor.each_line(count, [&](int at, Lane node) {
        executor.store(logs + at, logarithm(amount + exponential((bottom - spacing) +
                                                                 (node + double(first)) * spacing)));
      });
      const double least = exponential((bottom - spacing) + first * spacing),
                   flattest = least / (amount + least);
      smoothness *= flattest * flattest;
    }
    const double deviation = square_root(variances[0]), log_strike = logarithm(strike);
    executor.each_line(count, [&](int at, Lane) {
      const Lane own = executor.load(logs + at),
                 upper = sign * ((own - log_strike) / deviation + 0.5 * deviation);
      const Lane black =
          exponential(own) * normal(series, upper) - strike * normal(series, upper - sign * deviation);
      executor.store(logs + at, executor.load(masses + at) * black);
    });
    double value = 0.0;
    for (int i = 0; i < count; ++i) value += logs[i];
    return sign * value;
  }
};

KERNEL_FN double extrapolated(double coarse, double fine) { return fine + (fine - coarse) / 3.0; }

template <class Executor>
KERNEL_FN void solve(const Executor& executor, const double* problem, const double* entries, double* results,
                     double* workspace) {
  const Terms& own = *reinterpret_cast<const Terms*>(problem);
  for (int field = 0; field < RESULT_FIELDS; ++field) results[field] = no_result();
  const double lengths =
      own.vols.count + own.rates.count + own.yields.count + own.shares.count + own.fixings.count;
  const int room = 2 * (MOST_STRETCHES + int(lengths)) + int(own.even) + LAST_LEVEL + PADDING;
  Sum parts{workspace + 1, workspace + room + 1, workspace + 2 * room + 1, 0};
  Sum fewer{workspace + 3 * room, workspace + 4 * room, nullptr, 0};
  Market market(own, entries);
  const double rate = market.rates.slope, payout = market.yields.slope, todays_variance = market.vols.slope;
  fill_sum(own, market, {entries, own.fixings}, parts);
  const double growth = market.growth(own.life), variance = market.vols.at(own.life);
  double unit = own.spot * exponential(-market.rates.at(own.life)),
         strike = (own.strike - own.known) / own.spot;
  double sign = own.is_call != 0.0 ? 1.0 : -1.0, mean = 0.0, certain = 0.0;
  if (!(growth > 1.0 / FARTHEST && variance < MOST_VARIANCE)) return;
  if (own.is_floating != 0.0) {
    turn_back(parts, own.known / own.spot, variance, growth);
    unit *= growth, strike = 1.0, sign = -sign;
  }
  bool is_discrete = own.even + own.fixings.count > 0.0;
  double teeth = 0.0, last = parts.variances[0];
  ROLLED
  for (int i = 0; i < parts.count; ++i) {
    const double each = parts.variances[i], amount = parts.amounts[i];
    mean += amount, certain += each <= NO_VARIANCE ? amount : 0.0;
    teeth += is_discrete ? amount * amount * (each - last) * (1.0 / 12) : parts.excesses[i], last = each;
  }
  const auto [second, third] = cumulants(parts, mean);
  const double least = LEAST_DEVIATION * mean, ratio = (strike - certain) / mean;
  if (!(second > least * least && 1.0 / FARTHEST < ratio && ratio < FARTHEST)) return;

  const double side = strike > mean && variance < 1.0 ? 1.0 : -1.0;
  const double precision = minimum(maximum(QUADRATURE_SHARE * own.tol, FINEST), COARSEST);
  const double target = own.tol * maximum(own.spot, own.strike) / unit;
  const double aim = precision * maximum(strike, mean) * (1.0 + 2.0 * variance);
  const bool is_regular =
      lengths == 0.0 && !is_discrete && !(0.0 < own.start && own.start <= 2.0 * SHORT_WAIT * own.life);
  const double exponent = logarithm(2.0 / precision);
  const Quadrature<Executor> quadrature{executor,
                                        entries,
                                        workspace + 5 * room,
                                        precision,
                                        square_root(2.0 * exponent),
                                        PI * square_root(2.0 / exponent)};
  const double spanned = last - parts.variances[0];
  const double of_teeth = OF_TEETH * teeth / second * (spanned * square_root(spanned)) * mean;
  double level = own.level, value = no_result(), error = 0.0, values[3] = {}, skews[2] = {};
  const auto on_level = [&, second = second, third = third](int steps) {
    fill_fewer(parts, mean, second, steps, fewer);
    skews[0] = skews[1], skews[1] = cumulants(fewer, mean).third - third;
    values[0] = values[1], values[1] = values[2], values[2] = quadrature.option(fewer, fewer, strike, side);
  };
  if (level == EXACT) {
    value = quadrature.option(parts, fewer, strike, side);
  } else if (level != 0.0) {
    ROLLED
    for (int steps = int(level) / 2; steps <= int(level); steps *= 2) on_level(steps);
    value = extrapolated(values[1], values[2]);
  } else {
    for (int steps = FIRST_LEVEL, next = steps / 4; steps <= LAST_LEVEL; steps *= 2) {
      if (is_discrete && (parts.count <= FEW_FIXINGS * steps || of_teeth > 0.5 * target)) {
        level = EXACT, value = quadrature.option(parts, fewer, strike, side);
        error = (AIMS + AIMS_A_STEP * parts.count) * aim, is_discrete = false;
        if (value == value) break;
      }
      for (; next <= steps; next *= 2) on_level(next);
      level = steps, value = extrapolated(values[1], values[2]);
      const double change = magnitude(value - extrapolated(values[0], values[1]));
      error = is_regular && spanned <= MOST_REGULAR
                  ? OF_REGULAR_CHANGE * (1.0 + 0.25 * spanned) * change
                  : OF_TARGET * target + OF_CHANGE * change + OF_STEP * magnitude(value - values[2]);
      error += (AIMS + AIMS_A_STEP * steps) * aim + of_teeth +
               OF_SKEW * magnitude(extrapolated(skews[0], skews[1])) / second;
      if (error <= target) break;
    }
  }
  if (!(value == value && error <= target)) return;
  const double price =
      maximum(value + (sign - side) * 0.5 * (mean - strike), maximum(sign * (mean - strike), 0.0));
  results[0] = unit * price, results[1] = unit * error, results[2] = level;
  results[3] = square_root(second) / mean, results[4] = rate, results[5] = payout,
  results[6] = todays_variance;
}

}  // namespace european_asian
