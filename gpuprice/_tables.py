"""Between tables and the pricer: headers in, checked rows out, and results back as columns."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from gpuprice._book import headers
from gpuprice._book.atoms import NO_VALUATION_DATE, quoted
from gpuprice._book.cells import Cells
from gpuprice._book.columns import COLUMNS, Choice, Column, Number
from gpuprice._book.given import Given
from gpuprice._book.rows import STATUS_NAMES, Rows, assemble
from gpuprice._errors import InputError
from gpuprice._pricing import Priced, result_columns


class Layout:
    """How the columns of one table are read."""

    def __init__(self, table_headers: Sequence[str], given: Given, greeks: bool) -> None:
        self._given = given
        self._found = headers.match(table_headers, given.names)
        if "expiry" in self._found and "maturity" not in self._found and given.as_of is None:
            raise InputError(
                f"column {quoted(self._found['expiry'])} is for dates, and {NO_VALUATION_DATE}; if it holds "
                "years, rename it maturity"
            )
        self.doubts = headers.doubts(table_headers, {*self._found, *given.names})
        if given.local_vol is not None and "vol" in self._found:
            self.doubts.append(
                f"the local vol applies only where column {quoted(self._found['vol'])} is blank: remove that "
                "column to apply it to every row"
            )
        self.renamed = _make_room(table_headers, result_columns(greeks))

    def check(
        self, cells_of: Callable[[Column, str], Cells], height: int, malformed: Mapping[int, str]
    ) -> Rows:
        given = self._given
        columns = {
            name: given.check(name, cells_of(COLUMNS[name], header)) for name, header in self._found.items()
        }
        return assemble(given.complete(columns, height), malformed, given)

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
    numbers = {name: pl.Series(column, nan_to_null=True) for name, column in priced.numbers().items()}
    return pl.DataFrame(
        numbers | {"status": pl.Series(STATUS_NAMES.tolist()).gather(priced.status), "message": message}
    )


def _make_room(table_headers: Sequence[str], results: Sequence[str]) -> dict[str, str]:
    """New names for the input columns that clash with a result."""
    renamed = {}
    for name in results:
        if name in table_headers:
            renamed[name] = f"input_{name}"
            while renamed[name] in table_headers:
                renamed[name] = f"input_{renamed[name]}"
    return renamed
