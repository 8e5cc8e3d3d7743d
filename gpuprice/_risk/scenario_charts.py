"""What the report draws of the scenarios: a grid of spot by vol, and the distribution of P&L."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats
from gpuprice._risk.var import by_scenario, worst

# What fits the width of a page. A finer grid is thinned.
_MOST_SPOTS, _MOST_VOLS = 13, 15
# With fewer scenarios, a bar for each says more.
_FEWEST_FOR_A_DISTRIBUTION, _MOST_BINS = 20, 40


class HeatMap(NamedTuple):
    """`rows` has each vol shock, the highest first, with its P&L at each of the `spots`, or None."""

    spots: list[float]
    rows: list[tuple[float, list[float | None]]]
    largest: float
    scenarios: int


class Distribution(NamedTuple):
    """`counts` are of the scenarios between `edges`. `marks` has each level with minus its VaR."""

    edges: list[float]
    counts: list[int]
    marks: list[tuple[float, float]]


def heat_map(shocks: Mapping[str, Floats], pnl: Mapping[str, float | None]) -> HeatMap | None:
    """Of the scenarios with the commonest rate shock and days, if they fill most of a grid."""
    rests = Counter(tuple(own[2:]) for own in shocks.values())
    rest = max(rests, key=rests.__getitem__, default=())
    cells = {(own[0], own[1]): pnl.get(name) for name, own in shocks.items() if tuple(own[2:]) == rest}
    spots, vols = (sorted({key[axis] for key in cells}) for axis in (0, 1))
    if min(len(spots), len(vols)) < 2 or 4 * len(cells) < 3 * len(spots) * len(vols):
        return None
    spots, vols = _thinned(spots, _MOST_SPOTS), _thinned(vols, _MOST_VOLS)
    rows = [(vol, [cells.get((spot, vol)) for spot in spots]) for vol in reversed(vols)]
    return HeatMap(spots, rows, max(abs(own or 0.0) for _, row in rows for own in row), len(cells))


def _thinned(shocks: Sequence[float], most: int) -> list[float]:
    return [shocks[place] for place in np.unique(np.linspace(0, len(shocks) - 1, most).round().astype(int))]


def distribution(pnl: Floats, var: pl.DataFrame | None) -> Distribution | None:
    pnl = pnl[np.isfinite(pnl)]
    if pnl.size < _FEWEST_FOR_A_DISTRIBUTION or not np.ptp(pnl) > 1e-9 * np.abs(pnl).max():
        return None
    counts, edges = np.histogram(pnl, min(2 * round(pnl.size**0.5), _MOST_BINS))
    levels = [] if var is None else var.filter("is_total").drop_nulls().select("level", -pl.col("var")).rows()
    return Distribution(edges.tolist(), counts.tolist(), levels)


def shares_of_shortfall(table: pl.DataFrame, scenarios: int, level: float) -> list[tuple[str, float]]:
    """Each underlying's mean P&L in the total's tail, largest first. They add up to minus its shortfall."""
    pnl = by_scenario(table, "pnl", scenarios)
    shares = np.nan_to_num(pnl[worst(pnl[:, -1], level), :-1]).mean(axis=0)
    names = table["underlying"].head(shares.size).to_list()
    return [
        (names[own] or "(none)", float(shares[own])) for own in np.argsort(-np.abs(shares), kind="stable")
    ]
