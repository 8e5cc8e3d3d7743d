"""Draws implied vols: the surface, and each expiry's smile in its band from bid to ask."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices, Mask
from gpuprice._base.text import printable
from gpuprice._book.book import Book
from gpuprice._book.rows import Status
from gpuprice._cli.plots.figure import BLUE, GREY, ORANGE, RED, draw_contours, picture, some_of
from gpuprice._cli.terminal.messages import say
from gpuprice._market.quotes import Vols

# Three by three panels fit a screen, and this many strikes make smooth contours.
_MOST_SMILES, _SURFACE_STRIKES = 9, 60


def draw_smiles(
    path: Path, book: Book, vols: Vols, names: pl.Series, expiry: pl.Series, is_marked: Mask
) -> None:
    """For the underlying with the most quotes. As `revalue` does, it prefers those out of the money."""
    counts = names.value_counts().sort("count", names.name, descending=[True, False])
    name = counts[0, 0] if len(names) else None
    if names.n_unique() > 1:
        say(f"Note: the plot shows only the underlying with the most quotes, {name!r}")
    is_solved = (vols.status == Status.OK) & names.eq_missing(name).to_numpy()
    smiles = []
    for life in np.unique(book.maturity[is_solved]):
        rows = np.flatnonzero(is_solved & (book.maturity == life))
        is_out = book.is_call[rows] != (book.strike[rows] < book.spot[rows])
        rows = rows[is_out] if is_out.any() and np.ptp(book.is_call[rows] * 1) else rows
        smiles.append(rows[np.argsort(book.strike[rows])])

    shown = some_of(len(smiles), _MOST_SMILES)
    has_surface, columns = len(smiles) > 1, math.ceil(shown.size**0.5) or 1
    height = -(-shown.size // columns) or 1
    with picture(path, max(3.1 * columns + 5.5 * has_surface, 7.0), max(2.3 * height + 0.8, 4.6)) as figure:
        note = f" (smiles of {shown.size} of {len(smiles)} expiries)" * (shown.size < len(smiles))
        figure.suptitle(
            printable(f"{name}: implied vols" if name else "Implied vols") + note, parse_math=False
        )
        if not smiles:
            figure.text(0.5, 0.5, "No quote has an implied vol", ha="center")
            return
        cells = figure.add_gridspec(
            height, columns + has_surface, width_ratios=[3.1] * columns + [5.5] * has_surface
        )
        entries, panel = dict[str, Any](), None
        for place, rows in enumerate(smiles[own] for own in shown):
            panel = figure.add_subplot(cells[divmod(place, columns)], sharey=panel)
            _draw_smile(panel, book, vols, rows, is_marked[rows])
            panel.set_title(str(expiry[int(rows[0])] or f"{book.maturity[rows[0]]:.3g} years"), fontsize=10)
            panel.set_xlabel("strike" * (place + columns >= shown.size))
            entries |= {label: own for own, label in zip(*panel.get_legend_handles_labels(), strict=True)}
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
        if has_surface:
            _draw_surface(figure.add_subplot(cells[:, -1]), book, vols, smiles)


def _draw_smile(panel: Any, book: Book, vols: Vols, rows: Indices, is_marked: Mask) -> None:
    strike, vol = book.strike[rows], vols.numbers["implied_vol"][rows]
    if "bid_vol" in vols.numbers:
        band = (vols.numbers[name][rows] for name in ("bid_vol", "ask_vol"))
        panel.fill_between(strike, *band, color=GREY, alpha=0.35, linewidth=0, label="bid to ask")
    for is_kind, colour, label in (~book.is_call[rows], BLUE, "puts"), (book.is_call[rows], ORANGE, "calls"):
        if is_kind.any():
            panel.plot(
                strike[is_kind], vol[is_kind], ".-", color=colour, linewidth=0.7, markersize=2, label=label
            )
    if is_marked.any():
        panel.plot(strike[is_marked], vol[is_marked], "x", color=RED, markersize=5, label="arbitrage")
    panel.axvline(book.spot[rows[0]], color=GREY, linestyle=":", linewidth=1, label="spot")
    panel.yaxis.set_major_formatter(_percent)
    panel.grid(alpha=0.25)


def _draw_surface(axes: Any, book: Book, vols: Vols, smiles: list[Indices]) -> None:
    """Over the strikes that the first and the last expiry share. One between them may lack some."""
    low = max(book.strike[rows[0]] for rows in (smiles[0], smiles[-1]))
    high = min(book.strike[rows[-1]] for rows in (smiles[0], smiles[-1]))
    if low >= high:
        low, high = (extreme(book.strike[np.concatenate(smiles)]) for extreme in (np.min, np.max))
    strikes = np.linspace(low, high, _SURFACE_STRIKES)
    lives, vol = np.array([book.maturity[rows[0]] for rows in smiles]), vols.numbers["implied_vol"]
    heights = np.array(
        [np.interp(strikes, book.strike[rows], vol[rows], np.nan, np.nan) for rows in smiles]
    ).T
    for by_life in heights:
        if (is_known := ~np.isnan(by_life)).any():
            by_life[:] = np.interp(lives, lives[is_known], by_life[is_known])
    draw_contours(axes, strikes, lives, heights, format=_percent)
    axes.set(xlabel="strike", ylabel="years to expiry")


def _percent(vol: float, _: object) -> str:
    return f"{100 * vol:.4g}%"
