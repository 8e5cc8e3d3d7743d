"""Reads the terms of contracts that are given as arguments, which broadcast against each other."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from numbers import Number as AnyNumber
from typing import Any, cast

import numpy as np

from gpuprice._base.arrays import AnyArray, Floats
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.book import Book
from gpuprice._book.cells import Checked, check, from_array
from gpuprice._book.clock import later_by
from gpuprice._book.columns import COLUMNS, STOCK, Column, Dated, Payments, Schedule
from gpuprice._book.defaults import Defaults, valuation_date
from gpuprice._book.parsing import read_times
from gpuprice._book.rows import Rows, assemble
from gpuprice._book.scalars import CellError
from gpuprice._io.tables.defaults import read_defaults
from gpuprice._pde.backends.cuda.driver import on_host


def read_terms(terms: Mapping[str, object], as_of: object, local_vol: object) -> tuple[tuple[int, ...], Rows]:
    """The common shape, and a row for each of its elements. An optional term that is None is absent."""
    defaults = read_defaults({}, as_of, local_vol)
    shape, columns = read_columns(terms, defaults, {})
    return shape, rows_of(columns, defaults)


def refuse_holdings(option_type: object) -> None:
    """For work that makes sense only of options."""
    column = COLUMNS["option_type"]
    if (check(column, from_array(column, as_cells(column, option_type).ravel()), None).values >= STOCK).any():
        raise InputError("option_type is a stock or a future, which has no strike: give call or put")


def rows_of(columns: Mapping[str, Checked], defaults: Defaults) -> Rows:
    vols = columns["vol"].values
    if defaults.local_vol is not None and vols.size and not np.isnan(vols).any():
        raise InputError(
            "vol and local_vol are both given: leave one out, or make vol None where local_vol applies"
        )
    return assemble(columns, {}, defaults)


def read_columns(
    terms: Mapping[str, object], defaults: Defaults, others: Mapping[str, Column]
) -> tuple[tuple[int, ...], dict[str, Checked]]:
    """Each term, a book's or one of `others`, is checked at its own size before it is broadcast."""
    known = {**COLUMNS, **others}
    arrays = {
        name: as_cells(known[name], term)
        for name, term in terms.items()
        if term is not None or known[name].default is None
    }
    shape, columns = common_shape({name: array.shape for name, array in arrays.items()}), {}
    for name, array in arrays.items():
        term = terms[name]
        is_masked = isinstance(term, np.ndarray) and hasattr(term, "mask") and term.shape == array.shape
        blank = np.ma.getmaskarray(cast(Any, term)).ravel() if is_masked else None
        checked = check(known[name], from_array(known[name], array.ravel(), blank), defaults.as_of)
        if array.shape != shape:
            checked = checked.take(np.broadcast_to(np.arange(array.size).reshape(array.shape), shape).ravel())
        columns[name] = checked
    return shape, defaults.complete(columns, math.prod(shape))


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*set(shapes.values()))
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"these shapes do not broadcast together: {listed}") from None


def read_boundary_terms(
    terms: Mapping[str, object], times: object, as_of: object, local_vol: object
) -> tuple[tuple[int, ...], Book, Floats | None]:
    """The shape, the contracts and the times of a boundary. Without a spot, the strike stands in."""
    refuse_holdings(terms["option_type"])
    spot = terms["strike"] if terms["spot"] is None else terms["spot"]
    if terms["spot"] is not None or terms["forward"] is None:
        terms = {**terms, "spot": 1.0 if spot is None else spot}
    shape, rows = read_terms(terms, as_of, local_vol)
    raise_first(rows.messages, shape)
    book = rows.book
    faults = dict.fromkeys(np.flatnonzero(book.strike == 0.0).tolist(), "strike is 0.0: give a positive one")
    for row in np.flatnonzero(book.spot == book.absorb_at).tolist():
        faults[row] = "absorb_at has no side to keep: give a spot above or below it"
    raise_first(faults, shape)
    if times is None:
        return shape, book, None
    times = on_host(times)
    try:
        years = np.array([time for (time,) in read_times(times, valuation_date(as_of))])
    except CellError as cure:
        raise InputError(f"times is {quoted(times)}: {cure}") from None
    if years.size and years[0] < 0.0:
        raise InputError(f"times has {years[0]:g}, which is in the past: give times from today on")
    if rows.hours is not None and rows.hours.size:
        if np.ptp(rows.hours) > 0.0:
            raise InputError(
                "times is given, but the contracts' times of day differ: give them in separate calls"
            )
        years = np.sort(np.where(years > 0.0, later_by(years, rows.hours[:1]), years))
    return shape, book, years


def raise_first(messages: Mapping[int, str], shape: tuple[int, ...], ending: str = "") -> None:
    """Raises the message of the first row that has one."""
    if messages:
        first = min(messages)
        index = tuple(map(int, np.unravel_index(first, shape)))
        place = f"at index {index[0] if len(index) == 1 else index}, " if index else ""
        raise InputError(f"{place}{messages[first]}{ending}")


def as_cells(column: Column, term: object) -> AnyArray:
    """An array with one cell for each contract, in which a list is one cell."""
    term = on_host(term)
    if isinstance(column, Schedule) and isinstance(term, np.ndarray) and term.dtype.kind in "fiuM":
        term = list(term) if term.ndim else term[()]
    if isinstance(column, Dated | Schedule) and isinstance(term, list | tuple | range | Mapping):
        cells = _nested_cells(column, term)
        if cells is not None:
            return cells
    try:
        return np.asarray(term)
    except ValueError:
        raise InputError(f"{column.name} has rows of different lengths: give an array of one shape") from None


def _nested_cells(
    column: Dated | Schedule, term: Sequence[object] | Mapping[object, object]
) -> AnyArray | None:
    """None if `term` has no list in it."""
    if isinstance(term, Mapping) or _is_one_list(column, term):
        cell = np.empty((), dtype=object)
        cell[()] = term if isinstance(term, Mapping) else list(term)
        return cell
    if not any(isinstance(item, list | tuple | Mapping | np.ndarray) for item in term):
        return None if isinstance(column, Dated) else np.array(term, dtype=object)
    parts = [as_cells(column, item) for item in term]
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"{column.name} has rows of different lengths: give an array of one shape")
    alike = len({part.dtype.kind for part in parts}) == 1
    return np.stack(parts if alike else [part.astype(object) for part in parts])


def _is_one_list(column: Dated | Schedule, items: Sequence[object]) -> bool:
    if isinstance(column, Dated):
        # Only tuples make a curve: lists of two numbers are an array of flat values.
        return bool(items) and all(isinstance(item, tuple) and len(item) == 2 for item in items)
    if not isinstance(column, Payments):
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
