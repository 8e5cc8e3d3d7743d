"""Derivatives of u, and the Greeks from them. kernels/vanilla/greeks.h is the twin."""

from dataclasses import dataclass

from gpuprice._pde.core.elementary import exp
from gpuprice._pricing.vanilla.closed_forms import European
from gpuprice._pricing.vanilla.contract import Contract
from gpuprice._pricing.vanilla.timeline import Timeline

# Derivatives come from a polynomial: through the most nodes where the window is clear on both sides, and else
# through the fewest, which may have to lie all to one side.
_FEWEST_FITTED, _MOST_FITTED, _WINDOW_REACH = 5, 7, 5
# Values are rounded by about this share of their size.
_NOISE = 2e-14
# The march's x is a long running product, so its obstacle is rounded by up to these, of x and of 1.
_X_ROUNDING, _ONE_ROUNDING = 1e-12, 1e-15
# An error at the boundary is felt this many nodes beyond it.
_NEAR_CONTACT = 3


@dataclass(slots=True)
class Slopes:
    """u; its derivatives by x, times x, x^2 and x^3; and those by vol, by rate and by the time to expiry."""

    value: float = 0.0
    first: float = 0.0
    second: float = 0.0
    third: float = 0.0
    by_vol: float = 0.0
    by_rate: float = 0.0
    by_time: float = 0.0
    is_exercised: bool = False
    is_beside_boundary: bool = False


def payoff_slopes(x: float) -> Slopes:
    return Slopes(1.0 - x, -x, is_exercised=True)


def european_slopes(own: Contract, line: Timeline, put: European) -> Slopes:
    second = put.density / put.deviation
    third, by_vol = -second * (1.0 + put.upper / put.deviation), 0.5 * second * line.whole.variance_slope
    by_rate = own.maturity * (put.share - put.bond if own.quote else put.share if own.is_call else -put.bond)
    return Slopes(put.bond - put.share, -put.share, second, third, by_vol, by_rate)


def is_above_payoff(value: float, x: float) -> bool:
    return value - (1.0 - x) > _X_ROUNDING * x + _ONE_ROUNDING


def overstated(share: float, line: Timeline, values: list[float], origin: int, spacing: float) -> float:
    """How much too high u may be at today's spot, if that is within a few nodes beyond the contact set.

    The march places the boundary as if u left the payoff as a parabola. Where it bends by less than half as
    much, that adds up to this `share` of the bend that is lacking.
    """
    ratio, today, node, x = exp(spacing), line.pieces[-1].market, origin, line.x
    if not _NEAR_CONTACT <= origin < len(values) - 2:
        return 0.0
    while is_above_payoff(values[node - 1], x / ratio):
        node, x = node - 1, x / ratio
        if origin - node == _NEAR_CONTACT:
            return 0.0
    near, middle = values[node] - (1.0 - x), values[node + 1] - (1.0 - x * ratio)
    far = values[node + 2] - (1.0 - x * ratio * ratio)
    bend = (today.interest - today.payout * x) / today.variance * spacing * spacing
    return max(min(share * (bend - ((far - middle) - (middle - near))), values[origin] - (1.0 - line.x)), 0.0)


def depth_in_contact(
    line: Timeline, variance: float, values: list[float], origin: int, spacing: float
) -> float:
    """How far u would have to be wrong for today's spot not to be exercised.

    It is 0 unless the spot lies well inside the contact set, beyond which u leaves the payoff as a parabola.
    And waiting through today's period, which has this `variance`, loses no more than its gain.
    """
    if is_above_payoff(values[origin], line.x):
        return 0.0
    ratio, under, over, cells = exp(spacing), line.x, line.x, 1
    while cells <= _WINDOW_REACH and origin + cells < len(values):
        under, over = under / ratio, over * ratio
        if is_above_payoff(values[origin + cells], over):
            break
        if cells <= origin and is_above_payoff(values[origin - cells], under):
            break
        cells += 1
    today, distance = line.pieces[-1].market, max(cells - 2, 0) * spacing
    gain = min(today.interest - today.payout * under, today.interest - today.payout * over)
    return gain / today.variance * min(distance * distance, variance)


