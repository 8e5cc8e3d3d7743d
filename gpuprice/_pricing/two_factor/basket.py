"""Two lognormal assets as a plane.

x and y are independent Brownian motions, each with a deviation of 1 at expiry, and values are in today's
money. So u_t = (u_xx + u_yy) / 2T at any correlation, even 1 or -1, and each asset is a product of a factor
in x, one in y and one in time.

The axes are turned so that x crosses the payoff's kink. A least or a most has a ridge where the two are
equal, and exercise can keep it sharp until today. So x then drifts as the ridge does, which stays on a node.
"""

from math import factorial
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._book.book import Book
from gpuprice._book.columns import BASKET_MAX, BASKET_MIN, BASKET_SUM
from gpuprice._pde.fd2d.adi import LEAST, MOST, SUM, Step
from gpuprice._pde.fd2d.planes import DIFFUSED, Planes, stretched
from gpuprice._pricing.two_factor.schedule import Schedule, short_rate

# The nodes and the lines of a grid, at a fineness of 1. A sum changes little from line to line.
SUM_SHAPE, RIDGE_SHAPE = (16, 8), (12, 12)
# How far a mesh reaches, and within what it crowds, in deviations.
_REACH, _CROWDED = 5.5, 1.2
# A ridge that moves further than this in a life, in deviations, passes too quickly to matter.
_MOST_DRIFT = 3.0
# A slope by one asset alone magnifies the grid's error by about 1 over this.
_LEAST_AREA = 0.15
_YIELDS = "dividend_yield", "dividend_yield_2"


class Frame(NamedTuple):
    """Each has a row for each asset, whose log rises by `on_x` for a unit of x, and by `on_y` for y."""

    amounts: Floats
    vols: Floats
    on_x: Floats
    on_y: Floats

    @classmethod
    def of(cls, book: Book) -> Self:
        own = book.optional
        amounts = np.array([own["weight_1"] * book.spot, own["weight_2"] * own["spot_2"]])
        vols, together = np.array([book.vol, own["vol_2"]]), own["correlation"]
        first, second = vols * np.sqrt(book.maturity)
        shared, apart = (
            np.array([first, second * together]),
            np.array([0.0 * first, second * np.sqrt(1.0 - together**2)]),
        )
        normal = np.where(own["basket_type"] == BASKET_SUM, amounts, (amounts != 0.0) * [[1.0], [-1.0]])
        angle = np.arctan2(*(loading[0] * normal[0] + loading[1] * normal[1] for loading in (apart, shared)))
        return cls(
            amounts,
            vols,
            shared * np.cos(angle) + apart * np.sin(angle),
            apart * np.cos(angle) - shared * np.sin(angle),
        )


def has_ridge(book: Book) -> Mask:
    return np.asarray(book.optional["basket_type"] != BASKET_SUM)


def is_peaked(book: Book) -> Mask:
    """Whether the payoff falls away on both sides of the ridge: a call on the least, or a put on the most."""
    return np.asarray(book.optional["basket_type"] == np.where(book.is_call, BASKET_MIN, BASKET_MAX))


