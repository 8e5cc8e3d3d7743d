"""Where each period's mesh lies. kernels/vanilla/meshes.h is the twin.

A mesh is no wider than the spot can have strayed by the period's end, so that an event soon after today is
resolved as well as a late one. It leaves out the spots from which no path comes back to a kink.
"""

from functools import reduce
from itertools import pairwise
from math import sqrt
from typing import NamedTuple

from gpuprice._pde.core.elementary import exp, log
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pricing.common.paths import TAIL_FACTOR
from gpuprice._pricing.vanilla.closed_forms import NO_BOUND, perpetual_boundary, squared
from gpuprice._pricing.vanilla.contract import Contract
from gpuprice._pricing.vanilla.periods import (
    FELT_AMONG_MANY,
    FELT_WIPE_OUT,
    MANY_PERIODS,
    Period,
    wipe_out_size,
)
from gpuprice._pricing.vanilla.rules import Rules
from gpuprice._pricing.vanilla.timeline import Event, Market, Timeline, forward_range

# A mesh's far field starts out exact in each period, so its ends misplace only this share of what they could.
_FITTED_SHARE = 0.1
# Never cut closer than this many deviations, however loose the tolerance.
_FEWEST_DEVIATIONS = 3.5
# A mesh that no path reaches still gets this width in log x, or its deviation if that is less.
_LEAST_WIDTH = 0.1
# Today's mesh is at least this share of the width over which its values bend, or the Greeks would be noise.
_NARROWEST_SHARE = 0.02
# However far the strike is, a spot above this share of today's is never taken to be worthless.
_MOST_WORTHLESS = 0.1
# A plain contract's mesh is the one that its time steps were fitted on. It spends this share of the tolerance
# on truncation, and cuts no closer than this many deviations.
PLAIN_TRUNCATION_SHARE, _PLAIN_DEVIATIONS = 0.005, 4.0
# With no boundary on the way, it follows a forward that moves by the first many deviations; but never with a
# deviation above the second, as it would be too wide.
_FAST_FORWARD, _WIDE_DEVIATION = 3.0, 3.0
# It goes this much further in log x than where the share itself is negligible.
_DEPTH_MARGIN = 2.0
# A long life has this many periods. In fewer, the spot hardly falls as far as a perpetual boundary.
LONG_LIFE_PERIODS = 16


def _travel(reach: float, headwind: float) -> float:
    """How far a path gets against a drift, if one with no drift hardly ever exceeds `reach`."""
    half = 0.5 * reach
    return reach - headwind if headwind < half else half * half / max(headwind, NEGLIGIBLE)


def _detour(reach: float, mark: float) -> float:
    """How far a path strays in one direction if it is to end at `mark`, measured in that direction."""
    return 0.5 * (mark + sqrt(mark * mark + reach * reach))


def _deviations_for(odds: float, fewest: float) -> float:
    """How far a path goes once in `odds` times."""
    return sqrt(max(2.0 * log(max(odds, 1.0)), fewest * fewest))


class Marks(NamedTuple):
    """Bounds on log x: exercise never starts to pay lower than `onset`, and is certain below `perpetual`.

    Curves move the obstacle across the mesh: down by up to `sinks`, and up by up to `rises`.
    """

    onset: float = 0.0
    perpetual: float = -NO_BOUND
    sinks: float = 0.0
    rises: float = 0.0


def marks_of(line: Timeline, count: int, whole: Market) -> Marks:
    """Those of the least favourable of the `count` pieces before expiry, which add up to `whole`."""
    earned, forgone, onset = 1.0 / NEGLIGIBLE, -1.0 / NEGLIGIBLE, 1.0
    tilt = sinks = rises = 0.0
    for market in (piece.market for piece in line.pieces[:count]):
        scale = whole.variance / market.variance
        tilt += market.carry - whole.carry / scale
        sinks, rises = max(sinks, -tilt), max(rises, tilt)
        earned, forgone = min(earned, market.interest * scale), max(forgone, market.payout * scale)
        if (ratio := market.interest / market.payout if market.payout else 1.0) > 0.0:
            onset = min(onset, ratio)
    perpetual = perpetual_boundary(whole.variance, earned, forgone)
    return Marks(log(max(onset, NEGLIGIBLE)) if onset < 1.0 else 0.0, perpetual, sinks, rises)


