"""One European Asian on an arithmetic average. kernels/asian/european.h is the twin.

The average is a sum of a_i X(s_i), where X is a lognormal martingale that starts at 1, and s is its variance.
A floating strike has the same form, measured in shares and backward from expiry. Between two fixings the
pricing equation is the heat equation in the log of what is still to be added, so a Gaussian solves it
exactly, and the trapezoidal rule integrates that with an error that falls like exp(-1 / spacing^2).

Many fixings are replaced by a few, evenly spaced in s, with the same mean and variance. The price is then
extrapolated in their number. With W(s) the sum of the a_i after s, the sum's variance is to first order the
integral of W^2, and its third cumulant that of 6 W^2 times the integral of W.
"""

from collections.abc import Sequence
from copy import copy
from math import floor, nan, sqrt
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._book.scalars import SAME_TIME
from gpuprice._pde.core.elementary import exp, exponential, log, logarithm
from gpuprice._pricing.vanilla.closed_forms import ROOT_TWO_PI, bell_of, normal
from gpuprice._pricing.vanilla.rules import TAIL

# A list is a start among the entries, and a length. An entry is a time and a value.
LISTS = "vol", "rate", "dividend_yield", "dividends", "fixings"
# The entries open with the normal distribution's series.
OPENING = np.array(TAIL)
# A price, its error, the level that gave it, the sum's deviation over its mean, and three of today's rates.
RESULT_FIELDS = 7
# A level is a number of steps, or this for the fixings themselves.
EXACT = -1.0
# The first level that is reported, and the last. Fixings that are at most this many times as many as a
# level's steps cost less than that level does with the two below it.
FIRST_LEVEL, LAST_LEVEL, _FEW_FIXINGS = 12, 384, 1.5
MOST_NODES = 2048
# A continuous average is integrated by two of Gauss's points in each of some stretches: the fewest, or up to
# the most. They overstate the variance by this times a stretch's own variance and the square of its weight.
_FEWEST_STRETCHES, MOST_STRETCHES = 48, 384
_GAUSS_POINTS, _GAUSS_EXCESS = (0.21132486540518713, 0.7886751345948129), 0.022329099369260225
# The share of the tolerance that each quadrature aims at, its limits, and the error claimed for them all, in
# those aims: this many, and the last for each step.
_QUADRATURE_SHARE, _FINEST, _COARSEST, _AIMS, _AIMS_A_STEP = 1e-3, 1e-15, 1e-8, 4.0, 0.6
# log(a + e^y) is singular at a distance of pi from the real line, which acts as this much more sharpness.
_STRIP, _PI = 1.5, 3.141592653589793
# Weights are built as powers, which stay in range while a cell is at most this many of a step's deviations.
_WIDEST_CELL = 4.0
# A wait for the first fixing of under this share of all the variance is no step of its own.
_SHORT_WAIT = 1 / 32
# Below this, a variance is none. Beyond these, a deviation or a ratio of prices is left to the general
# engine.
_NO_VARIANCE, _LEAST_DEVIATION, _MOST_VARIANCE, _FARTHEST = 1e-18, 1e-5, 200.0, 1e12
# The error of an extrapolation: these shares of its change from the last one, and of its own size; and this
# share of the third cumulant that it leaves, over the variance, which is 4 times what Edgeworth's series
# gives.
_OF_CHANGE, _OF_STEP, _OF_SKEW = 1.0, 0.06, 0.16
# Uneven fixings can make all of those small by chance, so this share of the tolerance is added.
_OF_TARGET = 0.2
# A continuous average in a flat market converges regularly, at fourth order, and needs only this of the
# change, or more as the variance grows. Beyond this variance, the first levels are too coarse for that.
_OF_REGULAR_CHANGE, _MOST_REGULAR = 0.2, 4.0
# No level sees the teeth that W has between fixings. Their share of the variance is matched, but leaves up to
# this times the cube of the deviation. Stretches are added until theirs is under this share of the tolerance.
_OF_TEETH, _TEETH_SHARE = 0.05, 0.1


class Terms(NamedTuple):
    """`known` is the past's part of the average, and `coming` the weight of the rest.

    A fixing of today is at `todays_fixing`. The `even` fixings are as in Averages, and with neither those nor
    a list, the average is continuous. The shifts add to every vol and rate. A `level` of 0 is chosen.
    """

    is_call: float
    is_floating: float
    spot: float
    todays_fixing: float
    strike: float
    life: float
    vol: float
    rate: float
    dividend_yield: float
    vol_shift: float
    rate_shift: float
    known: float
    coming: float
    start: float
    even: float
    interval: float
    tol: float
    level: float


