"""The grids that an Asian in two dimensions starts with, and the errors that coarser grids would not show.

The factors here cover the worst cases of random contracts, solved on grids several times as fine.
bench/allowances.py checks them.
"""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._pde.accuracy.readout import Window
from gpuprice._pde.accuracy.refinement_2d import Request
from gpuprice._pde.core.problem import NODES_PER_LINE
from gpuprice._pricing.asian.problems_2d import Formulation

# The share of the tolerance spent on truncating the domain.
TRUNCATION_SHARE = 0.05
# The steps that each period starts with: for one period, for two, and so on.
_STEPS = (32, 24, 16, 12, 12, 8)
# The trapezoids' first and last steps are of first order, so a continuous average needs this many.
_FEWEST_CONTINUOUS_STEPS = 16
# Cells for each deviation, or each unit of log x if that is less.
_CELLS_PER_SCALE = 10.0
# An American whose average has only just begun starts with this many times the cells and the steps.
_YOUTH_GROWTH = 1.6
# An average's youth fades as this power of the weight that is still to come.
_YOUTH_FADING = 8
# Kinks from exercise and from dividends are not corrected. They can cost this times spacing^2 / deviation.
_KINK_ERROR = 4e-3
# An American whose average has only just begun, and which is worth less than this many deviations above its
# payoff, is exercised within the last steps. That can cost this times deviation / steps^1.5.
_NEAR_PAYOFF, _YOUTH_ERROR = 0.15, 0.8
# One that starts later has that error in this proportion to the cost of waiting, up to a deviation.
_LATE_YOUTH = 0.6
# An average that starts later has lines as far apart as the spot has spread by then, but early exercise turns
# on the far smaller gap between spot and average. That can cost these times spacing^2 / deviation: if
# exercise may follow the first moment of a continuous average, and otherwise.
_LATE_ERRORS = (0.3, 0.012)
# Below this spacing / deviation the coarser grids begin to show that error.
_LATE_SEEN = 0.1
# Today's boundary falls between nodes, and every grid may miss it alike. That can cost this times the second
# difference of the value's excess over the payoff. It fades at this rate as that excess grows beside it.
_BOUNDARY_ERROR, _BOUNDARY_FADING = 0.15, 0.35
# A spot of zero has no log, and the mesh's end stands in for it. That can cost this times the chance of one.
_NO_LOG_ERROR = 0.1
# These keep the lines' width finite.
_LEAST_DEVIATION, _MOST_REACH = 1e-9, 50.0


class _LateStart(NamedTuple):
    """`width` is that of the lines when the average starts, in the deviations that are left by then."""

    width: Floats
    line_error: Floats
    youth: Floats


def request(formulation: Formulation) -> Request:
    stages, averaging, timeline = formulation.stages, formulation.averaging, formulation.averaging.timeline
    width, scale = stages.stage.below + stages.stage.above, np.minimum(stages.deviation, 1.0)
    kinks = _KINK_ERROR * (width**2 / scale).max(axis=0)
    distance = np.maximum(stages.wipe_out_distance.min(axis=0), 0.0)
    lost = averaging.is_geometric * np.exp(-0.5 * distance**2)
    payoff = formulation.payoff_today(np.ones(kinks.size))
    deviation = scale[-1]
    late = _late_start(formulation)
    youth = (timeline.is_american & (averaging.spread[0] > 0.0)) * (1.0 - averaging.past) ** _YOUTH_FADING

    def allowances(
        rows: Indices, cells: Indices, steps: Indices, values: Floats, window: Window
    ) -> tuple[Floats, Floats]:
        premium = (values - payoff[rows]) / (_NEAR_PAYOFF * deviation[rows])
        young = youth[rows] * deviation[rows] * np.exp(-(premium**2)) + late.youth[rows]
        spacing = late.width[rows] * NODES_PER_LINE / cells
        by_lines = late.line_error[rows] * spacing**2 * np.minimum(spacing / _LATE_SEEN, 1.0)
        by_cells = kinks[rows] / cells**2.0 + _NO_LOG_ERROR * lost[rows]
        by_cells += np.minimum(by_lines, np.abs(values))
        by_cells += _near_boundary(formulation, rows, window)
        if stages.local:
            by_cells += stages.local.roughness(rows, stages.table, cells)
        return _YOUTH_ERROR * young / steps**1.5, by_cells

    steps = _STEPS[min(len(width), len(_STEPS)) - 1]
    growth = np.where(youth > 0.5, _YOUTH_GROWTH, 1.0)
    return Request(
        problems=formulation.problems(),
        free_boundaries=2 * timeline.is_american,
        cells=growth * _CELLS_PER_SCALE * (width / scale).max(axis=0),
        steps=growth * (max(steps, _FEWEST_CONTINUOUS_STEPS) if averaging.spread.any() else steps),
        allowances=allowances,
        target=(1.0 - TRUNCATION_SHARE) * formulation.tol * np.maximum(timeline.strike / timeline.spot, 1.0),
    )


def _near_boundary(formulation: Formulation, rows: Indices, window: Window) -> Floats:
    """It is 0 where the whole window is exercised, and where today's exercise is not allowed."""
    x = np.exp((np.arange(len(window.values))[:, None] - window.origin) * window.spacing)
    excess = window.values - formulation.payoff_today(x, rows)
    bend = np.abs(np.diff(excess, 2, axis=0)).max(axis=0)
    own = excess[window.origin.astype(np.intp), np.arange(rows.size)].clip(0.0)
    error: Floats = np.nan_to_num(_BOUNDARY_ERROR * bend * np.exp(-_BOUNDARY_FADING * own / bend))
    return error


def _late_start(formulation: Formulation) -> _LateStart:
    averaging, timeline = formulation.averaging, formulation.averaging.timeline
    variance = formulation.stages.spread.variance
    has_fixing = averaging.at_end > 0.0
    has_started = (np.cumsum(has_fixing, axis=0) > has_fixing) | (averaging.spread > 0.0)
    is_late = ~has_started[0] & (averaging.past + averaging.today == 0.0)

    def since_start(by_period: Floats) -> Floats:
        total: Floats = (by_period * has_started).sum(axis=0)
        return total

    before, left = np.sqrt((variance * ~has_started).sum(axis=0)), np.sqrt(since_start(variance))
    is_early = timeline.is_american | (timeline.may_exercise & (has_started | has_fixing))[:-1].any(axis=0)
    at_once = timeline.is_american & averaging.spread.any(axis=0)
    gain = np.abs(1.0 - timeline.strike / timeline.spot)
    waiting = np.maximum(since_start(timeline.interest * gain - timeline.sign * timeline.carry), 0.0)
    width = 2.0 * np.sinh(np.minimum(formulation.deviations * before, _MOST_REACH))
    return _LateStart(
        width=width / np.maximum(left, _LEAST_DEVIATION),
        line_error=(is_late & is_early) * np.where(at_once, *_LATE_ERRORS) * left,
        youth=(is_late & at_once & ~averaging.is_floating) * _LATE_YOUTH * np.minimum(waiting, left),
    )
