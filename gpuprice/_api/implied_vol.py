"""gpuprice.implied_vol."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from numpy.typing import ArrayLike

from gpuprice._api.few import read_few
from gpuprice._api.keywords import READING, choose_or_warn, split_keywords
from gpuprice._api.results import check_errors, raise_unless_flagging, result_arrays
from gpuprice._api.terms import read_columns
from gpuprice._base.arrays import AnyArray, Floats
from gpuprice._base.errors import InputError, public
from gpuprice._book.columns import QUOTES
from gpuprice._book.rows import assemble
from gpuprice._io.tables.defaults import read_defaults
from gpuprice._market.quotes import check_quotes, imply
from gpuprice._pricing.pricer import imply_few


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class ImpliedVolResult:
    """What `implied_vol` returns: arrays of the arguments' broadcast shape, or scalars if all were.

    Attributes:
        implied_vol: The flat vol that gives the market price, or else the mid; NaN where there is none.
        vol_error: How far the numerical error of the prices may have moved it.
        status: As for a price, or "no_solution": no vol gives the quote, or many do.
        message: What is wrong and what to do; "" where the status is "ok".
        bid_vol: The vol of the bid. It is None unless a bid or an ask was given.
        ask_vol: The same for the ask.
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
    spot: ArrayLike | None = None,
    rate: Any,
    market_price: ArrayLike | None = None,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    as_of: date | str | None = None,
    errors: Literal["raise", "flag"] = "raise",
    **keywords: Any,
) -> ImpliedVolResult:
    """Finds the vols at which `price` gives these quotes. Quotes and terms broadcast together.

    Args:
        option_type: "call" or "put".
        spot: The underlying's price today, unless `forward` is given.
        rate: The interest rate, or a curve, as for `price`.
        market_price: The quoted price of one unit.
        bid: The best bid. Without `market_price`, the mid of bid and ask is used. A 0 counts as none.
        ask: The best ask, in the same way.
        as_of: The valuation date.
        errors: With "flag", an invalid contract is marked instead of raising. "no_solution" never raises.
        **keywords: The other terms and the settings of `price`, except `vol`, `local_vol` and `greeks`.

    Returns:
        An ImpliedVolResult.

    Raises:
        InputError: A setting is unusable, or a contract is invalid or expired. It names the first.
        BackendUnavailableError: The backend asked for by name cannot run here.
    """
    check_errors(errors)
    terms, settings, _ = split_keywords("implied_vol", keywords, refused=["vol", "greeks", *READING])
    if market_price is None and (bid is None or ask is None):
        raise InputError("market_price is missing: give it, or bid and ask")
    terms |= {"option_type": option_type, "spot": spot, "rate": rate}
    terms["vol"] = 0.0 if terms["heston_v0"] is None else None
    is_plain = as_of is None and bid is None and ask is None
    if is_plain and (few := read_few(terms | {"market_price": market_price})):
        numbers = imply_few(few.cells, few.dividends, settings, choose_or_warn(settings, 1))
        if numbers is not None:
            return ImpliedVolResult(**few.results(("implied_vol", "vol_error"), numbers))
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
