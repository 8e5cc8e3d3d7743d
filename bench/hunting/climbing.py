"""Moves a contract toward the largest miss for its `error`."""

import numpy as np

import gpuprice
from gpuprice._base.arrays import Floats
from hunting.families import FAMILIES, Draw
from hunting.samples import Sample, confirmed, misses, solve, table_of

# Of each round's neighbours, gpuprice on finer grids picks a few for the independent solver, which is slow.
_NEIGHBOURS, _PICKED, _SCOUT_TOL = 60, 2, 0.05
# A round's step in the unit cube lies between these.
_STEPS = 0.003, 0.1


def _most_promising(family: str, points: Floats, tol: float) -> Floats:
    table = table_of([FAMILIES[family](Draw(point)) for point in points])
    usual, fine = (gpuprice.price_table(table, tol=own, percent="none") for own in (tol, _SCOUT_TOL * tol))
    scores = (((usual["price"] - fine["price"]).abs() - fine["error"] / 3) / usual["error"]).to_numpy()
    return points[np.argsort(-scores)[:_PICKED]]


def climb(sample: Sample, tol: float, rounds: int, random: np.random.Generator) -> Sample:
    """From the sample's worst contract to the worst that is found near it."""
    worst = sample.take([misses(sample, tol).of_error.argmax()])
    for step in np.geomspace(*_STEPS[::-1], rounds):
        moves = step * random.normal(size=(_NEIGHBOURS, worst.points.size))
        neighbours = (worst.points + moves).clip(0.0, np.nextafter(1.0, 0.0))
        picked = confirmed(solve(sample.family, _most_promising(sample.family, neighbours, tol)), tol)
        rivals = Sample.joined([worst, picked])
        worst = rivals.take([misses(rivals, tol).of_error.argmax()])
    return worst
