"""Fits the time steps of gpuprice/_pde/core/fitted_links.json. Run: python bench/fit_links.py

A period of a contract's life starts in one of three ways: from a kink with no obstacle, from a kink on the
obstacle, or smoothly, as when a put's boundary returns before a dividend. Each gets its own steps. They are
fitted as in fit_steps.py, but to the error that is left once earlier periods have smoothed it.
"""

import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from books import Floats
from fit_steps import packed, unpacked
from gpuprice._pde.backends import cpu
from gpuprice._pde.backends._native import march_links
from gpuprice._pde.core.mesh import SPARE_NODES
from gpuprice._pde.core.problem import ABSENT, FIELDS, TILT_ROW, Grid, Stage, Timing, tabulate
from gpuprice._pde.core.schedule import FITTED_LINKS, LINK_TIMINGS, schedule, schedule_of

STEPS = 3, 4, 6, 8, 12, 16
PROBLEMS, READINGS, MOST_EVALUATIONS = 600, 12, 70
# The reference has this many times the cells.
FINER = 4
# Pulls the weights toward backward differences, just enough to keep them finite.
STIFFNESS = 0.1
# Of the second and third derivatives' errors, scaled by the deviation, against the value's.
GAMMA_WEIGHT, SPEED_WEIGHT = 0.02, 0.002


class Ended(NamedTuple):
    """A link's last state, with a column for each problem."""

    handover: Floats
    values: Floats


def marched(stage: Stage, nodes: int, steps: Floats, has_obstacle: bool, before: Ended | None) -> Ended:
    table = np.zeros((TILT_ROW + 2 * len(steps), PROBLEMS))
    table[:FIELDS] = tabulate(stage)[0]
    values = np.zeros((PROBLEMS, max(nodes, len(before.values) if before else 0)))
    if before:
        table[FIELDS:TILT_ROW], values[:, : len(before.values)] = before.handover, before.values.T
    march_links(table, values, steps, nodes, int(has_obstacle), before is None, cpu.INSTRUCTION_SET)
    return Ended(table[FIELDS:TILT_ROW], values[:, :nodes].T)


