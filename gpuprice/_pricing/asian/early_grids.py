"""Lays out the grids of Asians that may be exercised early, as early.py takes them.

Each level halves the steps in time and the squares of the spacings, so that all the errors fall together: as
1 / steps from the exercise, and as its power 3/2 from the grid. Arrays have the shape (steps, contracts).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._book.book import Averages, Book
from gpuprice._book.lists import value_at
from gpuprice._pricing.asian.early import PROBES, Header, Step, opens
from gpuprice._pricing.asian.early_cash import Drops
from gpuprice._pricing.asian.early_times import ONE_TIME, Events, Times
from gpuprice._pricing.common.timeline import following, previous, so_far, to_come

# On level 0: the lines in one `scale` at the strike, and the nodes in one deviation of y: where they follow
# the level of the steps, which mostly ask for more, by the average's youth; and where they follow the grid's.
_DENSITY, _YOUNG_NODES, _SETTLED_NODES, _UNSTEPPED_NODES = 6.0, 1.4, 1.0, 3.0
# The widest spacing of the nodes, in deviations of one step, by the average's youth. At a spacing w, the
# trapezoidal rule moves a step's mean by up to 4 pi / w exp(-2 pi^2 / w^2) of them. Over all the steps, that
# may come to this share of the tolerance.
_YOUNG_WIDEST, _SETTLED_WIDEST, _ALIASING_SHARE = 0.95, 1.15, 0.02
# Exercise at a fixing leaves a kink as large as the fixing's share of the average. The nodes there are
# closer, against a step's deviation by this times that share, and by at most the second; and against y's own
# by the third times it.
_FIXING_KINK, _MOST_KINK, _FIXING_NODES = 12.0, 1.0, 8.0
# A shorter next step leaves its kinks sharper, and the nodes resolve the product of the two steps' Gaussians.
# They do so down to this share of the variance.
_SHORTEST_NEXT = 1 / 32
# The nodes move on by this share of a spacing at each time, so that the errors of a kink that stands still
# cancel.
_GOLDEN = 0.6180339887498949
# What the grids leave out is a chance times a spread of values, which is at most the whole deviation. That
# product is about the tolerance, and a Gaussian leaves out this share of it. The chance has a limit.
_TAIL_LEFT_OUT, _LOOSEST_TOL, _MOST_LEFT_OUT = 0.005, 1e-4, 1e-3
# The lines' scale is at most this, over which U bends whatever the vol; and at least this share of the whole
# deviation. Beyond this log(A / K), U is flat.
_WIDEST_SCALE, _NARROWEST_SCALE, _FLAT_BEYOND = 1.0, 1 / 128, 16.0
# A time has this many lines beyond those that the average can reach, for the cubics near the ends. Each
# move of the average carries their errors inward, so a narrow band is widened to this many. A continuous
# average moves more often on each level, and from level 2 on has more.
_SPARE_LINES, _FEWEST_LINES = 3.0, 16.0
# The chance just before a fixing leaves a kink across the lines, whose errors cancel only if the average
# may be on several. So on level 0 this many span what it can have reached. Before any fixing that is a point.
_BAND_LINES, _DENSEST = 5.0, 1e6
# An arithmetic average is no longer near its forward's once it can move by this log.
_NONLINEAR = 3.0
# The kernel pads a row by up to this many doubles, to a multiple of the second.
PADDING, _ALIGNMENT = 23, 16
# Once the spot has collapsed, the average no longer diffuses, and the payoff's kink crosses the lines as
# sharp as it began. That matters from about this share of the average past. So the lines are then denser by
# the whole variance, up to this factor, unless what is past already keeps the average so many times
# above the strike.
_SEASONED, _SHARPEST, _CLEAR = 0.1, 4.0, 1.5
# By this level, at the usual tolerance, those denser lines have resolved their kinks. Only a spot beside the
# exercise boundary goes on, for the steps' sake, and its lines wait for the plain ones to catch up.
_RESOLVING_LEVEL = 5.0
# With no strike, the lines show only how the cash compares with the average, and this many do.
_DENSITY_FOR_CASH = 2.0


class Shifts(NamedTuple):
    """For each contract, what is added to every vol, and to every rate."""

    vol: Floats
    rate: Floats


class _Weights(NamedTuple):
    """The average's weight before each time, and what it gains up to the chance to exercise, and in all.

    The masses are as in Times.
    """

    old: Floats
    added: Floats
    mass: Floats
    whole_added: Floats
    whole_mass: Floats


class _Reach(NamedTuple):
    """At each time, the least and the most y and log(A / today's spot), and y's deviation."""

    low: Floats
    high: Floats
    least_average: Floats
    most_average: Floats
    deviation: Floats


def opening_weight(terms: Averages, events: Events, own: Times) -> Floats:
    """What the average takes in today: a fixing, or half of a continuous average's first step."""
    half_step = 0.5 * own.times[0] / events.life * (1.0 - terms.past)
    return np.where(terms.is_continuous & (events.begin == 0.0), half_step, events.today)


def line_unit(book: Book) -> Floats:
    """The K of early.py. It is 0 where one line does, as neither a strike nor cash sets a scale."""
    terms = book.averages
    assert terms is not None
    average = np.where(terms.past > 0.0, terms.so_far, book.spot)
    return np.where(book.strike > 0.0, book.strike, average * (book.cash_due() > 0.0))


def line_spacing(book: Book, level: Floats) -> Floats:
    """Roughly, in log(A / K) about today's average, for one that is under way."""
    terms = book.averages
    assert terms is not None
    variance = book.at_expiry("vol", np.square) * book.maturity / 3.0
    scale = np.minimum((1.0 - terms.past) * np.sqrt(variance), _WIDEST_SCALE)
    widening = np.sqrt(1.0 + 4.0 * np.abs(np.log(terms.so_far / book.strike)) / scale)
    return np.asarray(scale * widening / (_DENSITY * 2.0 ** (0.5 * level)))


def tabulate(
    book: Book, events: Events, own: Times, levels: Floats, shifts: Shifts, tol: float, probes: Floats
) -> tuple[Header, Step]:
    """The headers, but for where their steps are, and the steps.

    `levels` are those of the steps, the nodes and the lines. `probes` has the log of each probe's average
    over the strike, and its y. Shape (2, probes, contracts).
    """
    terms = book.averages
    assert terms is not None
    variance, interest = (
        _accrued(book, "vol", own.times, shifts.vol),
        _accrued(book, "rate", own.times, shifts.rate),
    )
    carry = (
        interest - _accrued(book, "dividend_yield", own.times, shifts.rate * book.is_future) + events.folded
    )
    steps, weights = np.maximum(variance - previous(variance, 0.0), 0.0), _weights_of(terms, events, own)
    spread = np.sqrt(np.minimum(variance[-1], 1.0))
    exponent = -2.0 * np.log(np.minimum(min(tol, _LOOSEST_TOL) / spread, _MOST_LEFT_OUT))
    log_forward = carry + previous(so_far(own.jump), 0.0)
    reach_of = partial(_reach_of, terms.is_geometric, weights, steps, probes, np.sqrt(exponent))
    reach, unit = reach_of(log_forward), line_unit(book)
    has_begun, fineness, deviation = weights.old > 0.0, 2.0 ** (0.5 * levels), np.sqrt(steps)
    if has_cash := own.cash.any():
        drops = Drops.of(own, has_begun, book.spot, log_forward, variance, exponent, min(tol, _LOOSEST_TOL))
        dropped = reach_of(log_forward + drops.lowest_log)
        reach = reach._replace(
            low=drops.lowest_y(reach.low, dropped.low),
            least_average=np.minimum(dropped.least_average, reach.least_average),
        )
    whole, of_average = (
        np.sqrt(variance[-1]),
        np.sqrt(so_far(steps * has_begun * (1.0 - weights.old) ** 2)[-1]),
    )
    of_average = np.where(
        of_average > ONE_TIME * whole, np.maximum(of_average, _NARROWEST_SCALE * whole), whole
    )
    # Until the average starts, values bend within its deviation and that of the wait for it.
    waits = to_come(steps * ~has_begun) - steps * ~has_begun
    smooth = np.minimum(
        reach.deviation, np.where(has_begun, 1.0, np.sqrt(of_average**2 + waits).clip(max=1.0))
    )
    stepped_nodes = _SETTLED_NODES + (_YOUNG_NODES - _SETTLED_NODES) * events.youth
    in_a_deviation = np.where(events.is_stepped, stepped_nodes * fineness[0], _UNSTEPPED_NODES * fineness[1])
    share = own.weight / np.maximum(weights.old + own.weight, ONE_TIME)
    kink, in_a_deviation = (
        np.minimum(_FIXING_KINK * share, _MOST_KINK),
        in_a_deviation * (1.0 + _FIXING_NODES * share),
    )
    most_aliasing = _ALIASING_SHARE * min(tol, _LOOSEST_TOL) / (4.0 * np.pi * so_far(deviation)[-1])
    widest = np.minimum(
        _SETTLED_WIDEST + (_YOUNG_WIDEST - _SETTLED_WIDEST) * events.youth,
        np.pi * np.sqrt(-2.0 / np.log(np.minimum(most_aliasing, _MOST_LEFT_OUT))),
    )
    onward = following(steps, 0.0) / steps
    onward = np.where(onward > 0.0, onward.clip(_SHORTEST_NEXT, 1.0), 1.0)
    spacing = np.minimum(
        widest * np.minimum(1.0 / (1.0 + kink), np.sqrt(2.0 * onward / (1.0 + onward))) * deviation,
        smooth / in_a_deviation,
    )
    if has_cash:
        spacing = drops.spacing(spacing, deviation, smooth / in_a_deviation, terms.is_floating)
    places = np.arange(len(steps))[:, None]
    first, tail = (
        np.floor(reach.low / spacing) - 1.0 - places * _GOLDEN % 1.0,
        np.sqrt(exponent - 2.0 * np.log(_TAIL_LEFT_OUT)),
    )

    has_strike, today, is_real = book.strike > 0.0, probes[0, 0], places < own.steps
    scale = np.where(has_strike, np.minimum(of_average, _WIDEST_SCALE), _WIDEST_SCALE)
    ends = np.array([reach.least_average, reach.most_average]) + (today + probes[1, 0])
    ends = ends.clip(np.minimum(today, 0.0) - _FLAT_BEYOND, np.maximum(today, 0.0) + _FLAT_BEYOND) / scale
    growth = _growth(terms.is_geometric, weights.old, weights.whole_added, weights.whole_mass, own.jump)
    if has_cash:  # Only an average that is about to start becomes the spot.
        is_waiting = weights.old + weights.whole_added == 0.0
        growth = np.where(is_waiting, 1.0, growth[0]), np.where(is_waiting, 0.0, growth[1])
    last_moved = so_far(places * (previous(growth[1], 1.0) != 0.0), np.maximum).astype(np.intp)
    bottom, top = (
        np.take_along_axis(end / np.sqrt(np.sqrt(1.0 + end * end)), last_moved, axis=0) for end in ends
    )
    # Lines are made denser only while the average has not spread: later, a kink's errors cancel across them.
    narrowness = np.where(is_real, top - bottom, 0.0).max(axis=0) / (top - bottom)
    meets_kink = terms.is_continuous & (
        terms.is_geometric | (terms.past * terms.so_far < _CLEAR * book.strike)
    )
    most_sharpness = 1.0 + meets_kink * np.minimum(terms.past / _SEASONED, 1.0) * (_SHARPEST - 1.0)
    sharpness = variance[-1].clip(1.0, most_sharpness)
    density = _DENSITY * np.maximum(np.fmin(fineness[1] * narrowness, fineness[2]), fineness[1] * sharpness)
    enough = 2.0 ** (0.5 * _RESOLVING_LEVEL) * np.sqrt(_LOOSEST_TOL / min(tol, _LOOSEST_TOL))
    density = np.maximum(density * np.minimum(enough / fineness[1], 1.0), _DENSITY * fineness[1])
    density = np.where(has_strike, density, _DENSITY_FOR_CASH * fineness[1])
    across_band = np.minimum(_BAND_LINES * fineness[1] / (top - bottom), _DENSEST)
    density = np.where(terms.is_continuous, density, np.maximum(density, across_band))
    bottom, top = np.floor(density * bottom), np.ceil(density * top)
    fewest = _FEWEST_LINES * np.maximum(0.5 * fineness[0] * terms.is_continuous, 1.0)
    spare = np.maximum(np.floor(0.5 * (fewest - 1.0 - (top - bottom))), _SPARE_LINES)
    bottom, top = np.where(unit > 0.0, [bottom - spare, top + spare], 0.0)
    nodes = np.where(is_real, np.ceil(reach.high / spacing - first) + 2.0, 0.0)
    step = Step._make(
        [
            carry - previous(carry, 0.0) - 0.5 * steps,
            deviation,
            np.exp(previous(interest, 0.0) - interest),
            np.where(own.cash > 0.0, own.cash / unit, 0.0),
            spacing,
            first,
            nodes,
            np.floor((tail * deviation + steps) / spacing + 0.5),
            density,
            bottom,
            top - bottom + 1.0,
            *growth,
            own.jump,
            *_exercise(book, terms, own, weights),
            *_growth(terms.is_geometric, weights.old, weights.added, weights.mass, own.jump),
        ]
    )
    lines = np.where(is_real, step.lines, 0.0).max(axis=0)
    rows = np.maximum(nodes, points_waited(step, terms.is_geometric)) + 1.0
    points = np.where(is_real, rows * (step.lines + PADDING), 0.0).max(axis=0)
    sizes = nodes.max(axis=0), _ALIGNMENT * np.ceil(points / _ALIGNMENT), lines
    return Header(0.0, own.steps, *sizes, scale, terms.is_geometric, has_strike), step


def points_waited(step: Step, is_geometric: Mask) -> Floats:
    """For each step, the points of the time before whose values come from it."""
    return previous(np.where(opens(is_geometric, step.kept, step.gain), 1.0, step.nodes), PROBES)


def _accrued(book: Book, name: str, times: Floats, shift: Floats) -> Floats:
    """value x time, or its square's for a vol."""
    flat, curves = getattr(book, name), book.lists.get(name)

    def at(of: np.ufunc) -> Floats:
        if curves is None:
            return np.asarray(of(flat))
        rows = np.tile(np.arange(flat.size), len(times))
        return value_at(flat[rows], curves.take(rows), times.ravel(), of).reshape(times.shape)

    if name == "vol":
        return (at(np.square) + shift * (2.0 * at(np.positive) + shift)) * times
    return (at(np.positive) + shift) * times


def _weights_of(terms: Averages, events: Events, own: Times) -> _Weights:
    """A continuous average takes in half of each step before a time's jump, and half of the next after it."""
    starts = previous(own.times, 0.0)
    elapsed = (own.times - starts) * (terms.is_continuous & (starts >= events.begin - ONE_TIME))
    before = 0.5 * elapsed * ((1.0 - terms.past) / np.maximum(events.life - events.begin, ONE_TIME))
    after, added = following(before, 0.0), before + own.weight
    opening = terms.past + opening_weight(terms, events, own)
    mass = before * ~terms.is_geometric + own.mass
    whole_mass = mass + after * np.where(terms.is_geometric, own.jump, np.exp(own.jump))
    return _Weights(opening + previous(so_far(added + after), 0.0), added, mass, added + after, whole_mass)


def _growth(
    is_geometric: Mask, old: Floats, added: Floats, mass: Floats, jump: Floats
) -> tuple[Floats, Floats]:
    """A Step's `kept` and `gain`. An average that has no weight yet becomes the spot."""
    is_empty = old + added == 0.0
    total = old + added + is_empty
    kept = np.where(is_geometric, mass + is_empty * jump, old)
    return kept / total, np.where(is_geometric, added + is_empty, mass + is_empty * np.exp(jump)) / total


def _exercise(book: Book, terms: Averages, own: Times, weights: _Weights) -> tuple[Floats, ...]:
    """A Step's two signs and two factors on the spot."""
    sign, is_last = np.where(book.is_call, 1.0, -1.0), np.arange(len(own.times))[:, None] == own.steps - 1
    may_after = is_last | ((book.is_american | own.may_exercise) & (weights.old + weights.whole_added > 0.0))
    is_event = (own.weight > 0.0) | (own.jump != 0.0)
    may_before = book.is_american & is_event & (weights.old > 0.0) & ~terms.is_continuous
    # The chance just before a drop stands for the one after it, unless that pays otherwise.
    is_repeated = book.is_american & (own.cash > 0.0) & ~terms.is_floating
    may_before &= ~is_repeated
    may_after &= ~(is_repeated & (own.weight == 0.0) & (weights.old > 0.0) & ~is_last)
    # A fixing only shrinks a floating strike's payoff, and two kinks in one cell spoil each other's terms.
    may_after &= ~(may_before & terms.is_floating & (own.jump == 0.0))
    toward, spot = np.where(terms.is_floating, -sign, sign), sign * terms.is_floating
    # A continuous average is the same on both sides of a jump, so the holder just takes the better spot.
    jump = np.where(book.is_american & terms.is_continuous, sign * np.maximum(sign * own.jump, 0.0), own.jump)
    return toward * may_before, spot * may_before, toward * may_after, spot * np.exp(jump)


def _reach_of(
    is_geometric: Mask,
    weights: _Weights,
    steps: Floats,
    probes: Floats,
    deviations: Floats,
    log_forward: Floats,
) -> _Reach:
    """Near the forward's path, a move of the spot stays in y by the share of the average before it.

    The rest of it goes into the average. That bounds y above and the average below, as the log of a sum is
    convex. Toward the other sides, a large move counts in full.
    """
    old, height, has_begun = weights.old, probes[1, 0], weights.old > 0.0
    sums = np.exp(-height) * old[0] + previous(so_far(weights.whole_mass * np.exp(log_forward)), 0.0)
    logs = previous(so_far(weights.whole_mass + weights.whole_added * log_forward), 0.0) - height * old[0]
    earlier = np.where(is_geometric, old, sums)
    log_average = np.where(has_begun, np.where(is_geometric, logs / old, np.log(sums / old)), -height)
    whole, since = so_far(steps), so_far(steps * has_begun)
    once, twice = (
        np.where(has_begun, so_far(steps * own) / own, whole) for own in (earlier, earlier * earlier)
    )
    kept = np.where(has_begun, earlier[0] / earlier, 1.0)

    def in_full(variance: Floats, most: Floats) -> Floats:
        share = np.minimum(deviations * np.sqrt(variance) / _NONLINEAR, 1.0) * (has_begun & ~is_geometric)
        blend: Floats = variance + share * np.maximum(most - variance, 0.0)
        return blend

    centre, margin = log_forward - log_average, np.abs(probes[1] - height).max(axis=0) * kept
    low = centre - 0.5 * in_full(once, since) - deviations * np.sqrt(in_full(twice, since)) - margin
    # A spot that is far enough under an arithmetic average adds nothing to it.
    low = np.where(
        is_geometric | ~has_begun, low, np.maximum(low, np.minimum(centre, 0.0) - 0.5 * deviations**2)
    )
    high = centre + 0.5 * once + deviations * np.sqrt(twice) + margin
    of_average, drag = np.maximum(whole - 2.0 * once + twice, 0.0), 0.5 * (whole - once)
    added = np.maximum(1.0 - kept, ONE_TIME)
    rise = deviations * np.sqrt(in_full(np.minimum(of_average / added**2, whole), whole)) + 0.5 * whole
    margin = np.abs(probes[0] - probes[0, 0]).max(axis=0) + np.abs(probes[1] - height).max(axis=0) * added
    least = log_average - drag - deviations * np.sqrt(of_average) - margin
    return _Reach(low, high, least, log_average + np.log1p(added * np.expm1(rise)) + margin, np.sqrt(twice))
