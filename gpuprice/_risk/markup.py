"""Builds a page as a tree, so that text is always escaped: elements, tables and bar charts."""

import math
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from gpuprice._base.text import printable

_LONGEST_LABEL, _LARGE = 20, 1000.0
# A chart's width, its room for labels on the left and for figures on the right, and each bar's row.
_WIDTH, _LABELS, _FIGURES, _ROW = 520, 150, 95, 24


def tag(name: str, *children: Element | str | None, **attributes: object) -> Element:
    """`kind` is the class. A child that is None is left out."""
    element = Element(
        name, {key.replace("kind", "class").replace("_", "-"): str(own) for key, own in attributes.items()}
    )
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child is not None and len(element):
            element[-1].tail = printable(child)
        elif child is not None:
            element.text = printable(child)
    return element


def figures(cells: Sequence[object]) -> list[str]:
    """Amounts share their decimals, and have none if any is large. A loss has a minus sign."""
    decimals = 0 if any(isinstance(cell, float) and abs(cell) >= _LARGE for cell in cells) else 2
    return [
        f"{cell:z,.{decimals * isinstance(cell, float)}f}".replace("-", "\N{MINUS SIGN}")
        if isinstance(cell, int | float)
        else str(cell or "")
        for cell in cells
    ]


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], has_total: bool = False) -> Element:
    """A column with a number in it is set to the right."""
    rows = list(rows)
    kinds = [
        "number" if any(isinstance(row[k], int | float) for row in rows) else "text"
        for k in range(len(headers))
    ]

    def line(name: str, texts: Sequence[str]) -> Element:
        return tag("tr", *(tag(name, text, kind=kind) for text, kind in zip(texts, kinds, strict=True)))

    body = [line("td", row) for row in zip(*map(figures, zip(*rows, strict=True)), strict=True)]
    foot = tag("tfoot", body.pop()) if has_total else None
    return tag(
        "div", tag("table", tag("thead", line("th", headers)), tag("tbody", *body), foot), kind="scroll"
    )


def bars(title: str, values: Iterable[tuple[str, float | None]]) -> Element:
    """Horizontal bars from a common zero, each with its figure."""
    rows = [(label, value) for label, value in values if value is not None and math.isfinite(value)]
    amounts = figures([value for _, value in rows])
    low, high = (extreme([0.0, *(value for _, value in rows)]) for extreme in (min, max))
    scale = (_WIDTH - _LABELS - _FIGURES) / (high - low or 1.0)
    zero, height = round(_LABELS - low * scale, 1), _ROW * len(rows)
    chart = tag("svg", viewBox=f"0 0 {_WIDTH} {height}", role="img", aria_label=title)
    for place, (label, value) in enumerate(rows):
        short = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
        top = place * _ROW
        start = round(zero + min(value, 0.0) * scale, 1)
        width = round(abs(value) * scale, 1)
        bar = tag(
            "rect", x=start, y=top + 4, width=width, height=_ROW - 8, kind="loss" if value < 0 else "gain"
        )
        texts = (
            tag("text", text, x=x, y=top + 16)
            for text, x in ((short, _LABELS - 10), (amounts[place], _WIDTH))
        )
        chart.append(tag("g", tag("title", label), bar, *texts))
    chart.append(tag("line", x1=zero, x2=zero, y1=0, y2=height))
    return tag("figure", tag("figcaption", title), chart)
