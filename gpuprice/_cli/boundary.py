"""gpuprice boundary: one contract's exercise boundary, as a table and a picture."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from gpuprice._api.terms import read_boundary_terms
from gpuprice._base.settings import Settings
from gpuprice._cli.plots.boundary import draw_boundary
from gpuprice._cli.plots.figure import check_plot
from gpuprice._cli.terminal.messages import say
from gpuprice._cli.terminal.preview import table_or_preview
from gpuprice._cli.terminal.summary import choose_and_explain, where_it_ran
from gpuprice._pricing.boundaries import COLUMNS, find_boundaries


def show_boundary(
    terms: Mapping[str, object],
    times: str | None,
    as_of: str | None,
    local_vol: str | None,
    settings: Settings,
    output: Path | None,
    plot: Path | None,
) -> None:
    _, book, years = read_boundary_terms(terms, times, as_of, local_vol)
    if plot:
        check_plot(plot)
    backend, empty = choose_and_explain(settings), pl.DataFrame(schema=dict.fromkeys(COLUMNS, pl.Float64))
    with table_or_preview(output, empty, COLUMNS) as append:
        table = find_boundaries(book, years, settings, backend).table
        append(pl.DataFrame(dict(zip(COLUMNS, table, strict=True)), nan_to_null=True))
    found = np.sum(~np.isnan(table[1]))
    say(f"Exercise can be optimal at {found:,} of {table.shape[1]:,} times; {where_it_ran(backend)}")
    if plot:
        draw_boundary(plot, book, *table[:3])
