"""From contracts to their exercise boundaries: at which times each is found."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.events.boundary import ACCEPTS, exercise_region

# Shares of the life: even, and closer toward expiry, where a boundary moves as the square root of time.
_SHARES = np.union1d(np.arange(101) / 100, 1.0 - 0.01 * (np.arange(1, 5) / 5) ** 2)
# A boundary can jump at an event, so it is also found this share of the life to each side of one.
_BESIDE = 1e-6
# Where a boundary comes or goes between two times, they are split into this many parts, this many times.
_PARTS, _ROUNDS = 8, 3
# Times x periods that are solved at once.
_MOST_PERIODS = 4096

COLUMNS = ("time", "boundary", "second_boundary", "error")


class Boundaries(NamedTuple):
    """Points in order of contract and time. `table` has a row for each of COLUMNS."""

    contract: Indices
    table: Floats

    def padded(self, contracts: int) -> Mapping[str, Floats]:
        """Each column with a row for each contract, filled up with NaN."""
        counts = np.bincount(self.contract, minlength=contracts)
        table = np.full((len(COLUMNS), contracts, counts.max(initial=0)), np.nan)
        places = np.arange(self.contract.size) - (np.cumsum(counts) - counts)[self.contract]
        table[:, self.contract, places] = self.table
        return dict(zip(COLUMNS, table, strict=True))


def find_boundaries(book: Book, times: Floats | None, settings: Settings, backend: Backend) -> Boundaries:
    """At `times`, or else all through each contract's life."""
    for term in book.unread_terms(ACCEPTS).values():
        raise InputError(f"{term} is given, but a boundary cannot be found with it: clear it")
    is_bermudan = book.may_exercise_early & ~book.is_american
    if settings.method == "fem" or (settings.method == "mol" and is_bermudan.any()):
        raise InputError(
            f"{settings.method_name} does not find this boundary: use method fd, or for an American mol"
        )
    size = book.spot.size
    if times is not None:
        return Boundaries(
            contract := np.repeat(np.arange(size), times.size),
            _solve(book, contract, np.tile(times, size), settings, backend),
        )

    contract, time = _default_times(book)
    table = _solve(book, contract, time, settings, backend)
    for _ in range(_ROUNDS):
        gaps = np.diff(table[0])
        changes = np.diff(np.isnan(table[1:3]), axis=1).any(axis=0) & (np.diff(contract) == 0)
        (before,) = np.nonzero(changes & (gaps > 2.0 * _BESIDE * book.maturity[contract[1:]]))
        more = np.repeat(contract[before], _PARTS - 1)
        time = (table[0, before, None] + gaps[before, None] * np.arange(1, _PARTS) / _PARTS).ravel()
        places = np.repeat(before + 1, _PARTS - 1)
        contract = np.insert(contract, places, more)
        table = np.insert(table, places, _solve(book, more, time, settings, backend), axis=1)
    return Boundaries(contract, table)


def _default_times(book: Book) -> tuple[Indices, Floats]:
    life = book.maturity
    # Complex numbers sort by contract and then by time.
    points = [(np.arange(life.size)[:, None] + 1j * np.outer(life, _SHARES)).ravel()]
    events = [(np.arange(life.size), life)]
    for lists in book.dividends, book.exercise_times:
        if lists is not None:
            rows, entries = lists.flattened()
            events.append((rows, entries[0]))
    for rows, times in events:
        for side in -_BESIDE, 0.0, _BESIDE:
            beside = times + side * life[rows]
            points.append((rows + 1j * beside)[(beside >= 0.0) & (beside <= life[rows])])
    ordered = np.unique(np.concatenate(points))
    return ordered.real.astype(np.intp), ordered.imag


def _solve(book: Book, contract: Indices, time: Floats, settings: Settings, backend: Backend) -> Floats:
    table = np.full((len(COLUMNS), time.size), np.nan)
    table[0] = time
    alive = np.flatnonzero(time <= book.maturity[contract])
    pieces = np.cumsum(1 + book.entry_counts()[contract[alive]]) // _MOST_PERIODS
    for points in np.split(alive, np.flatnonzero(np.diff(pieces)) + 1) if alive.size else ():
        if settings.method == "mol":
            from gpuprice._pricing.reference.engine import exercise_boundary  # Slow to import.

            # At expiry it is a closed form.
            is_over = time[points] == book.maturity[contract[points]]
            early, points = points[~is_over], points[is_over]
            if early.size:
                table[1:, early] = exercise_boundary(book.take(contract[early]), time[early], settings)
        if points.size:
            table[1:, points] = exercise_region(book.take(contract[points]), time[points], backend.solve)
    return table
