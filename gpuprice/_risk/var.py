"""Value at risk and expected shortfall, from scenarios that are all equally likely."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.scalars import read_number


def read_levels(given: Any) -> tuple[float, ...]:
    """From "99%", 0.99, "95%,99%" or a list of these; or None for no VaR."""
    if given is None:
        return ()
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    levels = set()
    for cell in (part for own in listed for part in (own.split(",") if isinstance(own, str) else [own])):
        level = read_number(cell, takes_percent=True)
        if level is None or not 0.5 <= level < 1.0:
            raise InputError(
                f"var is {quoted(cell)}: give a level from 50% to below 100%, such as 99% or 0.99"
            )
        levels.add(level)
    return tuple(sorted(levels))


def tail_size(scenarios: int, level: float) -> int:
    """In exact fractions, as 100 x (1 - 0.99) in doubles is a little over 1."""
    return math.ceil(scenarios * (1 - Fraction(repr(level))))


def worst(pnl: Floats, level: float) -> Indices:
    """The scenarios of the tail, the worst first, along the first axis. Of equals, the earlier is first."""
    return np.argsort(pnl, axis=0, kind="stable")[: tail_size(len(pnl), level)]


def by_scenario(table: pl.DataFrame, column: str, scenarios: int) -> Floats:
    """A column of scenario_pnl.csv, with the shape (scenarios, the underlyings and then their total)."""
    return table[column].to_numpy().reshape(scenarios, -1)


def value_at_risk(table: pl.DataFrame, names: Sequence[str], levels: Sequence[float]) -> pl.DataFrame:
    """var.csv from scenario_pnl.csv. An underlying that has no P&L in some scenario has no VaR."""
    pnl, errors = (by_scenario(table, column, len(names)) for column in ("pnl", "error"))
    owners, is_unknown = table.head(pnl.shape[1]), np.isnan(pnl).any(axis=0)

    def known(amounts: Floats) -> pl.Series:
        return pl.Series(np.where(is_unknown, np.nan, amounts + 0.0), nan_to_null=True)

    frames = []
    for level in levels:
        tail = worst(pnl, level)
        losses = -np.take_along_axis(pnl, tail, axis=0)
        columns = {
            "underlying": owners["underlying"],
            "level": np.full(owners.height, level),
            "var": known(losses[-1]),
            "expected_shortfall": known(losses.mean(axis=0)),
            "scenario": pl.Series(names).gather(tail[-1]).scatter(np.flatnonzero(is_unknown), None),
            # Whichever scenarios the errors would move into the tail, neither figure moves by more.
            "error": known(errors.max(axis=0)),
            "is_total": owners["is_total"],
        }
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)
