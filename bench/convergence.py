"""Measures how the independent methods converge, for the validation page and the tests."""

from typing import Any

import numpy as np

import gpuprice
from books import Terms, reference_book, scale, take
from gpuprice._api.terms import read_terms
from gpuprice._pricing.common.timeline import Timeline, timelines
from gpuprice._pricing.reference import fem

PUT: Terms = {"option_type": "put", "spot": 100, "strike": 100, "maturity": 1, "vol": 0.3, "rate": 0.06}
# The settings, in which a pair is a first count and its factor from grid to grid; and the expected order.
ORDERS: dict[str, tuple[dict[str, Any], float]] = {
    "explicit, steps": ({"scheme": "explicit", "nodes": 41, "steps": (40, 2)}, 1),
    "explicit, nodes": ({"scheme": "explicit", "nodes": (33, 2), "steps": (16, 4)}, 2),
    "implicit, steps": ({"scheme": "implicit", "nodes": 61, "steps": (20, 2)}, 1),
    "implicit, nodes": ({"scheme": "implicit", "nodes": (41, 2), "steps": 40}, 2),
    "crank-nicolson, steps": ({"scheme": "crank-nicolson", "nodes": 61, "steps": (16, 2)}, 2),
    "crank-nicolson, nodes": ({"scheme": "crank-nicolson", "nodes": (41, 2), "steps": 60}, 2),
    "mol, steps": ({"method": "mol", "nodes": 401, "steps": (16, 2)}, 2),
    "mol, steps, American": ({"method": "mol", "nodes": 801, "steps": (16, 2), "exercise": "american"}, 2),
    "mol, nodes": ({"method": "mol", "nodes": (97, 2), "steps": 16, "spot": 115}, 2),
    "fem, steps": ({"method": "fem", "nodes": 81, "steps": (16, 2)}, 1),
    "fem, nodes": ({"method": "fem", "nodes": (41, 2), "steps": 32}, 2),
}
_ROWS = 12


def observed_order(settings: dict[str, Any]) -> float:
    def price(level: int) -> float:
        own: Terms = PUT | {"exercise": "european"} | settings
        for name, spare in ("nodes", 1), ("steps", 0):
            if isinstance(own[name], tuple):
                own[name] = (own[name][0] - spare) * own[name][1] ** level + spare
        return float(gpuprice.price(**own).price)

    first, second = np.diff([price(level) for level in range(3)])
    return float(np.log2(first / second))


def _timeline(terms: Terms) -> Timeline:
    book = read_terms(terms, None, None)[1].book
    return next(timelines(book, np.zeros(book.spot.size)))[1]


def attempts(terms: Terms, fineness: int) -> list[fem.Attempt]:
    """Every solve of the adaptive finite elements."""
    seen: list[fem.Attempt] = []
    with np.errstate(all="ignore"):
        fem.solve(_timeline(terms), fineness, watch=seen.append)
    return seen


def adaptive_and_uniform(fineness: int) -> tuple[float, float, float]:
    """The adaptive mesh's rms error and unknowns, and those of the cheapest uniform one as accurate."""
    terms, expected = reference_book("american")
    terms, expected = take(terms, slice(_ROWS)), expected[:_ROWS]

    def measure(steps: int, nodes: int | None) -> tuple[float, float]:
        sizes: list[int] = []
        with np.errstate(all="ignore"):
            solved = fem.solve(_timeline(terms), steps, nodes, lambda own: sizes.append(own.nodes.y.size))
        errors = (solved.values[0] * terms["strike"] - expected) / scale(terms)
        return float(np.sqrt(np.mean(errors**2))), sum(sizes) / _ROWS

    error, unknowns = measure(fineness, None)
    sizes = [
        (round(fineness * 2 ** (a / 3)), 2 * round(20 * 2 ** (b / 3)) + 1)
        for a in range(-2, 7)
        for b in range(12)
    ]
    uniform = (measure(*size) for size in sorted(sizes, key=lambda size: size[0] * size[1]))
    return error, unknowns, next(own for its_error, own in uniform if its_error <= error)
