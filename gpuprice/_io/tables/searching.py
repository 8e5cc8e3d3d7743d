"""Searches a column of texts. Polars takes as long to start a search as Python to finish a short one."""

import re

import polars as pl

# Up to this many cells are searched in Python.
_FEW = 1000
_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)


def any_match(texts: pl.Series, pattern: str) -> bool:
    """The `pattern` must treat all digits alike. Cells then differ in few ways that matter."""
    if len(texts) > _FEW:
        return bool(texts.str.contains(pattern).any())
    cells = set(texts.to_list()) - {None}
    shapes = "\n".join(cells).translate(_DIGITS_ALIKE).split("\n")
    return any(map(re.compile(pattern).search, set(shapes) if len(shapes) == len(cells) else cells))


def holding(texts: pl.Series, *pairs: str, most: int) -> list[str]:
    """The first `most` cells that hold one of the two marks of each of the `pairs`."""
    if len(texts) > _FEW:
        for marks in pairs:
            texts = texts.filter(texts.str.contains(f"[{marks}]"))
        return texts.head(most).to_list()
    cells = list(filter(None, texts.to_list()))
    for one, other in map(list, pairs):
        cells = [cell for cell in cells if one in cell or other in cell]
    return cells[:most]
