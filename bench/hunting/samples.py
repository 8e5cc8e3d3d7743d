"""Contracts with their independent prices, and how far gpuprice misses those."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import polars as pl

import gpuprice
from gpuprice._base.arrays import Floats, Mask
from hunting import independent
from hunting.families import DIMENSIONS, FAMILIES, Contract, Draw

# A miss of this share of `error` may be the independent solver's own, so it solves again, this much finer.
_DOUBTFUL, _FINER = 0.9, 3


class Sample(NamedTuple):
    """`known` has a row for each point: the independent price, its error, and the solver's fineness."""

    family: str
    points: Floats
    known: Floats

    def contracts(self) -> list[Contract]:
        return [FAMILIES[self.family](Draw(point)) for point in self.points]

    def take(self, rows: Any) -> "Sample":
        return Sample(self.family, self.points[rows], self.known[rows])

    @staticmethod
    def joined(samples: Sequence["Sample"]) -> "Sample":
        families, points, known = zip(*samples, strict=True)
        return Sample(families[0], np.vstack(points), np.vstack(known))


class Misses(NamedTuple):
    """The miss beyond the independent price's own error, as a multiple of `error` and of `tol`.

    Both are 0 where the price is not marked ok.
    """

    of_error: Floats
    of_tol: Floats
    is_ok: Mask


def solve(family: str, points: Floats, fineness: int = 1) -> Sample:
    contracts = (FAMILIES[family](Draw(point)) for point in points)
    return Sample(
        family, points, np.array([(*independent.price(own, fineness), fineness) for own in contracts])
    )


def draw(family: str, count: int, seed: int, store: Path | None = None) -> Sample:
    """Solving takes nearly all of a hunt's time, so a `store` keeps the prices for the next hunt."""
    points = np.random.default_rng([seed, crc32(family.encode())]).random((count, DIMENSIONS))
    path = store and store / f"{family}-{seed}-{count}.npy"
    if path and path.exists():
        return Sample(family, points, np.load(path))
    sample = solve(family, points)
    if path:
        np.save(path, sample.known)
    return sample


def _cell(term: Any) -> str:
    if isinstance(term, list):
        return "|".join(map(_cell, term))
    return ":".join(map(_cell, term)) if isinstance(term, tuple) else str(term)


def table_of(contracts: Sequence[Contract]) -> pl.DataFrame:
    """As a user's file would hold them."""
    cells = [{name: _cell(term) for name, term in own.items()} for own in contracts]
    return pl.DataFrame(cells, infer_schema_length=None)


def misses(sample: Sample, tol: float) -> Misses:
    contracts = sample.contracts()
    priced = gpuprice.price_table(table_of(contracts), tol=tol, percent="none")
    is_ok, (price, error, _) = (priced["status"] == "ok").to_numpy(), sample.known.T
    miss = np.where(is_ok, np.maximum(np.abs(priced["price"].to_numpy() - price) - error, 0.0), 0.0)
    scale = np.array([max(own["spot"], own["strike"]) for own in contracts])
    return Misses(miss / np.where(is_ok, priced["error"].to_numpy(), 1.0), miss / (tol * scale), is_ok)


def confirmed(sample: Sample, tol: float) -> Sample:
    """With better independent prices wherever gpuprice seems to miss."""
    known, rows = sample.known.copy(), misses(sample, tol).of_error > _DOUBTFUL
    if rows.any():
        known[rows] = solve(sample.family, sample.points[rows], _FINER).known
    return sample._replace(known=known)
