"""Results as a table for a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpuprice._cli.text import printable

_MOST_ROWS = 200
_WIDEST_CELL = 24
_GAP = 2
_RESULTS_SHOWN = ["price", "error", "status"]
_STATUS_STYLES = {"ok": "green", "inaccurate": "yellow"}


@contextmanager
def preview(empty: pl.DataFrame) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Like `create_table`, but shows the first rows. Messages are left to the report on standard error."""
    first, height = empty, 0

    def append(frame: pl.DataFrame) -> None:
        nonlocal first, height
        first, height = first.vstack(frame.head(_MOST_ROWS - first.height)), height + frame.height

    yield append
    _show(first, height)


def _show(frame: pl.DataFrame, height: int) -> None:
    console = Console(highlight=False)
    cells = {
        series.name: [_text(series.name, cell) for cell in series]
        for series in frame
        if series.name != "message"
    }
    widths = {name: min(max(map(cell_len, [printable(name), *cells[name]])), _WIDEST_CELL) for name in cells}
    # Input columns give way from the right, so that the results are never squeezed.
    inputs, hidden = [name for name in cells if name not in _RESULTS_SHOWN], list[str]()
    while inputs and sum(widths[name] + _GAP for name in inputs + _RESULTS_SHOWN) - _GAP > console.width:
        hidden.insert(0, inputs.pop())

    shown = inputs + _RESULTS_SHOWN
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
    for name in shown:
        is_number = frame[name].dtype.is_numeric() or all(cell[-1:] in "0123456789%" for cell in cells[name])
        table.add_column(
            Text(printable(name)), justify="right" if is_number else "left", width=widths[name], no_wrap=True
        )
    for *row, status in zip(*(cells[name] for name in shown), strict=True):
        table.add_row(*map(Text, row), Text(status, style=_STATUS_STYLES.get(status, "red")))
    console.print(table)

    left_out = [f"{height - frame.height:,} more rows"] * (height > frame.height) + [
        printable(name) for name in hidden
    ]
    if left_out:
        console.print(Text(f"Not shown: {', '.join(left_out)}. Use -o FILE for everything.", style="dim"))


def _text(name: str, cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float) and name == "price":
        return f"{cell:.6f}" if cell == 0.0 or cell >= 1e-4 else f"{cell:.2e}"
    if isinstance(cell, float) and name == "error":
        return f"{cell:.1e}"
    return printable(str(cell))
