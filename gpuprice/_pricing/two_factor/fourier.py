"""European options under Heston's model, from its characteristic function.

With w = log(F / K), Lewis's formula has a call as F - sqrt(F K) / pi times the integral over u > 0 of
Re(exp(i u w) phi(u - i/2)) / (u^2 + 1/4). Black's price at the same mean variance is taken out of it. The
path is tilted where that damps the waves, and the rule is double-exponential (Andersen and Lake, 2018).
"""

import numpy as np
from numpy.typing import NDArray

from gpuprice._base.arrays import Floats
from gpuprice._base.special import expm1, log1p, ndtr
from gpuprice._book.book import Book
from gpuprice._pde.fd2d.adi import WINDOW
from gpuprice._pde.fd2d.planes import DIFFUSED
from gpuprice._pricing.common.valuation import NO_DEVIATION, ROUNDING
from gpuprice._pricing.two_factor.heston import Heston

Complexes = NDArray[np.complex128]
_TILT = np.tan(np.pi / 12)
# The rule's first spacing and its reach, and how often the spacing may be halved.
_FIRST_SPACING, _REACH, _MOST_HALVINGS = 1 / 4, 3.5, 9
# The digits double with each halving, so it costs little to aim this far under any tolerance.
_AIM = 1e-11
# The formulas divide by xi, and change by less than rounding below this.
_LEAST_XI = 1e-20
# Contracts times points, which bounds the memory.
_POINTS_AT_ONCE = 2**16
# The powers of dx and dv whose coefficients the Greeks need. The price is first.
_ORDERS = (0, 0), (1, 0), (2, 0), (3, 0), (0, 1), (1, 1), (0, 2)


def european(book: Book, with_slopes: bool) -> tuple[Floats, Floats]:
    """As a Readings' `taylor` at one probe, and each price's error. No row may have a cash dividend."""
    life, size, model = book.maturity, book.spot.size, Heston.of(book)
    rows, (_, _, shares) = book.due_dividends()
    share = book.spot * np.exp(
        np.bincount(rows, np.log1p(-shares), size) - book.at_expiry("dividend_yield") * life
    )
    bond = book.strike * np.exp(-book.at_expiry("rate") * life)
    moneyness = np.nan_to_num(np.log(share / bond)).clip(-700.0, 700.0)
    deviation = np.maximum(np.sqrt(model.mean_variance(life) * life), NO_DEVIATION)
    orders, weight = _ORDERS[: None if with_slopes else 1], np.sqrt(share * bond) / np.pi
    terms = np.array([moneyness, deviation, life, *model._replace(xi=np.maximum(model.xi, _LEAST_XI))])

    integrals, changes, rows = np.zeros((len(orders), size)), np.full((2, size), np.inf), np.arange(size)
    for halving in range(_MOST_HALVINGS + 1):
        spacing = _FIRST_SPACING / 2**halving
        points = np.arange(-_REACH + spacing * bool(halving), _REACH, spacing * (1 + bool(halving)))
        for own in np.array_split(rows, rows.size * points.size // _POINTS_AT_ONCE + 1):
            finer = 0.5 * integrals[:, own] + spacing * _sums(terms[:, own, None], points, len(orders))
            changes[:, own] = changes[1, own], weight[own] * np.abs(finer[0] - integrals[0, own])
            integrals[:, own] = finer
        # Two sums can agree by chance, but hardly three.
        error = 2.0 * changes[1] + 1e-3 * changes[0]
        if not (rows := rows[~(error <= _AIM * np.maximum(share, bond))[rows]]).size:
            break

    sign, d1 = np.where(book.is_call, 1.0, -1.0), moneyness / deviation + 0.5 * deviation
    held, bend = (
        sign * share * ndtr(sign * d1),
        share * np.exp(-0.5 * d1 * d1) / (np.sqrt(2.0 * np.pi) * deviation),
    )
    taylor = np.zeros((WINDOW, WINDOW, size))
    taylor[:4, 0] = (
        held - sign * bond * ndtr(sign * (d1 - deviation)),
        held,
        bend / 2.0,
        -bend * (1.0 + d1 / deviation) / 6.0,
    )
    for order, integral in zip(orders, integrals, strict=True):
        taylor[order] -= weight * integral
    bends = taylor[2, 0] + model.rho * model.xi * taylor[1, 1] + model.xi**2 * taylor[0, 2]
    taylor[DIFFUSED] = model.v0 * bends + model.kappa * (model.theta - model.v0) * taylor[0, 1]
    return taylor[..., None], error + 100.0 * ROUNDING * np.maximum(share, bond)


def _sums(terms: Floats, points: Floats, count: int) -> Floats:
    """For each of the first `count` of _ORDERS, and each contract."""
    moneyness, deviation, life, *parameters = terms
    model = Heston._make(parameters)
    may_tilt = (
        model.rho * (model.v0 + model.kappa * model.theta * life) - model.xi * moneyness
    ) * moneyness < 0.0
    tilt = _TILT * np.sign(moneyness) * may_tilt
    u = (1.0 + 1j * tilt) / np.hypot(deviation, tilt * moneyness) * np.exp(0.5 * np.pi * np.sinh(points))
    square, wave = u * u + 0.25, 1j * u * moneyness
    level, by_variance = _exponents(model, life, u)
    weight = 0.5 * np.pi * np.cosh(points) * u / square
    own = weight * np.exp(wave + level + by_variance * model.v0)
    excess, power = own - weight * np.exp(wave - 0.5 * deviation**2 * square), 0.5 + 1j * u
    integrands = [excess]
    if count > 1:
        integrands += [excess * power, -excess * square / 2.0, -excess * square * (power - 2.0) / 6.0]
        integrands += [own * by_variance, own * by_variance * power, own * by_variance**2 / 2.0]
    return np.array([each.real.sum(axis=1) for each in integrands])


def _exponents(model: Heston, life: Floats, u: Complexes) -> tuple[Complexes, Complexes]:
    """A and B in phi(u - i/2) = exp(A + B v0), in forms that neither cancel nor cross a branch cut."""
    _, kappa, theta, xi, rho = model
    square, damping = u * u + 0.25, kappa - 0.5 * rho * xi
    beta = damping - 1j * rho * xi * u
    root = np.sqrt(damping**2 + xi * (0.25 * xi + u * (xi * (1.0 - rho**2) * u - 2j * rho * damping)))
    is_aligned = beta.real * root.real + beta.imag * root.imag > 0.0
    limit = np.where(is_aligned, -square / (beta + root), (beta - root) / xi**2)
    approach = expm1(-root * life) / (2.0 * root)
    bent = -limit * xi**2 * approach
    return kappa * theta * (limit * life - 2.0 * log1p(bent) / xi**2), square * approach / (1.0 + bent)
