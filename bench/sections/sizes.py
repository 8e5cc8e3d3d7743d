"""Cost against the size of the batch, and of starting the command."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import gpuprice
import quantlib_peer
from books import random_book, reference_book, take
from pages import rounded, table
from timing import ONE_THREAD, best_times, pricing, timed

SIZES = (2, 10, 100, 1000, 10_000, 100_000, 1_000_000)
SINGLES = 128


def write(folder: Path) -> str:
    book = take(reference_book("american")[0], slice(SINGLES))
    contracts = [{name: column[row].item() for name, column in book.items()} for row in range(SINGLES)]
    alone = timed(lambda: [gpuprice.price(**one, **ONE_THREAD) for one in contracts])
    engine = quantlib_peer.fixed_point("fast")
    pair = best_times({"ours": alone, "peer": lambda: quantlib_peer.price(book, engine)[1]}, 8)
    calls = {1: pair["ours"] / SINGLES} | best_times(
        {size: pricing(random_book(size, size)) for size in SIZES}, 3
    )

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(
        list(calls), [1e6 * seconds / size for size, seconds in calls.items()], "o-", label="gpuprice cpu"
    )
    axes.axhline(1e6 * pair["peer"] / SINGLES, color="C2", linestyle="--", label="QuantLib QdFp, fast")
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
    return f"""## Batch size

Every call has a fixed cost, so a single contract is slower than in QuantLib. Over the first {SINGLES} rows of
`american.csv`, a call for one takes **{pair["ours"] / pair["peer"]:.1f}** times as long as `NPV()` with the
fast QdFp scheme. The larger batches are distinct plain Americans, on one thread.

![Cost against batch size](sizes.png)

{table(["contracts", "ms per call", "µs per contract"], rows)}

`gpuprice --help` takes **{starts["help"] / starts["numpy"]:.2f}** times as long as
`python -c "import numpy"`."""
