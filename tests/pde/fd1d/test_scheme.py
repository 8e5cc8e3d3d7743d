"""The discretisation, through the stepwise code."""

import numpy as np
import pytest

from gpuprice._pde.backends import host
from gpuprice._pde.core.elementary import exponential, logarithm
from gpuprice._pde.core.problem import ABSENT, Batch, Grid, Stage, Timing, tabulate
from gpuprice._pde.core.schedule import ORDER, schedule, schedule_of
from support.oracles import black_scholes, perpetual_put


def solve_puts(spot, vol, rate, dividend_yield, grid, frame=0.0, below=None, above=None):
    """Puts struck at 1, with one year to run."""
    diffusion, reach = vol**2 / 2, 4 * vol
    fields = Stage(
        diffusion=diffusion,
        drift=rate - dividend_yield - diffusion - frame,
        decay=rate,
        kink=-np.log(spot) - frame,
        growth=-frame,
        below=reach if below is None else below,
        above=reach if above is None else above,
    )
    return host.solve([Batch(np.array(np.broadcast_arrays(*fields)), grid, free_boundaries=1)])[0][0]


@pytest.mark.parametrize("frame", [0.0, -0.1])
def test_the_pde_converges_to_black_scholes_at_fourth_order(frame):
    # With a negative rate below the yield, the obstacle never binds.
    market = {"spot": np.linspace(0.8, 1.25, 16), "vol": 0.3, "rate": -0.03, "dividend_yield": 0.07}
    exact = black_scholes(option_type="put", strike=1, maturity=1, **market)
    errors = [
        np.abs(solve_puts(**market, grid=Grid(16 * steps, steps), frame=frame) - exact).max()
        for steps in (12, 24, 48)
    ]
    assert errors[-1] < 1e-7
    assert np.log2(errors[0] / errors[-1]) / 2 > 3.5


def test_placing_the_boundary_between_nodes_gives_at_least_third_order_in_space():
    market = {"spot": np.linspace(0.9, 1.1, 24), "vol": 3.0, "rate": 30.0, "dividend_yield": 0.0}
    exact, _ = perpetual_put(strike=1.0, **market)
    errors = [
        np.abs(solve_puts(**market, grid=Grid(cells + 4, 48), below=0.4, above=3.0) - exact).max()
        for cells in (100, 400)
    ]
    assert np.log2(errors[0] / errors[1]) / 2 > 2.8
    assert errors[1] < 2e-6


def test_a_mesh_that_creeps_past_the_last_ones_end_keeps_the_far_field():
    """A European put in stages of a quarter. Each mesh starts most of a cell below where the last ended."""
    count, vol, payout = 120, 1.0, 0.064
    diffusion, carry, is_first = vol**2 / 8, -payout / 4, np.arange(count)[:, None] == 0
    stages = Stage(
        diffusion=np.full((count, 1), diffusion),
        drift=-diffusion,
        decay=0.0,
        kink=-carry,
        growth=-carry,
        below=17.0,
        above=13.0,
        obstacle_intercept=ABSENT,
        payoff_intercept=np.where(is_first, 1.0, ABSENT),
    )
    grid = Grid(1284, 16, count, timing=Timing.BLOCKS)
    ((found,),) = host.solve([Batch(tabulate(stages).reshape(-1, 1), grid, free_boundaries=0)])[0]
    market = {
        "spot": 1.0,
        "strike": 1,
        "maturity": count / 4,
        "vol": vol,
        "rate": 0.0,
        "dividend_yield": payout,
    }
    assert found == pytest.approx(black_scholes(option_type="put", **market), abs=1e-5)


@pytest.mark.parametrize("nodes", [10, 25, 100])
def test_the_schedule_differentiates_polynomials_exactly_once_it_has_started(nodes):
    table = schedule(nodes, 12)
    times = np.concatenate([[0], table[:, 0]])
    assert times[-1] == 1
    for k, (time, now, *past) in list(enumerate(table, start=1))[2 * ORDER - 1 :]:
        values = (1 + times[k::-1]) ** ORDER
        slope = now * values[0] - np.dot(past, values[1 : ORDER + 1])
        assert slope == pytest.approx(ORDER * (1 + time) ** (ORDER - 1), rel=1e-10)


def decay_error(table, rate):
    history = [1.0, 0.0, 0.0, 0.0]
    for _, now, *past in table:
        history = [np.dot(past, history) / (now + rate), *history[:-1]]
    return abs(history[0] - np.exp(-rate))


def test_the_first_steps_cancel_each_others_errors():
    table = schedule(100, 8)
    # A first step of order 1, left to itself, would make this 2.
    assert np.log2(decay_error(table, 0.2) / decay_error(table, 0.1)) == pytest.approx(ORDER + 1, abs=0.2)


def test_logarithm():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 2001), 1 + np.geomspace(1e-12, 1, 50)])
    np.testing.assert_allclose(logarithm(x), np.log(x), rtol=1e-14)


def test_exponential():
    x = np.concatenate([np.linspace(-500, 500, 2001), np.geomspace(1e-12, 1, 50)])
    np.testing.assert_allclose(exponential(x), np.exp(x), rtol=1e-10)
    np.testing.assert_allclose(exponential(x / 50), np.exp(x / 50), rtol=1e-14)


@pytest.mark.parametrize(("steps", "order"), [(3, 3), (4, 4), (12, 4)])
def test_blocks_have_one_matrix_and_their_order_and_damp_short_waves(steps, order):
    table = schedule_of(Grid(40, steps, timing=Timing.BLOCKS))
    assert np.ptp(table[:, 1]) == 0 and table[-1, 0] == 1
    assert np.log2(decay_error(table, 0.2) / decay_error(table, 0.1)) == pytest.approx(order + 1, abs=0.3)
    assert (
        max(decay_error(table, rate) for rate in np.geomspace(1, 1e4)) < 0.3
        and decay_error(table, 1e6) < 1e-4
    )
