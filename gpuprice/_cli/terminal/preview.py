"""Results as a table for a terminal."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpuprice._base.settings import BASKET_GREEKS, GREEKS
from gpuprice._base.text import printable
from gpuprice._io.files.writing import Append, create_table

# A few screens of rows, with cells narrow enough for several to share a line.
_MOST_ROWS, _WIDEST_CELL, _GAP = 200, 24, 2
# Below this, six decimals would show under three digits.
_SMALL = 1e-4
_STATUS_STYLES = {"ok": "green", "inaccurate": "yellow"}


def table_or_preview(
    output: Path | None, empty: pl.DataFrame, results: Sequence[str]
) -> AbstractContextManager[Append]:
    """With no `output`, a terminal gets a preview and a pipe gets CSV."""
    return _preview(empty, results) if output is None and sys.stdout.isatty() else create_table(output, empty)


@contextmanager
def _preview(empty: pl.DataFrame, results: Sequence[str]) -> Iterator[Append]:
    """Like `create_table`, but shows the first rows. Messages are left to the report on standard error."""
    first, height = empty, 0

    def append(frame: pl.DataFrame) -> None:
        nonlocal first, height
        first, height = first.vstack(frame.head(_MOST_ROWS - first.height)), height + frame.height

    yield append
    _show(first, height, results)


def _show(frame: pl.DataFrame, height: int, results: Sequence[str]) -> None:
    console = Console(highlight=False)
    cells = {
        series.name: [_text(series.name, cell, series.name in results) for cell in series]
        for series in frame
        if series.name != "message"
    }
    widths = {name: min(max(map(cell_len, [printable(name), *cells[name]])), _WIDEST_CELL) for name in cells}
    # Input columns give way from the right, then the Greeks, then the first input: nothing is ever squeezed.
    inputs = [name for name in cells if name not in results]
    spare, shown = (
        [*inputs[:1], *(name for name in results if name in GREEKS + BASKET_GREEKS), *inputs[1:]],
        list(cells),
    )
    while spare and sum(widths[name] + _GAP for name in shown) - _GAP > console.width:
        shown.remove(spare.pop())
    hidden = [name for name in cells if name not in shown]

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
    for name in shown:
        is_number = frame[name].dtype.is_numeric() or all(cell[-1:] in "0123456789%" for cell in cells[name])
        table.add_column(
            Text(printable(name)), justify="right" if is_number else "left", width=widths[name], no_wrap=True
        )
    for row in range(frame.height):
        table.add_row(*(_styled(name, cells[name][row]) for name in shown))
    console.print(table)

    left_out = [f"{height - frame.height:,} more rows"] * (height > frame.height) + [
        printable(name) for name in hidden
    ]
    if left_out:
        console.print(Text(f"Not shown: {', '.join(left_out)}. Use -o FILE for everything.", style="dim"))


def _styled(name: str, text: str) -> Text:
    return Text(text, style=_STATUS_STYLES.get(text, "red") if name == "status" else "")


def _text(name: str, cell: object, is_result: bool) -> str:
    if cell is None:
        return ""
    if not (is_result and isinstance(cell, float)):
        return printable(str(cell))
    if name.endswith("error"):
        return f"{cell:.1e}"
    if 0.0 < abs(cell) < _SMALL:
        return f"{cell:.2e}"
    return f"{cell:.3f}" if name in ("theta", "vega", "rho") else f"{cell:.6f}"
