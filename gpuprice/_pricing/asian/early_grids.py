"""Lays out the grids of Asians that may be exercised early, as early.py takes them.

Each level halves the steps in time and the squares of the spacings, so that all the errors fall together: as
1 / steps from the exercise, and as its power 3/2 from the grid. Arrays have the shape (steps, contracts).
"""

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._book.book import Averages, Book
from gpuprice._pricing.asian.early import Step
from gpuprice._pricing.asian.early_paths import Paths, Shifts, Weights, paths_of
from gpuprice._pricing.asian.early_times import ONE_TIME, Events, Times
from gpuprice._pricing.common.timeline import following, previous, so_far, to_come

# On level 0: the lines in one `scale` at the strike, and the nodes in one deviation of y: where they follow
# the level of the steps, which mostly ask for more, by the average's youth; and where they follow the grid's.
_DENSITY, _YOUNG_NODES, _SETTLED_NODES, _UNSTEPPED_NODES = 6.0, 1.4, 1.0, 3.0
# The widest spacing of the nodes, in deviations of one step, by the average's youth. At a spacing w, the
# trapezoidal rule moves a step's mean by up to 4 pi / w exp(-2 pi^2 / w^2) of them. Over all the steps, that
# may come to this share of the tolerance, and the exponential may be at most the last.
_YOUNG_WIDEST, _SETTLED_WIDEST, _ALIASING_SHARE, _MOST_ALIASING = 0.95, 1.15, 0.02, 1e-3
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
# A Gaussian leaves out this share of what the grids do. They are cut off for no tolerance over the second.
_TAIL_LEFT_OUT, _LOOSEST_TOL = 0.005, 1e-4
# The lines' scale is at most this, over which U bends whatever the vol; and at least this share of the whole
# deviation. Beyond this log(A / K), U is flat.
_WIDEST_SCALE, _NARROWEST_SCALE, _FLAT_BEYOND = 1.0, 1 / 128, 16.0
# A time has this many lines beyond those that the average can reach, for the cubics near the ends. Each
# move of the average carries their errors inward, so a narrow band is widened to this many. A continuous
# average moves more often on each level, and from level 2 on has more.
_SPARE_LINES, _FEWEST_LINES = 3.0, 16.0
# An average that drifts carries them further. It has one more for each deviation of its travel, up to this.
# Beyond it, cash leaves the average in a narrow band at the edge of a wide one, which is widened as if alone.
_MOST_FOR_TRAVEL = 6.0
# The chance just before a fixing leaves a kink across the lines, whose errors cancel only if the average
# may be on several. So on level 0 this many span what it can have reached. Before any fixing that is a point.
_BAND_LINES, _DENSEST = 5.0, 1e6
# Once the spot has collapsed, the average no longer diffuses, and the payoff's kink crosses the lines as
# sharp as it began. That matters from about this share of the average past. So the lines are then denser by
# the whole variance, up to this factor, unless what is past already keeps the average so many times
# above the strike.
_SEASONED, _SHARPEST, _CLEAR = 0.1, 4.0, 1.5
# By this level, at the usual tolerance, those denser lines have resolved their kinks. Only a spot beside the
# exercise boundary goes on, for the steps' sake, and its lines wait for the plain ones to catch up.
_RESOLVING_LEVEL = 5.0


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
) -> tuple[Floats, Step]:
    """The lines' scale, and the steps. Those past a contract's last mean nothing.

    `levels` are those of the steps, the nodes and the lines. The rest is as `paths_of` takes it.
    """
    terms, tol, fineness = book.averages, min(tol, _LOOSEST_TOL), 2.0 ** (0.5 * levels)
    assert terms is not None
    paths = paths_of(book, events, own, shifts, tol, probes)
    weights, deviation, of_average = paths.weights, np.sqrt(paths.variance), _average_deviation(paths)
    spacing = _spacing(terms, events, own, paths, deviation, of_average, fineness, tol)
    places = np.arange(len(spacing))[:, None]
    first = np.floor(paths.reach.low / spacing) - 1.0 - places * _GOLDEN % 1.0
    tail = np.sqrt(paths.exponent - 2.0 * np.log(_TAIL_LEFT_OUT))

    kept, gain = weights.growth(weights.whole_added, weights.whole_mass, own.jump)
    if paths.drops:  # Only an average that is about to start becomes the spot.
        is_waiting = weights.old + weights.whole_added == 0.0
        kept[is_waiting], gain[is_waiting] = 1.0, 0.0
    scale = np.where(book.strike > 0.0, np.minimum(of_average, _WIDEST_SCALE), _WIDEST_SCALE)
    band, unit = _held(_band(paths, probes[:, 0], scale), gain), line_unit(book)
    density = _density(book, terms, paths, band[1] - band[0], places < own.steps, of_average, fineness, tol)
    density = _held(density, gain) if paths.drops else density
    fewest = _FEWEST_LINES * np.maximum(0.5 * fineness[1] * terms.is_continuous, 1.0)
    spare = _SPARE_LINES + np.minimum(np.floor(events.travel), _MOST_FOR_TRAVEL)
    if paths.drops:
        is_at_edge = (events.travel > _MOST_FOR_TRAVEL) & own.cash.any(axis=0)
        spare += np.floor(0.5 * fewest) * is_at_edge
    return scale, Step(
        paths.drift,
        deviation,
        paths.discount,
        np.where(own.cash > 0.0, own.cash / unit, 0.0) if paths.drops else own.cash,
        spacing,
        first,
        np.ceil(paths.reach.high / spacing - first) + 2.0,
        np.floor((tail * deviation + paths.variance) / spacing + 0.5),
        density,
        *_lines(density * band, fewest, spare, unit > 0.0),
        kept,
        gain,
        own.jump,
        *_exercise(book, terms, own, weights),
        *weights.growth(weights.added, weights.mass, own.jump),
    )


