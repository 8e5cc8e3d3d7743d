"""Americans in two factors, against QuantLib's finite differences."""

from pathlib import Path

import numpy as np

import gpuprice
import quantlib_peer
from books import Floats, Terms
from hunting.two_factors import FAMILIES
from pages import rounded, table
from timing import best_times, pricing

SIZE = 100
# Each book's family, its peer, and the peer's default nodes, lines and steps.
BOOKS = {
    "Heston": ("heston", "`FdHestonVanillaEngine`", (100, 50, 100)),
    "two assets": ("baskets", "`Fd2dBlackScholesVanillaEngine`", (100, 100, 50)),
}


def _book(family: str) -> Terms:
    terms = {
        name: np.broadcast_to(own, SIZE)
        for name, own in FAMILIES[family](np.random.default_rng(0), SIZE).items()
    }
    return terms | {"maturity": np.round(terms["maturity"] * 365) / 365}


def _rows(name: str) -> list[list[str]]:
    family, peer, grid = BOOKS[name]
    terms = _book(family)
    fine, (theirs, once) = (
        gpuprice.price(**terms, tol=2e-6).price,
        quantlib_peer.price_two_factors(terms, *grid),
    )
    seconds = best_times(
        {
            "ours": pricing(terms),
            "greeks": pricing(terms, greeks=True),
            "theirs": lambda: quantlib_peer.price_two_factors(terms, *grid)[1],
        },
        2,
    )
    slowest = min(seconds["theirs"], once)

    def row(engine: str, prices: Floats, took: float) -> list[str]:
        misses = np.abs(prices - fine) / np.maximum(terms["spot"], terms["strike"])
        errors = (f"{own:.1e}" for own in (np.sqrt(np.mean(misses**2)), misses.max()))
        return [name, engine, rounded(1e3 * took / SIZE, 2), *errors, rounded(slowest / took, 2)]

    ours = gpuprice.price(**terms).price
    return [
        row(peer, theirs, slowest),
        row("gpuprice", ours, seconds["ours"]),
        row("gpuprice, with Greeks", ours, seconds["greeks"]),
    ]


def write(folder: Path) -> str:
    headers = ["book", "engine", "ms each", "rms error", "worst error", "times as fast"]
    return f"""## Two factors

Each book has {SIZE} distinct Americans, and is priced on one thread. QuantLib's engines have their default
grids: 100 spots, 50 variances and 100 steps, or 100 by 100 spots and 50 steps. Errors are measured against
gpuprice at a `tol` of 2e-6, which [Accuracy](accuracy.md#two-factors) holds against independent values.
QuantLib's largest errors on two assets are for contracts that are exercised along a
[ridge](method.md#two-assets).

{table(headers, [row for name in BOOKS for row in _rows(name)])}"""
