"""What the spot and the average of an Asian that may be exercised early do at each time, and can reach.

Arrays have the shape (steps, contracts). The contracts' averages are all geometric, or all arithmetic.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._book.book import Averages, Book
from gpuprice._book.lists import value_at
from gpuprice._pricing.asian.early_cash import Drops
from gpuprice._pricing.asian.early_times import ONE_TIME, Events, Times
from gpuprice._pricing.common.timeline import following, previous, so_far

# What the grids leave out is a chance times a spread of values, which is at most the whole deviation. That
# product is about the tolerance. Greeks do not shrink with the deviation, so it counts as at least this.
_LEAST_SPREAD = 0.1
# An arithmetic average is no longer near its forward's once it can move by this log.
_NONLINEAR = 3.0


class Shifts(NamedTuple):
    """For each contract, what is added to every vol, and to every rate."""

    vol: Floats
    rate: Floats


class Weights(NamedTuple):
    """The average's weight before each time, and what it gains up to the chance to exercise, and in all.

    The masses are as in Times.
    """

    is_geometric: bool
    has_begun: Mask
    old: Floats
    added: Floats
    mass: Floats
    whole_added: Floats
    whole_mass: Floats

    def growth(self, added: Floats, mass: Floats, jump: Floats) -> tuple[Floats, Floats]:
        """A Step's `kept` and `gain`. An average that has no weight yet becomes the spot."""
        total = self.old + added
        is_empty = total == 0.0
        kept, gain = (mass / total, added / total) if self.is_geometric else (self.old / total, mass / total)
        first = jump[is_empty]
        kept[is_empty], gain[is_empty] = (first, 1.0) if self.is_geometric else (0.0, np.exp(first))
        return kept, gain


class Reach(NamedTuple):
    """At each time, the least and the most y and log(A / today's spot), and y's deviation."""

    low: Floats
    high: Floats
    least_average: Floats
    most_average: Floats
    deviation: Floats


class Paths(NamedTuple):
    """Each step's `drift`, `discount` and `variance`, and each contract's `whole_variance`.

    The `reach` is the root of `exponent` deviations. `drops` is None if no contract has cash.
    """

    drift: Floats
    discount: Floats
    variance: Floats
    whole_variance: Floats
    weights: Weights
    exponent: Floats
    reach: Reach
    drops: Drops | None


def paths_of(book: Book, events: Events, own: Times, shifts: Shifts, tol: float, probes: Floats) -> Paths:
    """`probes` has the log of each probe's average over the strike, and its y: (2, probes, contracts)."""
    assert book.averages is not None
    variance = _accrued(book, "vol", own.times, shifts.vol)
    interest = _accrued(book, "rate", own.times, shifts.rate)
    payout = _accrued(book, "dividend_yield", own.times, shifts.rate * book.is_future)
    carry, weights = interest - payout + events.folded, _weights_of(book.averages, events, own)
    steps = np.maximum(variance - previous(variance, 0.0), 0.0)
    exponent = -2.0 * np.log(tol / np.sqrt(variance[-1]).clip(_LEAST_SPREAD, 1.0))
    log_forward = carry + previous(so_far(own.jump), 0.0) if own.jump.any() else carry
    reach_of = partial(_reach_of, weights, steps, probes, np.sqrt(exponent))
    reach, drops = reach_of(log_forward), None
    if own.cash.any():
        drops = Drops.of(own, weights.has_begun, book.spot, log_forward, variance, exponent, tol)
        dropped = reach_of(log_forward + drops.lowest_log)
        reach = reach._replace(
            low=drops.lowest_y(reach.low, dropped.low),
            least_average=np.minimum(dropped.least_average, reach.least_average),
        )
    drift, discount = carry - previous(carry, 0.0) - 0.5 * steps, np.exp(previous(interest, 0.0) - interest)
    return Paths(drift, discount, steps, variance[-1], weights, exponent, reach, drops)


