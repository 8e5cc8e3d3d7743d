"""gpuprice.price_table."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, TypeVar, cast

from gpuprice._api.backend import choose_or_warn
from gpuprice._api.keywords import reading_in, settings_in, terms_in
from gpuprice._io.defaults import read_given
from gpuprice._io.tables.books import Layout
from gpuprice._io.tables.frames import hold
from gpuprice._io.tables.results import result_frame
from gpuprice._pricing.pricer import price_rows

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
    column: Mapping[str, str | None] | None = None,
    percent: str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    greeks: bool = False,
    tol: float | None = None,
    backend: str = "auto",
    solver: str = "auto",
    method: str = "fd",
    scheme: str | None = None,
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

    Args:
        column: The header to read for a column, as {"vol": "Mid IV"}; None for a column not to be read.
        percent: The columns that are in percent without the sign, or "none".
        date_order: "mdy", "dmy" or "ymd", for dates such as "3/4/2026".
        decimal: "point" or "comma", for numbers such as "1,234".

    Raises:
        ValueError: A setting is unusable, or a required column is absent.
        RuntimeError: The backend asked for by name cannot run here.
    """
    keywords = locals()
    settings, fills = settings_in(keywords), terms_in(keywords)
    held, reading = hold(table), reading_in(keywords)
    layout = Layout(held.headers, read_given(fills, as_of, local_vol, reading), reading)
    for doubt in layout.doubts:
        warnings.warn(doubt, stacklevel=2)
    rows = layout.check(held.series_of, len(cast(Any, table)), {})
    priced = price_rows(rows, settings, choose_or_warn(settings))
    return cast(Table, held.with_results(result_frame(priced.numbers(), priced.status, priced.messages)))
