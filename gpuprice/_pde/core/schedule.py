"""The time steps, shared by every backend and every problem."""

import json
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.mesh import SPARE_NODES
from gpuprice._pde.core.problem import Advection, Grid, Timing

# Of the backward differences. It matches the stencil's, and each order more keeps one more array of history.
ORDER = 4
# Times grow as k (k + offset): near squares, because the free boundary moves as sqrt(t).
_LEAST_OFFSET = 0.5
# The first step must diffuse the initial kink across a cell, or the obstacle clips the kink's
# correction. A grid with fewer cells per step than this lengthens it with a larger offset.
FEWEST_CELLS_PER_STEP = 3
# Matching the first steps needs the second to be well over twice as long as the first. It also
# amplifies the shortest waves, which takes a few more steps to damp.
_MOST_MATCHED_OFFSET, _FEWEST_MATCHED_STEPS = 2.0, 6
# In two dimensions, steps start at about this fraction of their full length, for the payoff's kink. They end
# at about this share of it, where the average is youngest.
_BDF2_START, _BDF2_END = (0.02, 0.2), 0.07
# Trapezoids grow over about this share of their count, and then shrink with the time left plus this.
_TRAPEZOID_START, _TRAPEZOID_END = 0.3, 0.05
# An offset that makes the steps equal.
_MOST_OFFSET = 1e9
FITTED_STEPS = Path(__file__).with_name("fitted_steps.json")
FITTED_LINKS = Path(__file__).with_name("fitted_links.json")
LINK_TIMINGS = {Timing.FREE: "free", Timing.KINKED: "kinked", Timing.SMOOTH: "smooth"}
# By a block's number of steps n: the root of Laguerre's L_n that is most accurate of the stable ones.
_BLOCK_POLES = {3: 2.294280360279042, 4: 4.536620296921128}


class Fit(NamedTuple):
    """Steps whose times and weights were fitted to American puts on this many nodes, by bench/fit_steps.py.

    They are ten to fifty times as accurate as backward differences. `rms` is their error for a put of size 1.
    Those for links, from bench/fit_links.py, serve many numbers of nodes, and have 0 for them.
    """

    nodes: int
    rms: float
    table: Floats


@cache
def fits(timing: int = Timing.FITTED) -> dict[int, Fit]:
    """By their number of steps."""
    if timing == Timing.FITTED:
        stored = json.loads(FITTED_STEPS.read_text(encoding="utf-8"))
    else:
        stored = json.loads(FITTED_LINKS.read_text(encoding="utf-8"))[LINK_TIMINGS[timing]]
    return {len(fit["steps"]): Fit(fit["nodes"], fit["rms"], np.array(fit["steps"])) for fit in stored}


def _offset(nodes: int, steps: int) -> float:
    resolved = (nodes - SPARE_NODES) / FEWEST_CELLS_PER_STEP
    if steps <= resolved:
        return _LEAST_OFFSET
    # The first step that a grid of `resolved` steps would have, as a share of this grid's mean step.
    share = steps * (1 + _LEAST_OFFSET) / (resolved * (resolved + _LEAST_OFFSET))
    return (share * steps - 1) / (1 - share) if share < 1 else _MOST_OFFSET


def schedule_of(grid: Grid) -> Floats:
    """The table that `schedule` describes, for any kind of grid."""
    if grid.timing == Timing.FITTED or grid.timing in LINK_TIMINGS:
        return fits(grid.timing)[grid.steps].table
    if grid.timing == Timing.BLOCKS:
        return _blocks(grid.steps)
    if grid.timing == Timing.GRADED:
        return schedule(FEWEST_CELLS_PER_STEP * grid.steps + SPARE_NODES, grid.steps)
    if grid.advection == Advection.NONE:
        return schedule(grid.nodes, grid.steps)
    return _trapezoids(grid.steps) if grid.advection == Advection.CONTINUOUS else _bdf2(grid.steps)


