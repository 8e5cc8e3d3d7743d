"""Between tables and the pricer: headers in, checked rows out, and results back as columns."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from gpuprice._book import headers
from gpuprice._book.cells import Cells, Checked, check, check_fill
from gpuprice._book.columns import COLUMNS, TERMS, Choice, Column, Number
from gpuprice._book.rows import STATUS_NAMES, Rows, assemble
from gpuprice._pricing import Priced

RESULT_COLUMNS = ("price", "error", "status", "message")


def check_fills(given: Mapping[str, object]) -> dict[str, float]:
    """The values that fill what a table lacks. None means that none was given."""
    return {name: check_fill(COLUMNS[name], cell) for name, cell in given.items() if cell is not None}


class Layout:
    """How the columns of one table are read."""

    def __init__(self, table_headers: Sequence[str], fills: Mapping[str, float]) -> None:
        self._found = headers.match(table_headers, fills)
        self._fills = {name: fills.get(name, column.default) for name, column in COLUMNS.items()}
        self.doubts = headers.doubts(table_headers, {*self._found, *fills})
        self.renamed = _make_room(table_headers)

    def check(
        self, cells_of: Callable[[Column, str], Cells], height: int, malformed: Mapping[int, str]
    ) -> Rows:
        columns = {
            name: check(COLUMNS[name], cells_of(COLUMNS[name], header), self._fills[name])
            for name, header in self._found.items()
        }
        for term in TERMS:
            if term.name not in columns:
                columns[term.name] = Checked(np.full(height, self._fills[term.name]), None)
        return assemble(columns, malformed)

    def check_frame(self, frame: pl.DataFrame, malformed: Mapping[int, str]) -> Rows:
        return self.check(lambda column, header: from_series(column, frame[header]), frame.height, malformed)

    def with_results(self, frame: pl.DataFrame, priced: Priced) -> pl.DataFrame:
        return frame.rename(self.renamed).hstack(result_frame(priced))


def from_series(column: Column, series: pl.Series) -> Cells:
    if isinstance(series.dtype, pl.Categorical | pl.Enum | pl.Decimal):
        series = series.cast(pl.String)
    is_text = series.dtype == pl.String
    if isinstance(column, Number) and (is_text or series.dtype.is_numeric()):
        read = series.cast(pl.Float64, strict=False)
    elif isinstance(column, Choice) and is_text:
        read = series.cast(pl.Enum(column.words), strict=False).to_physical().cast(pl.Float64)
    else:
        return Cells(np.zeros(len(series)), np.ones(len(series), dtype=bool), series.to_list())
    unread = read.is_null()
    return Cells(np.ascontiguousarray(read.to_numpy()), unread.to_numpy(), series.filter(unread).to_list())


def result_frame(priced: Priced) -> pl.DataFrame:
    message = pl.repeat("", priced.status.size, eager=True)
    if priced.messages:
        message = pl.Series(priced.message_array().tolist(), dtype=pl.String)
    columns = (
        pl.Series(priced.price, nan_to_null=True),
        pl.Series(priced.error, nan_to_null=True),
        pl.Series(STATUS_NAMES.tolist()).gather(priced.status),
        message,
    )
    return pl.DataFrame(dict(zip(RESULT_COLUMNS, columns, strict=True)))


def _make_room(table_headers: Sequence[str]) -> dict[str, str]:
    """New names for the input columns that clash with a result."""
    renamed = {}
    for name in RESULT_COLUMNS:
        if name in table_headers:
            renamed[name] = f"input_{name}"
            while renamed[name] in table_headers:
                renamed[name] = f"input_{renamed[name]}"
    return renamed
