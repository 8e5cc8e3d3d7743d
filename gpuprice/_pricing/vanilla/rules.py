"""The vanilla engine's tuned constants and its grids. Both twins read them from here.

An error constant multiplies a term of allowances.py, whose size follows from its cause. The constants were
set together, for the least work at which the hunt's families are covered. To see what one is for, run
`python bench/hunt.py --without NAME`. Most guard against rare contracts, so try very many first.
"""

from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.problem import Grid, Timing
from gpuprice._pde.core.schedule import LINK_TIMINGS, fits, schedule_of


class Rules(NamedTuple):
    """The field order is that of `Rules` in kernels/vanilla/contract.h."""

    # Shares of the tolerance: for truncating the meshes, and for exercise that is left out.
    truncation_share: float = 0.11
    premium_share: float = 0.1
    # Exercise is left out only if its chance is below this too, so that it cannot matter to a Greek.
    rare_exercise: float = 1e-3
    # A curve cuts a period only where the gain for each unit of variance changes by more than this share of
    # itself, and where that moves the obstacle by more than this share of the tolerance.
    sharp_change: float = 0.2
    sharp_share: float = 0.03
    # The first steps can amplify a smaller move this much. A corner, where the gain changes sign, is such a
    # move.
    bump_weight: float = 7.0
    corner_error: float = 0.06
    # A moving mesh locates a free boundary poorly. It waits until the forward moves this many deviations
    # toward the boundary, or this many away from it, which leaves a thin layer standing there.
    fast_approach: float = 8.0
    fast_retreat: float = 16.0

    # The modelled error is planned to take at most this share of the tolerance.
    planned_share: float = 0.6
    # The most nodes x steps of one solve.
    most_work: float = 7e7
    # The weights on the change from the level before, and from two levels before. That last change is less
    # erratic, and counts less, where there is no obstacle.
    near_weight: float = 2.0
    far_weight: float = 0.36
    free_far_weight: float = 0.14
    # The periods' errors differ in sign. A few add up as the power 3/4 of their number, and very many as its
    # root.
    cancellation: float = 1.6
    long_cancellation: float = 0.1
    # The share of the model that a flat contract needs, with no event to disturb its steps.
    flat_share: float = 0.7

    # Steps of fourth order: in blocks, by backward differences, and how much a drift adds to their pace.
    block_error: float = 12.0
    backward_error: float = 2.8
    drift_weight: float = 1.3
    # Steps of second order, at a boundary that leaves a kink, starts afresh, sweeps back after a dividend,
    # meets another, or follows a curve.
    start_up_error: float = 0.001
    restart_error: float = 0.019
    return_error: float = 0.28
    closing_error: float = 0.094
    curve_error: float = 0.2
    # A boundary that returns within the first step. From a kink, more steps are as sensitive, and more so.
    early_return_error: float = 0.22
    matched_steps: float = 8.0
    sharp_return_weight: float = 2.0
    # On a moving mesh: exercise between steps, exercise in a layer that is thinner than a step's move, and
    # how much worse the boundary is placed.
    between_steps_error: float = 0.3
    layer_error: float = 0.1
    moving_boundary_weight: float = 4.0

    # The steps that are fitted to links, in their rms errors, for each of the three kinds of start.
    free_fit_error: float = 4.0
    kinked_fit_error: float = 5.5
    smooth_fit_error: float = 5.3
    # What a curve adds to those, and what a change in the first steps from a kink adds to any.
    curve_fit_error: float = 1.0
    early_curve_error: float = 3.0
    # Against a kink's own: a kink that exercise meets before it is smooth, a jump of the second derivative,
    # and a boundary that sweeps across the mesh.
    cut_error: float = 0.044
    jump_weight: float = 1.0
    sweep_weight: float = 3.8

    # The stencil's error of fourth order: on a smoothed kink, on a new one, and on a new one with an
    # obstacle.
    stencil_error: float = 0.018
    kinked_stencil_error: float = 0.0032
    held_stencil_error: float = 0.014
    # Its error of second order, on steps so short that its mass is cut. That adds up over a long life.
    cut_mass_error: float = 0.2
    # Sampling a new kink, without an obstacle and with one.
    kink_error: float = 0.0008
    held_kink_error: float = 0.0039
    # Sampling a smoothed kink: where a payoff crosses it, with an obstacle, with neither, and on too few
    # cells.
    crossing_error: float = 0.00058
    resampling_error: float = 0.011
    interpolation_error: float = 0.014
    aliasing_error: float = 0.012
    # At a free boundary: sampling the last one, interpolating across this one, and placing it between nodes.
    curvature_error: float = 0.0011
    handover_error: float = 0.0074
    boundary_error: float = 0.009
    # Kinks that go uncorrected: one whose correction the obstacle clips, and one where cash takes the whole
    # spot.
    clipping_error: float = 0.002
    wipe_out_error: float = 0.05
    # What a spot beside the boundary adds to the errors of the steps, the cells and the interpolation.
    beside_steps_error: float = 0.047
    beside_cells_error: float = 0.006
    beside_handover_weight: float = 0.5
    # A boundary that sweeps past today's spot, ahead of a dividend or of a fall in the rate, has a thin
    # layer in place of its parabola. Too few steps overstate that layer, and so do too few cells.
    swept_steps_error: float = 0.8
    swept_cells_error: float = 0.12
    # How much a cash dividend steepens the values.
    leverage_weight: float = 0.5

    # For a plain fitted grid, in rms errors: the least tolerance, and the part of the estimate that is known
    # beforehand. The largest error among a million puts is about six. bench/fit_steps.py checks them.
    fitted_margin: float = 8.7
    known_errors: float = 6.2
    # The estimate adds this many times the error that the coarser grid suggests.
    seen_errors: float = 1.0
    # The error grows by this share for each unit of variance.
    long_life_weight: float = 0.1


