"""gpuprice: a batch PDE pricer for American and Asian options that reports each price's error."""

import typing as _typing
from importlib import import_module as _import_module

from gpuprice._base.errors import BackendMismatchError, BackendUnavailableError, InputError, OutputError

if _typing.TYPE_CHECKING:
    from gpuprice._api.exercise_boundary import BoundaryResult, exercise_boundary
    from gpuprice._api.fit_market import FitResult, fit_market
    from gpuprice._api.implied_vol import ImpliedVolResult, implied_vol
    from gpuprice._api.price import PriceResult, price, price_table
    from gpuprice._api.revalue import RevalueResult, revalue
    from gpuprice._api.surface import SurfaceResult, surface

__all__ = ["exercise_boundary", "fit_market", "implied_vol", "price", "price_table", "revalue", "surface"]
__all__ += ["BoundaryResult", "FitResult", "ImpliedVolResult", "PriceResult"]
__all__ += ["RevalueResult", "SurfaceResult"]
__all__ += ["BackendMismatchError", "BackendUnavailableError", "InputError", "OutputError"]

# Loaded on first use, so that the command line starts without NumPy, and `price` runs without Polars.
_MODULES = {
    "exercise_boundary": ("exercise_boundary", "BoundaryResult"),
    "fit_market": ("fit_market", "FitResult"),
    "implied_vol": ("implied_vol", "ImpliedVolResult"),
    "price": ("price", "price_table", "PriceResult"),
    "revalue": ("revalue", "RevalueResult"),
    "surface": ("surface", "SurfaceResult"),
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("gpuprice")
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(_import_module(f"gpuprice._api.{module}"), name))
    raise AttributeError(f"module 'gpuprice' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
