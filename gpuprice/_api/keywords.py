"""Sorts the keywords that a function shares with `price` and `price_table`."""

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

from gpuprice._book.columns import COLUMNS
from gpuprice._reading import Reading
from gpuprice._settings import Settings

_SETTINGS = [
    field.name for field in fields(Settings) if field.name not in ("early_asian_tol", "shares_solves")
]
READING = [field.name for field in fields(Reading)]


def split_keywords(
    function: str, keywords: Mapping[str, Any], refused: Collection[str] = ()
) -> tuple[dict[str, Any], Settings, Reading]:
    """A contract's terms, with None for those not given; the settings; and how to read tables."""
    for name in keywords:
        if name in refused or name not in (*COLUMNS, *_SETTINGS, *READING):
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    settings, reading = (
        {name: keywords[name] for name in own if name in keywords} for own in (_SETTINGS, READING)
    )
    terms = {name: keywords.get(name) for name in COLUMNS if name not in refused}
    return terms, Settings.given(**settings), Reading.given(**reading)
