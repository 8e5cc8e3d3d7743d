"""The method of lines, after Meyer and van der Hoek.

Backward differences in time, of second order on variable steps, leave an ordinary equation at each step:

    u'' + d u' - c u = f,        u = price / strike,  y = log(spot / strike), negated for a call.

The Riccati transformation u = R u' + w turns it into three problems of first order. R and w are integrated
from the far end, where the contract is out of the money. The free boundary is the first root of g - R g' - w,
for the payoff g, and is found between the nodes. From there u' is integrated back. All three use the
trapezoidal rule. Arrays have the shape (contracts, nodes), or one cell fewer.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgttrf, dtbtrs

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import LocalVol
from gpuprice._book.scalars import SAME_TIME
from gpuprice._pricing.common.timeline import Timeline, total
from gpuprice._pricing.reference.common import DEVIATIONS, FARTHEST, Solved, cubic

# The nodes are closest within this many deviations of the strike, which is the end of one of so many parts.
_FOCUS, _PARTS = 0.6, 8
# A local vol's reach is summed over these distances in log spot, at its largest over these shares of the
# life.
_DISTANCES, _SHARES = np.geomspace(1e-4, FARTHEST, 120), np.linspace(0.001, 0.999, 9)
# A local vol's slope pushes paths along too, so its mesh reaches this many more deviations.
_SLOPE_MARGIN = 1.5
# A put's boundary comes back from a spot of nothing before a dividend, so it is sought down to this share.
_LOWEST_BOUNDARY = 0.1
# Cash dividends take the mesh down to this share of the spot, at the lowest.
_LOWEST = 1e-3
# So that a local vol of 0 does not divide by it.
_LEAST_VOL = 1e-4
# Newton's steps for the boundary. They start from the chord's root, inside one cell.
_ROOT_STEPS = 3
# Far below any pivot, so that LAPACK never exchanges rows.
_TINY = 2.0**-200
_FOUR = np.arange(4)[:, None]


class _Line(NamedTuple):
    """The solution at one time.

    `first` is its first node past the boundary `edge`, which is NaN if there is none.
    """

    u: Floats
    slope: Floats
    bend: Floats
    first: Indices
    edge: Floats


def solve(timeline: Timeline, surface: LocalVol | None, nodes: int, steps: int) -> Solved:
    """With `steps` in each period."""
    method = _MethodOfLines(timeline, surface, nodes)
    line, spot = method.march(steps), -timeline.sign * np.log(timeline.spot / timeline.strike)
    cell = (method.y <= spot[:, None]).sum(axis=1) - 1
    places = method.four(np.maximum(cell - 1, line.first))
    (u, _), (slope, _), (bend, twist) = (cubic(method.y[places], own[places], spot) for own in line[:3])
    values = np.array([u, -timeline.sign * slope, bend, -timeline.sign * twist])
    x = timeline.spot / timeline.strike
    exercised = timeline.sign * np.array([x - 1.0, x, x, x])
    return Solved(np.where(spot <= line.edge, exercised, values), method.forgone)


def boundary(timeline: Timeline, surface: LocalVol | None, nodes: int, steps: int) -> Floats:
    """The spot at which exercise starts today; NaN if there is none."""
    method = _MethodOfLines(timeline, surface, nodes, seeks_boundary=True)
    return np.asarray(timeline.strike * np.exp(-timeline.sign * method.march(steps).edge))


class _MethodOfLines:
    def __init__(
        self, timeline: Timeline, surface: LocalVol | None, nodes: int, seeks_boundary: bool = False
    ) -> None:
        self._timeline, self._surface, self._sign = timeline, surface, timeline.sign[:, None]
        self._rows = np.arange(timeline.spot.size)
        # What holding on would have gained below the boundary. It is 0 if, as assumed, there is no other.
        self.forgone = np.zeros(timeline.spot.size)
        self._lay_mesh(nodes, seeks_boundary)
        self._x = np.exp(-self._sign * self.y)
        self._payoff = self._sign * (self._x - 1.0)
        # With tanh in place of half the spacing, the rule is exact for whatever is linear in the spot.
        self._half = np.tanh(0.5 * np.diff(self.y))

    def four(self, first: Indices) -> tuple[Indices, Indices]:
        return self._rows, first.clip(0, self.y.shape[1] - 4) + _FOUR

    def _vol(self, spot: Floats, time: Floats) -> Floats:
        assert self._surface is not None
        vol = self._surface.vol(*np.broadcast_arrays(spot, time))
        return np.where(vol >= 0.0, np.maximum(vol, _LEAST_VOL), np.nan)

    def _reach(self, start: Floats, way: float) -> Floats:
        """How far in log spot paths spread, from this spot and in this direction."""
        timeline, life = self._timeline, self._timeline.end[-1]
        if self._surface is None:
            variance = total(timeline.variance)
            return np.asarray(np.minimum(DEVIATIONS * np.sqrt(variance) + 0.5 * variance, FARTHEST))
        spots = start * np.exp(way * _DISTANCES[:, None])
        vol = np.fmax.reduce([self._vol(spots, share * life) for share in _SHARES])
        travelled = np.cumsum(np.diff(_DISTANCES, prepend=0.0)[:, None] / vol, axis=0)
        is_within = travelled < (DEVIATIONS + _SLOPE_MARGIN) * np.sqrt(life)
        return np.asarray(_DISTANCES[is_within.sum(axis=0).clip(max=_DISTANCES.size - 1)])

    def _lay_mesh(self, nodes: int, seeks_boundary: bool) -> None:
        timeline, is_call, strike = self._timeline, self._timeline.is_call, self._timeline.strike
        low, high = np.minimum(timeline.spot, strike), np.maximum(timeline.spot, strike)
        if seeks_boundary:  # It starts where what exercise earns and what it forgoes are equal.
            onset = np.nan_to_num(strike * timeline.interest[0] / timeline.payout[0], nan=0.0, posinf=0.0)
            onset = np.where(onset > 0.0, onset.clip(_LOWEST * strike, strike / _LOWEST), strike)
            low = np.minimum(low, np.where(is_call, low, onset))
            high = np.maximum(high, np.where(is_call, onset, high))
        carry, cash = total(np.abs(timeline.carry)), total(timeline.cash)
        fall, rise = self._reach(low, -1.0), self._reach(high, 1.0)
        low = low * np.exp(-fall - carry) * np.multiply.accumulate(timeline.retained.clip(_LOWEST))[-1]
        low = np.maximum(low - cash, np.minimum(low, _LOWEST * timeline.spot))
        if seeks_boundary:
            low = np.where(cash > 0.0, np.minimum(low, np.minimum(cash, _LOWEST_BOUNDARY * strike)), low)
        high = (high + cash) * np.exp(rise + carry)
        level = timeline.absorb_at
        absorbs_below = (low < level) & (level < timeline.spot)
        absorbs_above = (timeline.spot < level) & (level < high)
        ends = np.log(
            np.array([np.where(absorbs_below, level, low), np.where(absorbs_above, level, high)]) / strike
        )
        near, far = np.where(is_call, -ends[::-1], ends)
        self._absorbs_near = np.where(is_call, absorbs_above, absorbs_below)

        focus = _FOCUS * np.minimum(np.minimum(fall, rise) / DEVIATIONS, 1.0) + 0.5 * carry
        near, far = np.arcsinh(near / focus), np.arcsinh(far / focus)
        cells, has_strike = nodes - 1, (near < 0.0) & (far > 0.0)
        under = np.rint(np.rint(_PARTS * near / (near - far)).clip(1, _PARTS - 1) * cells / _PARTS)[:, None]
        middle = np.where(has_strike, 0.0, near + (far - near) * under[:, 0] / cells)[:, None]
        index = np.arange(nodes) - under
        step = np.where(
            index < 0, (middle - near[:, None]) / under, (far[:, None] - middle) / (cells - under)
        )
        self.y = focus[:, None] * np.sinh(middle + index * step)

    def march(self, steps: int) -> _Line:
        timeline, u = self._timeline, np.maximum(self._payoff, 0.0)
        shares, may_pay = (np.arange(steps + 1) / steps) ** 2, timeline.exercise_may_pay()
        for period in reversed(range(len(timeline.end))):
            u = older = self._before_events(u, period)
            for step in range(1, steps + 1):
                length = shares[step] - shares[step - 1]
                ratio = length / (shares[step - 1] - shares[step - 2]) if step > 1 else 0.0
                known = ((1.0 + ratio) * u - ratio**2 / (1.0 + ratio) * older) / length
                now = (1.0 + 2.0 * ratio) / (1.0 + ratio) / length
                line = self._step(period, shares[step], now, known, may_pay[period])
                older, u = u, line.u
        return line

    def _before_events(self, u: Floats, period: int) -> Floats:
        """From the values just after a period's end."""
        timeline = self._timeline
        u = np.where(timeline.may_exercise[period, :, None], np.maximum(u, self._payoff), u)
        if timeline.has_dividend[period].any():
            cash = timeline.cash[period] / timeline.strike
            x = np.maximum(timeline.retained[period, :, None] * self._x - cash[:, None], 0.0)
            u = np.where(timeline.has_dividend[period, :, None], self._read(u, x, period), u)
        return np.where(timeline.is_american[:, None], np.maximum(u, self._payoff), u)

    def _read(self, u: Floats, x: Floats, period: int) -> Floats:
        """u at these spots, which are no higher than the nodes'. Below the mesh it is linear, or absorbed."""
        timeline, rows, last = self._timeline, self._rows[:, None], self.y.shape[1] - 1
        y = (-self._sign * np.log(x)).clip(self.y[:, :1], self.y[:, -1:])
        first = np.array([np.searchsorted(own, at) for own, at in zip(self.y, y, strict=True)]) - 2
        places = rows, first.clip(0, last - 3) + _FOUR[:, :, None]
        inside = cubic(self._x[places], u[places], np.exp(-self._sign * y))[0]
        end, beside = ((rows, np.where(self._sign > 0.0, last - place, place)) for place in (0, 1))
        below = u[end] + (x - self._x[end]) * (u[beside] - u[end]) / (self._x[beside] - self._x[end])
        payoff = np.maximum(self._sign * (x - 1.0), 0.0)
        level = (timeline.absorb_at / timeline.strike)[:, None]
        is_payoff = (period == len(timeline.end) - 1) | (
            (x < level) & (timeline.absorb_at < timeline.spot)[:, None]
        )
        return np.where(is_payoff, payoff, np.where(x < self._x[end], below.clip(0.0), inside))

    def _step(self, period: int, share: float, now: float, known: Floats, may_pay: Mask) -> _Line:
        """Solves now u - known = the period's length times the pricing operator on u."""
        timeline, k, sign = self._timeline, self._half, self._sign
        diffusion = np.broadcast_to(0.5 * timeline.variance[period, :, None], known.shape)
        if self._surface is not None:
            # Kept inside the period, at whose ends the vol may jump.
            time = timeline.end[period] - min(share, 1.0 - SAME_TIME) * timeline.duration[period]
            vol = self._vol(timeline.strike[:, None] * self._x, time[:, None])
            diffusion = 0.5 * vol * vol * timeline.duration[period, :, None]
        decay, carry = now + timeline.interest[period, :, None], timeline.carry[period, :, None]
        resistance = 2.0 / (diffusion[:, 1:] + diffusion[:, :-1])
        kc, kd = k * decay * resistance, k * sign * (1.0 - carry * resistance)
        kf = -0.5 * k * (known[:, 1:] + known[:, :-1]) * resistance

        # Over a cell, with + for its far node: pivot u'+ = back u' + 2 (kc w+ + kf), and the pivot has R+ in
        # it.
        back, whole = 1.0 - kd - k * kc, 1.0 + kd + k * kc
        pivot = kc * _continued_fraction(
            whole / kc, (back + 2.0 * k * kc) / kc, back * (back + 2.0 * kd) / (kc * kc)
        )
        lever = 0.5 * (whole - pivot) / kc - k
        riccati = np.pad(lever * back / pivot - k, ((0, 0), (0, 1)))
        gain = 2.0 * lever / pivot
        far_value = self._payoff[:, -1].clip(0.0)
        w = _recurrence(far_value, (1.0 + gain * kc)[:, ::-1], (gain * kf)[:, ::-1])[:, ::-1]

        first, edge = self._find_boundary(self._payoff + riccati * self._x - w, may_pay)
        here = self._rows, first
        half, x = np.tanh(0.5 * (self.y[here] - edge)), np.exp(-sign[:, 0] * edge)
        from_edge = (sign[:, 0] * (x - 1.0) - half * x - w[here]) / (riccati[here] - half)
        absorbed = (self._payoff[:, 0].clip(0.0) - w[:, 0]) / riccati[:, 0]
        # With no boundary and no absorption, the near end is linear in the spot, and so does not diffuse.
        linear = (known[:, 0] - decay[:, 0] * w[:, 0]) / (decay[:, 0] * riccati[:, 0] + (sign * carry)[:, 0])
        start = np.where(
            np.isnan(edge),
            np.where(self._absorbs_near, absorbed, linear),
            np.where(np.isfinite(from_edge), from_edge, -x),
        )

        cell = np.arange(k.shape[1]) - first[:, None]
        added = np.where(cell >= 0, 2.0 * (kc * w[:, 1:] + kf) / pivot, start[:, None])
        slope = _recurrence(start, back / pivot * (cell >= 0), added)
        is_free = np.arange(w.shape[1]) >= first[:, None]
        u = np.where(is_free, riccati * slope + w, self._payoff)
        held = (known + sign * carry * self._x) / decay - self._payoff
        self.forgone += (held / np.maximum(self._x, 1.0)).max(axis=1, where=~is_free, initial=0.0)
        bend = (decay * u - known + sign * carry * slope) / diffusion - sign * slope
        return _Line(u, slope, bend, first, edge)

    def _find_boundary(self, gap: Floats, may_pay: Mask) -> tuple[Indices, Floats]:
        is_past = (gap[:, :-1] > 0.0) & (self._payoff[:, :-1] > 0.0) & may_pay[:, None]
        exists, last = is_past.any(axis=1), is_past.shape[1] - 1 - is_past[:, ::-1].argmax(axis=1)
        places, ends = self.four(last - 1), (self._rows, last + _FOUR[:2])
        (low, high), (under, over) = self.y[ends], gap[ends]
        root = low + (high - low) * (under / (under - over)).clip(0.0, 1.0)
        for _ in range(_ROOT_STEPS):
            value, slope = cubic(self.y[places], gap[places], root)
            root = np.where(slope < 0.0, root - value / slope, root).clip(low, high)
        return (last + 1) * exists, np.where(exists, root, np.nan)


