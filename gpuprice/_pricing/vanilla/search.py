"""The vol that gives an ordinary quote. kernels/vanilla/search.h is the twin.

A quote with no time value gets its lower bound in place of a vol, and an error of NO_TIME_VALUE. Any other
that is not ordinary is declined, and left to _market/search.py.
"""

from math import sqrt
from typing import NamedTuple

from gpuprice._base.settings import LEAST_TIME_VALUE
from gpuprice._pde.core.elementary import exp, log
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pricing.vanilla.closed_forms import ROOT_TWO_PI, bell_of, normal
from gpuprice._pricing.vanilla.contract import Contract
from gpuprice._pricing.vanilla.rules import Rules
from gpuprice._pricing.vanilla.solution import FARTHEST, Declined, Solution, Work
from gpuprice._pricing.vanilla.timeline import Timeline

NO_TIME_VALUE = -1.0
# Most searches take two or three rounds.
_MOST_ROUNDS, _MOST_HALLEY_STEPS = 20, 12
# Halley's method stops at a step of this share of the deviation, which leaves about its cube. The quote's own
# deviation is needed to rounding. A price's is needed only for its distance from that.
_SETTLED, _NEARLY_SETTLED = 1e-4, 0.02
# A price is near enough within this many of its own errors, and this share of the error allowed.
_OWN_ERRORS, _ALLOWED_SHARE = 3.0, 0.7
# The last step is not checked by a price, so it is taken only if it is under this share of the vol.
_LAST_STEP = 0.02
# An ordinary quote has a time value of at most this share of the most that it can have. Its vol is below the
# second, and dividends leave the third share of its forward.
_MOST_SHARE, _MOST_VOL, _LEAST_LEFT = 0.9, 5.0, 0.5
# A time value is lost in a price's error only if it is also below this share of the error allowed.
_LOST_SHARE = 0.1
# While no price is above the quote, and none shows the way, the vol grows by this factor.
_GROWTH = 1.5
# A change of more than this many times what the last slope foretold is put down to a change of grid.
_MOST_BEND = 4.0
# The first price only points the way, so its tolerance is this many times looser, up to the second.
_FIRST_TOL, _LOOSEST_TOL = 10.0, 1e-3


class _Black(NamedTuple):
    """Black's formula for the time value, in whose deviation the search is nearly a straight line.

    `lower_bound` is u at no vol, `most` the time value at an endless one, and `odds` is exp(distance).
    """

    lower_bound: float
    distance: float
    odds: float
    most: float

    def slope(self, deviation: float) -> float:
        return self.most * bell_of(0.5 * deviation - self.distance / deviation) * (1.0 / ROOT_TWO_PI)

    def deviation_of(self, value: float, deviation: float) -> float:
        """By Halley's method on the formula's log, from a `deviation` that is 0 if none is known."""
        share, distance = (value - self.lower_bound) / self.most, self.distance
        if not NEGLIGIBLE < share < _MOST_SHARE:
            raise Declined
        middle = log(share) - 0.5 * distance
        least = max(distance / sqrt(-2.0 * middle), ROOT_TWO_PI * exp(middle))
        settled, deviation = _NEARLY_SETTLED if deviation else _SETTLED, max(deviation, least)
        for _ in range(_MOST_HALLEY_STEPS):
            upper = 0.5 * deviation - distance / deviation
            bell = bell_of(upper)
            own = normal(upper, bell) - self.odds * normal(upper - deviation, bell / self.odds)
            if not (own > NEGLIGIBLE and bell > 0.0):
                raise Declined
            rise = bell / (own * ROOT_TWO_PI)
            newton, bend = log(share / own) / rise, upper * (upper - deviation) / deviation - rise
            step = newton / min(max(1.0 + 0.5 * newton * bend, 0.5), 2.0)
            deviation = max(deviation + step, least)
            if abs(step) < settled * deviation:
                break
        return deviation


