"""The tables that a Python caller may hold: pandas, Polars and Arrow."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.errors import InputError
from gpuprice._io.files.records import as_text
from gpuprice._io.files.source import distinct
from gpuprice._io.tables.results import make_room, with_results


class TableAdapter(NamedTuple):
    """A table's headers, how to read a column, and how to add results. Other columns are never converted."""

    headers: list[str]
    series_of: Callable[[str], pl.Series]
    with_results: Callable[[pl.DataFrame], Any]


def adapt(table: Any) -> TableAdapter:
    if isinstance(table, pl.DataFrame):
        return TableAdapter(table.columns, table.get_column, lambda results: with_results(table, results))
    # A caller with one of these tables has imported its library already.
    if "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        return _adapt_pandas(table)
    if "pyarrow" in sys.modules and isinstance(table, sys.modules["pyarrow"].Table):
        return _adapt_arrow(table)
    raise TypeError(f"give a pandas or Polars DataFrame or an Arrow Table, not {type(table).__name__}")


def as_polars(table: Any) -> pl.DataFrame:
    """From any of the three, or from a mapping of columns. Python objects become text."""
    if isinstance(table, Mapping):
        columns = {str(header): _from_array(np.asarray(own).ravel()) for header, own in table.items()}
        if len(set(map(len, columns.values()))) > 1:
            raise InputError("the columns have different lengths: give each a cell for every row")
    else:
        adapter = adapt(table)
        columns = {header: adapter.series_of(header) for header in adapter.headers}
    for header, series in columns.items():
        if series.dtype == pl.Object:
            columns[header] = pl.Series([as_text(_listed(cell)) for cell in series], dtype=pl.String)
    return pl.DataFrame(columns)


def _listed(cell: object) -> object:
    if isinstance(cell, dict):
        return {str(key): value for key, value in cell.items()}
    return cell.tolist() if isinstance(cell, np.ndarray) else cell


def _from_array(array: Any, blank: Any = None) -> pl.Series:
    if array.dtype.kind in "fiu":
        # pandas marks a blank with NaN, so there NaN is a missing value and not a wrong one.
        return pl.Series(array.astype(array.dtype.newbyteorder("=")), nan_to_null=blank is not None)
    if array.dtype.kind == "M":
        return pl.Series(array.astype("datetime64[D]" if _is_whole_days(array) else "datetime64[us]"))
    # As text, or a time span would come out as a bare count of nanoseconds.
    cells = (array.astype(str) if array.dtype.kind in "mS" else array).astype(object)
    if blank is not None:
        cells[blank] = None
    is_text = set(map(type, cells)) <= {str, type(None)}
    return pl.Series(cells.tolist(), dtype=pl.String if is_text else pl.Object)


def _is_whole_days(times: Any) -> bool:
    return bool(((times == times.astype("datetime64[D]")) | np.isnat(times)).all())


def _adapt_pandas(frame: Any) -> TableAdapter:
    headers = distinct(map(str, frame.columns))

    def series_of(header: str) -> pl.Series:
        column = frame.iloc[:, headers.index(header)]
        return _from_array(column.to_numpy(), column.isna().to_numpy())

    def add(results: pl.DataFrame) -> Any:
        renamed = frame.rename(columns=make_room(headers, results.columns))
        return renamed.assign(**{series.name: series.to_numpy() for series in results})

    return TableAdapter(headers, series_of, add)


def _adapt_arrow(table: Any) -> TableAdapter:
    headers = distinct(table.column_names)

    def add(results: pl.DataFrame) -> Any:
        renamed = make_room(headers, results.columns)
        result = table.rename_columns([renamed.get(name, name) for name in table.column_names])
        for series in results:
            result = result.append_column(series.name, series.to_arrow())
        return result

    return TableAdapter(headers, lambda header: pl.Series(table.column(headers.index(header))), add)
