"""What a run says on standard error: warnings, progress, failed rows and a summary."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from heapq import nsmallest

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from gpuprice._backends.choice import Backend
from gpuprice._book.rows import STATUS_NAMES
from gpuprice._cli.text import printable
from gpuprice._files.source import Block
from gpuprice._pricing import Priced

_MOST_FAILURES_SHOWN = 10


class Report:
    def __init__(self, path: str, backend: Backend) -> None:
        self._name = "standard input" if path == "-" else path
        self._backend = backend
        self._started = time.perf_counter()
        self._rows, self._share_done = 0, 0.0
        self._failed = Counter[str]()
        self._failures: list[str] = []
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
        if backend.name == "numpy" and backend.passed_over:
            _say(f"Warning: running on NumPy, which is much slower: {backend.passed_over[-1]}")

    @property
    def all_ok(self) -> bool:
        return not self._failed

    def warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            _say(f"Warning: {self._name}: {warning}")

    @contextmanager
    def progress_bar(self) -> Iterator[None]:
        if sys.stderr.isatty():
            with self._bar:
                yield
        else:
            yield

    def advance(self, block: Block, share_of_block: float) -> None:
        self._bar.update(self._task, rows=self._rows + round(share_of_block * block.frame.height))
        if block.progress is not None:
            done = self._share_done + share_of_block * (block.progress - self._share_done)
            self._bar.update(self._task, total=1.0, completed=done)

    def count(self, block: Block, priced: Priced) -> None:
        self._failed.update(STATUS_NAMES[priced.status[list(priced.messages)]].tolist())
        for row in nsmallest(_MOST_FAILURES_SHOWN - len(self._failures), priced.messages):
            line = "" if block.lines is None else f" (line {block.lines[row]})"
            self._failures.append(f"{self._name}, row {self._rows + row + 1}{line}: {priced.messages[row]}")
        self._rows += block.frame.height
        self._share_done = block.progress or 0.0

    def summarise(self) -> None:
        for failure in self._failures:
            _say(failure)
        if unlisted := self._failed.total() - len(self._failures):
            _say(f"... and {unlisted:,} more: see the status and message columns of the output")
        counts = {"ok": self._rows - self._failed.total(), **self._failed}
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        seconds = time.perf_counter() - self._started
        _say(
            f"{self._rows:,} row{'s' * (self._rows != 1)}: {tally}; "
            f"backend {self._backend.name} ({self._backend.detail}); {seconds:.2f} s"
        )


def _say(text: str) -> None:
    click.echo(printable(text), err=True)
