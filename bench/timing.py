"""Timing on a noisy machine."""

import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import polars as pl

import gpuprice
import quantlib_peer
from books import LISTED_AS_OF, Terms, reference_book, take
from gpuprice._base.arrays import Floats

Name = TypeVar("Name", bound=Hashable)
# Does some work, and returns the seconds that count.
Timed = Callable[[], float]
ONE_THREAD: dict[str, Any] = {"backend": "cpu", "threads": 1}
# A short run is easily disturbed, so it is repeated until it has had about this long in each round.
SECONDS_PER_TURN = 0.25


def timed(call: Callable[[], object]) -> Timed:
    def run() -> float:
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    return run


def pricing(terms: Terms, **settings: Any) -> Timed:
    return timed(partial(gpuprice.price, **terms, **ONE_THREAD | settings))


def pricing_table(book: pl.DataFrame, **settings: Any) -> Timed:
    return timed(partial(gpuprice.price_table, book, as_of=LISTED_AS_OF, **ONE_THREAD | settings))


def one_flat_price() -> Timed:
    """Q, the unit of time: QuantLib's fast QdFp scheme on one contract of american.csv."""
    rows, engine = 512, quantlib_peer.fixed_point("fast")
    book = take(reference_book("american")[0], slice(rows))
    return lambda: quantlib_peer.price(book, engine)[1] / rows


def in_turns(groups: Mapping[Name, Sequence[Timed]], rounds: int) -> dict[Name, Floats]:
    """Each group's times, with a row for each turn.

    The groups take turns too, so that a busy moment slows them alike. The speed drifts least within a turn.
    """
    turns: dict[Name, list[list[float]]] = {name: [] for name in groups}
    for _ in range(rounds):
        for name, runs in groups.items():
            turn_ends = time.perf_counter() + SECONDS_PER_TURN
            while time.perf_counter() < turn_ends:
                turns[name].append([run() for run in runs])
    return {name: np.array(own) for name, own in turns.items()}


def best_times(contenders: Mapping[Name, Timed], rounds: int) -> dict[Name, float]:
    """Other work on a machine can only add time."""
    turns = in_turns({name: [run] for name, run in contenders.items()}, rounds)
    return {name: float(own.min()) for name, own in turns.items()}