def opening_weight(terms: Averages, events: Events, own: Times) -> Floats:
    """What the average takes in today: a fixing, or half of a continuous average's first step."""
    half_step = 0.5 * own.times[0] / events.life * (1.0 - terms.past)
    return np.where(terms.is_continuous & (events.begin == 0.0), half_step, events.today)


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


def _weights_of(terms: Averages, events: Events, own: Times) -> Weights:
    """A continuous average takes in half of each step before a time's jump, and half of the next after it."""
    starts, is_geometric = previous(own.times, 0.0), bool(terms.is_geometric[0])
    half_rate = (
        0.5 * terms.is_continuous * (1.0 - terms.past) / np.maximum(events.life - events.begin, ONE_TIME)
    )
    before = (own.times - starts) * half_rate
    before[starts < events.begin - ONE_TIME] = 0.0
    after, added = following(before, 0.0), before + own.weight
    whole_added, mass = added + after, own.mass if is_geometric else before + own.mass
    whole_mass = mass + after * (own.jump if is_geometric else np.exp(own.jump))
    old = terms.past + opening_weight(terms, events, own) + previous(so_far(whole_added), 0.0)
    return Weights(is_geometric, old > 0.0, old, added, mass, whole_added, whole_mass)


def _reach_of(
    weights: Weights, steps: Floats, probes: Floats, deviations: Floats, log_forward: Floats
) -> Reach:
    """Near the forward's path, a move of the spot stays in y by the share of the average before it.

    The rest of it goes into the average. That bounds y above and the average below, as the log of a sum is
    convex. Toward the other sides, a large move counts in full.
    """
    old, height, has_begun = weights.old, probes[1, 0], weights.has_begun
    if weights.is_geometric:
        logs = previous(so_far(weights.whole_mass + weights.whole_added * log_forward), 0.0)
        earlier, log_average = old, (logs - height * old[0]) / old
    else:
        earlier = np.exp(-height) * old[0] + previous(so_far(weights.whole_mass * np.exp(log_forward)), 0.0)
        log_average = np.log(earlier / old)
    whole = since = so_far(steps)
    once, twice = (so_far(steps * own) / own for own in (earlier, earlier * earlier))
    kept = earlier[0] / earlier
    if not has_begun.all():
        since = so_far(steps * has_begun)
        for found, until_then in (log_average, -height), (once, whole), (twice, whole), (kept, 1.0):
            np.copyto(found, until_then, where=~has_begun)
    is_sum = has_begun & (not weights.is_geometric)
    per_nonlinear = deviations / _NONLINEAR * is_sum

    def in_full(variance: Floats, most: Floats) -> Floats:
        share = np.minimum(per_nonlinear * np.sqrt(variance), 1.0)
        blend: Floats = variance + share * np.maximum(most - variance, 0.0)
        return blend

    apart, deviation = np.abs(probes - probes[:, :1]).max(axis=1), np.sqrt(twice)
    centre, margin = log_forward - log_average, apart[1] * kept
    low = centre - 0.5 * in_full(once, since) - deviations * np.sqrt(in_full(twice, since)) - margin
    # A spot that is far enough under an arithmetic average adds nothing to it.
    low = np.where(is_sum, np.maximum(low, np.minimum(centre, 0.0) - 0.5 * deviations**2), low)
    high = centre + 0.5 * once + deviations * deviation + margin
    of_average, drag = np.maximum(whole - 2.0 * once + twice, 0.0), 0.5 * (whole - once)
    added = np.maximum(1.0 - kept, ONE_TIME)
    rise = deviations * np.sqrt(in_full(np.minimum(of_average / added**2, whole), whole)) + 0.5 * whole
    margin = apart[0] + apart[1] * added
    least = log_average - drag - deviations * np.sqrt(of_average) - margin
    return Reach(low, high, least, log_average + np.log1p(added * np.expm1(rise)) + margin, deviation)
