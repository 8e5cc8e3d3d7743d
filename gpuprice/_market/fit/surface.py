"""Reads a fitted diffusion as the tables that users take: implied vols, vols by delta, and a local vol."""

from itertools import pairwise
from math import ceil, log
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.settings import Settings
from gpuprice._base.special import ndtr
from gpuprice._book.columns import VOL
from gpuprice._book.scalars import DAYS_A_YEAR, SAME_TIME, is_whole_days
from gpuprice._market.black import unit_deviation
from gpuprice._market.fit.carry import Carry
from gpuprice._market.fit.diffusion import Diffusion
from gpuprice._market.fit.pure import Pure
from gpuprice._pde.backends.backend import Backend

# A smile's strikes are even in asinh(log k / deviation). A straight line between two is then off by well
# under the default tol. They go on until the time value is this share of the forward.
_PLACES, _LEAST_VALUE = np.arange(-130, 131) * 0.05, 1e-9
# Smiles are added until each life is at most this many times the last. The first is this share of an expiry.
_LIFE_RATIO, _FIRST_SHARE = 1.4, 0.25
_STRIKE_DIGITS, _VOL_DECIMALS = 8, 9
# In days. A month is a twelfth of a year, to the nearest day.
TENORS = {"1W": 7, "2W": 14, "1M": 30, "2M": 61, "3M": 91, "6M": 182, "9M": 274, "1Y": 365, "18M": 547}
TENORS |= {f"{years}Y": years * DAYS_A_YEAR for years in (2, 3, 5, 7, 10)}
# Forward deltas. At the money is at the forward, whatever its delta.
DELTAS = {"10P": -0.1, "25P": -0.25, "ATM": np.nan, "25C": 0.25, "10C": 0.1}
# A local vol gets a time in the middle of a period if the forward moves by this many deviations in it.
_MOST_DRIFT = 0.2


class Smile(NamedTuple):
    life: float
    forward: float
    strikes: Floats
    vols: Floats

    def vols_at(self, strikes: Floats) -> Floats:
        """As `revalue` reads it."""
        return np.sqrt(np.interp(strikes, self.strikes, self.vols**2))

    def by_delta(self) -> Floats:
        """Rows of delta, strike and vol, with a column for each of DELTAS."""
        deviations, wanted = self.vols * np.sqrt(self.life), np.array(list(DELTAS.values()))
        # With no arbitrage, a call's delta falls as the strike rises.
        deltas = ndtr(np.log(self.forward / self.strikes) / deviations + 0.5 * deviations)
        strikes = np.where(np.isnan(wanted), self.forward, np.interp(-(wanted % 1.0), -deltas, self.strikes))
        wanted = np.where(np.isnan(wanted), np.interp(self.forward, self.strikes, deltas), wanted)
        return np.array([wanted, strikes, self.vols_at(strikes)])


def smiles_at(
    diffusion: Diffusion, carry: Carry, times: Floats, settings: Settings, backend: Backend
) -> list[Smile]:
    one, at_nodes = np.ones(1), [diffusion.values_at(time) for time in times.tolist()]
    at_the_money = np.concatenate([*map(diffusion.mesh.reading(one).of, at_nodes)])
    deviations, smiles = unit_deviation(one, at_the_money), []
    pures = Pure.at(carry, times, deviations / np.sqrt(times), settings, backend)
    ends = np.log(diffusion.mesh.strikes[[2, -3]])
    for time, deviation, pure, own in zip(times.tolist(), deviations, pures, at_nodes, strict=True):
        places = deviation * np.sinh(_PLACES)
        shares = np.unique(_rounded(pure.to_share(np.exp(places[(ends[0] < places) & (places < ends[1])]))))
        strikes = pure.of_share(shares)
        values = diffusion.mesh.reading(strikes).of(own)
        kept = (values > _LEAST_VALUE) & (strikes > 0.0)
        shares, strikes, values = shares[kept], strikes[kept], values[kept]
        vols = (unit_deviation(strikes, values) / (pure.vol_ratio(strikes) * np.sqrt(time))).round(
            _VOL_DECIMALS
        )
        smiles.append(Smile(time, pure.forward, shares[vols <= VOL.most], vols[vols <= VOL.most]))
    return smiles


def with_lives_between(lives: Floats) -> Floats:
    """So that `revalue`'s straight line in total variance stays near the fit. Dates stay whole days."""
    added = [
        early * (late / early) ** (step / count)
        for early, late in pairwise([_FIRST_SHARE * lives[lives > 0.0][:1].sum(), *lives[lives > 0.0]])
        for count in [ceil(log(late / early) / log(_LIFE_RATIO))]
        for step in range(early in lives, count)
    ]
    if is_whole_days(lives).all():
        added = [round(life * DAYS_A_YEAR) / DAYS_A_YEAR for life in added]
    extra = np.array([life for life in added if life > 0.0 and np.abs(lives - life).min() > SAME_TIME])
    return np.unique(np.concatenate([lives, extra]))


def local_vols(diffusion: Diffusion, carry: Carry) -> Floats:
    """Rows of time, spot and the share's local vol, which jumps at each expiry and each dividend."""
    mesh, times = diffusion.mesh, list[float]()
    ends = np.unique(np.r_[0.0, [own.end for own in diffusion.periods], carry.dividends[0]])
    ends = ends[np.diff(ends, prepend=-1.0) > 2.0 * SAME_TIME]
    # The pricer takes two times that are this near for one, at which the vol jumps.
    starts, stops = ends[:-1] + 0.25 * SAME_TIME * (ends[:-1] > 0.0), ends[1:] - 0.25 * SAME_TIME
    drifts = np.abs(np.log(carry.growth(stops) / carry.growth(starts)))
    for start, stop, drift in zip(starts.tolist(), stops.tolist(), drifts, strict=True):
        deviation = diffusion.period_at(stop).vols[mesh.middle] * np.sqrt(stop)
        times += [start, *[0.5 * (start + stop)] * bool(drift > _MOST_DRIFT * deviation), stop]
    parts = []
    for time, forward, floor in zip(times, *carry.forward_and_floor(np.array(times)), strict=True):
        period = diffusion.period_at(time)
        spots = _rounded(floor + (forward - floor) * mesh.strikes)
        vols = (period.vols * (1.0 - floor / spots).clip(0.0)).round(_VOL_DECIMALS)
        # Nodes that X does not reach, and those inside a flat stretch, would only make the file longer.
        changes = np.diff(vols, prepend=np.nan, append=np.nan) != 0.0
        kept = (
            (changes[1:] | changes[:-1])
            & (period.last > _LEAST_VALUE**2)
            & (np.diff(spots, prepend=0.0) > 0.0)
        )
        kept[mesh.middle] = True
        parts.append(np.array([np.full(spots.size, time), spots, vols])[:, kept])
    return np.hstack(parts)


def _rounded(prices: Floats) -> Floats:
    """To so many digits that a file's text is short, and reads back as the same number."""
    powers = _STRIKE_DIGITS - 1 - np.floor(np.log10(prices))
    up, down = 10.0 ** np.maximum(powers, 0.0), 10.0 ** np.maximum(-powers, 0.0)
    rounded: Floats = np.round(prices * up / down) * down / up
    return rounded
