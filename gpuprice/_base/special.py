"""SciPy's special functions, each imported when it is first called. A listed book needs none of them."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def _deferred(name: str) -> Callable[..., Any]:
    return lambda *arguments: getattr(import_module("scipy.special"), name)(*arguments)


exprel, log_ndtr, ndtr, xlogy = map(_deferred, ("exprel", "log_ndtr", "ndtr", "xlogy"))
# Unlike NumPy's, these keep their digits for a small complex number.
expm1, log1p = map(_deferred, ("expm1", "log1p"))