def horizon_of(own: Contract, cut: float, below: float, above: float) -> float:
    """The years after which an American's fate is sealed, but for a chance of `cut`; or its maturity.

    By then a strong drift has taken the spot past the perpetual boundary, or away from the strike for good.
    That holds from `below` its own log x to `above` it, and for the least favourable points of the curves.
    """
    variance = own.vol * own.vol
    if not own.is_american or own.vols or own.dividends or not variance > 0.0:
        return own.maturity
    rates, yields = forward_range(own.rate, own.rates), forward_range(own.dividend_yield, own.yields)
    (interest, most_interest), (least_payout, payout) = (yields, rates) if own.is_call else (rates, yields)
    drift = interest - payout - 0.5 * variance
    speed = max(drift, 0.5 * variance + least_payout - most_interest, 0.0)
    if not (interest > 0.0 and speed * speed * own.maturity > squared(_FEWEST_DEVIATIONS) * variance):
        return own.maturity
    place = log(own.strike / own.spot if own.is_call else own.spot / own.strike)
    distance = (
        below - place if drift > 0.0 else place + above - perpetual_boundary(variance, interest, payout)
    )
    half = 0.5 * _deviations_for(1.0 / cut, _FEWEST_DEVIATIONS) * own.vol
    return min(squared((half + sqrt(half * half + speed * max(distance, 0.0))) / speed), own.maturity)


def place_plain_mesh(rules: Rules, line: Timeline, marks: Marks, tol: float, period: Period) -> None:
    """For an American whose whole life is one period, with no dividend."""
    market, deviation, place = period.market, period.deviation, line.moneyness
    carry, speed = market.carry, abs(market.carry)
    stake = min(0.5 * (deviation + period.gain), 1.0) * line.inflation
    deviations = _deviations_for(stake * (TAIL_FACTOR / (PLAIN_TRUNCATION_SHARE * tol)), _PLAIN_DEVIATIONS)
    reach = deviations * deviation
    # A forward that runs away from the exercise region leaves a thin layer there, which needs a mesh at rest.
    approaches = carry < 0.0 or (market.interest < 0.0 and place < marks.onset)
    arrives = abs(place - marks.onset) < speed + reach
    is_fast = speed > (rules.fast_approach if arrives else _FAST_FORWARD) * deviation
    period.is_moving = approaches and is_fast and deviation < _WIDE_DEVIATION
    drift = (0.0 if period.is_moving else carry) - 0.5 * market.variance
    period.below, period.above = _travel(reach, drift), _travel(reach, -drift)
    if period.is_moving:
        return

    # At rest, the far field is wrong only for paths that come back to the strike or the onset.
    fall = period.below
    lowest_mark = 0.0 if period.count == 1 and place - fall > marks.onset else marks.onset
    depth = max(place + 0.5 * deviations * deviations + max(-market.payout, 0.0), 0.0)
    over, under = place + marks.sinks, marks.rises - place
    period.below = min(
        fall, _detour(reach, over - lowest_mark), over - marks.perpetual, depth + _DEPTH_MARGIN
    )
    period.above = min(period.above, _detour(reach, under), max(under, 0.0) + fall)


