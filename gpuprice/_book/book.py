"""A checked book."""

from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.vol_table import VolTable
from gpuprice._book.columns import COLUMNS, Curve
from gpuprice._book.lists import Lists, value_at
from gpuprice._book.scalars import SAME_TIME


class LocalVol(NamedTuple):
    """`vol(spot, time)` takes arrays of one shape. Its slope may change at each of `times`.

    `times` is None for a function, of which nothing is known. A kernel can read a `table` for itself.
    """

    vol: Callable[[Floats, Floats], Floats]
    times: Floats | None
    table: VolTable | None = None

    @classmethod
    def of(cls, table: VolTable) -> Self:
        return cls(table.vol, table.times, table)

    def shifted(self, shift: float, years: float = 0.0) -> "LocalVol":
        """Higher by `shift`, and as it is seen `years` later."""
        if self.table and not self.table.shift:
            return LocalVol.of(self.table.shifted(shift, years))

        def vol(spot: Floats, time: Floats) -> Floats:
            return np.maximum(self.vol(spot, time + years) + shift, 0.0)

        return LocalVol(vol, None if self.times is None else self.times - years)


class Averages(NamedTuple):
    """The terms of the rows that are Asians. One that `is_continuous` averages from `start` to expiry.

    From today on, a row has either `listed` fixings, or `even` ones that are an `interval` apart and end at
    expiry. `past` is the weight of the rest, and `so_far` its average.
    """

    is_asian: Mask
    is_geometric: Mask
    is_floating: Mask
    start: Floats
    past: Floats
    so_far: Floats
    is_continuous: Mask
    even: Indices
    interval: Floats
    listed: Lists

    def take(self, rows: Mask | Indices | slice) -> Self:
        return type(self)._make([*(column[rows] for column in self[:-1]), self.listed.take(rows)])

    @property
    def counts(self) -> Indices:
        return self.even + self.listed.length

    def fixings(self, life: Floats) -> tuple[Indices, Floats]:
        """Each row's in turn, from today on: the row of each, and its time."""
        rows = np.repeat(np.arange(life.size), self.counts)
        left = np.cumsum(self.counts)[rows] - 1 - np.arange(rows.size)
        times = life[rows] - left * self.interval[rows]
        times[times < SAME_TIME] = 0.0
        times[self.even[rows] == 0] = self.listed.flattened()[1][0]
        return rows, np.minimum(times, life[rows])