class Steps(NamedTuple):
    """Where a schedule's rows start. Fitted steps have an rms error; plain ones, nodes and a partner."""

    steps: int
    first: int
    nodes: int
    rms: float
    coarser: int
    timing: int


LEVELS, FITS, FITTED_LEVELS = 20, 8, 6


class Ladder:
    """Where each kind of schedule starts in `Grids.steps`. core/schedule.py describes the kinds."""

    BACKWARD, BLOCKS, PLAIN = 0, LEVELS, 2 * LEVELS
    FREE = PLAIN + FITS
    KINKED = FREE + FITTED_LEVELS
    SMOOTH = KINKED + FITTED_LEVELS


class Grids(NamedTuple):
    """Each level has about the square root of 2 times the steps, or the cells, of the one before."""

    cells: list[int]
    steps: list[Steps]
    schedules: Floats


RULES = Rules()
_STEPS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
# A block has three steps or four, so there is no level of six.
_BLOCK_STEPS = (3, 4, 4, *_STEPS[3:])
_CELLS_PER_STEP = 4
# By the steps of a fitted grid, those of the one that its error is estimated with.
_COARSER = {6: 6, 8: 6, 10: 6, 12: 6, 16: 6, 20: 8, 26: 12, 34: 16}
# Chebyshev's fit of (z + 5) exp(z^2 / 2) N(-z) in t = (z - 5) / (z + 5), highest power first, to z = 38.
# fmt: off
TAIL = (
    2.2432847650742764e-09, 7.687142926942085e-09, -1.0608696930107922e-08, -6.68060839493076e-08,
    4.3658784470803284e-08, 4.3455551452017027e-07, -3.3735897515446004e-07, -2.770367409722471e-06,
    3.9810916716527455e-06, 1.66817080194477e-05, -4.9762818944859676e-05, -5.937586319369767e-05,
    0.0005448990551012208, -0.0007978693760496965, -0.0029933767681178934, 0.020795066797741506,
    -0.06911863870654726, 0.1650203661704895, -0.313533156671295, 0.4953056159699744,
    -0.6653825028900568, 0.769193049750063,
)
# fmt: on


@cache
def grids() -> Grids:
    listed = [Grid(0, steps, timing=Timing.GRADED) for steps in _STEPS]
    listed += [Grid(0, steps, timing=Timing.BLOCKS) for steps in _BLOCK_STEPS]
    for timing in Timing.FITTED, *LINK_TIMINGS:
        listed += [Grid(fit.nodes, steps, timing=timing) for steps, fit in fits(timing).items()]
    ladders, first = [], 0
    for grid in listed:
        is_fitted = grid.timing not in (Timing.GRADED, Timing.BLOCKS)
        rms = fits(grid.timing)[grid.steps].rms if is_fitted else 0.0
        coarser = list(fits()).index(_COARSER[grid.steps]) if grid.timing == Timing.FITTED else 0
        ladders.append(Steps(grid.steps, first, grid.nodes, rms, coarser, grid.timing))
        first += grid.steps
    cells = [_CELLS_PER_STEP * steps for steps in _STEPS]
    return Grids(cells, ladders, np.vstack([schedule_of(grid) for grid in listed]))


def tabulated(rules: Rules) -> Floats:
    cells, steps, _ = grids()
    return np.array([*rules, *TAIL, *cells, *chain.from_iterable(own[:-1] for own in steps)])


@cache
def tables() -> tuple[Floats, Floats]:
    """An Order's rules and schedules."""
    return tabulated(RULES), grids().schedules
