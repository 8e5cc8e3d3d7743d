"""Sorts a function's keywords into contract terms, settings and how to read tables; and picks its backend."""

import logging
import warnings
from collections.abc import Collection, Mapping
from dataclasses import fields
from functools import cache, lru_cache
from typing import Any

from gpuprice._base.settings import Settings
from gpuprice._book.columns import COLUMNS
from gpuprice._io.options import Reading
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.backends.choice import choose

_SETTINGS = [field.name for field in fields(Settings) if field.name not in ("tol_in_2d", "shares_solves")]
_NOT_GIVEN = [...] * len(_SETTINGS)
READING = [field.name for field in fields(Reading)]


def _among(names: Collection[str], keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: keywords[name] for name in names if name in keywords}


def terms_in(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return _among(COLUMNS, keywords)


def settings_in(keywords: Mapping[str, Any]) -> Settings:
    given = map(keywords.get, _SETTINGS, _NOT_GIVEN)
    try:
        return _checked_settings(*given)
    except TypeError:  # One cannot be hashed, so it is wrong, and this says how.
        return Settings.given(**_among(_SETTINGS, keywords))


@lru_cache(maxsize=64, typed=True)
def _checked_settings(*given: Any) -> Settings:
    """Checking them takes as long as pricing a contract."""
    return Settings.given(**{name: own for name, own in zip(_SETTINGS, given, strict=True) if own is not ...})


def reading_in(keywords: Mapping[str, Any]) -> Reading:
    return Reading.given(**_among(READING, keywords))


def split_keywords(
    function: str, keywords: Mapping[str, Any], refused: Collection[str] = ()
) -> tuple[dict[str, Any], Settings, Reading]:
    """For a function that takes `**keywords`. A term that is not given is None."""
    for name in keywords:
        if name in refused or name not in (*COLUMNS, *_SETTINGS, *READING):
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    terms = {name: keywords.get(name) for name in COLUMNS if name not in refused}
    return terms, settings_in(keywords), reading_in(keywords)


def choose_or_warn(settings: Settings, threads: int | None = None) -> Backend:
    backend = choose(settings, threads, _log_reason)
    if backend.passed_over:
        _log_reason(backend)
    if backend.passed_over and backend.name == "numpy":
        warnings.warn(
            f"gpuprice is running on NumPy: {backend.passed_over[-1]}", RuntimeWarning, stacklevel=3
        )
    return backend


def _log_reason(instead: Backend) -> None:
    _log_once(instead.name, instead.passed_over[0])


@cache
def _log_once(name: str, reason: str) -> None:
    logging.getLogger("gpuprice").warning("gpuprice is using the %s backend: %s", name, reason)
