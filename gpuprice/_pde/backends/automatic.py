"""Backend `auto` on a GPU host, which gives the GPU only the work that repays its start-up.

How much work is still to come is not known. So the CPU is used until the time that it has spent, with the
work in hand, would have paid for the start. That never loses more than one start-up, whatever follows.
"""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import BackendUnavailableError
from gpuprice._base.settings import DEFAULT_TOL
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.core.order import CONTRACT_FIELDS, PLAIN_FIELDS, Order
from gpuprice._pde.core.problem import Batch
from gpuprice._pde.core.task import Task

Result = TypeVar("Result")
# Assumed, as no GPU has been timed: to import CuPy, open a context and load the kernels; and then the least
# that a call takes, in which one thread marches a whole contract.
START_SECONDS, CALL_SECONDS = 2.0, 0.005
# One thread of the cpu backend, with the sweep, from docs/performance.md: a plain contract, each entry of its
# lists, and one value of a grid. Greeks, an implied vol or probes take about three prices.
_CONTRACT_SECONDS, _ENTRY_SECONDS, _VALUE_SECONDS, _WANTED_COSTS = 1.7e-6, 0.3e-6, 2e-9, (1.0, 3.0, 3.0, 3.0)
_TOO_LITTLE = "too little work for the GPU"


@dataclass
class Ledger:
    """The process's time on the CPU, for work that the GPU could have had; and whether that has started."""

    seconds: float = 0.0
    is_started: bool = False


LEDGER = Ledger()


class Automatic:
    """`pace` is the `host`'s time over that of one thread with the sweep.

    If it `insists`, any work is enough for the GPU. If that fails, the host takes over and `on_failure` is
    told. The GPU is tried again once the host's time would have paid for another start.
    """

    def __init__(
        self,
        host: Backend,
        pace: float,
        open_gpu: Callable[[], Backend],
        insists: bool,
        on_failure: Callable[[Backend], None],
    ) -> None:
        self._host, self._pace, self._open_gpu = host, pace, open_gpu
        self._insists, self._on_failure = insists, on_failure
        self._gpu: Backend | None = None
        self._instead = host._replace(detail=f"{host.detail}; {_TOO_LITTLE}")
        self.chosen: list[Backend] = []

    def solve(self, batches: Sequence[Batch], meanwhile: Callable[[], None] | None = None) -> list[Floats]:
        once = cache(meanwhile or (lambda: None))

        def work(backend: Backend) -> list[Floats]:
            if backend.solve_beside:
                return backend.solve_beside(batches, meanwhile=once)
            once()
            return backend.solve(batches)

        if not batches or batches[0].is_link:  # Links come only from an order that was left to the host.
            return work(self._host)
        return self._run(_VALUE_SECONDS * sum(own.size * own.grid.work for own in batches), work)

    def fill(self, order: Order) -> Floats | None:
        entries = order.terms[PLAIN_FIELDS + 1 : CONTRACT_FIELDS : 2].sum()
        seconds = _CONTRACT_SECONDS * order.terms.shape[1] + _ENTRY_SECONDS * entries
        seconds *= _WANTED_COSTS[order.wanted] * max(DEFAULT_TOL / order.tol, 1.0) ** 0.5
        return self._run(seconds, lambda backend: backend.fill(order) if backend.fill else None)

    def run(self, task: Task) -> Floats:
        return self._run(_VALUE_SECONDS * float(task.work.sum()), lambda backend: backend.run(task))

    def _run(self, seconds: float, work: Callable[[Backend], Result]) -> Result:
        seconds *= self._pace
        is_paid = LEDGER.is_started or LEDGER.seconds + seconds >= START_SECONDS
        if self._insists or (seconds >= CALL_SECONDS and is_paid):
            try:
                self._gpu = self._gpu or self._open_gpu()
                result = work(self._gpu)
            except BackendUnavailableError as reason:
                LEDGER.seconds, LEDGER.is_started, self._insists = 0.0, False, False
                self._instead = self._host._replace(passed_over=(str(reason), *self._host.passed_over))
                if self._instead not in self.chosen:
                    self._on_failure(self._instead)
            else:
                LEDGER.is_started = True
                self._note(self._gpu)
                return result
        self._note(self._instead)
        started = time.perf_counter()
        result = work(self._host)
        if seconds >= CALL_SECONDS:
            LEDGER.seconds += time.perf_counter() - started if result is not None else seconds
        return result

    def _note(self, backend: Backend) -> None:
        if backend not in self.chosen:
            self.chosen.append(backend)
            logging.getLogger("gpuprice").info("auto chose the %s backend (%s)", backend.name, backend.detail)