def _average_deviation(paths: Paths) -> Floats:
    """That of its log at expiry, from where it starts. One that cannot move has the spot's."""
    whole, weights = np.sqrt(paths.whole_variance), paths.weights
    found = np.sqrt(so_far(paths.variance * weights.has_begun * (1.0 - weights.old) ** 2)[-1])
    return np.where(found > ONE_TIME * whole, np.maximum(found, _NARROWEST_SCALE * whole), whole)


def _spacing(
    terms: Averages,
    events: Events,
    own: Times,
    paths: Paths,
    deviation: Floats,
    of_average: Floats,
    fineness: Floats,
    tol: float,
) -> Floats:
    """The nodes resolve both each step's Gaussian, of this `deviation`, and the values."""
    steps, weights, smooth = paths.variance, paths.weights, np.minimum(paths.reach.deviation, 1.0)
    if not weights.has_begun.all():  # Until then, values bend within the average's deviation and the wait's.
        waits = steps * ~weights.has_begun
        bend = np.sqrt(of_average**2 + (to_come(waits) - waits))
        smooth = np.where(weights.has_begun, smooth, np.minimum(smooth, bend))
    stepped_nodes = _SETTLED_NODES + (_YOUNG_NODES - _SETTLED_NODES) * events.youth
    in_a_deviation = np.where(events.is_stepped, stepped_nodes * fineness[0], _UNSTEPPED_NODES * fineness[1])
    # A drop takes no time, so the step after it stands for it.
    onward = (
        following(np.where(own.cash > 0.0, following(steps, 0.0), steps) if paths.drops else steps, 0.0)
        / steps
    )
    onward = np.where(onward > 0.0, onward.clip(_SHORTEST_NEXT, 1.0), 1.0)
    narrowing = np.sqrt(2.0 * onward / (1.0 + onward))
    if own.weight.any():
        share = own.weight / np.maximum(weights.old + own.weight, ONE_TIME)
        narrowing = np.minimum(1.0 / (1.0 + np.minimum(_FIXING_KINK * share, _MOST_KINK)), narrowing)
        in_a_deviation = in_a_deviation * (1.0 + _FIXING_NODES * share)
    most_aliasing = _ALIASING_SHARE * tol / (4.0 * np.pi * so_far(deviation)[-1])
    widest = np.minimum(
        _SETTLED_WIDEST + (_YOUNG_WIDEST - _SETTLED_WIDEST) * events.youth,
        np.pi * np.sqrt(-2.0 / np.log(np.minimum(most_aliasing, _MOST_ALIASING))),
    )
    for_values = smooth / in_a_deviation
    spacing: Floats = np.minimum(widest * narrowing * deviation, for_values)
    return paths.drops.spacing(spacing, deviation, for_values, terms.is_floating) if paths.drops else spacing


def _band(paths: Paths, today: Floats, scale: Floats) -> Floats:
    """The least and the most that the average can be, in lines of density 1. Shape (2, steps, contracts).

    `today` has its log over the strike, and y.
    """
    ends = np.array([paths.reach.least_average, paths.reach.most_average]) + (today[0] + today[1])
    least, most = np.minimum(today[0], 0.0) - _FLAT_BEYOND, np.maximum(today[0], 0.0) + _FLAT_BEYOND
    ends = np.minimum(np.maximum(ends, least), most) / scale
    band: Floats = ends / np.sqrt(np.sqrt(1.0 + ends * ends))
    return band


