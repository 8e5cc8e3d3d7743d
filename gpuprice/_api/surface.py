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
    """The arrays of a PriceResult, each with the shape (strikes, maturities, vols).

    Attributes:
        axes: The names of the three axes, in order.
        strike, maturity, vol: The values along each. A floating strike, a curve and a local vol are NaN.
    """

    strike: Floats
    maturity: Floats
    vol: Floats
    axes: tuple[str, ...]


def surface(
    *,
    option_type: str,
    spot: float,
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
        strike, maturity, expiry, vol: Each a value, a sequence, or text such as "0.25,1" or "50:150:101".
        keywords: The other terms and the settings of `gpuprice.price`. Each term has one value.

    Raises:
        ValueError: A setting or a term is unusable.
        RuntimeError: The backend asked for by name cannot run here.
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
