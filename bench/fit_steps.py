"""Fits the time steps of gpuprice/_pde/core/fitted_steps.json, or checks them. Run: python bench/fit_steps.py

A step's time and its four weights are free, but for being exact on 1 and t. Least squares then minimises the
error of the price, over random puts, against a far finer grid. No reference book takes part.
"""

import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import click
import numpy as np
from scipy.optimize import least_squares

from books import Floats
from gpuprice._pde.backends import cpu
from gpuprice._pde.backends._native import march
from gpuprice._pde.core.order import Wanted
from gpuprice._pde.core.problem import Batch, Grid
from gpuprice._pde.core.schedule import FITTED_STEPS, ORDER, schedule
from gpuprice._pricing.common.closed_forms import Puts
from gpuprice._pricing.vanilla.allowances import fitted_size
from gpuprice._pricing.vanilla.closed_forms import NO_BOUND
from gpuprice._pricing.vanilla.contract import contracts
from gpuprice._pricing.vanilla.engine import order_of
from gpuprice._pricing.vanilla.meshes import marks_of, place_plain_mesh
from gpuprice._pricing.vanilla.periods import stage_of
from gpuprice._pricing.vanilla.rules import RULES, Rules, tabulated
from gpuprice._pricing.vanilla.solution import Solution

GRIDS = ((22, 6), (28, 8), (34, 10), (40, 12), (52, 16), (70, 20), (94, 26), (130, 34))
TRAINING_PUTS = 3000
# Pulls the weights toward backward differences, just enough to keep them finite.
STIFFNESS = 0.03
MOST_EVALUATIONS = 100
# The check's true prices are found to this share of the tolerance, and never on a fitted grid.
FINER, UNFITTED = 0.01, RULES._replace(fitted_margin=np.inf)
_NO_ENTRIES = np.empty((0, 3))


def random_puts(size: int, seed: int, odd_share: float) -> Puts:
    """Mostly as markets have them. The odd ones spread over all that the fitted grids accept, and beyond."""
    random = np.random.default_rng(seed)

    def spread(least: float, most: float) -> Floats:
        return np.exp(random.uniform(np.log(least), np.log(most), size))

    life, is_odd = spread(0.02, 6.0), random.random(size) < odd_share
    deviation = np.where(is_odd, spread(0.003, 2.2), spread(0.07, 1.0) * np.sqrt(life))
    interest = np.where(
        is_odd, spread(1e-4, 1.1) * (random.random(size) < 0.9), random.uniform(0, 0.12, size) * life
    )
    usual_payout = random.uniform(-0.01, 0.1, size) * life * (random.random(size) < 0.75)
    payout = np.where(is_odd, interest - deviation * random.uniform(-1.3, 1.3, size) ** 3, usual_payout)
    # Some spots lie about the place where exercise starts to pay, which can be far from the strike.
    ratio = interest / np.maximum(payout, 1e-300)
    centre = np.where((ratio > 1e-3) & (ratio < 1.0) & (random.random(size) < 0.3), ratio, 1.0)
    spot = centre * np.exp(random.normal(0.0, 1.5, size) * np.minimum(deviation, 0.7 + is_odd))
    return Puts(spot, np.ones(size), deviation, interest, payout)


def _terms(puts: Puts) -> Floats:
    """As Americans with a year to live."""
    one, zero = np.ones_like(puts.spot), np.zeros_like(puts.spot)
    return np.array([zero, one, puts.spot, one, one, puts.deviation, puts.interest, puts.payout, zero])


def problems(puts: Puts, tols: Floats) -> tuple[Floats, Floats]:
    """Of the puts that a fitted grid would take: the table and the sizes."""
    columns = []
    for own, tol in zip(contracts(_terms(puts), _NO_ENTRIES), tols.tolist(), strict=True):
        solution = Solution(RULES, own, tol, wants_greeks=False)
        line, (period,) = solution.line, solution.periods
        marks = marks_of(line, period.count, period.market)
        if period.free_boundaries and line.moneyness > marks.perpetual:
            place_plain_mesh(RULES, line, marks, tol, period)
            if (size := fitted_size(RULES, line, marks, period)) < NO_BOUND:
                columns.append([*stage_of(own, line, period, period.market), size])
    table = np.array(columns).T.copy()
    return table[:-1], table[-1]


def converged(table: Floats, steps: int) -> Floats:
    values: Floats = cpu.solve([Batch(table, Grid(4 * steps + 4, steps), 1)], threads=2)[0][0]
    return values


