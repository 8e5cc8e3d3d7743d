"""Writes docs/validation.md and docs/mesh.png. Run: python bench/validation.py"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gpuprice
from books import Terms, reference_book, scale, take
from convergence import ORDERS, adaptive_and_uniform, attempts, observed_order
from pages import table

DOCS = Path(__file__).parents[1] / "docs"
METHODS: dict[str, dict[str, Any]] = {
    "fd": {"tol": 1e-7},
    "mol": {"method": "mol", "tol": 1e-6},
    "fem": {"method": "fem", "tol": 3e-5},
    "crank-nicolson": {"scheme": "crank-nicolson", "tol": 1e-5},
}
PUT: Terms = {"option_type": "put", "spot": 100, "strike": 100}
SHORT = PUT | {"spot": 1, "strike": 1, "maturity": 0.001, "rate": 0.1, "dividend_yield": 0.02, "vol": 0.2}
CASH = SHORT | {
    "maturity": 0.5,
    "rate": 0.12,
    "dividend_yield": 0,
    "vol": 0.4,
    "dividends": "0.15:0.015|0.4:0.02",
}
PLAIN: Terms = PUT | {"maturity": 1, "rate": 0.1, "vol": 0.3}
LONG = PUT | {"rate": 0.08, "vol": 0.3}
LOCAL = PUT | {"rate": 0.08, "dividend_yield": 0.02, "absorb_at": 50}
LOCAL |= {"local_vol": lambda spot, time: 0.6 * np.hypot(100, spot) / spot}
ASIAN = PUT | {"option_type": "call", "average": "arithmetic"}
MEYERS = ASIAN | {"maturity": 0.3, "rate": 0.1, "vol": 0.4}
CALM = ASIAN | {"maturity": 1, "rate": 0.02, "vol": 0.05}
# By paper: the case, its terms, what is read, the printed value, and the value to which other solvers
# converge.
PAPERS = {
    "Meyer, On pricing American and Asian options with PDE methods": [
        ("Table 1", SHORT, "price", "0.0024885", "0.0024871"),
        ("Table 1", SHORT, "boundary", "0.98482", "0.9848"),
        ("Figure 1, cash dividends", CASH, "boundary", "0.648113", "0.648"),
        ("Table 2, Asian", MEYERS, "price", "5.7124", "5.70959"),
        ("Table 2, Asian", MEYERS, "delta", "0.5591", "0.55884"),
    ],
    "Meyer and van der Hoek, The evaluation of American options with the method of lines": [
        ("first example, inputs inferred", PLAIN, "price", "8.33820", "8.337685"),
        ("Table 2, 5 years", LONG | {"maturity": 5}, "boundary", "66.6104", "66.61"),
        ("Table 2, 10 years", LONG | {"maturity": 10}, "boundary", "64.9381", "64.94"),
        ("Table 3, half a year", LOCAL | {"maturity": 0.5}, "price", "21.9568", "21.95699"),
        ("Table 3, 10 years", LOCAL | {"maturity": 10}, "price", "40.8437", "40.8459"),
    ],
    "Dubois and Lelièvre, on Asian options": [
        ("Figure 4, vol 5%", CALM, "price", "1.697058", "1.6970588"),
        ("Figure 4, vol 5%", CALM, "delta", "0.6334899", "0.6334899"),
        ("Figure 1, vol 30%", CALM | {"vol": 0.3}, "price", "7.3076", "7.307626"),
        *(
            (
                f"Figure 5, vol {vol:.0%}, strike {strike}",
                CALM | {"rate": 0.15, "vol": vol, "strike": strike},
                "price",
                printed,
                converged,
            )
            for vol, strike, printed, converged in (
                (0.05, 95, "11.09409", "11.0940944"),
                (0.05, 100, "6.7943", "6.794355"),
                (0.05, 105, "2.7444", "2.7444531"),
                (0.3, 90, "16.512", "16.5129113"),
                (0.3, 100, "10.209", "10.2098305"),
                (0.3, 110, "5.7304", "5.7301225"),
            )
        ),
    ],
}


def computed(terms: Terms, what: str, settings: dict[str, Any]) -> str:
    """Blank where the method does not cover the case."""
    if what == "boundary":
        if "scheme" in settings or settings.get("method") == "fem":
            return ""
        edge = gpuprice.exercise_boundary(**terms, times=[0], method=settings.get("method", "fd"))
        return f"{edge.boundary[0]:.6g}"
    result = gpuprice.price(**terms, **settings, greeks=what != "price", errors="flag")
    return (
        "" if result.status == "invalid" else f"{getattr(result, what):.8g}" + "*" * (result.status != "ok")
    )


def papers() -> Iterator[str]:
    for paper, cases in PAPERS.items():
        rows = [
            (case, what, printed, converged, *(computed(terms, what, own) for own in METHODS.values()))
            for case, terms, what, printed, converged in cases
        ]
        yield f"**{paper}**\n\n{table(('case', 'of', 'printed', 'converged', *METHODS), rows)}"


def on_the_book() -> Iterator[tuple[object, ...]]:
    terms, expected = reference_book("american")
    terms, expected, seconds = take(terms, slice(200)), expected[:200], []
    for name, tol in ("fd", 1e-5), ("mol", 1e-5), ("fem", 1e-4), ("crank-nicolson", 1e-4):
        started = time.perf_counter()
        settings: Terms = METHODS[name] | {"tol": tol, "backend": "numpy"}
        result = gpuprice.price(**terms, **settings)
        seconds.append(time.perf_counter() - started)
        miss = np.abs(result.price - expected)
        covered = np.sum(miss <= result.error + 2e-8 * scale(terms))
        worst = f"{np.max(miss / scale(terms)):.1e}"
        yield (
            name,
            f"{tol:.0e}",
            np.sum(result.status == "ok"),
            worst,
            covered,
            f"{seconds[-1] / seconds[0]:.0f}",
        )


def draw_mesh() -> None:
    steps = [own for own in attempts(PLAIN, 96) if own.is_accepted[0]]
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    for own in steps:
        colours = np.where(own.nodes.is_contact, "#c8641e", "#1f5fa8")
        axes.scatter(
            np.full(colours.size, 1.0 - own.time[0]), 100 * np.exp(own.nodes.y), 3, colours, linewidths=0
        )
    edge = gpuprice.exercise_boundary(**PLAIN)
    axes.plot(edge.time, edge.boundary, color="black", linewidth=1, label="exercise boundary, by method fd")
    for colour, label in ("#1f5fa8", "free node"), ("#c8641e", "node in contact"):
        axes.scatter([], [], 12, colour, label=label)
    axes.set(
        xlabel="years from today",
        ylabel="spot",
        ylim=(40, 190),
        title="The nodes of each step, for a put struck at 100",
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(DOCS / "mesh.png", dpi=110)


def page() -> str:
    orders = (
        (name, f"{expected:g}", f"{observed_order(settings):.2f}")
        for name, (settings, expected) in ORDERS.items()
    )
    unknowns = (
        (f"{error:.1e}", f"{adaptive:,.0f}", f"{uniform:,.0f}", f"{adaptive / uniform:.2f}")
        for error, adaptive, uniform in map(adaptive_and_uniform, (64, 128, 256))
    )
    tolerances = ", ".join(f"{own['tol']:.0e} for {name}" for name, own in METHODS.items())
    blocks = [
        "# Validation",
        "`python bench/validation.py` writes this page. The methods are described in\n[Check a price "
        "by another method](how-to/check.md).",
        "## The papers' tables",
        "Some printed values are not fully converged, so each stands beside the value that an independent "
        "solver\n"
        f"converges to. `tol` is {tolerances}.\nA blank is a case that the method does not cover, and a * "
        "one that ended `inaccurate`.",
        *papers(),
        "## The first 200 rows of `american.csv`",
        "Errors are fractions of max(spot, strike). Times are on the `numpy` backend, as a ratio in one run.",
        table(("method", "tol", "ok", "worst error", "within `error`", "time"), on_the_book()),
        "## Orders of convergence",
        "Each order is measured from three grids that double in what the row names. The contract is a put\n"
        "struck at 100 with a year to run, and is European unless the row says otherwise.",
        table(("method, and what doubles", "expected", "observed"), orders),
        "## The adaptive mesh",
        "The table gives the rms error on the first 12 rows of `american.csv`, and the mean number of nodes\n"
        "summed over all steps, including rejected ones. The uniform mesh is the cheapest pair of nodes and\n"
        "steps that is as accurate.",
        table(("error", "adaptive", "uniform", "ratio"), unknowns),
        "![The mesh is fine along the exercise boundary and around the spot's paths, and coarse "
        "elsewhere](mesh.png)",
    ]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    draw_mesh()
    (DOCS / "validation.md").write_text(page())
