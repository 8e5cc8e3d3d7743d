"""What pictures share. Matplotlib is imported only when one is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import OutputError
from gpuprice._io.files.writing import write_whole

BLUE, ORANGE, GREY, RED = "#1f5fa8", "#c8641e", "#6b6b6b", "#c01c28"
_FORMATS = (".png", ".svg", ".pdf")
# More bands of colour could not be told apart.
_BANDS = 16


def check_plot(path: Path) -> None:
    """Before the work, so that it is not wasted."""
    if path.suffix.lower() not in _FORMATS:
        raise OutputError(
            f"{path}: the extension picks the format, so end the name with {', '.join(_FORMATS)}"
        )
    if not find_spec("matplotlib"):
        raise OutputError("--plot needs Matplotlib: install gpuprice with its plot extra")


@contextmanager
def picture(path: Path, width: float, height: float) -> Iterator[Any]:
    """Gives a figure, of this size in inches, and then writes it. The table must be written before."""
    try:
        from matplotlib.figure import Figure

        figure, content = Figure(figsize=(width, height), layout="constrained"), BytesIO()
        yield figure
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=110)
        write_whole(path, content.getvalue())
    except OutputError as error:
        raise OutputError(f"{error}. The table was written.") from None
    except Exception as error:  # Matplotlib has no errors of its own.
        cure = "upgrade Matplotlib, or leave --plot out"
        raise OutputError(f"{path} cannot be drawn ({error!r}): {cure}. The table was written.") from None


def some_of(count: int, most: int) -> Indices:
    """Evenly spread places, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))


def draw_contours(axes: Any, x: Floats, y: Floats, heights: Floats, **bar: Any) -> None:
    """`heights` has the shape (x, y). `bar` has the options of the colour bar."""
    if np.isfinite(heights).any():
        bands = axes.contourf(x, y, np.ma.masked_invalid(heights.T), levels=_BANDS, cmap="viridis")
        axes.figure.colorbar(bands, ax=axes, **bar)
