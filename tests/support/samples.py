"""Seeded contracts and obstacle problems, beyond the everyday ones of bench/books.py."""

import numpy as np

from gpuprice._api.terms import read_terms
from gpuprice._base.settings import Settings
from gpuprice._pde.core.jobs import run
from gpuprice._pde.core.problem import (
    ABSENT,
    FIELDS,
    Advection,
    Batch,
    Grid,
    Placement,
    Stage,
    Timing,
    tabulate,
)
from gpuprice._pricing.engines import value

PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "maturity": 1.0, "vol": 0.3, "rate": 0.1}
# Meyer and van der Hoek's example, converged.
PUT_PRICE = 8.337685
# That of their Table 3, but for its maturity.
RESIDUAL_VOL_PUT = {"option_type": "put", "spot": 100, "strike": 100, "rate": 0.08, "dividend_yield": 0.02}
RESIDUAL_VOL_PUT |= {"local_vol": lambda spot, time: 0.6 * np.sqrt(100**2 + spot**2) / spot, "absorb_at": 50}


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


def mixed_book(size, seed):
    """Dividends, curves, exercise dates, absorbing levels and a local vol, alone and together."""
    random = np.random.default_rng(seed)
    life = random.uniform(0.1, 1.5, size)

    def sometimes(chance, make, otherwise=None):
        return np.array([make(end) if random.random() < chance else otherwise for end in life], dtype=object)

    def dividend(end):
        return f"{random.uniform(0, end)}:{random.uniform(0.1, 4)}{random.choice(['', '%'])}"

    times = sometimes(0.25, lambda end: f"{end / 3}")
    return {
        "option_type": random.choice(["put", "call"], size),
        "exercise": np.where(
            times.astype(bool), "bermudan", random.choice(["american", "european"], size, p=[0.8, 0.2])
        ),
        "exercise_times": times,
        "spot": random.uniform(80, 125, size),
        "strike": np.full(size, 100.0),
        "maturity": life,
        "vol": sometimes(0.8, lambda _: random.choice(["0.2", "0.4", "0.5:0.3|2:0.25"])),
        "rate": sometimes(0.3, lambda _: "0.5:0.02|2:0.06", 0.06),
        "dividend_yield": random.choice([0.0, 0.03, -0.02], size),
        "dividends": sometimes(
            0.6, lambda end: "|".join(dividend(end) for _ in range(random.integers(1, 3)))
        ),
        "absorb_at": sometimes(0.2, lambda _: random.choice([70.0, 135.0])),
    }


def skew(spot, time):
    """The local vol of `mixed_book`'s rows that have no vol."""
    return 0.15 + 15 / (spot + 50) + 0.05 * time


# The same as a table, with spots of its own at each time.
SKEW_TABLE = dict(
    zip(
        ("spot", "time", "vol"),
        np.transpose(
            [
                (spot, time, skew(spot, time))
                for time in (0.2, 0.6)
                for spot in np.geomspace(40 + 30 * time, 200, 9)
            ]
        ),
        strict=True,
    )
)


def batch(size, nodes=28, steps=8, two_boundaries=False, seed=0, stages=1, varying=False, window=1):
    """Problems with a free boundary on the mesh, or two if `two_boundaries`. Some obstacles move.

    Later stages have every kind of jump and payoff. Varying problems have a rough diffusion, and some absorb.
    """
    random = np.random.default_rng(seed)
    shape = stages, size
    deviation = random.uniform(0.1, 0.4, shape)
    interest = random.uniform(0.01, 0.1, shape) * (-0.2 if two_boundaries else 1)
    carry = random.uniform(0.03, 0.1, shape) if two_boundaries else interest - random.uniform(0, 0.08, shape)
    frame = carry * random.integers(0, 2, shape)

    def later(first, *others):
        return np.vstack([np.full(size, first), random.choice([first, *others], (stages - 1, size))])

    fields = Stage(
        diffusion=deviation**2 / 2,
        drift=carry - frame - deviation**2 / 2,
        decay=interest,
        kink=random.uniform(-0.5, 1, shape) * deviation,
        growth=-frame,
        below=3 * deviation + 2.5 * two_boundaries,
        above=3 * deviation,
        obstacle_intercept=later(1.0, ABSENT),
        absorbing_end=random.choice([-1, 0, 1], shape) * varying,
        payoff_intercept=later(1.0, ABSENT),
        jump_amount=later(0.0, 0.02, 0.6),
        jump_factor=later(1.0, 0.97),
        weight_intercept=later(1.0, 0.97),
        weight_slope=later(0.0, 0.02, 0.6),
    )
    table = tabulate(fields).reshape(-1, size)
    if varying:
        diffusions = np.repeat(fields.diffusion, steps * nodes, axis=0)
        table = np.vstack([table, diffusions * random.uniform(0.8, 1.25, diffusions.shape)])
    return Batch(table, Grid(nodes, steps, stages), 1 + two_boundaries, window, varying)


