"""Hunts for scenario prices that miss by more than their error. Run: python bench/hunt_scenarios.py
[FAMILY]...

It draws contracts from the hunt's awkward families, and prices them in each set of scenarios as `revalue`
does, from shared solves. It compares each price with a full one that is far finer. The exit code is 1 if
any misses `tol`.
"""

from zlib import crc32

import click
import numpy as np

from gpuprice._base.settings import Settings
from hunting.families import DIMENSIONS, FAMILIES, Draw
from hunting.samples import table_of
from hunting.scenarios import SETS, book_of, misses


@click.command(help=__doc__)
@click.argument("families", type=click.Choice(list(FAMILIES)), nargs=-1, metavar="[FAMILY]...")
@click.option("--count", type=click.IntRange(1), default=50, show_default=True, help="For each family.")
@click.option("--seed", default=1, show_default=True)
@click.option("--tol", type=float, default=1e-5, show_default=True)
def main(families: tuple[str, ...], count: int, seed: int, tol: float) -> None:
    print(f"{'worst miss over error, and over tol':36}", *(f"{name:>14}" for name in SETS), sep="")
    prices, beyond_error, beyond_tol, worst = 0, 0, 0, (0.0, "none")
    for family in families or FAMILIES:
        random = np.random.default_rng([seed, crc32(family.encode())])
        contracts = [FAMILIES[family](Draw(own)) for own in random.random((count, DIMENSIONS))]
        book = book_of(table_of(contracts))
        print(f"{family:36}", end="")
        for draw in SETS.values():
            found = misses(book, shock := draw(book.vol, random), Settings(tol=tol))
            prices += found.of_tol.size
            beyond_error += int(np.sum(found.of_error > 1.0))
            beyond_tol += int(np.sum(found.of_tol > 1.0))
            scenario, row = np.unravel_index(found.of_tol.argmax(), found.of_tol.shape)
            shocks = {name: float(own[scenario, row]) for name, own in shock._asdict().items()}
            worst = max(worst, (found.of_tol.max(), f"{contracts[row]} under {shocks}"))
            print(f"{found.of_error.max():8.2f}{found.of_tol.max():6.2f}", end="", flush=True)
        print()
    print(f"\nOf {prices:,} prices, {beyond_error:,} missed their error and {beyond_tol:,} missed tol.")
    print(f"The worst: {worst[1]}")
    raise SystemExit(beyond_tol > 0)


if __name__ == "__main__":
    main()
