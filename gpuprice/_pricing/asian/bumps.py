"""An Asian's derivatives by the spot, and its theta, from its prices at a few spots."""

import numpy as np

from gpuprice._base.arrays import Floats

# The spots, in bumps from today's. At the last two, a fixing of today stays where it is.
SPOT_STEPS = np.array([0.0, -2.0, -1.0, 1.0, 2.0, -1.0, 1.0])
# So many of them are the distinct spots.
SPOTS = 5


def by_spot(prices: Floats, bump: Floats, spot: Floats) -> tuple[Floats, Floats, Floats]:
    """Delta, gamma and speed. `prices` are at SPOT_STEPS, and a `bump` is a share of the spot."""
    (lowest, lower, higher, highest), step = prices[1:SPOTS] - prices[0], bump * spot
    return (
        (8.0 * (higher - lower) - (highest - lowest)) / (12.0 * step),
        np.maximum(16.0 * (higher + lower) - (highest + lowest), 0.0) / (12.0 * step**2),
        ((highest - lowest) - 2.0 * (higher - lower)) / (2.0 * step**3),
    )


def moved_by(prices: Floats, bumps: Floats) -> Floats:
    """What the polynomial through `prices` gives so many `bumps` on. The shape is (..., spots, contracts)."""
    knots, wanted, moved = SPOT_STEPS[:SPOTS], SPOT_STEPS[:, None] + bumps, np.zeros_like(prices)
    for place, knot in enumerate(knots):
        factors = [(wanted - other) / (knot - other) for other in knots if other != knot]
        moved += np.prod(factors, axis=0) * prices[..., place, None, :]
    moved[..., SPOTS:, :] += prices[..., SPOTS:, :] - prices[..., 2:4, :]
    return moved


def theta_of(prices: Floats, bump: Floats, rate: Floats, payout: Floats, variance: Floats) -> Floats:
    """By the pricing equation, at today's rates. It includes what the average takes in as time passes."""
    lower, higher = prices[SPOTS:] - prices[0]
    slope, bend = (higher - lower) / (2.0 * bump), np.maximum(higher + lower, 0.0) / bump**2
    theta: Floats = rate * prices[0] - (rate - payout) * slope - 0.5 * variance * bend
    return theta
