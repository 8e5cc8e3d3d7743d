"""Error against time, for each workload and peer."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure

import gpuprice
import quantlib_peer
from books import Floats, Terms, cash_dividend_book, reference_book, scale, take, twelve_fixing_book
from gpuprice._pde.backends import cpu
from gpuprice._pde.backends._native import fill_order
from pages import rounded, small, table
from quantlib_peer import Engine, asian_finite_difference, choi, finite_difference, fixed_point
from timing import ONE_THREAD, Timed, best_times, pricing

CONTRACTS = 2000


class Contender(NamedTuple):
    """It prices `rows` contracts. `errors` are those of the first, whose true prices are known."""

    family: str
    setting: str
    run: Timed
    rows: int
    errors: Floats

    def rms(self, rows: int | None = None) -> float:
        return float(np.sqrt(np.mean(self.errors[:rows] ** 2)))


class Workload:
    def __init__(self, name: str, terms: Terms, expected: Floats) -> None:
        self.name, self._terms, self._expected = name, terms, expected
        self.contenders: list[Contender] = []
        self.microseconds: dict[str, float] = {}

    def ours(self, tol: float, backend: str = "cpu") -> Contender:
        settings: dict[str, Any] = ONE_THREAD | {"tol": tol, "backend": backend}
        result = gpuprice.price(**self._terms, **settings)
        assert (result.status == "ok").all()
        setting = f"tol {tol:.0e}".replace("e-0", "e-")
        return self._enter(f"gpuprice {backend}", setting, pricing(self._terms, **settings), result.price)

    def with_avx2(self, ours: Contender) -> Contender:
        """The same call on the build that most hosts run. Its prices have the same bits."""

        def on_avx2(*given: Any) -> None:
            arguments: list[Any] = [*given[:-1], "avx2"]
            fill_order(*arguments)

        def run() -> float:
            with patch.object(cpu, "fill_order", on_avx2):
                return ours.run()

        self.contenders.append(ours._replace(family="gpuprice cpu, AVX2 build", run=run))
        return self.contenders[-1]

    def peer(self, family: str, setting: str, engine: Engine, rows: int | None = None) -> Contender:
        price = partial(quantlib_peer.price, take(self._terms, slice(rows or self._expected.size)), engine)
        return self._enter(f"QuantLib {family}", setting, lambda: price()[1], price()[0])

    def _enter(self, family: str, setting: str, run: Timed, prices: Floats) -> Contender:
        known = min(prices.size, self._expected.size)
        errors = np.abs(prices[:known] - self._expected[:known]) / scale(self._terms)[:known]
        self.contenders.append(Contender(family, setting, run, prices.size, errors))
        return self.contenders[-1]

    def race(self, rounds: int, *contenders: Contender) -> None:
        seconds = best_times({place: one.run for place, one in enumerate(contenders)}, rounds)
        for place, one in enumerate(contenders):
            self.microseconds[one.family + one.setting] = 1e6 * seconds[place] / one.rows

    def time_of(self, one: Contender) -> float:
        return self.microseconds[one.family + one.setting]

    def ratio(self, ours: Contender, peer: Contender) -> list[str]:
        return [
            self.name,
            f"{ours.family}, {ours.setting}",
            f"{peer.family}, {peer.setting}",
            f"**{rounded(self.time_of(peer) / self.time_of(ours))}**",
            f"{small(ours.rms(peer.errors.size))} against {small(peer.rms())}",
        ]


def americans() -> tuple[Workload, list[list[str]]]:
    work = Workload("plain Americans", *reference_book("american"))
    ours = {tol: work.ours(tol) for tol in (1e-4, 1e-5, 1e-6, 3e-7, 1e-7)}
    numpy = work.ours(1e-5, "numpy")
    fast, accurate = (work.peer("QdFp", name, fixed_point(name)) for name in ("fast", "accurate"))
    grids = [work.peer("FD", f"{s} x {n}", finite_difference(s, n), 16) for s, n in ((400, 200), (1600, 800))]
    narrow = [work.with_avx2(ours[1e-5])] if cpu.INSTRUCTION_SET == "avx512" else []
    work.race(8, *ours.values(), *narrow, fast, accurate)
    work.race(1, numpy, *grids)
    pairs = [*((own, fast) for own in (ours[1e-5], *narrow)), (ours[3e-7], accurate), (numpy, grids[-1])]
    return work, [work.ratio(*pair) for pair in pairs]


def dividends() -> tuple[Workload, list[list[str]]]:
    work = Workload("cash dividends", *cash_dividend_book(CONTRACTS, seed=0))
    ours = {tol: work.ours(tol) for tol in (1e-4, 1e-5, 1e-6)}
    grids = [work.peer("FD", f"{s} x {n}", finite_difference(s, n)) for s, n in ((400, 200), (1600, 800))]
    work.race(4, *work.contenders)
    return work, [work.ratio(ours[1e-5], grids[-1])]


def asians() -> tuple[Workload, list[list[str]]]:
    work = Workload("Asians, 12 fixings", *twelve_fixing_book(CONTRACTS, seed=0))
    ours = {tol: work.ours(tol) for tol in (1e-5, 1e-6)}
    work.peer("FD", "200 x 400 x 200", asian_finite_difference(200, 400, 200))
    series = work.peer("Choi", "default", choi())
    work.race(2, *work.contenders)
    return work, [work.ratio(ours[1e-5], series), work.ratio(ours[1e-6], series)]


def draw(workloads: list[Workload], path: Path) -> None:
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    families = list(dict.fromkeys(one.family for work in workloads for one in work.contenders))
    for axes, work in zip(figure.subplots(1, len(workloads), sharey=True), workloads, strict=True):
        labelled: list[tuple[float, float]] = []
        for number, family in enumerate(families):
            if points := [one for one in work.contenders if one.family == family]:
                places = [(work.time_of(one), one.rms()) for one in points]
                style = "o-" if family.startswith("gpuprice") else "s--"
                axes.loglog(*zip(*places, strict=True), style, color=f"C{number}", label=family)
                for one, place in zip(points, places, strict=True):
                    crowded = any(np.abs(np.log10(np.divide(place, other))).max() < 0.3 for other in labelled)
                    offset = (5, -10 if crowded else 4)
                    axes.annotate(one.setting, place, offset, textcoords="offset points", size=8)
                    labelled.append(place)
        axes.set(title=work.name, xlabel="µs per contract")
        axes.margins(x=0.05, y=0.1)
        left, right = axes.get_xlim()
        axes.set_xlim(right=right * (right / left) ** 0.3)  # Room for the last label.
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left" if work is not workloads[0] else "lower right", fontsize=8)
    figure.axes[0].set_ylabel("rms error / max(spot, strike)")
    figure.savefig(path, dpi=100)


def write(folder: Path) -> str:
    results = [americans(), dividends(), asians()]
    draw([work for work, _ in results], folder / "peers.png")
    ratios = [row for _, rows in results for row in rows]
    times = [
        [
            work.name,
            one.family,
            one.setting,
            rounded(work.time_of(one)),
            small(one.rms()),
            small(one.errors.max()),
        ]
        for work, _ in results
        for one in work.contenders
    ]
    return f"""## Other books against QuantLib

Both libraries run on one thread. gpuprice's time is that of the whole `gpuprice.price` call, with its input
checks and its error estimate, while QuantLib's is only the time inside `NPV()`. The first row of each
workload compares the default `tol` with QuantLib's best engine for that workload.

{table(["workload", "gpuprice", "peer", "times as fast", "rms error"], ratios)}

![Error against time for each workload; lower left is better](peers.png)

The plain Americans are the 2,048 of `tests/data/american.csv`; QuantLib's finite differences (FD, steps x
nodes) get the first 16. The other two books are {CONTRACTS:,} distinct variations of the 40 cash-dividend
rows of `equity.csv`, and of the 6 fixed-strike, 12-fixing rows of `asian.csv`. QuantLib's times, and all
errors, are measured on those rows, whose reference prices are good to 1e-6.

{table(["workload", "pricer", "setting", "µs per contract", "rms error", "worst error"], times)}"""
