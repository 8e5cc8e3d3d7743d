"""European Asians by randomised quasi-Monte Carlo, which shares no step with the other methods.

Sobol's points drive a Brownian bridge. The control is the same option on the geometric average of a plain
lognormal path, whose mean is Margrabe's formula. Independent scramblings give a confidence interval. A
continuous average and a local vol need steps in time. Each path is then also taken on every other step and
on every fourth, which extrapolates the steps' error away, and shows what is left of it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit
from scipy.stats import qmc

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import GREEKS, Settings
from gpuprice._book.book import Book
from gpuprice._book.columns import CURVES
from gpuprice._book.lists import value_at
from gpuprice._book.scalars import SAME_TIME
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pricing.common.valuation import ROUNDING, Valuation

_ACCEPTS = CURVES | {"average", "dividends", "local_vol"}
# `error` is half of an interval that holds the true price with this chance, plus the steps' error.
CONFIDENCE = 0.999
_SEED, _SCRAMBLINGS = 20260320, 16
# The points in each scrambling at first, and the most values on all of a contract's paths and at one time.
_FIRST_POINTS, _MOST_VALUES, _VALUES_AT_ONCE = 512, 2**27, 2**20
# The steps in a whole life that a continuous average or a local vol starts with, and the most.
_FIRST_STEPS, _MOST_STEPS = 32, 512
# For the Greeks, on the price's own paths: the spot moves by this share of its deviation, the vol by this
# share of itself, and the rate by this.
_SPOT_BUMP, _VOL_BUMP, _RATE_BUMP = 0.1, 0.02, 1e-3
# Sobol's points have this many bits. Half of the last keeps a point off 0.
_BITS = 30
_TINY = 1e-300


class _Effort(NamedTuple):
    points: int
    steps: int


class _Path(NamedTuple):
    """One contract's times, from 0 on, and by then the variance, the carry and the interest.

    At each time the spot becomes retained x spot - cash, and then the average takes it in with its `fixing`.
    A continuous one takes in the spot at the rate `flow` over the step that ends there. A path that is not
    `is_stepped` is exact on these times. Otherwise every event is at every fourth time.
    """

    times: Floats
    variance: Floats
    carry: Floats
    interest: Floats
    retained: Floats
    cash: Floats
    fixing: Floats
    flow: Floats
    is_stepped: bool


def value(book: Book, settings: Settings) -> Valuation:
    """Each contract gets the same points, so its price does not depend on the others."""
    valuation = Valuation.refused(book.spot.size, settings, {})
    valuation = valuation._replace(error=valuation.error.copy())
    others = book.unread_terms(_ACCEPTS)
    for row in range(book.spot.size):
        own = book.take(np.array([row]))
        kind = others.get(row) if own.is_asian[0] else "a contract that is no Asian"
        if kind := "early exercise" if own.is_asian[0] and own.may_exercise_early[0] else kind:
            valuation.refusals[row] = f"method mc does not cover {kind}: use method fd with no scheme"
            continue
        with np.errstate(all="ignore"):  # A spot may be 0, and then has no log.
            valuation.price[row], valuation.error[row], effort = _to_tolerance(own, settings.tol)
            if np.isnan(valuation.price[row]):
                valuation.refuse({row: "local_vol is negative or no number on some path: make it 0 or more"})
            elif settings.greeks:
                valuation.greeks[:, row] = _greeks(own, effort, valuation.price[row])
    return valuation


def _to_tolerance(book: Book, tol: float) -> tuple[float, float, _Effort]:
    effort, scale = _Effort(_FIRST_POINTS, _FIRST_STEPS), max(book.spot[0], book.strike[0])
    while True:
        price, of_points, of_steps, size = _estimate(book, effort)
        error = of_points + of_steps + ROUNDING * size * scale
        finer = (
            effort._replace(steps=2 * effort.steps)
            if of_steps > of_points
            else effort._replace(points=4 * effort.points)
        )
        if (
            not error > tol * scale
            or finer.steps > _MOST_STEPS
            or finer.points * size * _SCRAMBLINGS > _MOST_VALUES
        ):
            return price, error, effort
        effort = finer


def _estimate(book: Book, effort: _Effort) -> tuple[float, float, float, int]:
    """The price, its errors from the points and from the steps, and the number of times on a path."""
    path = _path_of(book, effort.steps)
    size, is_local = path.times.size, np.isnan(book.vol[0])
    at_once = min(effort.points, 2 ** int(np.log2(max(_VALUES_AT_ONCE // size, 1))))
    means, strides = np.zeros((_SCRAMBLINGS, 3)), (1, 2, 4) if path.is_stepped else (1,)
    for number, own in enumerate(means):
        sobol = qmc.Sobol(max(size - 1, 1), bits=_BITS, seed=np.random.default_rng([_SEED, number]))
        for _ in range(effort.points // at_once):
            noise = _bridge(path.variance, ndtri(sobol.random(at_once).T + 0.5 ** (_BITS + 1)))
            own += [
                np.mean(_payoff(book, path, noise, each) - _control(book, path, noise, each))
                for each in strides
            ]
    means = means * (at_once / effort.points) + [_control_mean(book, path, each) for each in strides]
    # Euler's steps under a local vol are of first order, and the trapezoidal rule is of second.
    found = means[:, :2] + (means[:, :2] - means[:, 1:]) / (1.0 if is_local else 3.0)
    fine, coarse = np.exp(-path.interest[-1]) * found.T
    spread = stdtrit(_SCRAMBLINGS - 1, 0.5 + 0.5 * CONFIDENCE) * fine.std(ddof=1) / np.sqrt(_SCRAMBLINGS)
    return float(np.maximum(fine.mean(), 0.0)), float(spread), abs(float(np.mean(fine - coarse))) / 2.0, size


def _path_of(book: Book, steps: int) -> _Path:
    terms, life, is_local = book.averages, float(book.maturity[0]), np.isnan(book.vol[0])
    assert terms is not None
    fixings, (paid, cash, share) = terms.fixings(book.maturity)[1], book.due_dividends()[1]
    is_continuous, begin = bool(terms.is_continuous[0]) and life > 0.0, max(float(terms.start[0]), 0.0)
    is_stepped = bool(is_continuous or (is_local and life > 0.0))
    bends = [own.flattened()[1][0] for own in book.lists.values()] if is_stepped else []
    if is_local and book.local_vol and book.local_vol.times is not None:
        bends.append(book.local_vol.times)
    events = np.unique(
        np.concatenate([[0.0, life, begin * is_continuous], fixings, paid, *bends]).clip(0.0, life)
    )
    times = events = events[np.diff(events, append=np.inf) > 2.0 * SAME_TIME] if life else events
    events[0] = 0.0
    if is_stepped:
        span = (
            np.where(events[1:] > begin + SAME_TIME, life - begin, life if is_local else np.inf)
            if is_continuous
            else life
        )
        counts = np.maximum(np.ceil(_FIRST_STEPS / 4 * np.diff(events) / span - 0.01), 1) * (
            4 * steps // _FIRST_STEPS
        )
        parts = (
            np.linspace(early, late, int(count), endpoint=False)
            for early, late, count in zip(events, events[1:], counts, strict=False)
        )
        times = np.concatenate([*parts, [life]])

    def at(when: Floats) -> Indices:
        return times.searchsorted(when - 3.0 * SAME_TIME).clip(max=times.size - 1)

    def accrued(name: str, of: np.ufunc = np.positive) -> Floats:
        rows = book.take(np.zeros(times.size, np.intp))
        found: Floats = value_at(getattr(rows, name), rows.lists.get(name), times, of) * times
        return found

    retained, interest = np.ones(times.size), accrued("rate")
    np.multiply.at(retained, at(paid), 1.0 - share)
    vol = book.local_vol.vol(book.spot, np.zeros(1))[0] if is_local and book.local_vol else None
    variance = (
        np.maximum.accumulate(accrued("vol", np.square)) if vol is None else max(vol, 0.01) ** 2 * times
    )
    coming = 1.0 - float(terms.past[0])
    fixing = np.bincount(at(fixings), minlength=times.size).astype(np.float64) * (
        coming / max(fixings.size, 1)
    )
    flow = np.where(times > begin + 3.0 * SAME_TIME, coming / (life - begin) if is_continuous else 0.0, 0.0)
    amounts = np.bincount(at(paid), cash, times.size).astype(np.float64)
    return _Path(
        times,
        variance,
        interest - accrued("dividend_yield"),
        interest,
        retained,
        amounts,
        fixing,
        flow,
        is_stepped,
    )


def _bridge(variance: Floats, normals: Floats) -> Floats:
    """A Brownian motion at these variances. The first normal sets its end, and each later one a middle."""
    noise, spans = np.zeros((variance.size, normals.shape[1])), [(0, variance.size - 1)]
    noise[-1], unused = np.sqrt(variance[-1]) * normals[0], iter(normals[1:])
    for first, last in spans:
        if last - first > 1:
            middle = int(
                np.clip(variance.searchsorted(0.5 * (variance[first] + variance[last])), first + 1, last - 1)
            )
            before, after = variance[middle] - variance[first], variance[last] - variance[middle]
            share = before / (before + after + _TINY)
            noise[middle] = (
                noise[first] + share * (noise[last] - noise[first]) + np.sqrt(share * after) * next(unused)
            )
            spans += [(first, middle), (middle, last)]
    return noise


def _weights(path: _Path, stride: int) -> tuple[Floats, Floats]:
    """At every `stride`th time, those of the spot just before any dividend, and of the one after it."""
    halves = 0.5 * np.diff(path.times[::stride]) * path.flow[::stride][1:]
    return np.append(0.0, halves), np.append(halves, 0.0) + path.fixing[::stride]


def _payoff(book: Book, path: _Path, noise: Floats, stride: int) -> Floats:
    terms, (before, after) = book.averages, _weights(path, stride)
    assert terms is not None
    times, variance, carry, _, retained, cash, noise = (own[::stride] for own in (*path[:6], noise))
    of = np.log if terms.is_geometric[0] else np.positive
    spot = np.full(noise.shape[1], book.spot[0])
    total = sum(
        weight * of(own) for weight, own in ((terms.past[0], terms.so_far[0]), (after[0], spot)) if weight
    )
    for k in range(1, times.size):
        step, move = variance[k] - variance[k - 1], noise[k] - noise[k - 1]
        if np.isnan(book.vol[0]) and book.local_vol:
            vol = book.local_vol.vol(spot, np.full(spot.size, 0.5 * (times[k] + times[k - 1])))
            factor = np.where(vol >= 0.0, vol, np.nan) * np.sqrt((times[k] - times[k - 1]) / step)
            step, move = step * factor**2, move * factor
        spot = spot * np.exp(carry[k] - carry[k - 1] + move - 0.5 * step)
        total = total + before[k] * of(spot) if before[k] else total
        spot = np.maximum(retained[k] * spot - cash[k], 0.0)
        total = total + after[k] * of(spot) if after[k] else total
    return _paid(book, np.exp(total) if terms.is_geometric[0] else total + 0.0 * spot, spot)


def _paid(book: Book, average: Floats, spot: Floats) -> Floats:
    assert book.averages is not None
    gain = spot - average if book.averages.is_floating[0] else average - book.strike[0]
    return np.maximum(gain if book.is_call[0] else -gain, 0.0)


class _Lognormals(NamedTuple):
    """The control's average is `shift` + `average` x a martingale, whose log is `weights` times the noise."""

    weights: Floats
    shift: float
    average: float
    final: float
    variance: float
    covariance: float