def _held(of_lines: Floats, gain: Floats) -> Floats:
    """An average keeps its lines while it does not `gain`."""
    if (has_moved := previous(gain, 1.0) != 0.0).all():
        return of_lines
    steps, size = gain.shape
    last_moved = so_far(np.arange(steps)[:, None] * has_moved, np.maximum).astype(np.intp)
    places = last_moved * size + np.arange(size)
    return np.asarray(of_lines.reshape(*of_lines.shape[:-2], -1).take(places, axis=-1))


def _density(
    book: Book,
    terms: Averages,
    paths: Paths,
    width: Floats,
    is_real: Mask,
    of_average: Floats,
    fineness: Floats,
    tol: float,
) -> Floats:
    """For a band of this `width`."""
    # Lines are made denser only while the average has not spread: later, a kink's errors cancel across them.
    narrowness = np.where(is_real, width, 0.0).max(axis=0) / width
    meets_kink = terms.is_continuous & (
        terms.is_geometric | (terms.past * terms.so_far < _CLEAR * book.strike)
    )
    most_sharpness = 1.0 + meets_kink * np.minimum(terms.past / _SEASONED, 1.0) * (_SHARPEST - 1.0)
    sharpness = paths.whole_variance.clip(1.0, most_sharpness)
    density = _DENSITY * np.maximum(np.fmin(fineness[1] * narrowness, fineness[2]), fineness[1] * sharpness)
    enough = 2.0 ** (0.5 * _RESOLVING_LEVEL) * np.sqrt(_LOOSEST_TOL / tol)
    density = np.maximum(density * np.minimum(enough / fineness[1], 1.0), _DENSITY * fineness[1])
    if paths.drops:
        for_cash = paths.drops.density(of_average, paths.reach.deviation)
        density = np.where(book.strike == 0.0, for_cash * fineness[1], density)
    if terms.is_continuous.all():
        return np.asarray(density)
    across_band = np.minimum(_BAND_LINES * fineness[1] / width, _DENSEST)
    return np.asarray(np.where(terms.is_continuous, density, np.maximum(density, across_band)))


def _lines(band: Floats, fewest: Floats, least_spare: Floats, has_lines: Mask) -> tuple[Floats, Floats]:
    """A Step's `low_line` and `lines`, for a `band` that is measured in lines."""
    bottom = np.floor(band[0])
    gaps = np.ceil(band[1]) - bottom
    spare = np.maximum(np.floor(0.5 * (fewest - 1.0 - gaps)), least_spare)
    low_line, lines = bottom - spare, gaps + 2.0 * spare + 1.0
    low_line[:, ~has_lines], lines[:, ~has_lines] = 0.0, 1.0
    return low_line, lines


def _exercise(
    book: Book, terms: Averages, own: Times, weights: Weights
) -> tuple[Floats, Floats, Floats, Floats]:
    """A Step's two signs and two factors on the spot."""
    sign, is_last = np.where(book.is_call, 1.0, -1.0), np.arange(len(own.times))[:, None] == own.steps - 1
    may_after = is_last | ((book.is_american | own.may_exercise) & (weights.old + weights.whole_added > 0.0))
    is_event = (own.weight > 0.0) | (own.jump != 0.0)
    may_before = book.is_american & is_event & weights.has_begun & ~terms.is_continuous
    if (
        own.cash.any()
    ):  # The chance just before a drop stands for the one after it, unless that pays otherwise.
        is_repeated = book.is_american & (own.cash > 0.0) & ~terms.is_floating
        may_before &= ~is_repeated
        may_after &= ~(is_repeated & (own.weight == 0.0) & weights.has_begun & ~is_last)
    # A fixing only shrinks a floating strike's payoff, and two kinks in one cell spoil each other's terms.
    may_after &= ~(may_before & terms.is_floating & (own.jump == 0.0))
    toward, spot = np.where(terms.is_floating, -sign, sign), sign * terms.is_floating
    # A continuous average is the same on both sides of a jump, so the holder just takes the better spot.
    jump = own.jump
    if jump.any():
        jump = np.where(book.is_american & terms.is_continuous, sign * np.maximum(sign * jump, 0.0), jump)
    return toward * may_before, spot * may_before, toward * may_after, spot * np.exp(jump)
