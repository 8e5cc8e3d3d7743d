"""How each independent method is refined to a tolerance, and how its error is estimated."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import NODES_RANGE, Settings
from gpuprice._book.book import LocalVol
from gpuprice._pricing.common.timeline import Timeline
from gpuprice._pricing.reference import classic, fem, mol
from gpuprice._pricing.reference.common import Solved

# Contracts x nodes of one solve. More would fall out of the cache.
_MOST_POINTS = 40_000
# The method of lines has this many cells for each step, and at most this many steps^2 x periods.
_CELLS_PER_STEP, _MOST_LINES_WORK = 6, 2_500_000
# Euler's schemes take cells^2 / this steps, which is stable, and keeps both of their errors of one order.
_CELLS_SQUARED_PER_STEP = 64
# Each method's refinement levels double, and end where one contract would take more than some seconds.
_MOL_STEPS, _FEM_FINENESS = [16 * 2**level for level in range(7)], [16 * 2**level for level in range(11)]
_SCHEME_CELLS = [64 * 2**level for level in range(6)]
# Richardson's shares of the last two changes are 1/3 and 1/15 at second order, and 1 and 1/3 at first. These
# add a margin for the free boundary, and for Crank-Nicolson's ringing. bench/allowances.py checks them.
_SECOND_ORDER_SHARES, _UNDAMPED_SHARES, _FIRST_ORDER_SHARES = (0.6, 0.15), (0.9, 0.25), (1.3, 0.4)
# For a fixed grid with only its steps given. It is odd, so that the strike is a node.
_DEFAULT_NODES = 201
# On a fixed grid, the error is within these shares of the changes from a half and a quarter of the cells,
# plus this times the change from twice the steps.
_FEWER_CELLS, _MORE_STEPS = ((2, 0.5), (4, 0.12)), 2.5

# Nodes, or None for a mesh that adapts; and steps.
Size: TypeAlias = tuple[int | None, int]


class Method(NamedTuple):
    """`solve(timeline, nodes, steps)`; ever finer sizes; and the shares of the last two changes that bound
    the error.
    """

    solve: Callable[..., Solved]
    sizes: Sequence[Size]
    shares: tuple[float, float]


class Refined(NamedTuple):
    """As a Solved, with each contract's place among the method's sizes."""

    values: Floats
    errors: Floats
    levels: Indices


def method_of(settings: Settings, periods: int, surface: LocalVol | None) -> Method:
    method = _with_all_levels(settings, periods, surface)
    return method._replace(sizes=[_fixed_size(settings)]) if settings.fixes_grid else method


def _with_all_levels(settings: Settings, periods: int, surface: LocalVol | None) -> Method:
    if settings.method == "mol":
        # Several periods each take half the steps. An error needs the first three levels.
        counts = [own for own in _MOL_STEPS if own <= _MOL_STEPS[2] or periods * own**2 <= _MOST_LINES_WORK]
        sizes: list[Size] = [(_CELLS_PER_STEP * count + 1, count // min(periods, 2)) for count in counts]
        return Method(lambda own, *size: mol.solve(own, surface, *size), sizes, _SECOND_ORDER_SHARES)
    if settings.method == "fem":
        sizes = [(None, fineness) for fineness in _FEM_FINENESS]
        return Method(lambda own, nodes, steps: fem.solve(own, steps, nodes), sizes, _FIRST_ORDER_SHARES)
    assert settings.scheme is not None
    if settings.scheme == "crank-nicolson":
        sizes, shares = [(cells + 1, cells // 2) for cells in _SCHEME_CELLS], _UNDAMPED_SHARES
    else:
        sizes = [(cells + 1, cells**2 // _CELLS_SQUARED_PER_STEP) for cells in _SCHEME_CELLS[:-1]]
        shares = _SECOND_ORDER_SHARES
    return Method(partial(classic.solve, settings.scheme), sizes, shares)


def _fixed_size(settings: Settings) -> tuple[int, int]:
    """A missing size follows the other. For the explicit scheme, it is then stable."""
    nodes, steps = settings.nodes, settings.steps
    if settings.scheme == "explicit":
        nodes = nodes or max(int(((steps or 0) * _CELLS_SQUARED_PER_STEP) ** 0.5), NODES_RANGE[0])
        return nodes, steps or -(-(nodes**2) // _CELLS_SQUARED_PER_STEP)
    return nodes or _DEFAULT_NODES, steps or nodes or _DEFAULT_NODES


def solve_in_parts(method: Method, timeline: Timeline, size: Size) -> Solved:
    width, count = _MOST_POINTS // (size[0] or _DEFAULT_NODES // 2) + 1, timeline.spot.size
    parts = [
        method.solve(timeline.take(np.arange(start, min(start + width, count))), *size)
        for start in range(0, count, width)
    ]
    return Solved._make(np.concatenate(fields, axis=-1) for fields in zip(*parts, strict=True))


def refine(method: Method, timeline: Timeline, target: Floats) -> Refined:
    """Each contract goes up the refinement levels until its own error is within its `target`."""
    result = Refined(np.empty((4, target.size)), np.empty(target.size), np.empty(target.size, dtype=np.intp))
    rows, earlier = np.arange(target.size), np.full((2, target.size), np.nan)
    for level, size in enumerate(method.sizes):
        values, hidden = solve_in_parts(method, timeline.take(rows), size)
        errors = (np.abs(values[0] - earlier[:, rows]) * np.array(method.shares)[:, None]).max(
            axis=0
        ) + hidden
        result.values[:, rows], result.errors[rows], result.levels[rows] = values, errors, level
        earlier[:, rows] = values[0], earlier[0, rows]
        if not (rows := rows[~(errors <= target[rows])]).size:
            break
    return result


def on_fixed_grid(method: Method, timeline: Timeline) -> Refined:
    """For a method with one size.

    The steps are doubled, and not halved, so that an explicit scheme stays stable.
    """
    ((nodes, steps),) = method.sizes
    assert nodes is not None
    values, hidden = solve_in_parts(method, timeline, (nodes, steps))

    def change(own_nodes: int, own_steps: int) -> Floats:
        return np.asarray(
            np.abs(solve_in_parts(method, timeline, (own_nodes, own_steps)).values[0] - values[0])
        )

    by_cells = np.max(
        [share * change(max((nodes - 1) // part + 1, 5), steps) for part, share in _FEWER_CELLS], axis=0
    )
    errors = by_cells + _MORE_STEPS * change(nodes, 2 * steps) + hidden
    return Refined(values, errors, np.zeros(errors.size, dtype=np.intp))
