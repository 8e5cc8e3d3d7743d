"""Shapes one argument of a call into cells. A list may be many contracts' values, or one contract's list."""

import sys
from collections.abc import Mapping, Sequence
from datetime import date
from numbers import Number as AnyNumber

import numpy as np

from gpuprice._base.arrays import AnyArray
from gpuprice._base.errors import InputError
from gpuprice._book.columns import Column, Curve, Schedule


def as_cells(column: Column, term: object) -> AnyArray:
    """An array with one cell for each contract, in which a list is one cell."""
    # Terms are checked on the host. A caller with a CuPy array has imported CuPy already.
    cupy = sys.modules.get("cupy")
    if cupy and isinstance(term, cupy.ndarray):
        term = cupy.asnumpy(term)
    if isinstance(column, Schedule) and isinstance(term, np.ndarray) and term.dtype.kind in "fiuM":
        term = list(term) if term.ndim else term[()]
    if isinstance(column, Curve | Schedule) and isinstance(term, list | tuple | range | Mapping):
        cells = _nested_cells(column, term)
        if cells is not None:
            return cells
    try:
        return np.asarray(term)
    except ValueError:
        raise InputError(f"{column.name} has rows of different lengths: give an array of one shape") from None


def _nested_cells(
    column: Curve | Schedule, term: Sequence[object] | Mapping[object, object]
) -> AnyArray | None:
    """None if `term` has no list in it."""
    if isinstance(term, Mapping) or _is_one_list(column, term):
        cell = np.empty((), dtype=object)
        cell[()] = term if isinstance(term, Mapping) else list(term)
        return cell
    if not any(isinstance(item, list | tuple | Mapping | np.ndarray) for item in term):
        return None if isinstance(column, Curve) else np.array(term, dtype=object)
    parts = [as_cells(column, item) for item in term]
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"{column.name} has rows of different lengths: give an array of one shape")
    alike = len({part.dtype.kind for part in parts}) == 1
    return np.stack(parts if alike else [part.astype(object) for part in parts])


def _is_one_list(column: Curve | Schedule, items: Sequence[object]) -> bool:
    if isinstance(column, Curve):
        # Only tuples make a curve: lists of two numbers are an array of flat values.
        return bool(items) and all(isinstance(item, tuple) and len(item) == 2 for item in items)
    if column.name != "dividends":
        return all(map(_is_time, items))
    # Bare numbers are a malformed list, and are reported as one.
    return all(
        (isinstance(item, list | tuple | np.ndarray) and len(item) > 0 and _is_time(item[0]))
        or (_is_time(item))
        for item in items
    )


def _is_time(item: object) -> bool:
    if isinstance(item, str):
        return bool(item.strip()) and "|" not in item and ":" not in item
    return isinstance(item, AnyNumber | date | np.datetime64) and item == item