class Book(NamedTuple):
    """Contracts as columns of equal length.

    What every contract has is a field. Any other column is kept under its name, in `optional` if it holds
    numbers and in `lists` if it holds lists, and may be left out if no row uses it.

    Where a row has a curve in `lists`, the plain column holds its least value. `vol` is NaN where `local_vol`
    applies. A dividend's entry is (time, cash, share of the spot). A floating strike is 0.
    """

    is_call: Mask
    is_american: Mask
    spot: Floats
    strike: Floats
    maturity: Floats
    vol: Floats
    rate: Floats
    dividend_yield: Floats
    optional: Mapping[str, Floats] = {}
    lists: Mapping[str, Lists] = {}
    local_vol: LocalVol | None = None
    averages: Averages | None = None

    def take(self, rows: Mask | Indices | slice) -> Self:
        plain = [column[rows] for column in self if isinstance(column, np.ndarray)]
        optional = {name: own[rows] for name, own in self.optional.items()}
        lists = {name: own.take(rows) for name, own in self.lists.items()}
        return type(self)._make(
            [*plain, optional, lists, self.local_vol, self.averages and self.averages.take(rows)]
        )

    def terms(self, but: Collection[str] = ()) -> dict[str, Mask]:
        """For each term beyond the plain ones, the rows that have it. An engine must accept all of a row's.

        A term is named by its column, and a curve as in "rate curve". "average" stands for all in Averages.
        Those in `but` are left out.
        """
        has = {name: ~np.isnan(own) & (own != COLUMNS[name].default) for name, own in self.optional.items()}
        has.pop("forward", None)  # The spot, the yield and the dividends say all that it does.
        for name, own in self.lists.items():
            has[f"{name} curve" if isinstance(COLUMNS[name], Curve) else name] = own.length > 0
        if "dividends" in has and "dividends" not in but:
            has["dividends"] = np.bincount(self.due_dividends()[0], minlength=self.spot.size) > 0
        has |= {"average": self.is_asian, "local_vol": np.isnan(self.vol)}
        return {term: rows for term, rows in has.items() if term not in but}

    def has_only(self, accepted: Collection[str]) -> Mask:
        """The rows that have none of `terms` but these."""
        others = self.terms(but=accepted).values()
        return ~reduce(np.logical_or, others, np.zeros(self.spot.size, dtype=bool))

    def unread_terms(self, accepted: Collection[str]) -> dict[int, str]:
        """For each of the other rows, one term that is not among these."""
        others = self.terms(but=accepted)
        return {row: term for term, rows in others.items() for row in np.flatnonzero(rows).tolist()}

    def at_strikes(self, strikes: Floats) -> Self:
        """Each row at each strike in turn."""
        size = self.spot.size
        return self.take(np.repeat(np.arange(size), strikes.size))._replace(strike=np.tile(strikes, size))

    def column(self, name: str) -> Floats:
        """Of numbers, plain or optional."""
        return self.optional[name] if name in self.optional else getattr(self, name)

    def with_column(self, name: str, values: Floats) -> Self:
        changes: dict[str, Any] = (
            {"optional": {**self.optional, name: values}} if name in self.optional else {name: values}
        )
        return self._replace(**changes)

    def where(self, chosen: Mask) -> Self:
        return self if chosen.all() else self.take(chosen)

    @property
    def dividends(self) -> Lists | None:
        return self.lists.get("dividends")

    @property
    def exercise_times(self) -> Lists | None:
        return self.lists.get("exercise_times")

    @property
    def absorb_at(self) -> Floats:
        """NaN where there is no such level."""
        return self.optional.get("absorb_at", np.full(self.spot.size, np.nan))

    @property
    def is_future(self) -> Mask:
        """The rows whose underlying is one. See futures.py."""
        return self._has("forward")

    @property
    def quoted_spot(self) -> Floats:
        """What a scale and a delta refer to: the spot, or the first price of a curve of futures."""
        return (
            np.where(self.is_future, self.optional["forward"], self.spot)
            if "forward" in self.optional
            else self.spot
        )

    @property
    def may_exercise_early(self) -> Mask:
        return self.is_american | (self.exercise_times is not None and self.exercise_times.length > 0)

    def may_exercise_at(self, times: Floats) -> Mask:
        """At one time for each row, as an American or on one of its exercise times."""
        is_allowed = self.is_american.copy()
        if self.exercise_times is not None:
            rows, (dates,) = self.exercise_times.flattened()
            is_allowed[rows[dates == times[rows]]] = True
        return is_allowed

    @property
    def is_asian(self) -> Mask:
        return np.zeros(self.spot.size, dtype=bool) if self.averages is None else self.averages.is_asian

    @property
    def is_heston(self) -> Mask:
        return self._has("heston_v0")

    @property
    def is_basket(self) -> Mask:
        return self._has("basket_type")

    @property
    def is_two_factor(self) -> Mask:
        return self.is_heston | self.is_basket

    @property
    def has_second_factor(self) -> bool:
        """Whether any row may."""
        return "heston_v0" in self.optional or "basket_type" in self.optional

    def _has(self, name: str) -> Mask:
        return (
            ~np.isnan(self.optional[name]) if name in self.optional else np.zeros(self.spot.size, dtype=bool)
        )

    def at_expiry(self, name: str, of: Callable[[Floats], Floats] = np.positive) -> Floats:
        """of(value) at each row's expiry, for a column that may hold curves."""
        return value_at(self.column(name), self.lists.get(name), self.maturity, of)

    def at_times(
        self, name: str, rows: Indices, times: Floats, of: Callable[[Floats], Floats] = np.positive
    ) -> Floats:
        """The same for each of `rows`, which may repeat, at its own time."""
        curves = self.lists.get(name)
        return value_at(self.column(name)[rows], curves and curves.take(rows), times, of)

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
        for lists in self.lists.values():
            counts += lists.length
        if self.averages is not None:
            counts += self.averages.counts
        if self.local_vol is not None and self.local_vol.times is not None:
            counts += self.local_vol.times.size * np.isnan(self.vol)
        return counts
