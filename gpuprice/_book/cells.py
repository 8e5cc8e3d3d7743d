"""Reads one column's cells into numbers, with a message for each cell that fails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprice._arrays import AnyArray, Flags, Floats
from gpuprice._book.columns import CellError, Choice, Column, Number, Unpriced, quoted
from gpuprice._errors import InputError


class Cells(NamedTuple):
    """A column after a vectorised first reading.

    `values` holds what that reading understood. `rest` holds the other cells as Python objects, with
    None for a blank, in the order in which `unread` marks them.
    """

    values: Floats
    unread: Flags
    rest: Sequence[object]


class Checked(NamedTuple):
    """`faults` is None if all is well; otherwise it has a message or "" for each value."""

    values: Floats
    faults: AnyArray | None


def from_array(column: Column, array: AnyArray, blank: Flags | None = None) -> Cells:
    """The cells of a one-dimensional array, of any type."""
    if isinstance(column, Number) and array.dtype.kind in "fiu":
        values, unread = np.ascontiguousarray(array, dtype=np.float64), np.zeros(array.size, dtype=bool)
        if blank is None:
            return Cells(values, unread, ())
    elif isinstance(column, Choice) and array.dtype.kind in "UTO":
        values, unread = _match_words(column, array)
    else:
        values, unread = np.zeros(array.size), np.ones(array.size, dtype=bool)
    if array.dtype.kind in "mMS":
        array = array.astype(str)  # Or a time span would come out as a bare count of nanoseconds.
    if blank is None:
        return Cells(values, unread, array[unread].tolist())
    unread |= blank
    rest = array[unread].astype(object)
    rest[blank[unread]] = None
    return Cells(values, unread, rest.tolist())


def _match_words(column: Choice, array: AnyArray) -> tuple[Floats, Flags]:
    """The position of each cell that is exactly one of the words, and which cells are not."""
    try:
        matched = array == column.words[-1]
        values = matched * float(len(column.words) - 1)
        for position, word in enumerate(column.words[:-1]):
            if not matched.all():
                matches = array == word
                values[matches] = position
                matched |= matches
    except (TypeError, ValueError):  # A cell such as pandas.NA, whose comparisons are neither true nor false.
        return np.zeros(array.size), np.ones(array.size, dtype=bool)
    return values, ~matched


def check(column: Column, cells: Cells, fill: float | None) -> Checked:
    """Blank cells take `fill`, and fail if there is none."""
    values, faults = cells.values, None
    if cells.rest:
        seen: dict[str | None, tuple[float, str]] = {}

        def read(cell: object) -> tuple[float, str]:
            if cell is not None and not isinstance(cell, str):
                return _read(column, cell, fill)
            if cell not in seen:
                seen[cell] = _read(column, cell, fill)
            return seen[cell]

        numbers, messages = zip(*map(read, cells.rest), strict=True)
        values = values.copy()
        values[cells.unread] = numbers
        if any(messages):
            faults = np.full(values.size, "", dtype=object)
            faults[cells.unread] = messages

    # A NaN fails these comparisons too.
    if (
        isinstance(column, Number)
        and values.size
        and not column.least <= values.min() <= values.max() <= column.most
    ):
        faults = np.full(values.size, "", dtype=object) if faults is None else faults
        refused = ~((values >= column.least) & (values <= column.most)) & (faults == "")
        faults[refused] = [
            f"{column.name} is {value!r}: give {column.wanted}" for value in values[refused].tolist()
        ]
    return Checked(values, faults)


def check_fill(column: Column, cell: object) -> float:
    """A value given once, for every row that lacks its own."""
    values, faults = check(column, Cells(np.zeros(1), np.ones(1, dtype=bool), [cell]), None)
    if faults is not None:
        raise InputError(faults[0])
    return float(values[0])


def _read(column: Column, cell: object, fill: float | None) -> tuple[float, str]:
    content = cell.strip() if isinstance(cell, str) else cell
    if content is None or (isinstance(content, str | list) and not content):
        if fill is not None:
            return fill, ""
        assert not isinstance(column, Unpriced)
        return np.nan, f"{column.name} is missing: give {column.wanted}"
    try:
        return column.read(cell), ""
    except CellError as cure:
        return np.nan, f"{column.name} is {quoted(cell)}: {cure}"