def differentiate(values: list[float], origin: int, spacing: float, x: float, has_obstacle: bool) -> Slopes:
    """u and its derivatives by x, from the last `values` on a mesh whose node `origin` is at `x`.

    The second derivative jumps at a free boundary, so the fit uses only nodes on the origin's side of it.
    """
    nodes, ratio = len(values), exp(spacing)

    def is_free(node: int, factor: float) -> bool:
        return 0 <= node < nodes and (not has_obstacle or is_above_payoff(values[node], x * factor))

    def free_nodes(side: int, step: float) -> int:
        count, factor = 0, step
        while count < _WINDOW_REACH and is_free(origin + side * (count + 1), factor):
            count, factor = count + 1, factor * step
        return count

    if not is_free(origin, 1.0):
        return payoff_slopes(x)
    under, over = free_nodes(-1, 1.0 / ratio), free_nodes(1, ratio)
    room = min(under, over)
    fitted = _MOST_FITTED if room == _WINDOW_REACH else _FEWEST_FITTED
    back = max(min(max(fitted - 1 - over, fitted // 2), under), origin + fitted - nodes)

    # x over its value at the origin, less 1. A fit in x is exact where u is linear, as far from the strike.
    points = [exp((k - back) * spacing) - 1.0 for k in range(fitted)]
    differences = values[origin - back :][:fitted]
    noise = _NOISE * abs(differences[0])
    for order in range(1, fitted):
        for k in range(fitted - 1, order - 1, -1):
            differences[k] = (differences[k] - differences[k - 1]) / (points[k] - points[k - order])
        noise = 2.0 * noise / (points[order] - points[0])
        if order > 1 and not abs(differences[order]) > noise:
            differences[order] = 0.0
    # Horner's rule on Newton's form, carrying the Taylor coefficients at the origin.
    taylor = [0.0] * 4
    for point, difference in zip(points[::-1], differences[::-1], strict=True):
        taylor = [lower - point * own for lower, own in zip([difference, *taylor], taylor, strict=False)]
    is_beside = has_obstacle and room < _WINDOW_REACH - 1 and room < origin < nodes - 1 - room
    return Slopes(values[origin], taylor[1], 2.0 * taylor[2], 6.0 * taylor[3], is_beside_boundary=is_beside)


def in_money(own: Contract, line: Timeline, slopes: Slopes) -> list[float]:
    """The six Greeks. The equation gives theta from gamma, or beside the boundary gamma from theta.

    There theta is a small difference of large terms, so it is the one that has to be found directly.
    """
    today = line.pieces[-1].market
    per_year, per_spot = 1.0 / today.duration, line.unit / own.spot
    half_variance = 0.5 * today.variance * per_year
    first, second = min(slopes.first, 0.0), slopes.second
    if not line.has_negative_yield and not own.is_call:
        first = max(first, -line.x)
    if own.is_call or not line.cash > 0.0:  # A put is concave where a dividend takes the whole spot.
        second = max(second, 0.0)
    from_others = (today.carry * first - today.interest * slopes.value) * per_year
    by_time = slopes.by_time if slopes.is_beside_boundary else from_others + half_variance * second
    if len(line.pieces) == 1 and own.is_american and not line.has_dividends:  # More time cannot hurt it.
        by_time = max(by_time, 0.0)
    if slopes.is_beside_boundary:
        second = max((by_time - from_others) / half_variance, 0.0)

    delta = per_spot * (max(slopes.value - first, 0.0) if own.is_call else first)
    if not line.has_negative_yield:
        delta = max(min(delta, 1.0), -1.0)
    twist = -3.0 * slopes.second - slopes.third if own.is_call else slopes.third
    return [
        (1.0 if own.is_call else -1.0) if slopes.is_exercised else delta,
        per_spot * second / own.spot,
        0.0 if slopes.is_exercised else -line.unit * by_time,
        line.unit * slopes.by_vol,
        line.unit * slopes.by_rate,
        per_spot * twist / own.spot / own.spot,
    ]