def planes(book: Book, probes: Floats, steps: Schedule, nodes: int, lines: int) -> Planes:
    frame, size, rows = Frame.of(book), book.spot.size, steps.rows
    counts, nothing = np.bincount(rows, minlength=size), np.zeros(size)

    def losses(later: Floats | float) -> Floats:
        """What each asset's log has lost at x = y = 0, in today's money."""
        paid = np.array([steps.accrued(book, name, later) for name in _YIELDS])
        lost: Floats = paid + 0.5 * frame.vols[:, rows] ** 2 * (steps.time + later)
        return lost

    lost, lost_later, steepness = losses(0.0), losses(steps.duration), frame.on_x[0] - frame.on_x[1]
    ridge = np.log(frame.amounts[1] / frame.amounts[0]) / steepness
    travel = (lost[1] - lost[0])[np.cumsum(counts) - counts] / steepness
    follows = has_ridge(book) & (np.abs(travel) < _MOST_DRIFT) & (np.abs(ridge - 0.5 * travel) < _REACH - 1.5)
    ridge, travel, per_gap = (np.where(follows, own, 0.0) for own in (ridge, travel, 1.0 / steepness))
    shift, shift_later = ((own[1] - own[0]) * per_gap[rows] for own in (lost, lost_later))

    def mesh(loadings: Floats, end: Floats, anchor: Floats, count: int) -> Floats:
        """A call's value comes from where the assets are large."""
        low, high = np.minimum(loadings.min(axis=0), 0.0), np.maximum(loadings.max(axis=0), 0.0)
        low, high = low + np.minimum(end, 0.0), high + np.maximum(end, 0.0)
        return stretched(
            low - _REACH, high + _REACH, 0.25 * end, np.hypot(_CROWDED, 0.5 * (high - low)), anchor, count
        )

    x, y = mesh(frame.on_x, travel, ridge, nodes), mesh(frame.on_y, nothing, nothing, lines)
    kind, sign = book.optional["basket_type"], np.where(book.is_call, 1.0, -1.0)
    weights = (sign * frame.amounts)[:, rows] * np.exp(-lost - frame.on_x[:, rows] * shift)
    diffusion = np.broadcast_to(0.5 / book.maturity[:, None], y.shape)
    x_factors, y_factors = np.exp(frame.on_x[:, :, None] * x), np.exp(frame.on_y[:, :, None] * y)
    return Planes(
        x=x,
        x_scale=np.ones((size, 1)),
        x_factors=(x_factors[0], x_factors[1]),
        y=y,
        x_diffusion=diffusion,
        mixed=np.zeros_like(y),
        y_diffusion=diffusion,
        y_drift=np.zeros_like(y),
        y_factors=(y_factors[0], y_factors[1]),
        combination=np.where(kind == BASKET_SUM, SUM, np.where(is_peaked(book), LEAST, MOST)),
        probes=np.log(probes),
        probe_y=nothing,
        fence=np.where(follows & is_peaked(book) & book.is_american, (x < ridge[:, None]).sum(axis=1), -1),
        step_counts=counts,
        steps=Step(
            duration=steps.duration,
            drift=np.where(steps.duration > 0.0, (shift_later - shift) / steps.duration, 0.0),
            fall=0.0,
            has_obstacle=steps.may_exercise,
            makes_kink=steps.makes_kink,
            first_weight=weights[0],
            second_weight=weights[1],
            constant=-(sign * book.strike)[rows] * np.exp(-steps.accrued(book, "rate")),
        ),
    )


def has_both_slopes(book: Book) -> Mask:
    """Whether the plane shows how a price moves with each asset alone. At a correlation of 1 it is a line."""
    frame = Frame.of(book)
    on_x, on_y = frame.amounts * frame.on_x, frame.amounts * frame.on_y
    largest = (on_x**2 + on_y**2).max(axis=0)
    return np.asarray(np.abs(on_x[0] * on_y[1] - on_x[1] * on_y[0]) > _LEAST_AREA * largest)


def spot_slopes(book: Book, taylor: Floats) -> dict[str, Floats]:
    """Where it `has_both_slopes`."""
    frame = Frame.of(book)
    (x_1, x_2), (y_1, y_2) = frame.on_x[:, :, None], frame.on_y[:, :, None]
    area, spot = x_1 * y_2 - x_2 * y_1, book.spot[:, None]

    def by_log(dx: Floats, dy: Floats, order: int) -> Floats:
        terms = (taylor[a, order - a] * dx**a * dy ** (order - a) for a in range(order + 1))
        return np.asarray(factorial(order) * sum(terms) / area**order)

    first, second, third = (by_log(y_2, -x_2, order) for order in (1, 2, 3))
    return {
        "delta": first / spot,
        "gamma": (second - first) / spot**2,
        "speed": (third - 3.0 * second + 2.0 * first) / spot**3,
        "delta_2": by_log(-y_1, x_1, 1) / book.optional["spot_2"][:, None],
    }


def theta(book: Book, taylor: Floats, delta: Floats, delta_2: Floats) -> Floats:
    rate, own = short_rate(book, "rate"), book.optional
    decay: Floats = rate * taylor[0, 0] - taylor[DIFFUSED]
    for name, spot, vol, slope in zip(
        _YIELDS, (book.spot, own["spot_2"]), (book.vol, own["vol_2"]), (delta, delta_2), strict=True
    ):
        decay -= (rate - short_rate(book, name) - 0.5 * vol[:, None] ** 2) * spot[:, None] * slope
    return decay


def underlying(book: Book) -> tuple[Floats, Floats]:
    """Its value today, and its slope by each spot."""
    own = book.optional
    weights, kind = np.array([own["weight_1"], own["weight_2"]]), own["basket_type"]
    first, second = weights * [book.spot, own["spot_2"]]
    is_first = (first < second) == (kind == BASKET_MIN)
    counts = np.array([is_first, ~is_first]) | (kind == BASKET_SUM)
    return first * counts[0] + second * counts[1], weights * counts
