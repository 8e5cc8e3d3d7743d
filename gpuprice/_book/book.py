"""A checked book."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.lists import Lists


class LocalVol(NamedTuple):
    """`vol(spot, time)` takes arrays of one shape. Its slope may change at each of `times`.

    `times` is None for a function, of which nothing is known.
    """

    vol: Callable[[Floats, Floats], Floats]
    times: Floats | None

    def shifted(self, shift: float, years: float = 0.0) -> "LocalVol":
        """Higher by `shift`, and as it is seen `years` later."""

        def vol(spot: Floats, time: Floats) -> Floats:
            return np.maximum(self.vol(spot, time + years) + shift, 0.0)

        return LocalVol(vol, None if self.times is None else self.times - years)


class Averages(NamedTuple):
    """The terms of the rows that are Asians. One that `is_continuous` averages from `start` to expiry.

    `fixings` has those from today on. `past` is the weight of the rest, and `so_far` its average.
    """

    is_asian: Mask
    is_geometric: Mask
    is_floating: Mask
    start: Floats
    past: Floats
    so_far: Floats
    is_continuous: Mask
    fixings: Lists

    def take(self, rows: Mask | Indices | slice) -> Self:
        return type(self)._make([*(column[rows] for column in self[:-1]), self.fixings.take(rows)])


class Book(NamedTuple):
    """Contracts as columns of equal length. A column that no row uses may be None.

    Where a row has a curve, the plain column holds its least value. `vol` is NaN where `local_vol` applies,
    and `absorb_at` where there is no such level. A dividend's entry is (time, cash, share of the spot).
    A floating strike is 0.
    """

    is_call: Mask
    is_american: Mask
    spot: Floats
    strike: Floats
    maturity: Floats
    vol: Floats
    rate: Floats
    dividend_yield: Floats
    absorb_at: Floats | None = None
    vol_curve: Lists | None = None
    rate_curve: Lists | None = None
    yield_curve: Lists | None = None
    dividends: Lists | None = None
    exercise_times: Lists | None = None
    local_vol: LocalVol | None = None
    averages: Averages | None = None

    def take(self, rows: Mask | Indices | slice) -> Self:
        return type(self)._make(
            column[rows]
            if isinstance(column, np.ndarray)
            else column.take(rows)
            if isinstance(column, Lists | Averages)
            else column
            for column in self
        )

    def at_strikes(self, strikes: Floats) -> Self:
        """Each row at each strike in turn."""
        size = self.spot.size
        return self.take(np.repeat(np.arange(size), strikes.size))._replace(strike=np.tile(strikes, size))

    def where(self, chosen: Mask) -> Self:
        return self if chosen.all() else self.take(chosen)

    @property
    def may_exercise_early(self) -> Mask:
        return (
            self.is_american
            if self.exercise_times is None
            else self.is_american | (self.exercise_times.length > 0)
        )

    @property
    def is_asian(self) -> Mask:
        return np.zeros(self.spot.size, dtype=bool) if self.averages is None else self.averages.is_asian

    @property
    def has_absorbing_level(self) -> Mask:
        return np.zeros(self.spot.size, dtype=bool) if self.absorb_at is None else ~np.isnan(self.absorb_at)

    def due_dividends(self) -> tuple[Indices, Floats]:
        """Those within each contract's life, as `Lists.flattened` gives them."""
        if self.dividends is None:
            return np.empty(0, dtype=np.intp), np.empty((3, 0))
        rows, entries = self.dividends.flattened()
        is_due = (entries[0] > 0.0) & (entries[0] <= self.maturity[rows])
        return rows[is_due], entries.compress(is_due, axis=1)

    def cash_due(self) -> Floats:
        rows, (_, cash, _) = self.due_dividends()
        return np.asarray(np.bincount(rows, cash, self.spot.size), dtype=np.float64)

    def entry_counts(self) -> Indices:
        """For each row, how many times its lists and its local vol name."""
        counts = np.zeros(self.spot.size, dtype=np.intp)
        for column in self:
            if isinstance(column, Lists):
                counts += column.length
        if self.averages is not None:
            counts += self.averages.fixings.length
        if self.local_vol is not None and self.local_vol.times is not None:
            counts += self.local_vol.times.size * np.isnan(self.vol)
        return counts
