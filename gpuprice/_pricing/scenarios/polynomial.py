"""Interpolates prices across a box of markets, and adds nodes for as long as that pays.

The nodes on each axis are Leja's, so a higher degree keeps all the earlier ones. A term's surplus is what the
lower terms miss at its own node. The surpluses of the highest terms are the error estimate: they show what a
degree less would have missed, and also the part of the nodes' own errors that is not smooth.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from gpuprice._base.arrays import Floats, Indices

# After the middle and the ends, each node is where the product of its distances to those before it is
# largest. The low side comes first, as prices bend the most at low vols.
_LATER_NODES = -0.5774, 0.6587, -0.8393, 0.87, 0.3056, -0.3217, -0.943, 0.9527
MIDDLE_FIRST, ENDS_FIRST = (0.0, 1.0, -1.0, *_LATER_NODES), (1.0, -1.0, 0.0, *_LATER_NODES)
# A level is added only for scenarios whose full prices would cost this many times as much as its nodes.
_LEAST_SAVING = 1.5
_TINY = 1e-300

Degrees: TypeAlias = tuple[int, ...]
Place = TypeVar("Place", float, Floats)
# For some families and some nodes: values of shape (nodes, scenarios or 1, families), and each family's
# error.
Evaluate: TypeAlias = Callable[[Indices, Floats], tuple[Floats, Floats]]


class Rule(NamedTuple):
    """An axis's nodes, from -1 to 1, and the level that each degree takes up.

    Where prices may have a kink, the error can be several times the last surplus, and that can vanish by
    chance. So `doubts` has, for a last degree, the weights on its own surplus and on the one before it.
    """

    nodes: tuple[float, ...]
    levels: tuple[float, ...]
    doubts: tuple[tuple[int, float, float], ...] = ()

    def basis(self, degree: int, place: Place) -> Place | float:
        """1 at its own node, and 0 at those before it."""
        earlier = self.nodes[:degree]
        scale = 1.0 / prod(self.nodes[degree] - node for node in earlier)
        return prod([place - node for node in earlier], start=scale)

    def envelope(self, degree: int, place: Floats) -> Floats | float:
        """A kink shows in a surplus wherever it is, so an error fades only toward the first node."""
        return np.minimum(degree * np.abs(place), 1.0) if self.nodes[0] == 0.0 else 1.0


class Ladder(NamedTuple):
    """A node costs as much as `node_cost` full prices."""

    rules: tuple[Rule, ...]
    levels: range
    node_cost: float

    def pays(self, nodes: int, scenarios: Indices) -> Indices:
        """The families for which so many nodes cost less than their scenarios would."""
        return np.flatnonzero(scenarios >= _LEAST_SAVING * self.node_cost * nodes)


@cache
def _terms(rules: tuple[Rule, ...], level: int) -> list[Degrees]:
    """Each comes after all those below it."""
    every = product(*(enumerate(rule.levels) for rule in rules))
    return [tuple(own for own, _ in term) for term in every if sum(own for _, own in term) <= level]


def _moved(term: Degrees, axis: int, step: int) -> Degrees:
    return (*term[:axis], term[axis] + step, *term[axis + 1 :])


class _Polynomial:
    def __init__(self, rules: tuple[Rule, ...]) -> None:
        self.rules, self.surpluses = rules, dict[Degrees, Floats]()

    def add(self, term: Degrees, values: Floats) -> None:
        values = values.copy()
        for lower, surplus in self.surpluses.items():
            pairs = zip(self.rules, lower, term, strict=True)
            if weight := prod(rule.basis(own, rule.nodes[most]) * (own <= most) for rule, own, most in pairs):
                values -= surplus if weight == 1.0 else weight * surplus
        self.surpluses[term] = values

    def _last_terms(self) -> Iterator[tuple[Degrees, list[int]]]:
        """Those with no higher one, and those that end an axis: each with the axes along which it is last."""
        for term in self.surpluses:
            ends = [axis for axis in range(len(term)) if _moved(term, axis, 1) not in self.surpluses]
            if len(ends) == len(term) or any(term[axis] == sum(term) for axis in ends):
                yield term, ends

    def _size(self, term: Degrees, axes: list[int]) -> Floats:
        """A surplus can vanish by chance, so it counts for no less than the two before it foretell."""
        size = own = np.abs(self.surpluses[term])
        for axis in axes:
            if term[axis] > 2:
                last, before = (np.abs(self.surpluses[_moved(term, axis, -back)]) for back in (1, 2))
                size = np.maximum(size, last * (last / (np.maximum(last, before) + _TINY)))
            for degree, on_own, on_last in self.rules[axis].doubts:
                if degree == term[axis]:
                    size = np.maximum(
                        size, on_own * own + on_last * np.abs(self.surpluses[_moved(term, axis, -1)])
                    )
        return size

    def at(self, places: Sequence[Floats]) -> tuple[Floats, Floats]:
        basis = cache(lambda axis, degree: self.rules[axis].basis(degree, places[axis]))
        envelope = cache(lambda axis, degree: self.rules[axis].envelope(degree, places[axis]))
        value, error = np.zeros((2, *places[0].shape))
        for term, surplus in self.surpluses.items():
            value += prod([basis(*own) for own in enumerate(term) if own[1]], start=surplus)
        for term, axes in self._last_terms():
            error += prod([envelope(*own) for own in enumerate(term) if own[1]], start=self._size(term, axes))
        return value, error


def interpolate(
    ladder: Ladder, places: Sequence[Floats], allowed: Floats, evaluate: Evaluate
) -> tuple[Floats, Floats]:
    """Values and errors, of the shape (scenarios, families), with NaN for a family that is not worth it.

    `places` has each axis's coordinates, from -1 to 1. The error that is `allowed` is NaN where no value is
    wanted.
    """
    value, error = np.full((2, *allowed.shape), np.nan)
    families, of_nodes = np.arange(allowed.shape[1]), np.zeros(allowed.shape[1])
    polynomial, wanting = _Polynomial(ladder.rules), np.count_nonzero(~np.isnan(allowed), axis=0)
    for level in ladder.levels:
        if not (new := [term for term in _terms(ladder.rules, level) if term not in polynomial.surpluses]):
            continue
        if (kept := ladder.pays(len(new), wanting)).size < families.size:
            families, of_nodes, allowed = families[kept], of_nodes[kept], allowed[:, kept]
            places = [own[:, kept] for own in places]
            polynomial.surpluses = {term: own[:, kept] for term, own in polynomial.surpluses.items()}
        if not families.size:
            break
        nodes = [[rule.nodes[own] for rule, own in zip(ladder.rules, term, strict=True)] for term in new]
        values, errors = evaluate(families, np.array(nodes))
        for term, own in zip(new, values, strict=True):
            polynomial.add(term, own)
        found, missed = polynomial.at(places)
        missed += (of_nodes := np.maximum(of_nodes, errors))
        wanting = np.count_nonzero(missed > allowed, axis=0)
        if families.size == value.shape[1]:
            value, error = found, missed
        else:
            value[:, families], error[:, families] = found, missed
    return value, error
