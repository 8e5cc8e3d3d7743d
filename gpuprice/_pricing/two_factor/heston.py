"""Heston's model as a plane: dS / S = (r - q) dt + sqrt(v) dW, dv = kappa (theta - v) dt + xi sqrt(v) dZ.

x is the spot over its forward, and y the variance v. Values are in today's money. Then

    u_t = v x^2 u_xx / 2 + rho xi v x u_xv + xi^2 v u_vv / 2 + kappa (theta - v) u_v

has no rate in it, and the differences in x are exact for any linear payoff.
"""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.special import exprel
from gpuprice._book.book import Book
from gpuprice._book.columns import HESTON_TERMS
from gpuprice._pde.fd2d.adi import SUM, Step
from gpuprice._pde.fd2d.planes import DIFFUSED, Planes, stretched
from gpuprice._pricing.two_factor.schedule import Schedule, short_rate

# The nodes and the lines of a grid, at a fineness of 1.
SHAPE = 16, 8
# How far a mesh reaches, in deviations. Its edge is wrong only by the time value there.
_REACH = 4.5
# With no variance at all, the meshes still need a width.
_LEAST_VOL, _LEAST_DEVIATION = 1e-4, 1e-7
# In log(x): the square of anything further out could overflow.
_FURTHEST = 100.0
# Below this share of the forward, what cash dividends have left is as good as nothing.
_LEAST_LEFT = 0.02


class Heston(NamedTuple):
    v0: Floats
    kappa: Floats
    theta: Floats
    xi: Floats
    rho: Floats

    @classmethod
    def of(cls, book: Book) -> Self:
        return cls._make(book.optional[name] for name in HESTON_TERMS)

    def mean_variance(self, life: Floats) -> Floats:
        mean: Floats = self.theta + (self.v0 - self.theta) * exprel(-self.kappa * life)
        return mean


def planes(book: Book, probes: Floats, steps: Schedule, nodes: int, lines: int) -> Planes:
    """`probes` are spots as shares of each row's own."""
    model, life, size = Heston.of(book), book.maturity, book.spot.size
    interest = steps.accrued(book, "rate")
    forwards = book.spot[steps.rows] * np.exp(interest - steps.accrued(book, "dividend_yield"))
    falls = np.where(steps.cash > 0.0, steps.cash / (forwards * steps.kept_with_cash), 0.0)
    counts = np.bincount(steps.rows, minlength=size)
    at_expiry = (forwards * steps.kept)[np.cumsum(counts) - counts]

    # The root of the variance diffuses evenly, so the lines are laid out in that.
    vol = np.sqrt(np.maximum(model.mean_variance(life), _LEAST_VOL**2))
    spread = 0.5 * model.xi * np.sqrt(life * exprel(-model.kappa * life))
    ends = np.sqrt([model.v0, model.theta + (model.v0 - model.theta) * np.exp(-model.kappa * life)])
    top, nothing = np.maximum(ends.max(axis=0), vol), np.zeros(size)
    scale = np.hypot(np.hypot(0.25 * top, np.minimum(spread, top)), 0.5 * (ends[0] - vol))
    centre = 0.5 * (ends[0] + vol) / (1.0 + (spread / top) ** 2)  # A wild variance is mostly near 0.
    variances = stretched(nothing, 1.5 * top + _REACH * spread, centre, scale, nothing, lines) ** 2

    deviation = np.maximum(vol * np.sqrt(life), _LEAST_DEVIATION)
    wide = deviation * (1.0 + spread / vol)
    reach, fall = _REACH * wide + 0.5 * deviation**2, np.bincount(steps.rows, falls, size)
    lowest, highest = np.log(probes.min(axis=1)), np.log(probes.max(axis=1))
    left = np.log(np.maximum(probes.min(axis=1) - fall, _LEAST_LEFT * probes.min(axis=1)))
    kink = np.nan_to_num(np.log(book.strike / at_expiry)).clip(left - 0.5 * reach, highest + 0.5 * reach)
    near, far = np.minimum(lowest, kink), np.maximum(highest, kink)
    scale = np.hypot(np.hypot(0.7 * deviation**2 / wide, 0.5 * (far - near)), 0.5 * (lowest - left))
    low, high = np.maximum(np.minimum(left, kink) - reach, -_FURTHEST), np.minimum(far + reach, _FURTHEST)
    x = np.exp(stretched(low, high, 0.5 * (near + far), scale, kink.clip(low, high), nodes))
    x[:, 0] *= fall == 0.0  # A dividend can take the spot to 0, where it stays.

    sign, discount = np.where(book.is_call, 1.0, -1.0)[steps.rows], np.exp(-interest)
    v0, kappa, theta, xi, rho = (own[:, None] for own in model)
    return Planes(
        x=x,
        x_scale=x,
        x_factors=(x, x),
        y=variances,
        x_diffusion=0.5 * variances,
        mixed=rho * xi * variances,
        y_diffusion=0.5 * xi**2 * variances,
        y_drift=kappa * (theta - variances),
        y_factors=(np.ones_like(v0), np.ones_like(v0)),
        combination=np.full(size, SUM),
        probes=probes,
        probe_y=model.v0,
        fence=np.full(size, -1),
        step_counts=counts,
        steps=Step(
            duration=steps.duration,
            drift=0.0,
            fall=falls,
            has_obstacle=steps.may_exercise,
            makes_kink=steps.makes_kink,
            first_weight=sign * discount * forwards * steps.kept,
            second_weight=0.0,
            constant=-sign * discount * book.strike[steps.rows],
        ),
    )


def sensitivities(book: Book, probes: Floats, taylor: Floats) -> dict[str, Floats]:
    """The Greeks that follow from a Readings' `taylor`, or from a formula's."""
    rate, payout, spot = short_rate(book, "rate"), short_rate(book, "dividend_yield"), book.spot[:, None]
    # The readout can overshoot beside an exercise boundary, so delta and gamma are held to their bounds.
    most = np.exp(-np.minimum(book.dividend_yield, 0.0) * book.maturity)[:, None]
    is_call, least_bend = book.is_call[:, None], np.where(book.cash_due() == 0.0, 0.0, -np.inf)[:, None]
    return {
        "delta": (taylor[1, 0] / spot).clip(-most * ~is_call, most * is_call),
        "gamma": 2.0 * np.maximum(taylor[2, 0], least_bend) / spot**2,
        "speed": 6.0 * taylor[3, 0] / spot**3,
        "theta": rate * taylor[0, 0] - (rate - payout) * probes * taylor[1, 0] - taylor[DIFFUSED],
        "vega": 2.0 * np.sqrt(book.optional["heston_v0"])[:, None] * taylor[0, 1],
    }
