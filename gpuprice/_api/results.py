"""Turns a call's results into arrays, or its first bad contract into an error."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuprice._api.terms import raise_first
from gpuprice._base.arrays import Codes, Floats
from gpuprice._base.errors import InputError
from gpuprice._book.rows import STATUS_NAMES, Status

_OR_FLAG = " (or pass errors='flag' to price the rest)"


def check_errors(errors: str) -> None:
    if errors not in ("raise", "flag"):
        raise InputError(f"errors is {errors!r}: choose from raise, flag")


def raise_unless_flagging(
    errors: str, status: Codes, messages: Mapping[int, str], shape: tuple[int, ...]
) -> None:
    if errors == "raise" and messages:
        refused = np.flatnonzero((status == Status.INVALID) | (status == Status.EXPIRED))[:1].tolist()
        raise_first({row: messages[row] for row in refused}, shape, _OR_FLAG)


def result_arrays(
    numbers: Mapping[str, Floats], status: Codes, messages: Mapping[int, str], shape: tuple[int, ...]
) -> dict[str, Any]:
    """With no shape, they are scalars."""
    texts = np.empty(status.size, dtype=object)
    texts.fill("")
    if messages:
        texts[list(messages)] = list(messages.values())
    columns = {**numbers, "status": STATUS_NAMES.take(status), "message": texts}
    return {name: column.reshape(shape)[()] for name, column in columns.items()}
