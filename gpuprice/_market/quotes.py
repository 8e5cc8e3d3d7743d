"""A quote is a market price, or a bid and an ask, or all three."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Codes, Floats
from gpuprice._base.settings import Settings
from gpuprice._book.columns import QUOTES
from gpuprice._book.rows import Rows, Status
from gpuprice._market.inversion import invert
from gpuprice._pde.backends.backend import Backend


class Vols(NamedTuple):
    """`numbers` are implied_vol and vol_error, and then bid_vol and ask_vol if there are such quotes."""

    numbers: dict[str, Floats]
    status: Codes
    messages: dict[int, str]


def check_quotes(rows: Rows, quotes: Mapping[str, Floats]) -> None:
    """Makes invalid the rows whose quotes are missing or crossed. `quotes` has NaN for a blank."""
    price, bid, ask = _complete(quotes, rows.status.size)
    is_ok = rows.status == Status.OK
    for row in np.flatnonzero(is_ok & (bid > ask) & (ask > 0.0)).tolist():
        rows.status[row] = Status.INVALID
        rows.messages[row] = f"bid is {float(bid[row])!r}, above ask {float(ask[row])!r}: correct one"
    if not _has_spread(quotes):
        for row in np.flatnonzero(is_ok & np.isnan(price)).tolist():
            rows.status[row] = Status.INVALID
            rows.messages[row] = "market_price is missing: give it, or bid and ask"


def imply(rows: Rows, quotes: Mapping[str, Floats], settings: Settings, backend: Backend) -> Vols:
    """The vol is that of the market price, or else of the mid."""
    size, status, messages = rows.status.size, rows.status.copy(), dict(rows.messages)
    price, (bid, mid, ask) = _complete(quotes, size)[0], sides_of(quotes, size)
    wanted = np.array([mid, bid, ask])
    for row in np.flatnonzero((status == Status.OK) & np.isnan(wanted[0])).tolist():
        lacking = " and no ".join(name for name, side in (("bid", bid), ("ask", ask)) if np.isnan(side[row]))
        status[row] = Status.NO_SOLUTION
        messages[row] = f"there is no {lacking}, and so no mid: give market_price"

    kinds, owners = np.nonzero(~np.isnan(wanted) & (rows.status == Status.OK))
    implied = invert(rows.book.take(owners), wanted[kinds, owners], settings, backend)
    vols, error, main = np.full((3, size), np.nan), np.full(size, np.nan), np.count_nonzero(kinds == 0)
    vols[kinds, owners] = np.where((implied.status == Status.OK) | (kinds == 0), implied.vol, np.nan)
    error[owners[:main]], status[owners[:main]] = implied.error[:main], implied.status[:main]
    places = [place for place in implied.messages if place < main]
    failed = owners[places]
    # As plain lists, because a chain has many quotes with no vol, and NumPy's scalars are slow.
    for place, row, quote, is_mid in zip(
        places, failed.tolist(), mid[failed].tolist(), np.isnan(price[failed]).tolist(), strict=True
    ):
        name = "the mid of bid and ask" if is_mid else "market_price"
        messages[row] = f"{name} is {quote:.10g}, {implied.messages[place]}"
    spread = {"bid_vol": vols[1], "ask_vol": vols[2]} if _has_spread(quotes) else {}
    return Vols({"implied_vol": vols[0], "vol_error": error} | spread, status, messages)


def sides_of(quotes: Mapping[str, Floats], size: int) -> Floats:
    """Rows of the bid, the market price or else the mid, and the ask. A bid or an ask of 0 is NaN."""
    price, bid, ask = _complete(quotes, size)
    bid, ask = (np.where(side > 0.0, side, np.nan) for side in (bid, ask))
    return np.array([bid, np.where(np.isnan(price), 0.5 * (bid + ask), price), ask])


def _complete(quotes: Mapping[str, Floats], size: int) -> list[Floats]:
    return [quotes.get(name, np.full(size, np.nan)) for name in QUOTES]


def _has_spread(quotes: Mapping[str, Floats]) -> bool:
    return "bid" in quotes or "ask" in quotes
