"""Builds Polars frames: results as columns after a table's own, and groups of equal rows."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from gpuprice._base.arrays import AnyArray, Codes, Floats, Indices, Mask
from gpuprice._book.rows import STATUS_NAMES
from gpuprice._book.scalars import DAYS_A_YEAR

_FIRST_ROW = pl.col("index").first()


def result_frame(numbers: Mapping[str, Floats], status: Codes, messages: Mapping[int, str]) -> pl.DataFrame:
    texts = pl.Series(["", *messages.values()], dtype=pl.String)
    places = np.zeros(status.size, np.uint32)
    places[list(messages)] = np.arange(1, len(texts))
    columns = {name: pl.Series(column, nan_to_null=True) for name, column in numbers.items()}
    names = pl.Series(STATUS_NAMES.tolist())
    return pl.DataFrame(columns | {"status": _spread(names, status), "message": _spread(texts, places)})


def _spread(texts: pl.Series, places: AnyArray) -> pl.Series:
    return texts.gather(places) if places.any() else texts.new_from_index(0, places.size)


def expiry_dates(as_of: date | None, maturity: Floats, is_dated: Mask) -> pl.Series:
    days = pl.Series(np.where(is_dated, maturity, np.nan), nan_to_null=True) * DAYS_A_YEAR
    today = pl.Series([as_of], dtype=pl.Date).cast(pl.Int32)
    return (days.round().cast(pl.Int32, strict=False) + today).cast(pl.Date)


def with_results(frame: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    renamed = make_room(frame.columns, results.columns)
    return (frame.rename(renamed) if renamed else frame).hstack(results)


def make_room(headers: Sequence[str], results: Sequence[str]) -> dict[str, str]:
    """New names for the input columns that clash with a result."""
    renamed = {}
    for name in results:
        if name in headers:
            renamed[name] = f"input_{name}"
            while renamed[name] in headers:
                renamed[name] = f"input_{renamed[name]}"
    return renamed


def _is_constant(column: pl.Series) -> bool:
    """Whether it is one text throughout, as a book's rate curve is. Comparing is quicker than hashing."""
    if column.dtype != pl.String or column.is_empty() or (first := column[0]) is None:
        return False
    return (
        column[-1] == column[len(column) // 2] == first
        and not column.has_nulls()
        and bool((column == first).all())
    )


def groups_of(*columns: pl.Series) -> tuple[Indices, Indices]:
    """The first row of each distinct value, in order, and each row's place among those."""
    frame = pl.DataFrame({str(number): column for number, column in enumerate(columns)})
    return _numbered(frame.with_row_index().select(_FIRST_ROW.over(frame.columns)).to_series())


def groups_of_each(columns: Mapping[str, pl.Series]) -> dict[str, tuple[Indices, Indices]]:
    """`groups_of` for each column alone. In one query, Polars' threads share them."""
    constant = [name for name, own in columns.items() if _is_constant(own)]
    groups = {name: (np.zeros(1, np.intp), np.zeros(len(columns[name]), np.intp)) for name in constant}
    if others := {name: own for name, own in columns.items() if name not in groups}:
        frame = pl.DataFrame(others).with_row_index()
        firsts = frame.select(_FIRST_ROW.over(name).alias(name) for name in others)
        groups |= {own.name: _numbered(own) for own in firsts}
    return groups


def _numbered(first_rows: pl.Series) -> tuple[Indices, Indices]:
    """From the first row that is like each."""
    firsts = first_rows.to_numpy()
    distinct = np.flatnonzero(firsts == np.arange(firsts.size, dtype=firsts.dtype))
    places = np.empty(firsts.size, np.intp)
    places[distinct] = np.arange(distinct.size)
    return distinct, places.take(firsts)