def _black_of(own: Contract, line: Timeline) -> _Black:
    """The put pays bond - share. A call's bond is the stock, and its share the strike."""
    bond, share, left = 1.0, line.x, 1.0
    best = max(bond - share, 0.0) if line.may_exercise_today else 0.0
    for market, event in ((piece.market, piece.event) for piece in reversed(line.pieces)):
        earned, lost = market.interest * bond, market.payout * share
        bond, share = bond * exp(-market.interest), share * exp(-market.payout)
        if own.is_american:
            best = max(best, bond - share)
            if earned < lost and market.interest * bond > market.payout * share:
                # The payoff peaks inside the piece, where the interest on the bond is the share's payout.
                left_over = log(market.interest * bond / (market.payout * share)) / -market.carry
                best = max(best, bond * exp(market.interest * left_over) * (-market.carry / market.payout))
        stock, strike = (bond, share) if own.is_call else (share, bond)
        kept = max(event.retained - event.cash / own.strike * strike / stock, NEGLIGIBLE)
        bond, share = (bond * kept, share) if own.is_call else (bond, share * kept)
        if (left := left * kept) < _LEAST_LEFT:
            raise Declined
        if own.is_american or event.may_exercise:
            best = max(best, bond - share)
    odds = max(bond, share) / min(bond, share)
    return _Black(best, log(odds), odds, min(bond, share))


def implied_vol(rules: Rules, own: Contract, tol: float) -> Work[list[float]]:
    """The vol and its error, by secants of Black's deviation inside a bracket."""
    if not (own.maturity > 0.0 and own.spot > 0.0 and own.strike > 0.0):
        raise Declined
    line = Timeline(own, tol)
    if not abs(line.moneyness) + line.yields + abs(line.whole.interest) < FARTHEST:
        raise Declined
    black, quote, allowed = _black_of(own, line), own.quote / line.unit, line.target
    time_value, at_bound = quote - black.lower_bound, [black.lower_bound * line.unit, NO_TIME_VALUE]
    if not time_value > LEAST_TIME_VALUE * max(line.x, 1.0):
        return at_bound
    goal, slope = black.deviation_of(quote, 0.0), sqrt(own.maturity)
    vol, high = goal / slope, _MOST_VOL
    low = last_vol = last_deviation = last_error = 0.0
    for turn in range(_MOST_ROUNDS):
        # A rough price may be Black's own, and then the first vol is tried again.
        if not 0.0 < vol < _MOST_VOL or (turn > 1 and vol == last_vol):
            break
        is_rough = not turn and time_value > _LOST_SHARE * allowed
        own_tol = max(min(_FIRST_TOL * tol, _LOOSEST_TOL), tol) if is_rough else tol
        results = yield from Solution(rules, own._replace(vol=vol), own_tol, False).work()
        value, error = (result / line.unit for result in results)
        if not time_value > min(error, _LOST_SHARE * allowed):
            return at_bound
        miss, aim = abs(value - quote), 0.0
        if turn or miss > error:
            low, high = (vol, high) if value < quote else (low, vol)
        if value - black.lower_bound > LEAST_TIME_VALUE * _LOST_SHARE * (quote + 1.0):
            deviation = black.deviation_of(value, goal)
            vega = black.slope(0.5 * (deviation + goal))
            # Two prices within their error of each other show no slope.
            change = min(abs(deviation - last_deviation), _MOST_BEND * abs(vol - last_vol) * slope)
            if last_vol == 0.0 or change * vega > 0.5 * max(error, last_error):
                slope = (deviation - last_deviation) / (vol - last_vol)
            if not (slope > 0.0 and vega > 0.0):
                break
            aim = vol + (goal - deviation) / slope
            is_near = error <= allowed and miss <= min(_OWN_ERRORS * error, _ALLOWED_SHARE * allowed)
            if is_near and abs(aim - vol) < _LAST_STEP * vol:
                return [aim, (error + miss) / (vega * slope)]
            last_vol, last_deviation, last_error = vol, deviation, error
        vol = aim if low < aim < high else 0.5 * (low + high) if high < _MOST_VOL else _GROWTH * vol
    raise Declined
