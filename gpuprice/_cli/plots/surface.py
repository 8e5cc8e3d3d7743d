"""Draws a surface of prices: contours over two of its axes, and cuts through it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._cli.plots.figure import draw_contours, picture, some_of

# More curves in one panel would hide each other.
_MOST_LINES = 6
_FORMS = {"strike": "{:g}", "maturity": "{:.3g} years", "vol": "{:.1%}"}


def draw_surface(path: Path, title: str, axes: Mapping[str, Floats], prices: Floats) -> None:
    """`prices` has the shape of the `axes`. An axis that a panel does not show is held at its middle."""
    prices = prices[np.ix_(*map(np.argsort, axes.values()))]
    axes = {name: np.sort(values) for name, values in axes.items()}
    first, *others = [name for name, values in axes.items() if values.size > 1] or ["maturity"]

    def cut(*shown: str) -> tuple[Floats, str]:
        held = {name: values.size // 2 for name, values in axes.items() if name not in shown}
        words = [
            f"{name} {_FORMS[name].format(axes[name][at])}"
            for name, at in held.items()
            if axes[name][at] >= 0.0
        ]
        return prices[tuple(held.get(name, slice(None)) for name in axes)], ", ".join(words)

    panels = len(others) + 1
    with picture(path, 4.6 * panels + 0.8, 4.6) as figure:
        figure.suptitle(title)
        if others:
            panel, (heights, held) = figure.add_subplot(1, panels, 1), cut(first, others[0])
            draw_contours(panel, axes[first], axes[others[0]], heights)
            panel.set(xlabel=first, ylabel=others[0], title=f"price, {held}".strip(", "))
        for place, name in enumerate(others or [""], start=panels - max(len(others), 1) + 1):
            panel, (lines, held) = figure.add_subplot(1, panels, place), cut(first, name)
            _draw_lines(panel, axes[first], lines.reshape(axes[first].size, -1), name, axes.get(name))
            panel.set(xlabel=first, ylabel="price", title=held)


def _draw_lines(panel: Any, x: Floats, lines: Floats, name: str, values: Floats | None) -> None:
    from matplotlib import colormaps

    shown = some_of(lines.shape[1], _MOST_LINES)
    for column, colour in zip(shown, colormaps["viridis"](np.linspace(0.0, 0.85, shown.size)), strict=True):
        label = None if values is None else _FORMS[name].format(values[column])
        panel.plot(x, lines[:, column], color=colour, label=label, marker="o" * (x.size < 10))
    if name:
        panel.legend(title=name, frameon=False)
    panel.grid(alpha=0.25)
