"""gpuprice.implied_vol."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from numpy.typing import ArrayLike

from gpuprice._api.keywords import READING, choose_or_warn, split_keywords
from gpuprice._api.results import check_errors, raise_unless_flagging, result_arrays
from gpuprice._api.terms import read_columns
from gpuprice._base.arrays import AnyArray, Floats
from gpuprice._base.errors import InputError, public
from gpuprice._book.columns import QUOTES
from gpuprice._book.rows import assemble
from gpuprice._io.defaults import read_defaults
from gpuprice._market.quotes import check_quotes, imply


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class ImpliedVolResult:
    """Arrays of the arguments' broadcast shape, or scalars if every argument was one.

    Attributes:
        implied_vol: The flat vol that gives the market price, or else the mid; NaN where there is none.
        vol_error: How far the numerical error of the prices may have moved it.
        status: As for a price, or "no_solution": no vol gives the quote, or many do.
        message: What is wrong and what to do; "" where the status is "ok".
        bid_vol, ask_vol: The vols of those quotes; None unless one was given.
    """

    implied_vol: Floats
    vol_error: Floats
    status: AnyArray
    message: AnyArray
    bid_vol: Floats | None = None
    ask_vol: Floats | None = None


def implied_vol(
    *,
    option_type: ArrayLike,
    spot: ArrayLike,
    rate: Any,
    market_price: ArrayLike | None = None,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    as_of: date | str | None = None,
    errors: Literal["raise", "flag"] = "raise",
    **keywords: Any,
) -> ImpliedVolResult:
    """Finds the vols at which `gpuprice.price` gives these quotes. Quotes and terms broadcast together.

    Args:
        market_price: The quoted price of one unit.
        bid, ask: Or else these, whose mid is used. A 0 means that there is none.
        errors: With "flag", an invalid contract is marked instead of raising. "no_solution" never raises.
        keywords: The other terms and the settings of `gpuprice.price`, but for vol, local_vol and greeks.

    Raises:
        ValueError: A setting is unusable, or a contract is invalid or expired; the first is named.
        RuntimeError: The backend asked for by name cannot run here.
    """
    check_errors(errors)
    terms, settings, _ = split_keywords("implied_vol", keywords, refused=["vol", "greeks", *READING])
    if market_price is None and (bid is None or ask is None):
        raise InputError("market_price is missing: give it, or bid and ask")
    terms |= {"option_type": option_type, "spot": spot, "rate": rate, "vol": 0.0}
    defaults = read_defaults({}, as_of, None)
    shape, columns = read_columns(
        terms | {"market_price": market_price, "bid": bid, "ask": ask}, defaults, QUOTES
    )
    rows = assemble(columns, {}, defaults)
    quotes = {name: columns[name].values for name in QUOTES if name in columns}
    check_quotes(rows, quotes)
    raise_unless_flagging(errors, rows.status, rows.messages, shape)
    vols = imply(rows, quotes, settings, choose_or_warn(settings))
    raise_unless_flagging(errors, vols.status, vols.messages, shape)
    return ImpliedVolResult(**result_arrays(*vols, shape))
