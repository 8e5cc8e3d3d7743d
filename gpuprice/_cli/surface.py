"""gpuprice surface: a long table that is itself a book, and a picture."""

from pathlib import Path

import numpy as np
import polars as pl

from gpuprice._api.axes import AXES, Grid, read_grid
from gpuprice._book.defaults import valuation_date
from gpuprice._cli.flags import Flags
from gpuprice._cli.plots.figure import check_plot
from gpuprice._cli.plots.surface import draw_surface
from gpuprice._cli.terminal.preview import table_or_preview
from gpuprice._cli.terminal.summary import Report, choose_and_explain
from gpuprice._io.files.source import Block
from gpuprice._io.tables.results import expiry_dates, result_frame, with_results
from gpuprice._pricing.pricer import result_columns
from gpuprice._pricing.surfaces import price_surface


def show_surface(output: Path | None, plot: Path | None, flags: Flags) -> bool:
    """Returns whether every point is ok."""
    grid, settings = read_grid(flags.terms, flags.as_of, flags.local_vol), flags.settings
    if plot:
        check_plot(plot)
    backend, terms = choose_and_explain(settings), _terms(grid, flags)
    report, columns = Report("the surface", backend), result_columns(grid.book, settings)
    nothing = result_frame(dict.fromkeys(columns[:-2], np.empty(0)), np.empty(0, np.uint8), {})
    with table_or_preview(output, with_results(terms.clear(), nothing), columns) as append:
        priced = price_surface(grid.book, grid.strikes, settings, backend)
        append(with_results(terms, result_frame(priced.numbers(), priced.status, priced.messages)))
    report.count(Block(terms, {}, None, None), priced.status, priced.messages)
    report.summarise()
    if plot:
        words = (flags.terms[name] for name in ("exercise", "average", "option_type"))
        title = f"{' '.join(filter(None, words)).capitalize()}, spot {grid.book.spot[0]:g}"
        title += ", under Heston's model with today's vol as shown" * bool(grid.book.is_heston[0])
        draw_surface(plot, title, grid.axes, priced.price.reshape(grid.shape).transpose(2, 0, 1))
    return report.all_ok


def _terms(grid: Grid, flags: Flags) -> pl.DataFrame:
    """A row for each point. The axes come first, and are numbers. The other terms are as they were given."""
    maturity, vol, strike = np.indices(grid.shape).reshape(3, -1)
    columns = {
        name: pl.Series(grid.axes[name], nan_to_null=True).gather(places)
        for name, places in zip(AXES, (strike, maturity, vol), strict=True)
    }
    if columns["vol"].has_nulls() and flags.terms["vol"]:  # There is a curve.
        cells = [flags.terms["vol"]] if grid.shape[1] == 1 else flags.terms["vol"].split(",")
        columns["vol"] = pl.Series(cells).gather(vol)
    if flags.terms["expiry"]:
        lives = grid.calendar_lives
        columns["expiry"] = expiry_dates(valuation_date(flags.as_of), lives, lives >= 0.0).gather(maturity)
    if grid.book.is_heston.any():
        del columns["vol"]  # With one, the table could not be priced again.
    return pl.DataFrame(columns).with_columns(
        pl.lit(grid.book.spot[0] if name == "spot" else term).alias(name)
        for name, term in flags.terms.items()
        if term is not None and name not in columns
    )
