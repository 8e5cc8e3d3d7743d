"""A progress bar on standard error, if that is a terminal. It is gone when the work is done."""

import sys
from typing import Any, Self

from gpuprice._cli.terminal.interrupts import stop_if_asked
from gpuprice._io.files.source import Block


class ProgressBar:
    def __init__(self) -> None:
        self._bar: Any = None
        # Rows, and the share of the file, at the start and the end of the block in hand.
        self._rows, self._shares = (0, 0), (0.0, 0.0)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():  # Rich is slow to import, and a batch job has no use for it.
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

            self._bar = Progress(
                TextColumn("Pricing"),
                BarColumn(),
                TaskProgressColumn(),
                TextColumn("{task.fields[rows]:,} rows"),
                TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=None, rows=0)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def start_block(self, block: Block) -> None:
        self._rows = self._rows[1], self._rows[1] + block.frame.height
        if block.progress is not None:
            self._shares = self._shares[1], block.progress

    def advance(self, share_of_block: float) -> None:
        rows, share = (start + share_of_block * (end - start) for start, end in (self._rows, self._shares))
        self.show(rows, share if self._shares[1] else None)

    def show(self, rows: float, share: float | None) -> None:
        stop_if_asked()
        if self._bar is not None:
            self._bar.update(
                self._task, rows=round(rows), completed=share, total=None if share is None else 1.0
            )
