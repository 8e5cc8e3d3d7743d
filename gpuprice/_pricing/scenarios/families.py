"""A family is one contract in several scenarios in which the same time passes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Book
from gpuprice._book.shocks import Shock, shocked

# A polynomial cannot follow a price from today's vol to one that is further off than this factor.
_FARTHEST_VOL = 3.0


class Axis(NamedTuple):
    """The range of one shock in each family."""

    middle: Floats
    radius: Floats

    @classmethod
    def of(cls, shocks: Floats, is_open: Mask) -> Self:
        low = shocks.min(axis=0, where=is_open, initial=np.inf)
        high = shocks.max(axis=0, where=is_open, initial=-np.inf)
        return cls(0.5 * (low + high), 0.5 * (high - low))


class Families(NamedTuple):
    """`book` has a row for each. The shocks have the shape (scenarios, families), and so has `is_open`, which
    says where a price is wanted.
    """

    book: Book
    shock: Shock
    is_open: Mask

    def take(self, chosen: Indices) -> Self:
        if chosen.size == self.book.spot.size:
            return self
        shock = Shock._make(own[:, chosen] for own in self.shock)
        return type(self)(self.book.take(chosen), shock, self.is_open[:, chosen])

    def is_smooth_in_vol(self, vol: Floats) -> Mask:
        """Where the shock stays near to today's `vol`, and leaves no stretch of a curve without variance."""
        least = vol * (1.0 / _FARTHEST_VOL - 1.0)
        if "vol" in self.book.lists:
            ((_, aged),) = shocked(self.book, Shock.of_time(self.shock.years[0]))
            rows, (times, vols) = aged.lists["vol"].flattened()
            late = np.flatnonzero((np.diff(rows) == 0) & (times[:-1] < aged.maturity[rows[:-1]])) + 1
            roots = np.sqrt(times)
            rises = vols[late] * roots[late] - vols[late - 1] * roots[late - 1]
            np.maximum.at(least, rows[late], -rises / (roots[late] - roots[late - 1]))
        return (self.shock.vol_shock > least) & (self.shock.vol_shock < vol * (_FARTHEST_VOL - 1.0))

    def by_axes(self, fields: Sequence[str]) -> Iterator[tuple[Indices, Self, dict[str, Axis], list[str]]]:
        """Those with something open, sorted by which of the shocks' `fields` vary: with all their ranges."""
        live = np.flatnonzero(self.is_open.any(axis=0))
        families = self.take(live)
        axes = {name: Axis.of(getattr(families.shock, name), families.is_open) for name in fields}
        kinds = sum((axes[name].radius > 0.0) << bit for bit, name in enumerate(fields))
        for kind in np.unique(kinds).tolist():
            own = np.flatnonzero(kinds == kind)
            ranges = {name: Axis(axis.middle[own], axis.radius[own]) for name, axis in axes.items()}
            varying = [name for bit, name in enumerate(fields) if kind >> bit & 1]
            yield live[own], families.take(own), ranges, varying

    def places(self, axes: dict[str, Axis], varying: list[str]) -> list[Floats]:
        return [(getattr(self.shock, name) - axes[name].middle) / axes[name].radius for name in varying]

    def at_nodes(
        self, axes: dict[str, Axis], varying: list[str], chosen: Indices, nodes: Floats
    ) -> tuple[Book, Shock]:
        """The `chosen` families' contracts at each node in turn. A shock with no axis is left out."""
        shifts = {name: np.tile(own.middle[chosen], (len(nodes), 1)) for name, own in axes.items()}
        for name, places in zip(varying, nodes.T, strict=True):
            shifts[name] += places[:, None] * axes[name].radius[chosen]
        rows = np.tile(chosen, len(nodes))
        still = Shock.of_time(self.shock.years[0, rows])
        shock = still._replace(**{name: own.ravel() for name, own in shifts.items()})
        ((_, book),) = shocked(self.book.take(rows), shock)
        return book, shock
