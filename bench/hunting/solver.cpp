// An independent price for the hunt. It shares nothing with the product: it solves for the price itself on
// one stretched mesh of spots, by central differences and Crank-Nicolson, and restarts at every point of a
// curve.
#include <algorithm>
#include <cmath>
#include <vector>

namespace {

using Vector = std::vector<double>;

// A stretch of time with a constant market, and what happens at its end. The rates are yearly.
struct Piece {
  double years, rate, yield, variance, cash, share, may_exercise, steps;
};

struct System {
  Vector lower, centre, upper, rhs, pivot, work;
  explicit System(int n) : lower(n), centre(n), upper(n), rhs(n), pivot(n), work(n) {}

  // Brennan and Schwartz's sweep, toward the high spots if `step` is 1. `held` nodes are set to `least`.
  void sweep(int step, const Vector& least, const std::vector<char>& held, bool projects, Vector& values) {
    const int n = values.size(), first = step > 0 ? 0 : n - 1, last = n - 1 - first;
    const Vector &back = step > 0 ? lower : upper, &ahead = step > 0 ? upper : lower;
    double gain = 0, carried = 0;
    for (int i = last; i != first - step; i -= step) {
      const double inverse = 1 / (centre[i] - ahead[i] * gain);
      pivot[i] = gain = held[i] ? 0 : back[i] * inverse;
      work[i] = carried = held[i] ? least[i] : (rhs[i] - ahead[i] * carried) * inverse;
    }
    for (int i = first; i != last + step; i += step) {
      carried = work[i] - pivot[i] * carried;
      values[i] = carried = projects ? std::max(carried, least[i]) : carried;
    }
  }

  // Policy iteration, which is exact for an exercise region of any shape.
  void settle(int step, const Vector& least, Vector& values) {
    const int n = values.size();
    std::vector<char> held(n), before;
    for (int round = 0; round < n; ++round) {
      bool is_solved = true;
      for (int i = 0; i < n; ++i) {
        const double residual = lower[i] * values[std::max(i - 1, 0)] + centre[i] * values[i] +
                                upper[i] * values[std::min(i + 1, n - 1)] - rhs[i];
        held[i] = values[i] - least[i] < residual / centre[i];
        is_solved &= std::abs(std::min(values[i] - least[i], residual / centre[i])) < 1e-13 * (1 + least[i]);
      }
      if (is_solved || held == before) return;
      before = held;
      sweep(step, least, held, false, values);
    }
  }
};

double cubic(const Vector& spots, const Vector& values, double at) {
  const int above = std::upper_bound(spots.begin(), spots.end(), at) - spots.begin();
  if (above < 3 && spots[0] == 0)
    return values[above - 1] +
           (values[above] - values[above - 1]) * (at - spots[above - 1]) / (spots[above] - spots[above - 1]);
  const int first = std::clamp(above - 2, 0, int(spots.size()) - 4);
  double sum = 0;
  for (int j = first; j < first + 4; ++j) {
    double weight = 1;
    for (int k = first; k < first + 4; ++k) weight *= k == j ? 1 : (at - spots[k]) / (spots[j] - spots[k]);
    sum += weight * values[j];
  }
  return sum;
}

}  // namespace

// Today's spot is 1, and is `spots[today]`. The first spot is 0, unless it `absorbs`, which is that node's
// number or -1. The last may absorb too. Each piece takes `fineness` times its steps.
extern "C" double solve(double sign, double strike, int is_american, const double* mesh, int n, int today,
                        int absorbs, const Piece* pieces, int count, int fineness) {
  const Vector spots(mesh, mesh + n);
  Vector payoff(n), values(n), moved(n), down(n), up(n);
  for (int i = 0; i < n; ++i) values[i] = payoff[i] = std::max(sign * (spots[i] - strike), 0.0);
  // The mean of the payoff over the strike's cell makes the error smooth enough to extrapolate.
  for (int i = 1; i < n - 1; ++i) {
    const double low = (spots[i - 1] + spots[i]) / 2, high = (spots[i] + spots[i + 1]) / 2;
    const double inside = strike < spots[i] ? strike - low : high - strike;
    if (low <= strike && strike < high) values[i] += inside * inside / (2 * (high - low));
  }
  System system(n);
  const std::vector<char> none(n);
  const int toward = sign < 0 ? 1 : -1;
  for (const Piece* piece = pieces + count - 1; piece >= pieces; --piece) {
    for (int i = 0; i < n && piece->may_exercise; ++i) values[i] = std::max(values[i], payoff[i]);
    if (piece->cash > 0 || piece->share > 0) {
      for (int i = 0; i < n; ++i) {
        const double landed = std::max((1 - piece->share) * spots[i] - piece->cash, 0.0);
        moved[i] = landed < spots[0] ? std::max(sign * (landed - strike), 0.0) : cubic(spots, values, landed);
      }
      values = moved;
    }
    for (int i = 0; i < n && is_american; ++i) values[i] = std::max(values[i], payoff[i]);

    const double carry = piece->rate - piece->yield;
    for (int i = 1; i < n - 1; ++i) {
      const double below = spots[i] - spots[i - 1], above = spots[i + 1] - spots[i];
      const double diffusion = piece->variance * spots[i] * spots[i], drift = carry * spots[i];
      down[i] = (diffusion - drift * above) / (below * (below + above));
      up[i] = (diffusion + drift * below) / (above * (below + above));
    }
    down[n - 1] = -carry * spots[n - 1] / (spots[n - 1] - spots[n - 2]);
    const int steps = int(piece->steps) * fineness;
    for (int k = 0; k < steps; ++k) {
      // The first steps and the last are backward Euler, which damps the ringing. All are short there.
      const auto time = [&](double share) { return piece->years * share * share * (3 - 2 * share); };
      const double length = time((k + 1.0) / steps) - time(double(k) / steps);
      const double implicit = k < 3 || k >= steps - 2 ? length : length / 2;
      for (int i = 0; i < n; ++i) {
        const double loss = down[i] + up[i] + piece->rate;
        const double change = down[i] * values[std::max(i - 1, 0)] + up[i] * values[std::min(i + 1, n - 1)];
        system.rhs[i] = values[i] + (length - implicit) * (change - loss * values[i]) + 1e-200;
        system.lower[i] = -implicit * down[i], system.upper[i] = -implicit * up[i];
        system.centre[i] = 1 + implicit * loss;
      }
      if (absorbs >= 0) {
        system.lower[absorbs] = system.upper[absorbs] = 0;
        system.centre[absorbs] = 1, system.rhs[absorbs] = payoff[absorbs];
      }
      system.sweep(toward, payoff, none, is_american, values);
      if (is_american && (absorbs >= 0 || (sign < 0 ? piece->yield : piece->rate) < 0))
        system.settle(toward, payoff, values);
    }
  }
  return values[today];
}
