"""Lays a line and some upright bars out in the pixels of a small chart."""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Mask

# The plot's corners within the template's box of 340 by 220.
_LEFT, _RIGHT, _TOP, _BOTTOM = 46.0, 326.0, 6.0, 196.0
_MOST_TICKS, _PADDING = 5, 0.04


class Chart(NamedTuple):
    """`line`, `bars` and `marked` are SVG's own text. A tick is a place and a label."""

    title: str
    line: str
    bars: str
    marked: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def chart(
    title: str, line: tuple[Floats, Floats], bars: tuple[Floats, ...], is_marked: Mask | None = None
) -> Chart:
    """`line` has x and y, and `bars` have x, a bottom and a top."""
    across = _Axis(np.concatenate([line[0], bars[0]]), _LEFT, _RIGHT)
    up = _Axis(np.concatenate([line[1], *bars[1:]]), _BOTTOM, _TOP)
    points = " ".join(f"{x},{y}" for x, y in zip(across.at(line[0]), up.at(line[1]), strict=True))
    places = zip(across.at(bars[0]), up.at(bars[1]), up.at(bars[2]), strict=True)
    strokes = np.array([f"M{x} {low}V{high}" for x, low, high in places], dtype=object)
    is_marked = np.zeros(strokes.size, dtype=bool) if is_marked is None else is_marked
    return Chart(
        title, points, "".join(strokes[~is_marked]), "".join(strokes[is_marked]), across.ticks(), up.ticks()
    )


class _Axis:
    def __init__(self, values: Floats, start: float, end: float) -> None:
        low, high = float(values.min()), float(values.max())
        padding = _PADDING * (high - low if high - low > 1e-6 * abs(high) else abs(high) or 1.0)
        self._ends, self._pixels = (low - padding, high + padding), (start, end)

    def at(self, values: Floats) -> list[float]:
        places: list[float] = np.interp(values, self._ends, self._pixels).round(1).tolist()
        return places

    def ticks(self) -> list[tuple[float, str]]:
        """At round numbers."""
        low, high = self._ends
        least = (high - low) / _MOST_TICKS
        power = 10.0 ** np.floor(np.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
        labels = (f"{value:z.8g}".replace("-", "\N{MINUS SIGN}") for value in values)
        return list(zip(self.at(values), labels, strict=True))
