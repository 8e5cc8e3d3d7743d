"""Draws an exercise boundary."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._book.book import Book
from gpuprice._cli.plots.figure import BLUE, GREY, ORANGE, picture


def draw_boundary(path: Path, book: Book, time: Floats, boundary: Floats, second: Floats) -> None:
    """For a book of one contract."""
    with picture(path, 8, 4.8) as figure:
        _draw(figure.subplots(), book, time, boundary, second)
        figure.legend(loc="outside lower center", ncols=6, frameon=False)


def _draw(axes: Any, book: Book, time: Floats, boundary: Floats, second: Floats) -> None:
    is_call, strike, life = book.is_call[0], book.strike[0], book.maturity[0]
    level = book.absorb_at[0]
    shown = np.concatenate([boundary, second, [strike, level]])
    low = np.nanmin(shown)
    high = min(np.nanmax(shown), max(5.0 * strike, 2.0 * np.fmin.reduce(boundary, initial=np.nan)))
    margin = max(0.15 * (high - low), 0.02 * strike)
    low, high = max(low - margin, 0.0), high + margin

    # Without a second boundary, the region runs to an absorbing level or off the picture.
    beyond = np.where((level > boundary) if is_call else (level < boundary), level, high if is_call else low)
    far = np.where(np.isnan(second), beyond, second)
    is_there = np.pad(~np.isnan(boundary), 1)
    alone = is_there[1:-1] & ~is_there[:-2] & ~is_there[2:]
    if is_there.any():
        axes.fill_between(time, boundary, far, color=BLUE, alpha=0.15, linewidth=0, label="exercise region")
        axes.vlines(time[alone], boundary[alone], far[alone], color=BLUE, alpha=0.3, linewidth=4)
    else:
        axes.text(0.5, 0.75, "Early exercise is never optimal", ha="center", transform=axes.transAxes)
    for edge, colour, label in (boundary, BLUE, "boundary"), (second, ORANGE, "second boundary"):
        if not np.isnan(edge).all():
            axes.plot(time, edge, color=colour, label=label)
            axes.plot(time[alone], edge[alone], "o", color=colour, clip_on=False, in_layout=False)

    axes.axhline(strike, color=GREY, linestyle="--", linewidth=1, label="strike")
    if not np.isnan(level):
        axes.axhline(level, color=GREY, linestyle="-.", linewidth=1, label="absorbing level")
    if (paid := book.due_dividends()[1][0]).size:
        axes.vlines(paid, low, high, color=GREY, linestyle=":", linewidth=1, label="dividend")
    axes.set(xlabel="years from today", ylabel="spot", ylim=(low, high))
    axes.set_title(f"Exercise boundary of a {'call' if is_call else 'put'} struck at {strike:g}")
    axes.update_datalim([(0.0, strike), (life, strike)])
    axes.autoscale_view(scaley=False)
    axes.grid(alpha=0.25)