def _lognormals(book: Book, path: _Path, stride: int) -> _Lognormals:
    """They have about the contract's own means. A floating strike keeps its past inside the lognormal."""
    terms, (before, after) = book.averages, _weights(path, stride)
    assert terms is not None
    growth = np.exp(path.carry) * np.cumprod(path.retained)
    forward = (growth * (book.spot[0] - np.nancumsum(path.cash / growth))).clip(0.0)[::stride]
    amounts, known, steps = (
        (before + after) * forward,
        float(terms.past[0] * terms.so_far[0]),
        np.diff(path.variance[::stride]),
    )
    shift = 0.0 if terms.is_floating[0] or terms.is_geometric[0] else known
    average = float(amounts.sum()) + known - shift
    weights = before + after if terms.is_geometric[0] else amounts / max(average, _TINY)
    later = np.cumsum(weights[::-1])[::-1][1:]
    variance, covariance = float(steps @ later**2), float(steps @ later)
    average *= np.exp(0.5 * (variance - covariance)) if terms.is_geometric[0] else 1.0
    return _Lognormals(weights, shift, average, float(forward[-1]), variance, covariance)


def _control(book: Book, path: _Path, noise: Floats, stride: int) -> Floats:
    own = _lognormals(book, path, stride)
    average = own.shift + own.average * np.exp(
        np.einsum("t,tp->p", own.weights, noise[::stride]) - 0.5 * own.variance
    )
    return _paid(book, average, own.final * np.exp(noise[-1] - 0.5 * path.variance[-1]))


