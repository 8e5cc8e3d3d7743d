"""Seeded contracts and obstacle problems, beyond the everyday ones of bench/books.py."""

import numpy as np

from gpuprice._pde.problem import Batch, Grid, Problems

PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "maturity": 1.0, "vol": 0.3, "rate": 0.1}
# Meyer and van der Hoek's example, converged.
PUT_PRICE = 8.337685


def hard_book(size, seed):
    """Low and high vol, long lives, and rates of both signs: moving meshes and two boundaries included."""
    random = np.random.default_rng(seed)

    def log_uniform(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    return {
        "option_type": random.choice(["put", "call"], size),
        "spot": log_uniform(50, 200),
        "strike": np.full(size, 100.0),
        "maturity": log_uniform(1 / 365, 10),
        "vol": log_uniform(0.02, 1.5),
        "rate": random.uniform(-0.04, 0.12, size),
        "dividend_yield": random.uniform(-0.04, 0.12, size),
    }


def batch(size, nodes=28, steps=8, two_sided=False, seed=0):
    """Problems with a free boundary on the mesh, or two if `two_sided`. Some obstacles move."""
    random = np.random.default_rng(seed)
    deviation = random.uniform(0.1, 0.4, size)
    interest = random.uniform(0.01, 0.1, size) * (-0.2 if two_sided else 1)
    carry = random.uniform(0.03, 0.1, size) if two_sided else interest - random.uniform(0, 0.08, size)
    frame = carry * random.integers(0, 2, size)
    problems = Problems(
        diffusion=deviation**2 / 2,
        drift=carry - frame - deviation**2 / 2,
        decay=interest,
        kink=random.uniform(-0.5, 1, size) * deviation,
        growth=-frame,
        below=3 * deviation + 2.5 * two_sided,
        above=3 * deviation,
    )
    return Batch(np.array(problems), Grid(nodes, steps), two_sided)


def assert_same_bits(actual, expected):
    np.testing.assert_array_equal(np.asarray(actual).view(np.uint64), np.asarray(expected).view(np.uint64))
