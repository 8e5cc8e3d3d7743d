"""Cost against the size of the batch, and of starting the command."""

import subprocess
import sys
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpuprice
from books import Terms, random_book, reference_book, take
from pages import rounded, table
from timing import ONE_THREAD, best_times, one_flat_price, pricing, timed

SIZES = (10, 100, 1000, 10_000, 100_000, 1_000_000)
SINGLES, LONG_LIVES = 128, 300
CURVE_TIMES = 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30


def small_calls() -> dict[str, float]:
    """The seconds for each kind of call, and Q."""
    book = take(reference_book("american")[0], slice(SINGLES + 1))
    singles = [{name: column[row].item() for name, column in book.items()} for row in range(SINGLES)]
    pairs = [
        {name: column[row : row + 2].tolist() for name, column in book.items()} for row in range(SINGLES)
    ]
    puts: list[Terms] = [
        one | {"option_type": "put", "spot": spot, "dividends": [(one["maturity"] / 2, 1.0)]}
        for one, spot in zip(singles, np.linspace(90, 110, SINGLES).tolist(), strict=True)
    ]
    quotes = [gpuprice.price(**one).price for one in puts]

    def vols_and_greeks() -> None:
        for one, quote in zip(puts, quotes, strict=True):
            terms = {name: term for name, term in one.items() if name != "vol"}
            found = gpuprice.implied_vol(**terms, market_price=quote, **ONE_THREAD).implied_vol
            gpuprice.price(**terms, vol=found if found > 0 else one["vol"], greeks=True, **ONE_THREAD)

    runs = {
        "one flat contract": timed(lambda: [gpuprice.price(**one, **ONE_THREAD) for one in singles]),
        "two flat contracts": timed(lambda: [gpuprice.price(**two, **ONE_THREAD) for two in pairs]),
        "a put with a dividend: its implied vol, and then its Greeks": timed(vols_and_greeks),
    }
    seconds = best_times(runs | {"Q": one_flat_price()}, 8)
    return {name: own / (1 if name == "Q" else SINGLES) for name, own in seconds.items()}


def slowest_calls(seed: int = 0) -> dict[str, list[float]]:
    """The seconds for each of many contracts with the longest lives, by kind."""
    random, seconds = np.random.default_rng(seed), defaultdict(list)
    for _ in range(LONG_LIVES):
        strike, vol, cash, borrow = np.exp(
            random.uniform(*np.log([[40, 0.05, 0.03, 0.001], [250, 1, 2, 0.9]]))
        )
        terms: Terms = {
            "option_type": random.choice(["put", "call"]),
            "spot": 100,
            "strike": strike,
            "vol": vol,
        }
        terms |= {"maturity": 30, "rate": random.uniform(0, 0.12), "dividend_yield": borrow}
        paid = {"dividends": [(time, cash) for time in np.arange(random.uniform(0.01, 0.25), 30, 0.25)]}
        kinds = {"no dividend": terms, "120 dividends": terms | paid}
        kinds["120 dividends and a negative yield"] = terms | paid | {"dividend_yield": -0.005}
        curve = [(time, terms["rate"] + (0.04 - terms["rate"]) * np.exp(-time / 4)) for time in CURVE_TIMES]
        kinds["a rate curve"], kinds["120 dividends and a rate curve"] = (
            own | {"rate": curve} for own in (terms, terms | paid)
        )
        kinds["120 dividends, and a negative rate and yield"] = (
            terms | paid | {"rate": -0.2 * terms["rate"], "dividend_yield": -0.03 * borrow**0.2}
        )
        for name, own in kinds.items():
            seconds[name].append(min(pricing(own)() for _ in range(2)))
    return seconds


def write(folder: Path) -> str:
    small = small_calls()
    unit = small.pop("Q")
    calls = {1: small["one flat contract"]} | best_times(
        {size: pricing(random_book(size, size)) for size in SIZES}, 3
    )

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(
        list(calls), [1e6 * seconds / size for size, seconds in calls.items()], "o-", label="gpuprice cpu"
    )
    axes.axhline(1e6 * unit, color="C2", linestyle="--", label="QuantLib QdFp, fast")
    axes.set(xlabel="contracts in the call", ylabel="µs per contract")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(folder / "sizes.png", dpi=100)

    commands = {
        "help": [str(Path(sys.executable).with_name("gpuprice")), "--help"],
        "numpy": [sys.executable, "-c", "import numpy"],
    }
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    starts = best_times({name: timed(partial(run, own)) for name, own in commands.items()}, 5)
    rows = [
        [f"{size:,}", rounded(1e3 * seconds), rounded(1e6 * seconds / size)]
        for size, seconds in calls.items()
    ]
    few = [[name, rounded(1e6 * own), f"**{own / unit:.1f} Q**"] for name, own in small.items()]
    lives = [
        [name, *(rounded(1e3 * of(own), 2) for of in (np.median, np.max))]
        for name, own in slowest_calls().items()
    ]
    return f"""## Batch size

Every call has a fixed cost. These are whole calls with plain numbers, averaged over {SINGLES} contracts
of `american.csv`. Q is again the time of QuantLib's `NPV()` for one flat contract.

{table(["a call for", "µs", "time"], few)}

The slowest single calls are for the longest lives. Each kind here is {LONG_LIVES} random contracts of 30
years, with vols from 5 to 100%, rates to 12% and yields to 90%.

{table(["30 years with", "median ms", "most ms"], lives)}

Larger batches are distinct plain Americans, on one thread.

![Cost against batch size](sizes.png)

{table(["contracts", "ms per call", "µs per contract"], rows)}

`gpuprice --help` takes **{starts["help"] / starts["numpy"]:.2f}** times as long as
`python -c "import numpy"`."""
