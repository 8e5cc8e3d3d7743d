"""Reads one column's cells into numbers, with a message for each cell that fails."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from functools import reduce
from itertools import count
from types import NoneType
from typing import NamedTuple, Self, TypeAlias, cast

import numpy as np

from gpuprice._base.arrays import AnyArray, Floats, Indices, Mask
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.columns import ABSENT, Choice, Column, Dated, Number, Payments
from gpuprice._book.lists import Lists
from gpuprice._book.parsing import Value, read_cell, read_plain_dividends
from gpuprice._book.scalars import CellError

# Wider texts take longer to compare in parts than whole.
_MOST_LETTERS = 10
# Gives each chosen row a message, or the one for its number, unless it has one already.
Refuse: TypeAlias = Callable[[Mask, str | Callable[[int], str]], None]


class Cells(NamedTuple):
    """A column after a vectorised first reading.

    `values` holds what that reading understood. `rest` holds the other cells as Python objects, with
    None for a blank, in the order in which `unread` marks them.
    """

    values: Floats
    unread: Mask
    rest: Sequence[object]


class Refused(NamedTuple):
    """Among the `rest`, a cell that is known to be unreadable."""

    cell: object
    cure: str


class Checked(NamedTuple):
    """`faults` is None if all is well; otherwise it has a message or "" for each value.

    `lists` is None if no cell holds one, and `blank` if none is. The value of a curve is its least.
    """

    values: Floats
    faults: AnyArray | None
    lists: Lists | None = None
    blank: Mask | None = None

    def take(self, rows: Indices) -> Self:
        return type(self)._make(None if field is None else field.take(rows) for field in self)


def or_else(own: Checked, other: Checked) -> Checked:
    """`own`, with `other` in its blank cells."""
    if (blank := own.blank) is None:
        return own
    faults = own.faults
    if other.faults is not None:
        faults = np.where(blank, other.faults, "" if faults is None else faults)
    lists, rows = own.lists, np.arange(blank.size)
    if other.lists is not None:
        lists = lists or Lists.of([()], len(other.lists.entries)).take(np.zeros_like(rows))
        lists = lists.followed_by(other.lists).take(rows + blank * blank.size)
    left = None if other.blank is None or not (blank & other.blank).any() else blank & other.blank
    return Checked(np.where(blank, other.values, own.values), faults, lists, left)


def on_each_day(as_of: date, offsets: Indices, read: Callable[[Indices, date], Checked]) -> Checked:
    """`read` gets the rows of each valuation date, which is `offsets` days after `as_of`."""
    order = np.argsort(offsets, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(offsets[order])) + 1)
    parts = [read(rows, as_of + timedelta(int(offsets[rows[0]]))) for rows in groups]
    faults = np.concatenate(
        [np.full(own.values.size, "", object) if own.faults is None else own.faults for own in parts]
    )
    blank = np.concatenate([blanks_of(own) for own in parts])
    lists = None
    if width := max((len(own.lists.entries) for own in parts if own.lists), default=0):
        each = (own.lists or Lists.of([()] * own.values.size, width) for own in parts)
        lists = reduce(Lists.followed_by, each)
    values = np.concatenate([own.values for own in parts])
    return Checked(values, faults if any(faults) else None, lists, blank if blank.any() else None).take(
        np.argsort(order)
    )


def blanks_of(column: Checked) -> Mask:
    return np.zeros(column.values.size, dtype=bool) if column.blank is None else column.blank


def known(values: Floats) -> Checked:
    """Blank where they are NaN."""
    blank = np.isnan(values)
    return Checked(values, None, None, blank if blank.any() else None)


def with_faults(column: Checked, rows: Mask, message: Callable[[int], str]) -> Checked:
    """Those rows are no longer blank, so nothing fills them."""
    if not rows.any():
        return column
    faults = np.full(rows.size, "", dtype=object) if column.faults is None else column.faults.copy()
    faults[rows] = list(map(message, np.flatnonzero(rows).tolist()))
    return column._replace(faults=faults, blank=None if column.blank is None else column.blank & ~rows)


def from_array(column: Column, array: AnyArray, blank: Mask | None = None) -> Cells:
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
        return Cells(values, unread, (array if unread.all() else array[unread]).tolist())
    unread |= blank
    rest = array[unread].astype(object)
    rest[blank[unread]] = None
    return Cells(values, unread, rest.tolist())


def _match_words(column: Choice, array: AnyArray) -> tuple[Floats, Mask]:
    """The position of each cell that is exactly one of the words, and which cells are not."""
    try:
        matched = _equals(array, column.words[-1])
        values: Floats = matched * np.float64(len(column.words) - 1)
        for position, word in enumerate(column.words[:-1]):
            if not matched.all():
                matches = _equals(array, word)
                if position:
                    values += matches * float(position)
                matched |= matches
    except (TypeError, ValueError):  # A cell such as pandas.NA, whose comparisons are neither true nor false.
        return np.zeros(array.size), np.ones(array.size, dtype=bool)
    return values, ~matched


def _equals(array: AnyArray, word: str) -> Mask:
    """Texts of a fixed width are compared as integers, which is several times as fast."""
    if array.dtype.kind != "U" or not 0 < len(word) <= array.itemsize // 4 <= _MOST_LETTERS:
        return cast(Mask, array == word)
    integer = np.uint32 if array.itemsize % 8 else np.uint64
    wanted = np.array([word], array.dtype).view(integer)
    parts = np.ascontiguousarray(array).view(integer).reshape(-1, wanted.size).T
    return cast(Mask, reduce(np.logical_and, map(np.equal, parts, wanted)))


def check(column: Column, cells: Cells, as_of: date | None) -> Checked:
    values, faults, lists, blank = cells.values, None, None, np.zeros(cells.values.size, dtype=bool)
    if cells.rest:
        places, numbers, messages, lists = _read_distinct(column, cells.rest, as_of)
        values = values.copy()
        values[cells.unread] = numbers[places]
        if None in messages:
            blank[cells.unread] = np.array([message is None for message in messages])[places]
        if any(messages):
            faults = np.full(values.size, "", dtype=object)
            faults[cells.unread] = np.array([message or "" for message in messages], dtype=object)[places]
        if lists is not None:
            chosen = np.zeros(values.size, dtype=np.intp)
            chosen[cells.unread] = places
            lists = lists.take(chosen)
            lists.length[~cells.unread] = 0

    # A NaN fails these comparisons too.
    if (
        isinstance(column, Number)
        and values.size
        and not column.least <= values.min() <= values.max() <= column.most
    ):
        refused = ~((values >= column.least) & (values <= column.most) | cells.unread)
        if column.default is ABSENT:
            blank |= refused & np.isnan(values)
            refused &= ~blank
        if refused.any():
            faults = np.full(values.size, "", dtype=object) if faults is None else faults
            faults[refused] = [_out_of_range(column, value) for value in values[refused].tolist()]
    return Checked(values, faults, lists, blank if blank.any() else None)


def filled(column: Column, fill: Value | None, height: int) -> Checked:
    """One value for every row. With none, every row fails."""
    if fill is None:
        return Checked(np.full(height, ABSENT), np.full(height, missing(column), dtype=object))
    lists = Lists.of([fill]).take(np.zeros(height, np.intp)) if fill and not isinstance(fill, float) else None
    return Checked(np.full(height, _plain_value(column, fill)), None, lists)


def completed(read: Mapping[str, Checked], columns: Iterable[Column], height: int) -> dict[str, Checked]:
    """Each of `columns`, with its default where `read` has nothing."""
    whole = {column.name: filled(column, column.default, height) for column in columns}
    return {name: or_else(read[name], fill) if name in read else fill for name, fill in whole.items()}


def refuser(messages: dict[int, str]) -> Refuse:
    def refuse(rows: Mask, message: str | Callable[[int], str]) -> None:
        for row in rows.nonzero()[0].tolist():
            if row not in messages:
                messages[row] = message if isinstance(message, str) else message(row)

    return refuse


def faults_by_row(columns: Iterable[Checked]) -> dict[int, str]:
    messages: dict[int, str] = {}
    for faults in (column.faults for column in columns if column.faults is not None):
        for row in np.flatnonzero(faults != "").tolist():
            messages[row] = f"{messages[row]}; {faults[row]}" if row in messages else faults[row]
    return messages


def check_fill(column: Column, cell: object, as_of: date | None) -> Value:
    """A value given once, for every row that lacks its own."""
    value, message = _read(column, cell, as_of)
    if message is None and column.default is not ABSENT:
        message = missing(column)
    if message:
        raise InputError(message)
    return value


def _read_distinct(
    column: Column, cells: Sequence[object], as_of: date | None
) -> tuple[Indices, Floats, list[str | None], Lists | None]:
    """Each cell's place among the distinct ones, and the numbers, messages and lists of those."""
    keys = cells
    if not set(map(type, cells)) <= {str, NoneType}:
        keys = [
            cell if cell is None or isinstance(cell, str | date) or type(cell) is int else id(cell)
            for cell in cells
        ]
    # One lookup for each cell finds the first that is like it.
    first_of: dict[object, int] = {}
    firsts = np.fromiter(map(first_of.setdefault, keys, count()), np.intp, len(keys))
    distinct = np.flatnonzero(firsts == np.arange(firsts.size))
    is_plain, plain_lists = np.zeros(distinct.size, dtype=bool), None
    if isinstance(column, Payments):
        is_plain, plain_lists = read_plain_dividends(
            [key if isinstance(key, str) else "" for key in first_of], as_of
        )
    plain, others = distinct[is_plain], distinct[~is_plain]

    readings = [_read(column, cells[place], as_of) for place in others.tolist()]
    entries = [() if isinstance(content, float) else content for content, _ in readings]
    if plain_lists is not None:
        lists: Lists | None = plain_lists.followed_by(Lists.of(entries, len(plain_lists.entries)))
    else:
        lists = Lists.of(entries) if any(entries) else None
    numbers = np.append(
        np.full(plain.size, ABSENT), [_plain_value(column, content) for content, _ in readings]
    )
    places = np.empty_like(firsts)
    places[np.concatenate([plain, others])] = np.arange(distinct.size)
    return places[firsts], numbers, [""] * plain.size + [message for _, message in readings], lists


