"""gpuprice.price_table."""

import sys
import warnings
from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar, cast

import polars as pl

from gpuprice._api.backend import choose_or_warn
from gpuprice._book.cells import Cells, from_array
from gpuprice._book.columns import Column
from gpuprice._given import read_given
from gpuprice._pricing import Priced, price_rows
from gpuprice._settings import Settings
from gpuprice._tables import Layout, from_series, result_frame

Table = TypeVar("Table")


def price_table(
    table: Table,
    /,
    *,
    option_type: str | None = None,
    spot: float | None = None,
    strike: float | None = None,
    maturity: float | date | str | None = None,
    expiry: date | str | None = None,
    vol: Any = None,
    rate: Any = None,
    dividend_yield: Any = None,
    dividends: Any = None,
    exercise: str | None = None,
    exercise_times: Any = None,
    absorb_at: float | None = None,
    average: str | None = None,
    strike_type: str | None = None,
    fixing_count: int | None = None,
    fixing_times: Any = None,
    average_start: float | date | str | None = None,
    average_so_far: float | None = None,
    local_vol: Any = None,
    as_of: date | str | None = None,
    greeks: bool = False,
    tol: float | None = None,
    backend: str = "auto",
    solver: str = "auto",
    device: int | None = None,
    threads: int | None = None,
    nodes: int | None = None,
    steps: int | None = None,
) -> Table:
    """Prices a book held in a pandas or Polars DataFrame or an Arrow Table, one contract per row.

    Returns a new table of the same kind: every input row and column, then `price`, `error`, any Greeks,
    `status` and `message`. A bad row is flagged, and the others are priced. The keywords are those of
    `gpuprice.price`; a contract term given here fills an absent column and blank cells, and
    `local_vol` prices the rows that have no vol.

    Raises:
        ValueError: A setting is unusable, or a required column is absent.
        BackendUnavailableError: The backend asked for by name cannot run here.
    """
    settings = Settings.given(
        tol=tol,
        backend=backend,
        solver=solver,
        device=device,
        threads=threads,
        nodes=nodes,
        steps=steps,
        greeks=greeks,
    )
    fills = {
        "option_type": option_type,
        "exercise": exercise,
        "spot": spot,
        "strike": strike,
        "maturity": maturity,
        "vol": vol,
        "rate": rate,
        "dividend_yield": dividend_yield,
        "expiry": expiry,
        "dividends": dividends,
        "exercise_times": exercise_times,
        "absorb_at": absorb_at,
        "average": average,
        "strike_type": strike_type,
        "fixing_count": fixing_count,
        "fixing_times": fixing_times,
        "average_start": average_start,
        "average_so_far": average_so_far,
    }
    headers, cells_of, with_results = _adapt(table)
    layout = Layout(headers, read_given(fills, as_of, local_vol), greeks)
    for doubt in layout.doubts:
        warnings.warn(doubt, stacklevel=2)
    rows = layout.check(cells_of, len(cast(Any, table)), {})
    return cast(Table, with_results(layout, price_rows(rows, settings, choose_or_warn(settings))))


_Adapter = tuple[list[str], Callable[[Column, str], Cells], Callable[[Layout, Priced], Any]]


def _adapt(table: Any) -> _Adapter:
    """A table's headers, how to read a column, and how to add results. Other columns are never converted."""
    if isinstance(table, pl.DataFrame):
        return (
            table.columns,
            lambda column, header: from_series(column, table[header]),
            lambda layout, priced: layout.with_results(table, priced),
        )
    # A caller with one of these tables has imported its library already.
    if "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        return _adapt_pandas(table)
    if "pyarrow" in sys.modules and isinstance(table, sys.modules["pyarrow"].Table):
        return _adapt_arrow(table)
    raise TypeError(
        f"price_table takes a pandas or Polars DataFrame or an Arrow Table, not {type(table).__name__}"
    )


def _adapt_pandas(frame: Any) -> _Adapter:
    def cells_of(column: Column, header: str) -> Cells:
        # pandas marks a blank with NaN, so here NaN is a missing value and not a wrong one.
        return from_array(column, frame[header].to_numpy(), frame[header].isna().to_numpy())

    def with_results(layout: Layout, priced: Priced) -> Any:
        renamed = frame.rename(columns=layout.renamed)
        return renamed.assign(
            **priced.numbers(), status=priced.status_names(), message=priced.message_array()
        )

    return [str(header) for header in frame.columns], cells_of, with_results


def _adapt_arrow(table: Any) -> _Adapter:
    def with_results(layout: Layout, priced: Priced) -> Any:
        result = table.rename_columns([layout.renamed.get(name, name) for name in table.column_names])
        for series in result_frame(priced):
            result = result.append_column(series.name, series.to_arrow())
        return result

    return (
        table.column_names,
        lambda column, header: from_series(column, pl.Series(table[header])),
        with_results,
    )
