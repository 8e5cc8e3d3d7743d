"""Adaptive finite elements for the variational inequality, after Zhang.

For u = price / strike at x = spot / strike, with t the share of the life that is left, each step of backward
Euler finds the piecewise linear u >= g such that, for all others v >= g,

    (u - u_before, v - u) / dt + (a x^2 u', v' - u') + ((2 a - carry) x u' + interest u, v - u) >= 0.

Then it estimates the error of each element and of the step, marks, and refines or coarsens. The elements are
linear in x, so the payoff is exact and the estimator vanishes inside the exercise region. Errors are weighed
by the density of the spot's paths, as only today's price is wanted. Each contract has its own mesh and steps;
the nodes of all lie in one array.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dgtsv

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._pricing.common.timeline import Timeline
from gpuprice._pricing.reference.common import Flat, Solved, cubic

# The mesh starts coarse, and an element is halved at most so often, before rounding takes over.
_FIRST_CELLS, _DEEPEST_LEVEL = 16, 24
# The weight is a density this much wider in variance, and no narrower than after this share of the life.
_WIDER, _LEAST_AGE = 1.3, 0.02
# At a fineness f, a step may have the error _STEP_ERROR / f^2, and an element _ELEMENT_ERROR / f^1.5 for each
# unit of time. Both are times the deviation, and both sum to an error in proportion to 1 / f, in about f
# steps.
_STEP_ERROR, _ELEMENT_ERROR = 0.25, 0.03
# A step is taken again if an error is this many times what it may be. Halving an element divides its error by
# 8, so two are joined only well below that.
_REJECTED, _JOINED = 4.0, 1 / 20
# A step that grows faster is mostly rejected.
_MOST_GROWTH = 1.5
# The last step stretches by up to this, so that no sliver is left.
_LAST_STRETCH = 1.01
# The share of the summed estimator that is added to what coarser runs show. bench/allowances.py checks it.
_ESTIMATOR_SHARE = 0.1
# The contact set moves by a few nodes in a step. A change within rounding could make it cycle.
_MOST_ACTIVE_SETS, _ROUNDING = 40, 1e-13


class Nodes(NamedTuple):
    """`level` counts the bisections that made a node, and `rate` is u's change in the last step, over its
    length.
    """

    owner: Indices
    y: Floats
    level: Indices
    u: Floats
    rate: Floats
    is_contact: Mask

    def take(self, chosen: Mask | Indices) -> Self:
        return type(self)._make(field[chosen] for field in self)


class Attempt(NamedTuple):
    """One solve of every unfinished contract. `errors` are by element, and the last two by contract."""

    nodes: Nodes
    errors: Floats
    time: Floats
    is_accepted: Mask


def solve(
    timeline: Timeline,
    fineness: int,
    uniform_nodes: int | None = None,
    watch: Callable[[Attempt], None] = lambda _: None,
) -> Solved:
    """With `uniform_nodes`, nothing adapts, and `fineness` is the number of equal steps."""
    flat, size, adapts = Flat.of(timeline), timeline.spot.size, uniform_nodes is None
    cells = _FIRST_CELLS if uniform_nodes is None else (uniform_nodes - 1) // 2 * 2
    owner = np.repeat(np.arange(size), cells + 1)
    y = np.outer(flat.half_width, np.linspace(-1.0, 1.0, cells + 1)).ravel()
    payoff = np.maximum(flat.sign[owner] * np.expm1(y), 0.0)
    nodes = Nodes(owner, y, np.zeros_like(owner), payoff, np.zeros_like(y), np.zeros(y.size, dtype=bool))
    scale = np.minimum(np.sqrt(flat.variance), 1.0) * np.exp(flat.moneyness.clip(0.0))
    step_limit, element_limit = _STEP_ERROR * scale / fineness**2, _ELEMENT_ERROR * scale / fineness**1.5
    time = np.zeros(size)
    length = np.full(size, fineness ** (-2.0 if adapts else -1.0))
    estimate = np.zeros(size)
    may_pay, finished = timeline.exercise_may_pay()[0], []

    while nodes.y.size:
        length = np.where(time + _LAST_STRETCH * length >= 1.0, 1.0 - time, length)
        owner, later = nodes.owner, time + length
        solved = _step(flat, may_pay, nodes, later, length)
        by_element, by_step = _estimate(flat, nodes, solved, later, length)
        may_halve = np.maximum(nodes.level[1:], nodes.level[:-1]) < _DEEPEST_LEVEL
        excess = by_element / element_limit[owner[:-1]] * may_halve
        is_rough = np.bincount(owner[:-1], excess > _REJECTED, size) > 0
        is_accepted = ~(adapts & (is_rough | (by_step > _REJECTED * step_limit))) & (time < 1.0)
        watch(Attempt(solved, by_element, later, is_accepted))

        estimate += np.where(is_accepted, by_step + length * np.bincount(owner[:-1], by_element, size), 0.0)
        time = np.where(is_accepted, np.where(later > 1.0 - _ROUNDING, 1.0, later), time)
        nodes = Nodes._make(
            [*nodes[:3], *np.where(is_accepted[owner], solved[3:5], nodes[3:5]), solved.is_contact]
        )
        is_done = time[owner] == 1.0
        if adapts:
            length = np.fmin(
                length * np.fmin(np.sqrt(step_limit / by_step), _MOST_GROWTH), _REJECTED / fineness
            )
            nodes = _adapt(nodes, np.where(is_done[1:], 0.5, excess), is_accepted)
            is_done = time[nodes.owner] == 1.0
        if is_done.any():
            finished.append(nodes.take(is_done))
            nodes = nodes.take(~is_done)

    nodes = Nodes._make(map(np.concatenate, zip(*finished, strict=True)))
    nodes = nodes.take(np.argsort(nodes.owner, kind="stable"))
    values = flat.derivatives(lambda at: _read(nodes, at))
    if adapts:
        return Solved(values, _ESTIMATOR_SHARE * estimate)
    return Solved(values, may_pay * flat.boundary_error(2.0 * flat.half_width / cells))


def _step(flat: Flat, may_pay: Mask, nodes: Nodes, later: Floats, length: Floats) -> Nodes:
    """SOLVE, by guessing the contact set until it holds."""
    owner, x = nodes.owner, np.exp(nodes.y)
    own, is_element = owner[:-1], owner[1:] == owner[:-1]
    left, right = x[:-1], x[1:]
    width = np.where(is_element, right - left, 0.0)
    diffusion = 0.5 * flat.variance[own]
    convection = (flat.variance - flat.interest + flat.payout)[own] * is_element
    stiffness = np.where(
        is_element, diffusion * (left * left + left * right + right * right) / (3.0 * width), 0.0
    )
    by_left, by_right = convection * (2.0 * left + right) / 6.0, convection * (left + 2.0 * right) / 6.0
    mass, inertia = width * ((1.0 / length + flat.interest) / 6.0)[own], width / (6.0 * length)[own]
    upper, lower = mass - stiffness + by_left, mass - stiffness - by_right
    diagonal = _assembled(2.0 * mass + stiffness - by_left, 2.0 * mass + stiffness + by_right)
    load = _assembled(
        inertia * (2.0 * nodes.u[:-1] + nodes.u[1:]), inertia * (nodes.u[:-1] + 2.0 * nodes.u[1:])
    )
    # Rows of like size, so that LAPACK's exchanges lose nothing.
    upper, lower, load = upper / diagonal[:-1], lower / diagonal[1:], load / diagonal

    obstacle = np.where(may_pay[owner], flat.sign[owner] * (x - 1.0), -np.inf)
    ends = np.flatnonzero(_assembled(is_element * 1.0, is_element * 1.0) == 1.0)
    given, is_end = obstacle.copy(), np.zeros(x.size, dtype=bool)
    far = Flat._make(field[owner[ends]] for field in flat).far_value(x[ends], later[owner[ends]])
    given[ends], is_end[ends] = np.maximum(far, obstacle[ends]), True
    is_contact, slack = nodes.is_contact, _ROUNDING * np.maximum(x, 1.0)
    for _ in range(_MOST_ACTIVE_SETS):
        is_free = ~(is_contact | is_end)
        rhs = np.where(is_free, load, given)
        u = dgtsv(lower * is_free[1:], np.ones(x.size), upper * is_free[:-1], rhs)[3]
        pressure = u - load + _assembled(upper * u[1:], lower * u[:-1])
        before = is_contact
        is_contact = np.where(is_contact, pressure > -slack, u < obstacle - slack) & ~is_end
        if np.array_equal(before, is_contact):
            break
    is_contact[ends] = False
    return nodes._replace(
        u=np.maximum(u, obstacle), rate=(u - nodes.u) / length[owner], is_contact=is_contact
    )


def _assembled(to_left: Floats, to_right: Floats) -> Floats:
    """By node, from each element's shares for its two."""
    whole = np.append(to_left, 0.0)
    whole[1:] += to_right
    return whole


