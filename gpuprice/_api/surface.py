"""gpuprice.surface."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from gpuprice._api.axes import AXES, read_grid
from gpuprice._api.keywords import READING, choose_or_warn, split_keywords
from gpuprice._api.price import PriceResult
from gpuprice._api.results import result_arrays
from gpuprice._base.arrays import Floats
from gpuprice._base.errors import public
from gpuprice._pricing.surfaces import price_surface


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class SurfaceResult(PriceResult):
    """What `surface` returns: the arrays of a PriceResult, each with the shape (strikes, maturities, vols).

    Attributes:
        axes: The names of the three axes, in order.
        strike: The values along the first axis. A floating strike is NaN.
        maturity: Those along the second, in years.
        vol: Those along the third. A curve and a local vol are NaN.
    """

    strike: Floats
    maturity: Floats
    vol: Floats
    axes: tuple[str, ...]


def surface(
    *,
    option_type: str,
    spot: float | None = None,
    rate: Any,
    strike: Any = None,
    maturity: Any = None,
    expiry: Any = None,
    vol: Any = None,
    local_vol: Any = None,
    as_of: date | str | None = None,
    **keywords: Any,
) -> SurfaceResult:
    """Prices one contract at every strike, maturity and vol. One solve serves all strikes where it can.

    Args:
        option_type: "call" or "put".
        spot: The underlying's price today, unless `forward` is given.
        rate: The interest rate, or a curve, as for `price`.
        strike: A value, a sequence, or text such as "90,100" or "50:150:101", which is first:last:count.
        maturity: The years until expiry, in the same forms.
        expiry: Dates, in place of `maturity`.
        vol: The vols, in the same forms as `strike`.
        local_vol: As for `price`, in place of `vol`.
        as_of: The valuation date.
        **keywords: The other terms and the settings of `price`. Each term has one value.

    Returns:
        A SurfaceResult.

    Raises:
        InputError: A setting or a term is unusable.
        BackendUnavailableError: The backend asked for by name cannot run here.
    """
    terms, settings, _ = split_keywords("surface", keywords, refused=READING)
    terms |= {"option_type": option_type, "spot": spot, "rate": rate}
    grid = read_grid(
        terms | {"strike": strike, "maturity": maturity, "expiry": expiry, "vol": vol}, as_of, local_vol
    )
    priced = price_surface(grid.book, grid.strikes, settings, choose_or_warn(settings))
    arrays = result_arrays(priced.numbers(), priced.status, priced.messages, grid.shape)
    arrays = {name: array.transpose(2, 0, 1) for name, array in arrays.items()}
    return SurfaceResult(**arrays, **grid.axes, axes=AXES)