def packed(table: Floats) -> Floats:
    """A schedule's free numbers: the log of each step's length, and its older weights times that length."""
    lengths = np.diff(table[:, 0], prepend=0.0)
    weights = [table[k, 3 : 2 + min(k + 1, ORDER)] * length for k, length in enumerate(lengths)]
    return np.concatenate([np.log(lengths), *weights])


def unpacked(numbers: Floats, steps: int) -> Floats:
    sums = np.cumsum(np.exp(numbers[:steps]))
    times, table, used = np.insert(sums / sums[-1], 0, 0.0), np.zeros((steps, 2 + ORDER)), steps
    for k in range(steps):
        lags = times[k + 1] - times[k::-1][:ORDER]
        older = numbers[used : (used := used + lags.size - 1)] / lags[0]
        table[k, 2 : 2 + lags.size] = (1.0 - older @ lags[1:]) / lags[0], *older
    table[:, 0], table[:, 1] = times[1:], table[:, 2:].sum(axis=1)
    return table


@np.errstate(all="ignore")  # A trial may be unstable.
def fit(nodes: int, steps: int) -> dict[str, object]:
    def errors_on(seed: int, count: int) -> Callable[[Floats], Floats]:
        puts = random_puts(count, seed, odd_share=0.25)
        # A mesh's width depends on the tolerance, so each put gets about the one that would choose this grid.
        table, size = problems(puts, 6e-5 * (12 / steps) ** 4 * puts.deviation)
        exact, values = converged(table, 200), np.empty((1, size.size))

        def errors(numbers: Floats) -> Floats:
            batch = table, unpacked(numbers, steps), Grid(nodes, steps), 1, False, 0, None, values
            march([batch], False, 1, cpu.INSTRUCTION_SET)
            return np.asarray((values[0] - exact) / size)

        return errors

    errors, start = errors_on(steps, TRAINING_PUTS), packed(schedule(nodes, steps))
    unit = errors(start).std() / 20
    numbers = least_squares(
        lambda trial: np.concatenate([errors(trial) / unit, STIFFNESS * (trial - start)]),
        start,
        x_scale="jac",
        diff_step=1e-6,
        max_nfev=MOST_EVALUATIONS,
    ).x
    rms = np.sqrt(np.mean(errors_on(1000 + steps, 3 * TRAINING_PUTS)(numbers) ** 2))
    return {"nodes": nodes, "rms": float(f"{rms:.2g}"), "steps": unpacked(numbers, steps).tolist()}


def priced(puts: Puts, tol: float, rules: Rules = RULES) -> Floats:
    """A row of prices and one of errors."""
    order = order_of(_terms(puts), _NO_ENTRIES, Wanted.PRICE, tol)._replace(rules=tabulated(rules))
    return cpu.fill(order, threads=2)


def misses(puts: Puts, tol: float) -> tuple[Floats, Floats]:
    """As multiples of the error and of the tolerance, beyond the true price's own error."""
    (price, error), (true, true_error) = priced(puts, tol), priced(puts, FINER * tol, UNFITTED)
    missed = np.fmax(np.abs(price - true) - true_error, 0.0)
    return np.nan_to_num(missed / error), missed / (tol * np.maximum(puts.spot, 1.0))


def check(count: int, seed: int) -> None:
    puts = random_puts(count, seed, odd_share=0.5)
    print(f"{'tol':>6}{'not covered':>13}{'most of error':>15}{'most of tol':>13}")
    for tol in 1e-3, 1e-4, 1e-5, 1e-6:
        of_error, of_tol = misses(puts, tol)
        print(f"{tol:6.0e}{np.sum(of_error > 1):13,}{of_error.max():15.2f}{of_tol.max():13.2f}")


@click.command(help=__doc__)
@click.option("--write", is_flag=True, help="Fit them again, which takes some minutes.")
@click.option(
    "--puts", type=click.IntRange(1), default=200_000, show_default=True, help="How many to check on."
)
@click.option("--seed", type=int, default=2000, show_default=True)
def main(write: bool, puts: int, seed: int) -> None:
    if not write:
        check(puts, seed)
        return
    with ProcessPoolExecutor() as pool:
        fits = list(pool.map(fit, *zip(*GRIDS[::-1], strict=True)))[::-1]
    FITTED_STEPS.write_text(
        json.dumps(fits).replace("[[", "[\n[").replace("], ", "],\n").replace("}, ", "},\n") + "\n"
    )


if __name__ == "__main__":
    main()
