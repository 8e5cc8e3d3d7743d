"""gpuprice: a batch PDE pricer for American and Asian options that reports each price's error."""

import typing as _typing
from importlib import import_module as _import_module

if _typing.TYPE_CHECKING:
    from gpuprice._api.exercise_boundary import exercise_boundary
    from gpuprice._api.implied_vol import implied_vol
    from gpuprice._api.price import price, price_table
    from gpuprice._api.revalue import revalue
    from gpuprice._api.surface import surface

__all__ = ["exercise_boundary", "implied_vol", "price", "price_table", "revalue", "surface"]

# Loaded on first use, so that the command line starts without NumPy, and `price` runs without Polars.
_HOMES = {
    "exercise_boundary": "exercise_boundary",
    "implied_vol": "implied_vol",
    "price": "price",
    "price_table": "price",
    "revalue": "revalue",
    "surface": "surface",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("gpuprice")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuprice' has no attribute {name!r}")
    function = globals()[name] = getattr(_import_module(f"gpuprice._api.{_HOMES[name]}"), name)
    return function


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