def _plain_value(column: Column, content: Value) -> float:
    if isinstance(content, float):
        return content
    return min(value for _, value in content) if isinstance(column, Dated) else ABSENT


def _read(column: Column, cell: object, as_of: date | None) -> tuple[Value, str | None]:
    """The value, and a message that is "" if all is well, and None for a blank."""
    if isinstance(cell, Refused):
        return ABSENT, f"{column.name} is {quoted(cell.cell)}: {cell.cure}"
    content = cell.strip() if isinstance(cell, str) else cell
    # NaN is how pandas marks an optional term as blank.
    is_nan = column.default is ABSENT and isinstance(cell, float) and cell != cell
    if content is None or is_nan or (isinstance(content, str | list) and not content):
        return ABSENT, None
    try:
        value = read_cell(column, cell, as_of)
    except CellError as cure:
        return ABSENT, f"{column.name} is {quoted(cell)}: {cure}"
    if isinstance(column, Number) and isinstance(value, float) and not column.least <= value <= column.most:
        return value, _out_of_range(column, value)
    return value, ""


def missing(column: Column) -> str:
    return f"{column.name} is missing: give {column.wanted}"


def absences(column: Number) -> tuple[str, str]:
    """The faults of a required cell that is blank or NaN, for which another term may stand in."""
    return missing(column), _out_of_range(column, ABSENT)


def _out_of_range(column: Number, value: float) -> str:
    return f"{column.name} is {value!r}: give {column.wanted}"