class _Curve:
    """value x time, or its square's, which is linear between the points. It is read at rising times."""

    def __init__(self, points: list[list[float]], flat: float, shift: float, is_vol: bool) -> None:
        self._points, self._flat, self._shift, self._is_vol = points, flat, shift, is_vol
        self.end = self._accrued = 0.0
        self._next = 0
        self._advance()

    def _level(self, value: float) -> float:
        value += self._shift
        return value * value if self._is_vol else value

    def _advance(self) -> None:
        self._start, self._base, points = self.end, self._accrued, self._points
        while self._next < len(points) and points[self._next][0] <= self._start:
            self._next += 1
        if self._next < len(points):
            self.end, value = points[self._next]
            self._accrued = self._level(value) * self.end
            self.slope = (self._accrued - self._base) / (self.end - self._start)
        else:
            self.end, self.slope = _FARTHEST, self._level(points[-1][1] if points else self._flat)

    def at(self, time: float) -> float:
        while time >= self.end:
            self._advance()
        return self._base + self.slope * (time - self._start)


class _Market:
    """It is read at rising times."""

    def __init__(self, own: Terms, lists: Sequence[list[list[float]]]) -> None:
        self.vols = _Curve(lists[0], own.vol, own.vol_shift, True)
        self.rates = _Curve(lists[1], own.rate, own.rate_shift, False)
        self.yields = _Curve(lists[2], own.dividend_yield, 0.0, False)
        self._shares, self._retained = [pair for pair in lists[3] if 0.0 < pair[0] <= own.life], 1.0

    def growth(self, time: float) -> float:
        """The forward over the spot. A fixing at the time of a dividend sees the spot after the drop."""
        while self._shares and self._shares[0][0] <= time + 2.0 * SAME_TIME:
            self._retained *= 1.0 - self._shares.pop(0)[1]
        return self._retained * exp(self.rates.at(time) - self.yields.at(time))

    def next_change(self) -> float:
        return min(
            self.vols.end, self.rates.end, self.yields.end, self._shares[0][0] if self._shares else _FARTHEST
        )


class _Sum(NamedTuple):
    """The s_i in order, the a_i, and by how much the integral of W^2 is overstated beside each."""

    variances: list[float]
    amounts: list[float]
    excesses: list[float]


def _sum_of(own: Terms, market: _Market, listed: list[list[float]]) -> _Sum:
    """In units of the spot."""
    parts, count = _Sum([], [], []), int(own.even) + len(listed)
    for place in range(count):
        time = min(listed[place][0], own.life) if listed else own.life - (count - 1 - place) * own.interval
        time = 0.0 if time < SAME_TIME else time
        parts.amounts.append(
            own.coming / count * (market.growth(time) if time else own.todays_fixing / own.spot)
        )
        parts.variances.append(market.vols.at(time))
        parts.excesses.append(0.0)
    begin = time = max(own.start, 0.0)
    stretch, stretches, whole = 1, _FEWEST_STRETCHES, copy(market.vols).at(own.life)
    teeth = _OF_TEETH * 3.0 * _GAUSS_EXCESS * whole * sqrt(whole)
    while stretches < MOST_STRETCHES and teeth > _TEETH_SHARE * own.tol * (stretches * stretches):
        stretches *= 2
    while not count and stretch <= stretches:
        market.growth(time)
        before, end = market.vols.at(time), begin + (own.life - begin) * stretch / stretches
        stop = min(market.next_change(), end)
        for point in _GAUSS_POINTS:
            within = time + point * (stop - time)
            parts.amounts.append(
                0.5 * own.coming * (stop - time) / (own.life - begin) * market.growth(within)
            )
            parts.variances.append(market.vols.at(within))
        both = parts.amounts[-2] + parts.amounts[-1]
        parts.excesses.extend([_GAUSS_EXCESS * both * both * (market.vols.at(stop) - before), 0.0])
        time, stretch = stop, stretch + (stop == end)
    return parts


def _cumulants(parts: _Sum, mean: float) -> tuple[float, float]:
    """The second and the third, to first order."""
    second = third = area = last = 0.0
    for variance, amount, excess in zip(*parts, strict=True):
        step = mean * (variance - last)
        second += mean * step - excess
        third += 6.0 * (mean * step * (area + 0.5 * step) - excess * (area + step))
        area, last, mean = area + step, variance, mean - amount
    return second, third