def _control_mean(book: Book, path: _Path, stride: int) -> float:
    assert book.averages is not None
    own, sign = _lognormals(book, path, stride), 1.0 if book.is_call[0] else -1.0
    received, paid, variance = own.average, float(book.strike[0]) - own.shift, own.variance
    if book.averages.is_floating[0]:
        received, paid, variance = own.final, own.average, variance - 2.0 * own.covariance + path.variance[-1]
    if min(received, paid, variance) <= 0.0:
        return max(sign * (received - paid), 0.0)
    upper = np.log(received / paid) / np.sqrt(variance) + 0.5 * np.sqrt(variance)
    return float(sign * (received * ndtr(sign * upper) - paid * ndtr(sign * (upper - np.sqrt(variance)))))


def _greeks(book: Book, effort: _Effort, price: float) -> Floats:
    """Theta is the change over a short time in which the market stands still."""

    def moved(**shocks: float) -> float:
        ((_, own),) = shocked(book, Shock._make(np.array([shocks.get(name, 0.0)]) for name in Shock._fields))
        return _estimate(own, effort)[0]

    life, spot, path = float(book.maturity[0]), float(book.spot[0]), _path_of(book, effort.steps)
    if not (life and spot):
        return np.array(
            [(moved(spot_shock=1e-9) - price) / (1e-9 * spot) if spot else 0.0, *np.zeros(len(GREEKS) - 1)]
        )
    bump = _SPOT_BUMP * np.clip(np.sqrt(path.variance[-1] / 3.0), 1e-3, 1.0)
    lowest, lower, higher, highest = (moved(spot_shock=own * bump) - price for own in (-2.0, -1.0, 1.0, 2.0))
    vol, step, wait = (
        _VOL_BUMP * max(np.sqrt(path.variance[-1] / life), 0.01),
        bump * spot,
        0.01 * path.times[1],
    )
    return np.array(
        [
            (8.0 * (higher - lower) - (highest - lowest)) / (12.0 * step),
            (highest + lowest) / (2.0 * step) ** 2,
            (moved(years=wait) - price) / wait,
            (2.0 * moved(vol_shock=vol) - 0.5 * moved(vol_shock=2.0 * vol) - 1.5 * price) / vol,
            (moved(rate_shock=_RATE_BUMP) - moved(rate_shock=-_RATE_BUMP)) / (2.0 * _RATE_BUMP),
            ((highest - lowest) - 2.0 * (higher - lower)) / (2.0 * step**3),
        ]
    )
