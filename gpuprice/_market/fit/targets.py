"""Turns the vols of quotes into the prices of Europeans, which is what a smile is fitted to."""

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._market.black import unit_time_value
from gpuprice._market.fit.carry import Carry, Expiries, FitError, members_of
from gpuprice._market.fit.pure import LEAST_STRIKE, Pure
from gpuprice._market.fit.smile import Targets
from gpuprice._pde.backends.backend import Backend

# The vol at the money is the median of this many quotes that are nearest to it.
_NEAREST = 7
# A price with no spread is taken to be right to within this much vol, and this share of the spot.
BARE_VOL, BARE_PRICE = 0.0025, 5e-5
# No spread counts as narrower in vol than this share of an expiry's lower quartile. A market that is locked
# by chance would otherwise outweigh all the others.
_NARROWEST = 0.5
# A time value below this share of the forward is lost in a price's error.
_LEAST_VALUE = 1e-9


def targets_of(
    strikes: Floats, vols: Floats, expiries: Expiries, carry: Carry, settings: Settings, backend: Backend
) -> dict[int, Targets]:
    """By their places, for the expiries that have a quote with a vol.

    `vols` has rows for the bid, the price or mid, and the ask, with NaN where there is no vol.
    """
    bid, mid, ask = vols
    middle, forward = np.where(np.isnan(bid + ask), mid, 0.5 * (bid + ask)), carry.forward(expiries.lives)
    members, at_the_money = dict[int, Indices](), []
    for place, rows in enumerate(members_of(expiries.places)):
        if (known := rows[middle[rows] > 0.0]).size:
            members[place] = rows[(middle[rows] > 0.0) | (ask[rows] > 0.0)]
            # A quote with a bid comes first: the mid of one without may be far from the truth.
            order = np.lexsort((np.abs(np.log(strikes[known] / forward[place])), _is_cap(vols[:, known])))
            at_the_money.append(np.median(middle[known[order[:_NEAREST]]]))
    lives, found = expiries.lives[list(members)], {}
    pures = Pure.at(carry, lives, np.array(at_the_money), settings, backend) if members else []
    for (place, rows), life, vol, pure in zip(members.items(), lives, at_the_money, pures, strict=True):
        rows = rows[pure.of_share(strikes[rows]) > LEAST_STRIKE]
        if own := _targets(pure, float(life), float(vol), pure.of_share(strikes[rows]), vols[:, rows]):
            found[place] = own
    if not found:
        raise FitError("no quote has a vol: see the messages of its quotes")
    return found


def _is_cap(vols: Floats) -> Mask:
    """The quotes whose ask has a vol and whose bid has none. If all are such, their mids must serve."""
    is_cap: Mask = np.isnan(vols[0]) & ~np.isnan(vols[2])
    return is_cap & np.isnan(vols[1]) if np.isnan(vols[1][~is_cap]).all() else is_cap


def _targets(pure: Pure, life: float, vol: float, strikes: Floats, vols: Floats) -> Targets | None:
    scale = pure.vol_ratio(strikes) * np.sqrt(life)
    low, mid, high = unit_time_value(strikes, vols * scale)
    is_cap, widths = _is_cap(vols), 0.5 * (vols[2] - vols[0])
    mid = np.where(np.isnan(widths), np.where(is_cap, np.fmax(mid, 0.5 * high), mid), 0.5 * (low + high))
    least = _NARROWEST * np.quantile(widths[widths > 0.0], 0.25) if (widths > 0.0).any() else BARE_VOL
    centre = np.fmin(vols[1], vols[2])
    narrowest = unit_time_value(strikes, (centre + least) * scale) - unit_time_value(strikes, centre * scale)
    half = np.fmax(np.where(high > mid, high - mid, BARE_PRICE), narrowest).clip(_LEAST_VALUE)
    kept = mid > _LEAST_VALUE
    if not (kept & ~is_cap).any():
        return None
    deviation = vol * float(pure.vol_ratio(np.ones(1))[0]) * np.sqrt(life)
    return Targets(life, deviation, strikes[kept], mid[kept], half[kept], is_cap[kept])