def _surely_exercised(own: Contract, line: Timeline, deviations: float) -> float:
    """The log(S / spot) below which a put's value is linear, as it is exercised after each dividend.

    Waiting is worth less than if the dividends were paid evenly ahead of their dates, and that put has a
    perpetual boundary. The bound stays clear of it, and of the spots that a dividend would wipe out.
    """
    earned, forgone, reach, most_cash = NO_BOUND, -NO_BOUND, 0.0, 0.0
    starts = [i for i, piece in enumerate(line.pieces) if i == 0 or piece.event.has_dividend]
    for first, end in pairwise([*starts, len(line.pieces)]):
        event, markets = line.pieces[first].event, [piece.market for piece in line.pieces[first:end]]
        since, cash = reduce(Market.plus, markets), event.cash / own.strike
        # The first dividend may be at any distance from today, and is not spread out.
        per_variance = 1.0 / since.variance if end < len(line.pieces) else 0.0
        reach = max(reach, deviations * sqrt(since.variance) + since.variance + abs(since.carry))
        most_cash = max(most_cash, cash / event.retained)
        for market in markets:
            earned = min(earned, market.interest / market.variance - cash * per_variance)
            forgone = max(forgone, market.payout / market.variance + (1.0 - event.retained) * per_variance)
    least = perpetual_boundary(1.0, earned, forgone) - reach
    return least - line.moneyness if least - reach > log(most_cash + NEGLIGIBLE) else -NO_BOUND


def _least_spots(own: Contract, line: Timeline, periods: list[Period], cut: float) -> list[float]:
    """For each period, the log(S / spot) below which the value is linear, or the spot is worthless."""
    swelling = (log(line.inflation) if own.is_call else line.yields) if line.has_negative_yield else 0.0
    share = line.least_spot / own.spot
    worthless = log(min(cut * max(own.strike / own.spot, share), _MOST_WORTHLESS * share)) - swelling
    deviations, kink, variance, least = _deviations_for(1.0 / cut, _FEWEST_DEVIATIONS), -NO_BOUND, 0.0, []
    is_long = not own.is_call and own.is_american and len(periods) >= LONG_LIFE_PERIODS and line.has_dividends
    lowest = max(_surely_exercised(own, line, deviations) if is_long else -NO_BOUND, worthless)
    # A put is exercised where the spot is as small as the interest on the strike, far below a dividend. The
    # far field knows that only roughly, and only if exercise is allowed and earns interest from then to
    # expiry.
    least_felt = FELT_WIPE_OUT if len(periods) < MANY_PERIODS else FELT_AMONG_MANY
    is_felt = any(wipe_out_size(own, one) > least_felt for one in periods)
    earns_last = line.pieces[0].market.interest > 0.0
    for period in periods:
        is_felt |= any((line.pieces[i].market.interest > 0.0) != earns_last for i in period.pieces)
        if not own.is_call and (line.has_dates or (own.is_american and is_felt)):
            kink = -NO_BOUND
        elif period.event.cash > 0.0:
            kink, variance = log(min(period.event.cash, own.strike) / own.spot + NEGLIGIBLE), 0.0
        variance += period.market.variance
        kink -= abs(period.market.carry)
        least.append(max(kink - deviations * sqrt(variance) - 0.5 * variance, lowest))
    return least


def _after_dividend(own: Contract, event: Event, before: float) -> float:
    """log(S / spot)."""
    if not event.has_dividend:
        return before
    return log(max(event.retained * exp(before) - event.cash / own.spot, NEGLIGIBLE))


