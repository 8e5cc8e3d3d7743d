"""Implied vols at points of expiry and strike, interpolated in total variance."""

from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.lists import between, bracket


class Smiles(NamedTuple):
    """Each smile has an underlying's number and a time. Each point has its smile's number."""

    owners: Indices
    times: Floats
    smiles: Indices
    strikes: Floats
    variances: Floats

    @classmethod
    def of(cls, owners: Indices, times: Floats, strikes: Floats, vols: Floats) -> Self:
        """From points that are sorted by the first three."""
        starts = (np.diff(owners, prepend=-1) != 0) | (np.diff(times, prepend=-1.0) != 0.0)
        return cls(owners[starts], times[starts], np.cumsum(starts) - 1, strikes, vols**2)

    def at(self, owners: Indices, time: Floats, strike: Floats) -> Floats:
        """They are flat beyond an underlying's strikes and its expiries."""
        before, after = bracket(self.owners, self.times, owners, time)
        first, second = (self._on_smile(smiles, strike) for smiles in (before, after))
        return np.sqrt(between(self.times[before], self.times[after], first, second, time))

    def _on_smile(self, smiles: Indices, strike: Floats) -> Floats:
        below, above = bracket(self.smiles, self.strikes, smiles, strike)
        gap = np.where(below < above, self.strikes[above] - self.strikes[below], np.inf)
        rise = self.variances[above] - self.variances[below]
        variance: Floats = self.variances[below] + rise * (strike - self.strikes[below]) / gap
        return variance
