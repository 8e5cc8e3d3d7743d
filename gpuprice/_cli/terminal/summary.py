"""What a run says on standard error: warnings, failed rows and a summary."""

import time
from collections import Counter
from collections.abc import Mapping
from heapq import nsmallest

from gpuprice._base.arrays import Codes
from gpuprice._base.settings import Settings
from gpuprice._base.text import counted
from gpuprice._book.rows import STATUS_NAMES
from gpuprice._cli.terminal.messages import say
from gpuprice._io.files.source import Block
from gpuprice._io.tables.opening import place
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.backends.choice import choose

# Enough to show a pattern. The output has them all.
MOST_FAILURES_SHOWN = 10


def choose_and_explain(settings: Settings) -> Backend:
    """It says why a faster backend is passed over: now, or when the GPU fails."""
    backend = choose(settings, on_failure=lambda instead: say(f"Note: {instead.passed_over[0]}"))
    for reason in backend.passed_over:
        say(f"Note: {reason}")
    if backend.passed_over and backend.name == "numpy":
        say("Warning: running on NumPy, which is much slower")
    return backend


def where_it_ran(backend: Backend) -> str:
    return "backend " + " and ".join(f"{own.name} ({own.detail})" for own in backend.used)


def tally(counts: Mapping[str, int]) -> str:
    parts = (f"{count:,} {status}" for status, count in counts.items())
    return f"{counted(sum(counts.values()), 'row')}: {', '.join(parts)}"


class Report:
    def __init__(self, name: str, backend: Backend) -> None:
        self._name = name
        self._backend = backend
        self._started = time.perf_counter()
        self._rows = 0
        self._failed = Counter[str]()
        self._failures: list[str] = []

    @property
    def all_ok(self) -> bool:
        return not self._failed

    def count(self, block: Block, status: Codes, messages: Mapping[int, str]) -> None:
        self._failed.update(STATUS_NAMES[status[list(messages)]].tolist())
        for row in nsmallest(MOST_FAILURES_SHOWN - len(self._failures), messages):
            line = None if block.lines is None else block.lines[row]
            self._failures.append(f"{place(self._name, self._rows + row, line)}: {messages[row]}")
        self._rows += block.frame.height

    def summarise(self) -> None:
        for failure in self._failures:
            say(failure)
        if unlisted := self._failed.total() - len(self._failures):
            say(f"... and {unlisted:,} more: see the status and message columns of the output")
        counts = {"ok": self._rows - self._failed.total(), **self._failed}
        backend, seconds = self._backend, time.perf_counter() - self._started
        say(f"{tally(counts)}; {where_it_ran(backend)}; solver {backend.solver}; {seconds:.2f} s")
