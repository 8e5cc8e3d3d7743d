"""Choosing a backend on behalf of a Python caller."""

import warnings

from gpuprice._backends.choice import Backend, choose
from gpuprice._settings import Settings


def choose_or_warn(settings: Settings) -> Backend:
    backend = choose(settings)
    if backend.name == "numpy" and backend.passed_over:
        warnings.warn(
            f"gpuprice is running on NumPy: {backend.passed_over[-1]}", RuntimeWarning, stacklevel=3
        )
    return backend