def _fewer(parts: _Sum, mean: float, second: float, steps: int) -> _Sum:
    """W is replaced by its mean over each step. The steps are then stretched to give the same variance."""
    first, last = parts.variances[0], parts.variances[-1]
    first = first if first > _SHORT_WAIT * last else 0.0
    width, amounts, squares = (last - first) / steps, [], 0.0
    place, reached, height, before = 0, first, mean, mean
    for step in range(1, steps + 1):
        end, area = first + step * width, 0.0
        while place < len(parts.amounts) and parts.variances[place] < end:
            area += height * (parts.variances[place] - reached)
            reached, height, place = parts.variances[place], height - parts.amounts[place], place + 1
        level, reached = max((area + height * (end - reached)) / width, 0.0), end
        amounts.append(max(before - level, 0.0))
        squares, before = squares + level * level, level
    width = (second - mean * mean * first) / squares if squares > 0.0 else width
    return _Sum([first + step * width for step in range(steps + 1)], [*amounts, before], [0.0] * (steps + 1))


def _option(parts: _Sum, strike: float, sign: float, precision: float) -> float:
    """The mean of max(sign (sum - strike), 0), or NaN if it would take too many nodes.

    `masses` are the chances of the `logs` of what is still to be added, over X at the fixing in hand.
    """
    exponent = log(2.0 / precision)
    reach, resolution = sqrt(2.0 * exponent), _PI * sqrt(2.0 / exponent)
    variances, amounts = _merged(parts)
    if variances[0] <= _NO_VARIANCE:
        strike, variances, amounts = strike - amounts[0], variances[1:], amounts[1:]
    logs, masses, smoothness = np.array([log(amounts[-1])]), np.ones(1), 0.0
    for place in range(len(amounts) - 1, 0, -1):
        variance, amount = variances[place] - variances[place - 1], amounts[place - 1]
        deviation, following = (
            sqrt(variance),
            variances[place - 1] - (variances[place - 2] if place > 1 else 0.0),
        )
        bottom, top = (
            float(logs[end]) - 0.5 * variance + side * reach * deviation
            for end, side in ((0, -1.0), (-1, 1.0))
        )
        smoothness += variance
        steepest = 1.0 / (1.0 + amount * exp(-top))
        spacing = resolution / sqrt(1.0 / smoothness + steepest * steepest / following + _STRIP)
        spacing = min(spacing, _WIDEST_CELL * deviation)
        if not (top - bottom) / spacing < MOST_NODES - 4:
            return nan
        masses = _spread(logs - (0.5 * variance + bottom), masses, spacing, deviation, reach)
        first, last = _kept(masses, 0.1 * precision)
        sizes = exponential((bottom - spacing) + np.arange(first, last + 1.0) * spacing)
        logs, masses, flattest = (
            logarithm(amount + sizes),
            masses[first : last + 1],
            float(sizes[0] / (amount + sizes[0])),
        )
        smoothness *= flattest * flattest
    deviation, log_strike, value = sqrt(variances[0]), log(strike), 0.0
    for own, mass in zip(logs.tolist(), masses.tolist(), strict=True):
        upper = sign * ((own - log_strike) / deviation + 0.5 * deviation)
        lower = upper - sign * deviation
        value += mass * (exp(own) * normal(upper, bell_of(upper)) - strike * normal(lower, bell_of(lower)))
    return sign * value


def _merged(parts: _Sum) -> tuple[list[float], list[float]]:
    """Without those of no amount, and with those that no variance parts as one."""
    variances, amounts = list[float](), list[float]()
    for variance, amount in zip(parts.variances, parts.amounts, strict=True):
        if amounts and variance - variances[-1] <= _NO_VARIANCE:
            amounts[-1] += amount
        elif amount > 1.0 / _FARTHEST / _FARTHEST:
            variances.append(variance)
            amounts.append(amount)
    return variances, amounts


def _spread(places: Floats, masses: Floats, spacing: float, deviation: float, reach: float) -> Floats:
    """The chances of the nodes from -spacing on, if each mass spreads normally from its place."""
    ratio = spacing / deviation
    taps = floor(reach / ratio + 0.5)
    centres = places / spacing + 1.0
    nearest = np.floor(centres + 0.5)
    offsets = (centres - nearest) * ratio
    peaks, rises = (
        masses * (ratio / ROOT_TWO_PI) * exponential(-0.5 * offsets * offsets),
        exponential(offsets * ratio),
    )
    bells = exponential(-0.5 * ratio * ratio * np.arange(taps + 1.0) ** 2)[:, None]
    up, down = (
        np.multiply.accumulate(np.vstack([peaks, np.tile(own, (taps, 1))])) * bells
        for own in (rises, 1.0 / rises)
    )
    nodes = nearest.astype(np.intp)[:, None] + np.arange(-taps, taps + 1)
    return np.bincount(nodes.ravel(), np.vstack([down[:0:-1], up]).T.ravel()).astype(np.float64)


def _kept(masses: Floats, least: float) -> tuple[int, int]:
    large = np.flatnonzero(masses > least)
    return int(large[0]), int(large[-1])


def _extrapolated(coarse: float, fine: float) -> float:
    return fine + (fine - coarse) / 3.0