def _continued_fraction(own: Floats, passed: Floats, product: Floats) -> Floats:
    """p[j] = own[j] + passed[j+1] - product[j+1] / p[j+1], from the last: the pivots of a tridiagonal matrix.

    The trapezoidal rule makes this of Riccati's equation. All the contracts go to LAPACK as one matrix.
    """
    diagonal, upper = own[:, ::-1].copy(), product[:, ::-1] / _TINY
    diagonal[:, 1:] += passed[:, :0:-1]
    upper[:, -1] = 0.0
    is_sound = np.isfinite(diagonal + upper).all(axis=1, keepdims=True)
    diagonal, upper = np.where(is_sound, diagonal, 1.0).ravel(), np.where(is_sound, upper, 0.0).ravel()
    pivots = dgttrf(np.full(upper.size - 1, _TINY), diagonal, upper[:-1], True, True, True)[1]
    return np.where(is_sound, pivots.reshape(own.shape)[:, ::-1], np.nan)


def _recurrence(start: Floats, factor: Floats, added: Floats) -> Floats:
    """z[0] = start, and z[j+1] = factor[j] z[j] + added[j].

    One contract's overflow must not reach the next.
    """
    size, cells = factor.shape
    band, right = np.zeros((size, cells + 1, 2)), np.column_stack([start, added])
    band[:, :-1, 1] = -factor
    result = dtbtrs(band.reshape(-1, 2).T, right.reshape(-1, 1), "L", "N", "U")[0].reshape(right.shape)
    if size > 1 and not np.isfinite(result[:, -1]).all():
        half = np.argmin(np.isfinite(result[:, -1])) + 1
        if half < size:
            result[half:] = _recurrence(start[half:], factor[half:], added[half:])
    return np.asarray(result)