def errors_on(timing: int, steps: int, seed: int) -> Callable[[Floats], Floats]:
    """From a schedule to its errors on random periods, as shares of their sizes in allowances.py."""
    random = np.random.default_rng(seed)

    def spread(least: float, most: float) -> Floats:
        return np.exp(random.uniform(np.log(least), np.log(most), PROBLEMS))

    def often(share: float) -> Floats:
        return (random.random(PROBLEMS) < share).astype(np.float64)

    is_free, is_smooth = timing == Timing.FREE, timing == Timing.SMOOTH
    deviation = spread(0.01, 0.7)
    interest = np.minimum(deviation * spread(0.004, 0.5), 0.1)
    payout = np.minimum(
        interest * spread(0.02, 30) * often(0.3) + interest * spread(0.01, 0.3), 0.6 * deviation
    )
    since = np.minimum(deviation * spread(0.4, 4), 1.0) * is_smooth
    whole, variance = np.hypot(deviation, since), deviation**2
    spacing = deviation * (
        spread(0.1, 0.3) if is_free else np.minimum(spread(1.1, 4 - is_smooth) / steps, 0.7)
    )
    spacing = np.minimum(np.minimum(spacing, 0.12), 0.4 * since if is_smooth else np.inf)
    cells = 96 if is_free else 10 * steps + 40 + 14 * steps * is_smooth
    centre = -whole * random.uniform(0.3, 2, PROBLEMS) * is_smooth
    carry = (interest - payout) * (not is_free)
    stage = Stage(
        *(
            0.5 * variance,
            carry - 0.5 * variance,
            interest,
            -centre - spacing * random.random(PROBLEMS) * often(0.3),
            0.0,
        ),
        *(spacing * (0.5 * cells + 0.01), spacing * (0.5 * cells - 0.01)),
        obstacle_intercept=ABSENT if is_free else 1.0,
        payoff_intercept=ABSENT if is_smooth else 1.0,
    )
    before = None
    if is_smooth:  # What waiting for a dividend is worth, or the same put some time nearer its expiry.
        goes_on = often(0.2)
        later = goes_on * np.minimum(interest * since**2 / variance, 0.5 * since) * spread(0.7, 1.4)
        lost = later * payout / interest + (1 - goes_on) * often(0.7) * interest * spread(0.01, 1.5)
        lost = np.minimum(lost, since)
        first = Stage(
            0.5 * since**2,
            later - lost - 0.5 * since**2,
            later,
            0.0,
            0.0,
            6 * whole,
            5 * whole,
            2 * goes_on - 1,
        )
        before = marched(first, 604, schedule(604, 96), True, None)

    times = 1 if is_free else FINER
    finest = schedule_of(Grid(0, 48, timing=Timing.BLOCKS)) if is_free else schedule(1000, 8 * steps + 32)
    exact = marched(stage, times * cells + SPARE_NODES, finest, not is_free, before).values
    exact = exact[SPARE_NODES - 1 :: times]
    place = (np.arange(cells + 1)[:, None] - 0.5 * cells) * spacing

    # Each reading is the error at a random spot, after a random further variance.
    further = deviation * random.choice([0, 0, 0.3, 0.6, 1, 2, 4], (READINGS, PROBLEMS))
    further = np.minimum(further, 0.08 * cells * spacing)
    total = np.hypot(deviation, further)
    spot = (random.normal(-0.4, 1.1, total.shape) * total).clip(-0.2 * cells * spacing, 0.2 * cells * spacing)
    spot = np.round(spot / spacing) * spacing
    weights = np.exp(-0.5 * ((place - spot[:, None]) / np.maximum(further, 0.01 * spacing)[:, None]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    felt = deviation / total
    if is_free:
        size = deviation * felt**2 + interest
    elif is_smooth:
        size = felt * (interest + 0.05 * deviation * (variance / whole**2) ** 2)
    else:
        size = felt * (deviation + 3 * np.maximum(interest, carry))
    is_clear = np.roll(exact > 1 - np.exp(place - stage.kink) + 1e-10, 4, axis=0) | is_free
    for reading, order, weight in (0, 2, GAMMA_WEIGHT), (1, 3, SPEED_WEIGHT):
        own = 1.0 * (np.abs(place - spot[reading]) < 0.5 * spacing) * is_clear
        for _ in range(order):
            own = (np.roll(own, 1, axis=0) - own) * (deviation / spacing)
        weights[reading] = np.roll(own, -1, axis=0) * weight * felt[reading]
    weights /= size[:, None]

    def errors(trial: Floats) -> Floats:
        values = marched(stage, cells + SPARE_NODES, trial, not is_free, before).values[SPARE_NODES - 1 :]
        return np.asarray(np.einsum("rnp,np->rp", weights, values - exact).ravel())

    return errors


@np.errstate(all="ignore")  # A trial may be unstable.
def fit(timing: int, steps: int) -> dict[str, object]:
    errors, fresh = errors_on(timing, steps, steps), errors_on(timing, steps, 1000 + steps)
    # With no obstacle, equal steps are the better start. Few nodes make them so.
    start = packed(schedule(SPARE_NODES + 1 if timing == Timing.FREE else 1000, steps))
    numbers = start
    for _ in range(2):
        unit = errors(unpacked(numbers, steps)).std() / 5
        numbers = least_squares(
            lambda trial, unit=unit: np.concatenate(
                [errors(unpacked(trial, steps)) / unit, STIFFNESS * (trial - start)]
            ),
            numbers,
            x_scale="jac",
            diff_step=1e-6,
            max_nfev=MOST_EVALUATIONS // 2,
        ).x
    table = unpacked(numbers, steps)
    missed, plain = fresh(table), fresh(schedule(1000, steps))
    rms = np.sqrt(np.mean(missed**2))
    gain, worst = np.sqrt(np.mean(plain**2)) / rms, np.abs(missed).max() / rms
    print(f"{LINK_TIMINGS[timing]:7}{steps:3} steps: rms {rms:.1e}, worst {worst:.0f} rms, gain {gain:.1f}")
    return {"nodes": 0, "rms": float(f"{rms:.2g}"), "steps": table.tolist()}


def main() -> None:
    with ProcessPoolExecutor() as pool:
        fits = pool.map(fit, *zip(*product(LINK_TIMINGS, STEPS), strict=True))
        stored = {name: [next(fits) for _ in STEPS] for name in LINK_TIMINGS.values()}
    text = json.dumps(stored).replace("[[", "[\n[").replace("], ", "],\n").replace("}, ", "},\n")
    FITTED_LINKS.write_text(text + "\n")


if __name__ == "__main__":
    main()
