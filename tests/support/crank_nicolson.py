"""An independent price for any contract: Crank-Nicolson in the spot itself, on one fixed mesh."""

from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded


def _accrued(curve, time, power):
    """value^power x time, linear between a curve's points, with the values flat beyond them."""
    times, values = np.transpose(curve if isinstance(curve, list) else [(1.0, curve)])
    if not times[0] < time < times[-1]:
        return np.interp(time, times, values) ** power * time
    return np.interp(time, times, values**power * times)


def crank_nicolson(
    *,
    option_type,
    spot,
    strike,
    maturity,
    rate,
    vol=None,
    local_vol=None,
    dividend_yield=0.0,
    dividends=(),
    exercise="american",
    exercise_times=(),
    absorb_at=None,
    top=400.0,
    nodes=2000,
    steps=400,
):
    """The keywords are those of gpuprice.price, with lists as lists. Good to a few 1e-6 of the strike."""
    ends = (0.0, top) if absorb_at is None else (absorb_at, top) if absorb_at < spot else (0.0, absorb_at)
    spots, spacing = np.linspace(*ends, nodes + 1, retstep=True)
    sign, is_american = 1 if option_type == "call" else -1, exercise == "american"
    wall = None if absorb_at is None else 0 if absorb_at < spot else nodes

    def payoff(at):
        return np.maximum(sign * (at - strike), 0.0)

    def operator(early, late):
        def forward(curve, power=1):
            return (_accrued(curve, late, power) - _accrued(curve, early, power)) / (late - early)

        variance = (
            local_vol(np.maximum(spots, 1e-9), (early + late) / 2) ** 2 if local_vol else forward(vol, 2)
        )
        diffusion, drift = (
            variance * (spots / spacing) ** 2 / 2,
            (forward(rate) - forward(dividend_yield)) * spots / spacing,
        )
        rows = np.array([diffusion - drift / 2, -2 * diffusion - forward(rate), diffusion + drift / 2])
        rows[:, -1] = -drift[-1], drift[-1] - forward(rate), 0.0
        if wall is not None:
            rows[:, wall] = 0.0
        return rows

    curves = [curve for curve in (vol, rate, dividend_yield) if isinstance(curve, list)]
    times = {0.0, maturity, *exercise_times, *(time for points in (dividends, *curves) for time, _ in points)}
    values = payoff(spots)
    for late, early in pairwise(sorted((time for time in times if 0 <= time <= maturity), reverse=True)):
        if late in exercise_times:
            values = np.maximum(values, payoff(spots))
        for amount in (amount for time, amount in dividends if time == late):
            drop = spots * float(amount[:-1]) / 100 if isinstance(amount, str) else amount
            after = np.maximum(spots - drop, 0.0)
            values = np.where(after < ends[0], payoff(after), np.interp(after, spots, values))
        if is_american:
            values = np.maximum(values, payoff(spots))
        if wall is not None:
            values[wall] = payoff(absorb_at)

        # Ikonen and Toivanen's splitting keeps the obstacle to second order.
        pressure = np.zeros_like(values)
        count = int(steps * np.sqrt((late - early) / maturity)) + 8
        for step, (before, after) in enumerate(
            pairwise(late - (late - early) * np.linspace(0, 1, count) ** 2)
        ):
            (lower, centre, upper), dt = operator(after, before), before - after
            implicit = dt * (1.0 if step < 6 else 0.5)
            change = lower * np.roll(values, 1) + centre * values + upper * np.roll(values, -1)
            matrix = [np.roll(-implicit * upper, 1), 1 - implicit * centre, np.roll(-implicit * lower, -1)]
            free = solve_banded((1, 1), matrix, values + (dt - implicit) * change + dt * pressure)
            values = np.maximum(free - dt * pressure, payoff(spots)) if is_american else free
            pressure = np.maximum(pressure + (values - free) / dt, 0.0)
    near = np.argsort(np.abs(spots - spot))[:3]
    return np.polyfit(spots[near] - spot, values[near], 2)[-1]
