"""Time and error beside QuantLib, on tests/data/american.csv. Run: python bench/speed.py

Contenders take turns, and each one's best time counts: other work on a machine can only add time.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.figure import Figure

import gpuprice
import quantlib_peer
from books import Floats, Terms, reference_book, scale, take
from threads import print_thread_scaling

TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7)
FINITE_DIFFERENCE_GRIDS = ((400, 200), (1600, 800), (6400, 1600))
# Finite differences are too slow for the whole book.
FINITE_DIFFERENCE_ROWS = 32
# A short run is easily disturbed, so it is repeated until it has had about this long in each round.
SECONDS_PER_TURN = 0.25


@dataclass
class Contender:
    family: str
    setting: str
    run: Callable[[], tuple[Floats, float]]
    times: list[float] = field(default_factory=list)
    errors: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def microseconds(self) -> float:
        return 1e6 * min(self.times) / self.errors.size

    def rms(self, rows: int | None = None) -> float:
        return float(np.sqrt(np.mean(self.errors[:rows] ** 2)))


def ours(terms: Terms, family: str, tol: float, **settings: Any) -> Contender:
    def run() -> tuple[Floats, float]:
        started = time.perf_counter()
        result = gpuprice.price(**terms, tol=tol, **settings)
        return result.price, time.perf_counter() - started

    return Contender(f"gpuprice {family}", f"tol {tol:.0e}", run)


def peer(terms: Terms, family: str, setting: str, engine: quantlib_peer.Engine) -> Contender:
    return Contender(f"QuantLib {family}", setting, lambda: quantlib_peer.price(terms, engine))


def race(contenders: list[Contender], rounds: int, terms: Terms, expected: Floats) -> None:
    for _ in range(rounds):
        for contender in contenders:
            turn_ends = time.perf_counter() + SECONDS_PER_TURN
            while time.perf_counter() < turn_ends:
                prices, seconds = contender.run()
                contender.times.append(seconds)
            contender.errors = np.abs(prices - expected[: prices.size]) / scale(terms)[: prices.size]


def print_table(contenders: list[Contender]) -> None:
    print(f"{'':44}{'rows':>6}{'µs per contract':>17}{'(median)':>13}{'rms error':>11}{'worst':>9}")
    for one in contenders:
        median = one.microseconds * float(np.median(one.times)) / min(one.times)
        print(
            f"{one.family:30}{one.setting:14}{one.errors.size:6}{one.microseconds:17,.1f}{median:13,.1f}"
            f"{one.rms():11.1e}{one.errors.max():9.1e}"
        )


def print_ratio(fast: Contender, slow: Contender) -> None:
    rows = slow.errors.size
    print(
        f"{fast.family} ({fast.setting}) is {slow.microseconds / fast.microseconds:,.2f} times as fast as "
        f"{slow.family} ({slow.setting}); rms error {fast.rms(rows):.1e} against {slow.rms():.1e}"
    )


def draw(contenders: list[Contender], path: Path) -> None:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    for family in dict.fromkeys(one.family for one in contenders):
        points = [one for one in contenders if one.family == family]
        style = "o-" if family.startswith("gpuprice") else "s--"
        axes.loglog([one.microseconds for one in points], [one.rms() for one in points], style, label=family)
        for one in points:
            axes.annotate(
                one.setting, (one.microseconds, one.rms()), (5, 4), textcoords="offset points", size=8
            )
    axes.set(xlabel="µs per contract", ylabel="rms error / max(spot, strike)")
    axes.set_title("American options: error against time (lower left is better)")
    axes.margins(0.13)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


@click.command(help=__doc__)
@click.option("--plot", type=click.Path(path_type=Path), default="bench/out/speed.png", show_default=True)
@click.option("--rounds", type=click.IntRange(1), default=10, show_default=True)
def main(plot: Path, rounds: int) -> None:
    terms, expected = reference_book("american")
    cpu = {tol: ours(terms, "cpu, 1 thread", tol, backend="cpu", threads=1) for tol in TOLERANCES}
    fast, accurate = (
        peer(terms, "QdFp", name, quantlib_peer.fixed_point(name)) for name in ("fast", "accurate")
    )
    quick = [*cpu.values(), fast, accurate]
    race(quick, rounds, terms, expected)

    numpy = {tol: ours(terms, "numpy", tol, backend="numpy") for tol in TOLERANCES[:2]}
    sample = take(terms, slice(FINITE_DIFFERENCE_ROWS))
    grids = [
        peer(
            sample, "finite differences", f"{steps} x {nodes}", quantlib_peer.finite_difference(steps, nodes)
        )
        for steps, nodes in FINITE_DIFFERENCE_GRIDS
    ]
    slow = [*numpy.values(), *grids]
    race(slow, 1, terms, expected)

    print_table(quick + slow)
    print()
    print_ratio(cpu[1e-5], fast)
    print_ratio(cpu[1e-7], accurate)
    print_ratio(numpy[1e-5], grids[-1])
    print()
    print_thread_scaling(rounds)
    draw(quick + slow, plot)
    print(f"\nDrew {plot}")


if __name__ == "__main__":
    main()
