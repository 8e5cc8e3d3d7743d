"""A local vol as a table. kernels/fd1d/local_vol.h reads it in the same way, operation for operation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class VolTable:
    """Linear in spot and in time, and flat beyond the table. Then `shift` is added, down to a vol of zero.

    The knots of time j are the rows starts[j] to starts[j + 1] of `knots`. Each is a spot, the vol there, and
    the slope above it. The first is at a spot of 0.
    """

    times: Floats
    starts: Indices
    knots: Floats
    shift: float = 0.0

    @classmethod
    def of(cls, times: Floats, smiles: Sequence[tuple[Floats, Floats]]) -> Self:
        """Each time has rising spots of its own, and their vols."""
        knots = [
            np.column_stack(
                [np.r_[0.0, spots], np.r_[vols[0], vols], np.r_[0.0, np.diff(vols) / np.diff(spots), 0.0]]
            )
            for spots, vols in smiles
        ]
        return cls(times, np.cumsum([0, *map(len, knots)]), np.concatenate(knots))

    def shifted(self, shift: float, years: float) -> Self:
        """For a table that has no shift yet."""
        return replace(self, times=self.times - years, shift=shift)

    @cached_property
    def packed(self) -> Floats:
        """As the kernels take it."""
        return np.concatenate([[self.times.size, self.shift], self.times, self.starts, self.knots.ravel()])

    def vol(self, spot: Floats, time: Floats) -> Floats:
        """For arrays of one shape."""
        last = self.times.size - 1
        earlier = np.maximum(self.times.searchsorted(time, side="right") - 1, 0)
        vols = np.empty(spot.shape)
        for index in np.flatnonzero(np.bincount(earlier.ravel())).tolist():
            chosen = earlier == index
            spots = spot[chosen]
            vol = self._at(index, spots)
            if index < last:
                start, end = self.times[index : index + 2]
                share = np.maximum((time[chosen] - start) / (end - start), 0.0)
                vol += share * (self._at(index + 1, spots) - vol)
            vols[chosen] = vol
        return np.maximum(vols + self.shift, 0.0)

    def _at(self, index: int, spots: Floats) -> Floats:
        known, vols, slopes = self.knots[self.starts[index] : self.starts[index + 1]].T
        below = known[1:].searchsorted(spots, side="right")
        vol: Floats = vols.take(below) + slopes.take(below) * (spots - known.take(below))
        return vol
