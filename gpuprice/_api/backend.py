"""Choosing a backend on behalf of a Python caller."""

import logging
import sys
import warnings
from functools import cache

from gpuprice._base.settings import Settings
from gpuprice._pde.backends.choice import Backend, choose


def choose_or_warn(settings: Settings) -> Backend:
    backend = choose(settings)
    if backend.passed_over:
        # Having no GPU is no surprise, unless CuPy is there or a device was named.
        expected_gpu = settings.device is not None or sys.modules.get("cupy") is not None
        _log_once(logging.WARNING if expected_gpu else logging.INFO, backend.name, backend.passed_over[0])
    if backend.passed_over and backend.name == "numpy":
        warnings.warn(
            f"gpuprice is running on NumPy: {backend.passed_over[-1]}", RuntimeWarning, stacklevel=3
        )
    return backend


@cache
def _log_once(level: int, name: str, reason: str) -> None:
    logging.getLogger("gpuprice").log(level, "gpuprice is using the %s backend: %s", name, reason)
