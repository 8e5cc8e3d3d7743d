"""gpuprice: a batch PDE pricer for American and Asian options that reports each price's error."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from gpuprice._errors import BackendUnavailableError

if TYPE_CHECKING:
    from gpuprice._api.arrays import PriceResult, price
    from gpuprice._api.boundary import BoundaryResult, exercise_boundary
    from gpuprice._api.frames import price_table
    from gpuprice._api.portfolio import RevalueResult, revalue
    from gpuprice._api.quotes import ImpliedVolResult, implied_vol
    from gpuprice._api.surfaces import SurfaceResult, surface

__all__ = [
    "BackendUnavailableError",
    "BoundaryResult",
    "ImpliedVolResult",
    "PriceResult",
    "RevalueResult",
    "SurfaceResult",
    "exercise_boundary",
    "implied_vol",
    "price",
    "price_table",
    "revalue",
    "surface",
]

# Loaded on first use, so that the command line starts without NumPy, and `price` runs without Polars.
_HOMES = {
    "BoundaryResult": "boundary",
    "exercise_boundary": "boundary",
    "PriceResult": "arrays",
    "price": "arrays",
    "price_table": "frames",
    "RevalueResult": "portfolio",
    "revalue": "portfolio",
    "ImpliedVolResult": "quotes",
    "implied_vol": "quotes",
    "SurfaceResult": "surfaces",
    "surface": "surfaces",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("gpuprice")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuprice' has no attribute {name!r}")
    return getattr(_import_module(f"gpuprice._api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
