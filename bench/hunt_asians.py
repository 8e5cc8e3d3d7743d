"""Compares random Asians with far finer prices. Run: python bench/hunt_asians.py [FAMILY]...

Each family is priced as Europeans and as Americans, one contract to a call for the time. The exit code is 1
if a price that is marked ok misses `tol`.
"""

import time
from typing import Any
from zlib import crc32

import click
import numpy as np

import gpuprice
from hunting.asians import FAMILIES, WITH_CASH, Terms

# Each style's default tol, and that of the finer prices.
TOLS = {"european": (1e-5, 2e-8), "american": (1e-4, 2e-5)}
# In two dimensions, no grid reaches a European's finer one.
FINER_WITH_CASH = 3e-6


def misses(terms: Terms, style: str, with_greeks: bool = False, has_cash: bool = False) -> dict[str, Any]:
    """Each contract's miss beyond the finer price's own error, over its `error` and over `tol`."""
    (tol, finer), terms = TOLS[style], terms | {"exercise": style, "greeks": with_greeks}
    finer = max(finer, FINER_WITH_CASH) if has_cash else finer
    own, fine = gpuprice.price(**terms), gpuprice.price(**terms, tol=finer)
    strike = 0.0 if terms["strike"] is None else terms["strike"]
    miss = np.maximum(np.abs(own.price - fine.price) - fine.error, 0.0)
    found = {"not ok": np.sum(own.status != "ok"), "over error": miss / own.error}
    found["over tol"] = miss / (tol * np.maximum(100.0, strike))
    # A Greek next to nothing is judged against a twentieth of what it is at the money.
    for name, least in (
        (("delta", 0.025), ("vega", 0.05 * 23.0 * np.sqrt(terms["maturity"]))) if with_greeks else ()
    ):
        found[name] = np.abs(getattr(own, name) - getattr(fine, name)) / np.maximum(
            np.abs(getattr(fine, name)), least
        )
    return found


def slowest(terms: Terms, style: str, count: int) -> float:
    seconds = []
    for row in range(count):
        own = {name: term[row] if isinstance(term, np.ndarray) else term for name, term in terms.items()}
        started = time.perf_counter()
        gpuprice.price(**own, exercise=style, threads=1)
        seconds.append(time.perf_counter() - started)
    return max(seconds)


@click.command(help=__doc__)
@click.argument("families", type=click.Choice(list(FAMILIES)), nargs=-1, metavar="[FAMILY]...")
@click.option("--count", type=click.IntRange(1), default=100, show_default=True, help="For each family.")
@click.option("--seed", default=1, show_default=True)
@click.option("--style", "styles", type=click.Choice(list(TOLS)), multiple=True, default=list(TOLS))
@click.option("--greeks", is_flag=True, help="Compare delta and vega too.")
def main(families: tuple[str, ...], count: int, seed: int, styles: tuple[str, ...], greeks: bool) -> None:
    worst = 0.0
    for style in styles:
        for family in families or FAMILIES:
            terms = FAMILIES[family](np.random.default_rng([seed, crc32(family.encode())]), count)
            found = misses(terms, style, greeks, family in WITH_CASH)
            worst = max(worst, found["over tol"].max())
            figures = (f"{name} {np.max(own):.3g}" for name, own in found.items())
            print(
                f"{style} {family:13}",
                *figures,
                f"slowest {1e3 * slowest(terms, style, count):.3g} ms",
                sep="  ",
                flush=True,
            )
    raise SystemExit(int(worst > 1.0))


if __name__ == "__main__":
    main()