@lru_cache(maxsize=128)
def _blocks(steps: int) -> Floats:
    """For a stage with no obstacle and constant coefficients. Its steps all have one matrix.

    A block takes ORDER steps of backward Euler, and its last weighs all those before it. That gives Norsett's
    approximation of exp, of order ORDER, which damps the shortest waves. Three steps are a block of order 3.
    """
    size = min(steps, ORDER)
    count, pole, powers = steps // size, _BLOCK_POLES[size], np.arange(size)
    assert count * size == steps
    # As in _match_start: the moments of 1 to `size` steps of backward Euler. The block's must all be 1.
    moments = np.cumprod(np.vstack([np.ones(size), (powers[:-1, None] + powers + 1.0) / pole]), axis=0)
    block = np.zeros((size, 2 + ORDER))
    block[:, 0], block[:, 1:3] = (powers + 1.0) / pole, pole
    block[-1, 0], block[-1, 2 : 2 + size] = 1.0, pole * np.linalg.solve(moments, np.ones(size))[::-1]
    table = np.tile(block, (count, 1))
    table[:, 0] = (table[:, 0] + np.arange(steps) // size) / count
    table[:, 1:] *= count
    table.flags.writeable = False
    return table


@lru_cache(maxsize=128)
def _trapezoids(steps: int) -> Floats:
    """The trapezoidal rule, between a first and a last step of backward Euler that damp its ringing.

    The columns are those of `schedule`. But past_2 weighs the known part of the step before, now u - du/dt,
    in place of an older value.
    """
    count = (np.arange(steps) + 0.5) / (steps - 0.5)
    # The time that is left is the age of an average that starts with the stage.
    folds = (
        np.log(1.0 + 1.0 / _TRAPEZOID_END) * count**2 * (1.0 + _TRAPEZOID_START) / (count + _TRAPEZOID_START)
    )
    table = np.zeros((steps, 2 + ORDER))
    table[:, 0] = np.expm1(-folds) / np.expm1(-folds[-1])
    is_trapezoid = (count > count[0]) & (count < 1.0)
    table[:, 1] = now = (1.0 + is_trapezoid) / np.diff(table[:, 0], prepend=0.0)
    table[:, 2], table[:, 3] = now + is_trapezoid * np.roll(now, 1), -1.0 * is_trapezoid
    table.flags.writeable = False
    return table


@lru_cache(maxsize=128)
def _bdf2(steps: int) -> Floats:
    """The same table as `schedule`, of order 1 and then 2, on steps that shorten toward both ends."""
    middle = (np.arange(steps) + 0.5) / steps
    sums = np.cumsum((middle + _BDF2_START[0]) / (middle + _BDF2_START[1]) * (1.0 - middle + _BDF2_END))
    times = np.concatenate([[0.0], sums / sums[-1]])
    lengths = np.diff(times)
    ratio = np.concatenate([[0.0], lengths[1:] / lengths[:-1]])
    table = np.zeros((steps, 2 + ORDER))
    table[:, 0] = times[1:]
    table[:, 2] = (1.0 + ratio) / lengths
    table[:, 3] = -(ratio**2) / (1.0 + ratio) / lengths
    table[:, 1] = table[:, 2] + table[:, 3]
    table.flags.writeable = False
    return table


@lru_cache(maxsize=512)
def schedule(nodes: int, steps: int) -> Floats:
    """Variable-step backward differences, of order 1, 2, 3 and then ORDER.

    Row k is (t, now, past_1, ..., past_ORDER), with du/dt(t) ~ now u(t) - sum_j past_j u(j steps
    earlier): the derivative of the polynomial through those values. Shape (steps, 2 + ORDER).
    """
    offset = _offset(nodes, steps)
    count = np.arange(steps + 1.0)
    times = count * (count + offset) / (steps * (steps + offset))
    table = np.zeros((steps, 2 + ORDER))
    table[:, 0] = times[1:]
    for j in range(1, min(ORDER, steps) + 1):
        lag = times[j:] - times[:-j]
        table[j - 1 :, 1] += 1 / lag
        table[j - 1 :, 1 + j] = 1 / lag
    for j in range(1, ORDER + 1):
        for other in set(range(1, ORDER + 1)) - {j}:
            k = np.arange(max(j, other), steps + 1)
            table[k - 1, 1 + j] *= (times[k] - times[k - other]) / (times[k - j] - times[k - other])
    if offset <= _MOST_MATCHED_OFFSET and steps >= _FEWEST_MATCHED_STEPS:
        _match_start(times, table)
    table.flags.writeable = False
    return table


def _match_start(times: Floats, table: Floats) -> None:
    """Reweighs the first steps so that they cancel the errors of the low-order ones before them.

    For u' = L u, each step's value is a power series in L. Its `moments` are k! times the coefficients, and
    would be t^k if it were exact. A step's weights are chosen from the moments that its history really has.
    """
    powers = np.arange(ORDER + 1)
    moments = [0.0**powers]
    for step, time in enumerate(times[1 : 2 * ORDER] / times[1], start=1):
        order = min(step, ORDER)
        history = np.array(moments[: -order - 1 : -1])
        wanted = powers[1 : order + 1]
        past = np.linalg.solve(time ** wanted[:, None] - history.T[wanted], wanted * time ** (wanted - 1))
        table[step - 1, 1 : 2 + order] = np.array([past.sum(), *past]) / times[1]
        own = past @ history / past.sum()
        for power in powers[1:]:
            own[power] += power * own[power - 1] / past.sum()
        moments.append(own)
