"""Finds each quote's vol, by secants inside a bracket. A row's search depends on that row alone."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._market.black import Black

# From rows and their vols: the prices, and their errors.
Pricer: TypeAlias = Callable[[Indices, Floats], tuple[Floats, Floats]]

# Most searches take three. This many leave room to close a bracket by halving it.
_MOST_ROUNDS = 60
# A price is near enough within this many of its own errors, and this share of the error allowed.
_OWN_ERRORS, _ALLOWED_SHARE = 3.0, 0.7
# A time value is lost in a price's error only if it is also below this share of the error allowed.
_LOST_SHARE = 0.1
# While no price is above the quote, the vol grows by at most this factor.
_MOST_GROWTH = 3.0
# The grid changes with the vol, so a price can jump. A bracket that is this narrow has closed on a jump.
_NARROWEST = 1e-9
# After this many rounds, every other one halves the bracket.
_FREE_ROUNDS = 8
# The last step is not checked by a price, so it is taken only if it is under this share of the vol.
_LAST_STEP = 0.02
# The rough model's first guess is held to these, as it is poor outside them.
_FIRST_VOLS = (0.005, 2.0)


class Quotes(NamedTuple):
    """`lower_bound` is the price at no vol, `allowed` the error that tol allows, `most_vol` the last vol."""

    price: Floats
    lower_bound: Floats
    allowed: Floats
    most_vol: Floats
    black: Black


class Found(NamedTuple):
    """At the best vol that was tried: `miss` is the price less the quote, with its `error` and its `vega`.

    `vol` is one Newton step on from there. `is_flat` where the quote is lost in the error of the lower bound.
    """

    vol: Floats
    miss: Floats
    error: Floats
    vega: Floats
    is_flat: Mask
    is_above: Mask


def search(
    pricer: Pricer, quotes: Quotes, rows: Indices, bracket: tuple[Floats, Floats] | None = None
) -> Found:
    """A `bracket` has a vol whose price is below the quote, and one whose price is above, in either order.

    Without one the first is 0, and `is_above` marks the quotes that no price reached.
    """
    size, black = rows.size, quotes.black.take(rows)
    price, lower_bound, allowed, most_vol = (field[rows] for field in quotes[:-1])
    found = Found._make([*np.full((4, size), np.inf), *np.zeros((2, size), dtype=bool)])
    # The secants are of `ordinate`: the rough model's deviation, or in a given bracket the price itself.
    if bracket is None:
        goal = black.deviation(price - lower_bound)
        low = np.zeros(size)
        high = np.full(size, np.inf)
        slope = black.root_time.copy()
        vol = np.minimum(np.nan_to_num(goal / slope).clip(*_FIRST_VOLS), most_vol)
    else:
        goal, (low, high), slope = price, bracket, np.full(size, np.nan)
        vol = 0.5 * (low + high)
    last_vol, last_ordinate, last_value = np.full((3, size), np.nan)
    live = np.arange(size)
    for turn in range(_MOST_ROUNDS):
        if not live.size:
            break
        here, own = vol[live], black.take(live)
        value, error = pricer(rows[live], here)
        miss, ordinate = value - price[live], value if bracket else own.deviation(value - lower_bound[live])
        low[live], high[live] = np.where(miss < 0.0, here, low[live]), np.where(miss < 0.0, high[live], here)

        secant = (ordinate - last_ordinate[live]) / (here - last_vol[live])
        # Two prices within their error of each other show no slope.
        is_clear = np.abs(value - last_value[live]) > 0.5 * error
        is_usable = (ordinate > 0.0) | bool(bracket)
        slope[live] = np.where(
            is_clear & is_usable, secant, ordinate / here if turn == 0 and not bracket else slope[live]
        )
        aim = here + (goal[live] - ordinate) / slope[live]
        is_inside = (aim - low[live]) * (aim - high[live]) < 0.0
        last_vol[live], last_ordinate[live], last_value[live] = (
            np.where(is_usable, new, old[live])
            for new, old in ((here, last_vol), (ordinate, last_ordinate), (value, last_value))
        )

        is_near = np.abs(miss) <= np.minimum(_OWN_ERRORS * error, _ALLOWED_SHARE * allowed[live])
        is_near &= np.isfinite(slope[live]) & is_usable
        vega = np.abs(slope[live] * (1.0 if bracket else own.slope(0.5 * (ordinate + goal[live]))))
        is_short = np.abs(aim - here) < _LAST_STEP * here
        is_best = is_near | (np.abs(miss) < np.abs(found.miss[live]))
        for field, new in zip(
            found, (np.where(is_near & is_inside & is_short, aim, here), miss, error, vega), strict=False
        ):
            field[live[is_best]] = new[is_best]

        is_flat = (price - lower_bound)[live] <= np.minimum(error, _LOST_SHARE * allowed[live])
        found.is_flat[live] = is_flat & (not bracket)
        found.is_above[live] = ~is_near & (low[live] >= most_vol[live]) & (not bracket)
        is_closed = np.abs(high[live] - low[live]) <= _NARROWEST * here
        highest = np.minimum(_MOST_GROWTH * here, most_vol[live])
        trusts = is_inside & (turn < _FREE_ROUNDS or turn % 2 == 1)
        vol[live] = np.where(
            np.isinf(high[live]),
            np.where(trusts, np.minimum(aim, highest), highest),
            np.where(trusts, aim, 0.5 * (low[live] + high[live])),
        )
        live = live[~(is_near | is_closed | np.isnan(value) | found.is_flat[live] | found.is_above[live])]
    return found