def solve(problem: list[float], entries: Floats) -> list[float]:
    """The results are NaN for a contract that is left to the general engine."""
    own, places = Terms._make(problem[: len(Terms._fields)]), list(map(int, problem[len(Terms._fields) :]))
    lists = [
        entries[start : start + 2 * count].reshape(-1, 2).tolist()
        for start, count in zip(places[::2], places[1::2], strict=True)
    ]
    market, declined = _Market(own, lists), [nan] * RESULT_FIELDS
    today = [market.rates.slope, market.yields.slope, market.vols.slope]
    parts = _sum_of(own, market, lists[4])
    growth, variance = market.growth(own.life), market.vols.at(own.life)
    unit, strike, sign = (
        own.spot * exp(-market.rates.at(own.life)),
        (own.strike - own.known) / own.spot,
        1.0 if own.is_call else -1.0,
    )
    if not (growth > 1.0 / _FARTHEST and variance < _MOST_VARIANCE):
        return declined
    if own.is_floating:
        excesses = [0.0] * bool(own.known) + parts.excesses
        parts = _Sum(
            [variance - each for each in reversed([0.0] * bool(own.known) + parts.variances)],
            [each / growth for each in reversed([own.known / own.spot] * bool(own.known) + parts.amounts)],
            [each / (growth * growth) for each in [*excesses[-2::-1], 0.0]],
        )
        unit, strike, sign = unit * growth, 1.0, -sign
    is_discrete, mean, certain, teeth, last = bool(own.even or lists[4]), 0.0, 0.0, 0.0, parts.variances[0]
    for each, amount, excess in zip(*parts, strict=True):
        mean, certain = mean + amount, certain + amount * (each <= _NO_VARIANCE)
        teeth, last = teeth + (amount * amount * (each - last) * (1 / 12) if is_discrete else excess), each
    second, third = _cumulants(parts, mean)
    if not (
        second > (_LEAST_DEVIATION * mean) ** 2 and 1.0 / _FARTHEST < (strike - certain) / mean < _FARTHEST
    ):
        return declined

    # A put's payoff is bounded, so its tails matter the least. But a small call is lost in parity's rounding.
    side = 1.0 if strike > mean and variance < 1.0 else -1.0
    precision, target = (
        min(max(_QUADRATURE_SHARE * own.tol, _FINEST), _COARSEST),
        own.tol * max(own.spot, own.strike) / unit,
    )
    aim = precision * max(strike, mean) * (1.0 + 2.0 * variance)
    of_exact = (_AIMS + _AIMS_A_STEP * len(parts.amounts)) * aim
    is_regular = not any(lists) and not is_discrete and not 0.0 < own.start <= 2.0 * _SHORT_WAIT * own.life
    spanned = last - parts.variances[0]
    is_regular = is_regular and spanned <= _MOST_REGULAR
    of_teeth = _OF_TEETH * teeth / second * (spanned * sqrt(spanned)) * mean

    def on_level(steps: int) -> tuple[float, float]:
        fewer = _fewer(parts, mean, second, steps)
        return _option(fewer, strike, side, precision), _cumulants(fewer, mean)[1] - third

    level, value, error = own.level, nan, 0.0
    if level == EXACT:
        value = _option(parts, strike, side, precision)
    elif level:
        value = _extrapolated(on_level(int(level) // 2)[0], on_level(int(level))[0])
    else:
        values, skews, steps = list[float](), list[float](), FIRST_LEVEL
        while steps <= LAST_LEVEL:
            if is_discrete and (len(parts.amounts) <= _FEW_FIXINGS * steps or of_teeth > 0.5 * target):
                level, value, error, is_discrete = (
                    EXACT,
                    _option(parts, strike, side, precision),
                    of_exact,
                    False,
                )
                if value == value:
                    break
            for each in (steps,) if values else (steps // 4, steps // 2, steps):
                found, skew = on_level(each)
                values, skews = [*values[-2:], found], [*skews[-1:], skew]
            level, value = float(steps), _extrapolated(*values[1:])
            change, step = abs(value - _extrapolated(*values[:2])), abs(value - values[2])
            error = (
                _OF_REGULAR_CHANGE * (1.0 + 0.25 * spanned) * change
                if is_regular
                else _OF_TARGET * target + _OF_CHANGE * change + _OF_STEP * step
            )
            error += (
                (_AIMS + _AIMS_A_STEP * steps) * aim
                + of_teeth
                + _OF_SKEW * abs(_extrapolated(*skews)) / second
            )
            if error <= target:
                break
            steps *= 2
    if not (value == value and error <= target):
        return declined
    price = max(value + (sign - side) * 0.5 * (mean - strike), max(sign * (mean - strike), 0.0))
    return [unit * price, unit * error, level, sqrt(second) / mean, *today]
