"""Reads a call to `price` whose arrays are on a GPU, and whose results are to stay there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpuprice._api.keywords import choose_or_warn
from gpuprice._api.terms import common_shape, read_columns, rows_of
from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.settings import Settings
from gpuprice._book.cells import check, from_array
from gpuprice._book.columns import COLUMNS, STOCK
from gpuprice._book.rows import Status
from gpuprice._io.tables.defaults import read_defaults
from gpuprice._pde.backends.cuda.driver import is_on_device
from gpuprice._pricing.pricer import Priced, price_rows
from gpuprice._pricing.resident import NUMBERS, Spread, price_resident


def price_on_device(
    terms: Mapping[str, Any], as_of: object, local_vol: object, settings: Settings
) -> tuple[tuple[int, ...], Priced]:
    """The common shape, and results whose numbers are CuPy arrays."""
    if settings.backend not in ("auto", "cuda"):
        raise InputError(f"on_device needs the cuda backend, not {settings.backend}: leave out one of them")
    # These are read together with another term, and so on the host.
    paired = {"maturity": terms["expiry"], "vol": local_vol}
    paired |= dict.fromkeys(NUMBERS, True) if terms["forward"] is not None else {}
    there = {
        name: terms[name]
        for name in NUMBERS
        if is_on_device(terms[name]) and terms[name].dtype.kind in "fiu" and paired.get(name) is None
    }
    settings = replace(settings, device=_device_of(there, settings.device))
    # A zero is valid for each, and makes no other term valid that would not be.
    defaults = read_defaults({}, as_of, local_vol)
    host_shape, columns = read_columns({**terms, **dict.fromkeys(there, 0.0)}, defaults, {})
    shape = common_shape({name: own.shape for name, own in there.items()} | {"the others": host_shape})
    on_host = rows_of(columns, defaults)
    # A stock's other terms are not read, so it must not get the device's.
    on_host.status[columns["option_type"].values >= STOCK] = Status.INVALID
    spread = Spread(on_host, host_shape, there, shape)

    def price_on_host(rows: Indices, values: Mapping[str, Floats]) -> Priced:
        sources = spread.on_each_row(np.arange(spread.rows.status.size))[rows]
        own = {name: column.take(sources) for name, column in columns.items()}
        own |= {name: check(COLUMNS[name], from_array(COLUMNS[name], values[name]), None) for name in there}
        return price_rows(rows_of(own, defaults), settings, choose_or_warn(settings))

    return shape, price_resident(spread, settings, price_on_host)


def _device_of(arrays: Mapping[str, Any], named: int | None) -> int | None:
    for name, array in arrays.items():
        if named is not None and array.device.id != named:
            raise InputError(
                f"{name} is on device {array.device.id}, not {named}: put all the arrays on the one that "
                "is to price them"
            )
        named = array.device.id
    return named
