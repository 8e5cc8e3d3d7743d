"""What a run says on standard error: warnings, failed rows and a summary."""

import time
from collections import Counter
from heapq import nsmallest

from gpuprice._backends.choice import Backend
from gpuprice._book.rows import STATUS_NAMES
from gpuprice._cli.text import say
from gpuprice._files.source import Block
from gpuprice._pricing import Priced

_MOST_FAILURES_SHOWN = 10


class Report:
    def __init__(self, name: str, backend: Backend) -> None:
        self._name = name
        self._backend = backend
        self._started = time.perf_counter()
        self._rows = 0
        self._failed = Counter[str]()
        self._failures: list[str] = []
        for reason in backend.passed_over:
            say(f"Note: {reason}")
        if backend.passed_over and backend.name == "numpy":
            say("Warning: running on NumPy, which is much slower")

    @property
    def all_ok(self) -> bool:
        return not self._failed

    def count(self, block: Block, priced: Priced) -> None:
        self._failed.update(STATUS_NAMES[priced.status[list(priced.messages)]].tolist())
        for row in nsmallest(_MOST_FAILURES_SHOWN - len(self._failures), priced.messages):
            line = "" if block.lines is None else f" (line {block.lines[row]})"
            self._failures.append(f"{self._name}, row {self._rows + row + 1}{line}: {priced.messages[row]}")
        self._rows += block.frame.height

    def summarise(self) -> None:
        for failure in self._failures:
            say(failure)
        if unlisted := self._failed.total() - len(self._failures):
            say(f"... and {unlisted:,} more: see the status and message columns of the output")
        counts = {"ok": self._rows - self._failed.total(), **self._failed}
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        backend, seconds = self._backend, time.perf_counter() - self._started
        say(
            f"{self._rows:,} row{'s' * (self._rows != 1)}: {tally}; "
            f"backend {backend.name} ({backend.detail}); solver {backend.solver}; {seconds:.2f} s"
        )