def _estimate(
    flat: Flat, before: Nodes, nodes: Nodes, later: Floats, length: Floats
) -> tuple[Floats, Floats]:
    """ESTIMATE: each element's error for a unit of time, from the jumps of u'; and each contract's, from
    those of u_t.
    """
    owner, x, y = nodes.owner, np.exp(nodes.y), nodes.y
    own, is_element = owner[:-1], owner[1:] == owner[:-1]
    spacing, slope = np.diff(y) * is_element, np.diff(nodes.u) / np.diff(x)
    bend = np.zeros(x.size)
    bend[1:-1] = np.where(
        is_element[1:] & is_element[:-1], 2.0 * np.abs(np.diff(slope)) / (x[2:] - x[:-2]), 0.0
    )
    # Inside the exercise region only rounding is left.
    bend[1:-1] *= x[1:-1] ** 2 * ~(nodes.is_contact[:-2] & nodes.is_contact[1:-1] & nodes.is_contact[2:])

    age = 1.0 - later
    centre = (flat.moneyness + flat.drift * age)[own]
    variance = (_WIDER * flat.variance * (age + _LEAST_AGE))[own]
    distance = np.maximum(np.maximum(y[:-1] - centre, centre - y[1:]), 0.0)
    weight = spacing * np.exp(-0.5 * distance * distance / variance) / np.sqrt(2.0 * np.pi * variance)
    by_element = (
        weight * spacing * spacing * np.maximum(bend[1:], bend[:-1]) / (24.0 * (age + _LEAST_AGE))[own]
    )
    change = np.abs(nodes.rate - before.rate)
    return by_element, 0.25 * length * np.bincount(own, weight * (change[1:] + change[:-1]), later.size)


