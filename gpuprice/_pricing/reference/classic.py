"""The explicit, implicit and Crank-Nicolson schemes, as Kozlovski sets them out.

With y = log(spot / strike), price / strike = exp(alpha y + beta s) w turns the pricing equation into
w_s = w_yy, where s is half the variance that is left. That is marched in equal steps, on equal cells about
the strike. An implicit step is solved by projected SOR. It takes every other node at once, which has the same
fixed point as taking them in turn. Arrays have the shape (nodes, contracts).
"""

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._pricing.common.timeline import Timeline
from gpuprice._pricing.reference.common import Flat, Solved, cubic

# The weight of the new time in each scheme's difference.
_WEIGHTS = {"explicit": 0.0, "implicit": 1.0, "crank-nicolson": 0.5}
# An iteration that moves no price by this share of max(spot, strike) is the last.
_SETTLED, _MOST_ITERATIONS = 1e-12, 20_000
# Past this, the transformation's factor leaves the range of a double.
_MOST_EXPONENT = 300.0


def is_in_range(timeline: Timeline) -> Mask:
    flat = Flat.of(timeline)
    alpha, beta = _exponents(flat)
    return np.abs(alpha) * flat.half_width + np.abs(beta) < _MOST_EXPONENT


def stable_steps(timeline: Timeline, nodes: int) -> Indices:
    """The fewest steps of the explicit scheme, for which ds / dy^2 is at most a half."""
    flat = Flat.of(timeline)
    return np.ceil(flat.variance * ((nodes - 1) // 2 / flat.half_width) ** 2).astype(np.intp)


def _exponents(flat: Flat) -> tuple[Floats, Floats]:
    """alpha, and beta times the last s."""
    return -flat.drift / flat.variance, -0.5 * flat.drift**2 / flat.variance - flat.interest


def solve(scheme: str, timeline: Timeline, nodes: int, steps: int) -> Solved:
    flat, side, weight = Flat.of(timeline), (nodes - 1) // 2, _WEIGHTS[scheme]
    (alpha, beta), spacing = _exponents(flat), flat.half_width / side
    y = np.arange(-side, side + 1.0)[:, None] * spacing
    x, transform, ratio = np.exp(y), np.exp(-alpha * y), 0.5 * flat.variance / (steps * spacing**2)
    w = transform * np.maximum(flat.sign * (x - 1.0), 0.0)
    exercise_value, unit = np.where(timeline.is_american, w, -np.inf), transform * np.maximum(x, 1.0)
    for step in range(1, steps + 1):
        growth = np.exp(-beta * step / steps)
        known = w[1:-1] + (1.0 - weight) * ratio * (w[2:] - 2.0 * w[1:-1] + w[:-2])
        obstacle = exercise_value * growth
        w[[0, -1]] = transform[[0, -1]] * growth * flat.far_value(x[[0, -1]], step / steps)
        if not weight:
            w[1:-1] = known
        np.maximum(w, obstacle, out=w)
        if weight:
            _projected_sor(w, known, weight * ratio, obstacle, _SETTLED * growth * unit)

    u, columns = w * np.exp(beta) / transform, np.arange(spacing.size)

    def value_at(at: Floats) -> Floats:
        first = (np.floor(at / spacing).astype(np.intp) + side - 1).clip(0, 2 * side - 3)
        places = first + np.arange(4)[:, None], columns
        return cubic(x[places], u[places], np.exp(at))[0]

    return Solved(flat.derivatives(value_at), timeline.exercise_may_pay()[0] * flat.boundary_error(spacing))


def _projected_sor(w: Floats, known: Floats, pull: Floats, obstacle: Floats, settled: Floats) -> None:
    """Solves (1 + 2 pull) w - pull (w- + w+) >= known in place.

    A contract that does not settle becomes NaN.
    """
    diagonal = 1.0 + 2.0 * pull
    radius = 2.0 * pull / diagonal * np.cos(np.pi / (len(w) - 1))
    # Young's best factor. A contract's is set to 0 once it has settled, so that no other changes its bits.
    relaxation = 2.0 / (1.0 + np.sqrt(1.0 - radius * radius))
    for _ in range(_MOST_ITERATIONS):
        before = w.copy()
        for start in 1, 2:
            own = w[start:-1:2]
            balanced = (known[start - 1 :: 2] + pull * (w[start - 1 : -2 : 2] + w[start + 1 :: 2])) / diagonal
            np.maximum(own + relaxation * (balanced - own), obstacle[start:-1:2], out=own)
        relaxation *= (np.abs(w - before) > settled).any(axis=0)
        if not relaxation.any():
            return
    w[:, relaxation > 0.0] = np.nan
