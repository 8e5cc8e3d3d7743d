"""Compares random contracts in two factors with far finer grids. Run: python bench/hunt_two_factors.py

Name some families to run only those. The exit code is 1 if a price that is marked ok misses `tol`.
"""

import time
from zlib import crc32

import click
import numpy as np

import gpuprice
from gpuprice._base.arrays import Floats
from gpuprice._base.settings import TOL_IN_2D
from hunting.asians import Terms
from hunting.two_factors import FAMILIES


def misses(terms: Terms, finer: float = 2e-6) -> dict[str, Floats]:
    """Each contract's miss over its `error` and over `tol`. Nothing is allowed for the finer price."""
    started = time.perf_counter()
    own = gpuprice.price(**terms, threads=1)
    seconds, fine = time.perf_counter() - started, gpuprice.price(**terms, tol=finer)
    miss, allowed = np.abs(own.price - fine.price), TOL_IN_2D * np.maximum(terms["spot"], terms["strike"])
    return {
        "not ok": own.status != "ok",
        "over error": miss / own.error,
        "over tol": miss / allowed * (own.status == "ok"),
        "ms": np.full(miss.size, 1e3 * seconds / miss.size),
    }


@click.command(help=__doc__)
@click.argument("families", type=click.Choice(list(FAMILIES)), nargs=-1, metavar="[FAMILY]...")
@click.option("--count", type=click.IntRange(1), default=120, show_default=True, help="For each family.")
@click.option("--seed", default=2, show_default=True)
def main(families: tuple[str, ...], count: int, seed: int) -> None:
    worst = 0.0
    for family in families or FAMILIES:
        found = misses(FAMILIES[family](np.random.default_rng([seed, crc32(family.encode())]), count))
        worst = max(worst, found["over tol"].max())
        print(
            f"{family:14} not ok {found['not ok'].sum()}  past error {np.sum(found['over error'] > 1.0)}",
            *(f"{name} {found[name].max():.2f}" for name in ("over error", "over tol", "ms")),
            sep="  ",
            flush=True,
        )
    raise SystemExit(int(worst > 1.0))


if __name__ == "__main__":
    main()