def place_meshes(rules: Rules, own: Contract, line: Timeline, periods: list[Period], tol: float) -> None:
    """`rise` and `fall` are how far log x strays from its forward; `low` and `high` bound log(S / spot)."""
    cut, place, direction = rules.truncation_share * tol, line.moneyness, -1.0 if own.is_call else 1.0
    whole, drifts = periods[0].deviation, line.most_carry - line.least_carry
    payments = line.shrink + line.cash * own.strike / (line.least_spot if own.is_call else own.strike)
    # The most that a path which leaves a mesh can misplace.
    stake = min(0.5 * (whole + line.gain + drifts + payments), 1.0) * line.inflation
    odds, share = TAIL_FACTOR / cut, min(_FITTED_SHARE * (1.0 + whole * whole), 1.0 / TAIL_FACTOR)
    deviations = _deviations_for(stake * odds * share, _FEWEST_DEVIATIONS)
    round_trip = _deviations_for(stake * odds, _FEWEST_DEVIATIONS)
    # Deep in the money the value is linear, unless the best time to exercise depends on x, or cash takes all.
    choice = line.yields + line.shrink if own.is_american or line.has_dates else 0.0
    is_wiped_out = not own.is_call and max(period.wipe_out_chance for period in periods) > cut
    deep_stake = stake if is_wiped_out else min(choice * line.inflation, stake)
    deep = min(_deviations_for(deep_stake * odds * share, 0.0), deviations)
    # Dividends help a put's paths to come back from above, and a call's from below.
    dividends = log(1.0 + 2.0 * line.cash) + line.shrink
    top_place, trip = place + line.above, round_trip * whole
    most_rise = _detour(trip, (0.0 if own.is_call else dividends) - top_place - line.least_carry)
    most_fall = _detour(trip, (dividends if own.is_call else 0.0) + line.lowest + line.most_carry)
    low, high = (-line.above, line.below) if own.is_call else (-line.below, line.above)
    # Far enough into the money, a call is the share itself.
    highest = NO_BOUND
    if own.is_call:
        highest = log((1.0 + line.x * (1.0 + line.cash)) * line.inflation / cut) + drifts + high
    least = _least_spots(own, line, periods, cut)

    up = down = 0.0
    for p, period in reversed(list(enumerate(periods))):
        is_today, market, deviation = p == len(periods) - 1, period.market, period.deviation
        if is_today and not period.is_kinked:
            deviation = max(
                deviation, _NARROWEST_SHARE * [own for own in periods if own.is_kinked][-1].deviation
            )
        drift = 0.5 * deviation * deviation
        rise = min(_travel(deviations * deviation, drift), most_rise)
        fall = min(deviations * deviation + drift, max(deep * deviation + drift, most_fall))
        more_up = max((fall if own.is_call else rise) - up, 0.0)
        more_down = max((rise if own.is_call else fall) - down, 0.0)
        carry, up, down = direction * market.carry, up + more_up, down + more_down
        low, high = low + (carry - more_down), high + (carry + more_up)

        fast = rules.fast_retreat if market.carry > 0.0 else rules.fast_approach
        period.is_moving = (
            not period.free_boundaries or abs(carry) * period.deviation > fast * market.variance
        )
        behind = 0.0 if period.is_moving else carry
        # A spot that ends worthless may be exercised on its way down.
        lowest = least[p] + (min(carry, 0.0) if period.is_moving and period.free_boundaries else 0.0)
        bottom, top = max(low - max(behind, 0.0), lowest), min(high - min(behind, 0.0), highest)
        under, over = (place + -top, place + -bottom) if own.is_call else (place + bottom, place + top)
        width = min(deviation, _LEAST_WIDTH)
        if is_today:
            origin = place + (market.carry if period.is_moving else 0.0)
            period.below = max(origin - under, line.below + 0.5 * width)
            period.above = max(over - origin, line.above + 0.5 * width)
        else:
            if p == 0:
                width = min(sqrt(market.variance), _LEAST_WIDTH)
                under, over = _near_strike(line, period, deviations, under, over)
            if own.is_call or (p == 0 and under > 0.0):
                over = max(over, under + width)
            period.below, period.above = -min(under, over - width), over
        low, high = _after_dividend(own, period.event, low), _after_dividend(own, period.event, high)


def _near_strike(
    line: Timeline, period: Period, deviations: float, under: float, over: float
) -> tuple[float, float]:
    """The last period's bounds on log x. Its values bend only near the strike and the onset."""
    if period.event.has_dividend:
        return under, over
    speed, variance = abs(period.market.carry), period.market.variance
    reach = deviations * sqrt(variance) + 0.5 * variance + speed
    marks = marks_of(line, period.count, period.market) if period.free_boundaries else Marks()
    mark = 0.0 if period.count == 1 and under > marks.onset + reach else marks.onset
    lowest = max(mark - reach, marks.perpetual - (speed if period.is_moving else 0.0))
    return max(under, lowest - marks.sinks), min(over, reach + marks.rises)
