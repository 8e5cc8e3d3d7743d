"""Measures everything on docs/performance.md, and writes that page. Run: python bench/performance.py

It takes about fifteen minutes. With some SECTIONS named, it only prints those, and draws in bench/out.
"""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import click

from gpuprice._base.settings import available_cpus
from gpuprice._pde.backends import cpu
from sections import (
    asians,
    files,
    fits,
    kernel,
    listed,
    peers,
    scenarios,
    sizes,
    solvers,
    tasks,
    threads,
    two_factors,
)

SECTIONS = {
    module.__name__.split(".")[-1]: module
    for module in (
        listed,
        scenarios,
        peers,
        asians,
        two_factors,
        sizes,
        threads,
        kernel,
        solvers,
        tasks,
        fits,
        files,
    )
}
BENCH = Path(__file__).parent

SLOW = """## What is slow

- A call has a fixed cost, so price a book in one call. It is smallest for up to 32 contracts given as plain
  numbers, with no curve and no dates.
- A put costs more for each dividend, which adds two periods, and for each sharp change of its vol curve.
- Below a `tol` of 1e-6, flat contracts outgrow the fitted grids. From that `tol` down, a life of decades with
  a borrow cost of 30% or more can take a second, and can end `inaccurate`.
- An absorbing level, a local vol and a fixed grid are planned in Python, at many times the cost.
- An Asian with a local vol or a cash dividend is solved in two dimensions even if it is European. That takes
  many milliseconds, and up to a few seconds for years of dividends at a vol near 100%.
- A contract in two factors takes up to a few seconds if its life is decades, or if it has hundreds of dates.
- A smooth local vol costs about 2 ms a contract. A rough table, or a tight `tol`, can cost a hundred times
  that.
- A CSV with empty rows, broken lines or line breaks in its cells is split by a slower reader."""


def introduction() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return f"""# Performance

`python bench/performance.py` measures everything here and writes this page. It needs the `bench` extra. The
machine had {available_cpus()} cores of {model[1] if model else platform.machine()} ({cpu.INSTRUCTION_SET}),
with QuantLib {version("QuantLib")}.

A shared machine's speed swings by a third from minute to minute, so trust the ratios and not the times.
Contenders take turns, and each one's best time counts. Errors are fractions of `max(spot, strike)`. No GPU
has been timed; see [CUDA](cuda.md). The AVX-512 build is timed only on a machine that has it."""


@click.command(help=__doc__)
@click.argument("sections", type=click.Choice(list(SECTIONS)), nargs=-1)
def main(sections: tuple[str, ...]) -> None:
    folder, parts = BENCH / "out" if sections else BENCH.parent / "docs", []
    folder.mkdir(exist_ok=True)
    for name in sections or SECTIONS:
        parts.append(SECTIONS[name].write(folder))
        print(parts[-1], end="\n\n", flush=True)
    if not sections:
        (folder / "performance.md").write_text(
            "\n\n".join([introduction(), *parts, SLOW]) + "\n", encoding="utf-8"
        )


if __name__ == "__main__":
    main()