def planar_batches(size, nodes=22, local_vol=skew):
    """The first batches that Asians of each kind make on a tiny grid."""
    terms = {
        "option_type": "call",
        "spot": np.linspace(95, 105, size),
        "strike": 100,
        "maturity": 1,
        "rate": 0.05,
    }
    terms |= {"vol": [[0.3], [0.3], [None]], "dividends": "0.5:2", "fixing_count": [[None], [2], [None]]}
    terms |= {"exercise": [["american"], ["american"], ["european"]]}
    terms |= {"average": [["arithmetic"], ["geometric"], ["arithmetic"]]}
    batches = []

    def solve(asked):
        batches.extend(batch for batch in asked if batch.grid.steps == 3)
        return [np.zeros((batch.window, batch.size)) for batch in asked]

    with np.errstate(all="ignore"):
        run(value(read_terms(terms, None, local_vol)[1].book, Settings(nodes=nodes, steps=12)), solve)
    assert {batch.grid.advection for batch in batches} == {Advection.AT_JUMPS, Advection.CONTINUOUS}
    return batches


def every_kind_of_batch(size):
    """Each path through the kernels, on tiny grids."""
    free = batch(size, 14, 3, stages=3, window=14)
    free.table[Stage._fields.index("obstacle_intercept") :: FIELDS] = ABSENT
    degeneracies = np.random.default_rng(0).uniform(0, 1.2, (free.grid.total_steps, size))
    # Stages that repeat their mesh, and degeneracies that stand still; but not in the very last stage.
    unmoved, held = np.tile(free.table[:FIELDS], (3, 1)), degeneracies[::3].repeat(3, axis=0)
    unmoved[Stage._fields.index("growth") :: FIELDS] = 0.0
    unmoved[-FIELDS:, -1], held[-1, -1] = free.table[-FIELDS:, -1], 0.3
    varying = [
        batch(size, 15, 3, two_boundaries, stages=2, varying=True, window=6)
        for two_boundaries in (False, True)
    ]
    placement = np.tile(Placement(100.0, -1.0, 0.8, 0.7, 1e-9, 0.01, 1e-12), 2)
    placements = np.outer(placement, np.ones(size))
    placements[1, ::2] = 1.0
    vols = read_terms(PUT | {"vol": None}, None, SKEW_TABLE)[1].book.local_vol.table
    local = varying[0]._replace(table=np.vstack([varying[0].table[: 2 * FIELDS], placements]), vols=vols)
    return [
        local,
        local._replace(free_boundaries=2, vols=vols.shifted(-0.1, 0.3)),
        free._replace(free_boundaries=0),
        *(
            batch(size, 16, 3, two_boundaries, stages=stages)
            for stages, two_boundaries in ((2, False), (3, False), (2, True))
        ),
        *varying,
        varying[1]._replace(table=varying[1].table[: 2 * FIELDS]),
        free._replace(table=np.vstack([free.table, degeneracies]), free_boundaries=0, varying=True),
        Batch(np.vstack([unmoved, held]), free.grid._replace(timing=Timing.BLOCKS), 0, varying=True),
        batch(size, 22, 6)._replace(grid=Grid(22, 6, timing=Timing.FITTED)),
    ]


def assert_same_bits(actual, expected):
    np.testing.assert_array_equal(np.asarray(actual).view(np.uint64), np.asarray(expected).view(np.uint64))