def _adapt(nodes: Nodes, excess: Floats, is_accepted: Mask) -> Nodes:
    """MARK, and REFINE or COARSEN.

    Only a node that halved an element may go, and only from a finished step.
    """
    level, goes = nodes.level, np.zeros(nodes.y.size, dtype=bool)
    goes[1:-1] = (level[1:-1] > np.maximum(level[2:], level[:-2])) & (
        np.maximum(excess[1:], excess[:-1]) < _JOINED
    )
    goes &= is_accepted[nodes.owner]
    counts = 1 - goes + np.append(excess > 1.0, False)
    source = np.repeat(np.arange(counts.size), counts)
    new, left = nodes.take(source), np.flatnonzero(counts == 2)
    places, right = np.cumsum(counts)[left] - 1, left + 1
    half = 0.5 * (nodes.y[right] - nodes.y[left])
    share = 1.0 / (1.0 + np.exp(half))
    new.y[places] += half
    new.level[places] = np.maximum(level[left], level[right]) + 1
    new.is_contact[places] &= nodes.is_contact[right]
    for whole, old in (new.u, nodes.u), (new.rate, nodes.rate):
        whole[places] += share * (old[right] - old[left])
    return new


def _read(nodes: Nodes, y: Floats) -> Floats:
    rows = np.arange(y.size)
    after = np.searchsorted(nodes.owner + 1j * nodes.y, rows + 1j * y)
    first = (after - 2).clip(
        np.searchsorted(nodes.owner, rows), np.searchsorted(nodes.owner, rows, "right") - 4
    )
    places = first + np.arange(4)[:, None]
    return cubic(np.exp(nodes.y[places]), nodes.u[places], np.exp(y))[0]
