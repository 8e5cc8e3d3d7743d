"""Spreads tasks over a Dask cluster. Workers need gpuprice, and none of the files."""

import time
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, TypeVar

from gpuprice._base.errors import BackendUnavailableError, NamedInputError
from gpuprice._risk.valuing import Outcome, Task, value_task

Key = TypeVar("Key")

# A live scheduler answers well within the first. The second is how soon lost workers are noticed.
_CONNECT_SECONDS, _POLL_SECONDS = 10, 1.0
# Long enough for a worker to be restarted, and short enough that a night's run does not hang.
_NO_WORKER_SECONDS = 300.0
_RESUME = "then run the same command to go on"


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """`scheduler` is an address, or a Client, which is left open."""
    if not find_spec("distributed"):
        raise BackendUnavailableError("a scheduler needs Dask: install gpuprice with its dask extra")
    from distributed import Client

    with ExitStack() as stack:
        if isinstance(scheduler, str) and scheduler.strip():
            try:
                client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, RuntimeError) as error:
                raise BackendUnavailableError(
                    f"no scheduler answers at {scheduler} ({error}): start one with `dask scheduler`, and "
                    "give the address that it prints"
                ) from None
            stack.callback(client.close)
        elif not isinstance(client := scheduler, Client):
            raise NamedInputError(
                f"scheduler is {scheduler!r}: give an address, or a dask.distributed.Client"
            )
        yield client


def value_tasks(client: Any, tasks: Iterable[tuple[Key, Task]]) -> Generator[tuple[Key, Outcome], None, None]:
    """In order, with just enough under way that each thread has its next. Dask redoes what a worker loses."""
    waiting = deque[tuple[Key, Any]]()
    try:
        for key, task in tasks:
            # A worker runs a task on each of its threads, so by default a task keeps to one.
            own = task._replace(settings=replace(task.settings, threads=task.settings.threads or 1))
            with _cluster_errors(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                waiting.append((key, client.submit(_value_packed, _Packed(own), pure=False)))
                room = 2 * sum(client.nthreads().values())
            while len(waiting) > room:
                yield waiting[0][0], _outcome(client, waiting[0][1])
                waiting.popleft()
        while waiting:
            yield waiting[0][0], _outcome(client, waiting[0][1])
            waiting.popleft()
    finally:
        for _, future in waiting:
            future.release()


class _Packed:
    """Dask would search a tuple, and each message in it, for tasks of its own."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _value_packed(packed: _Packed) -> Outcome:
    return value_task(packed.task)


def _outcome(client: Any, future: Any) -> Outcome:
    last_seen = time.monotonic()
    with _cluster_errors():
        while time.monotonic() - last_seen < _NO_WORKER_SECONDS:
            try:
                outcome: Outcome = future.result(
                    timeout=_POLL_SECONDS if not future.done() else _NO_WORKER_SECONDS
                )
            except TimeoutError:
                last_seen = time.monotonic() if client.nthreads() else last_seen
            else:
                return outcome
    raise BackendUnavailableError(
        f"there has been no worker for {_NO_WORKER_SECONDS:.0f} s: start one with `dask worker`, {_RESUME}"
    )


@contextmanager
def _cluster_errors() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except KilledWorker:
        raise BackendUnavailableError(
            f"several workers died on one chunk: see their logs, and check their memory, {_RESUME}"
        ) from None
    except (OSError, CancelledError, ClosedClientError):
        raise BackendUnavailableError(f"the scheduler was lost: start it again, {_RESUME}") from None
    except BackendUnavailableError:
        raise
    except (ImportError, RuntimeError) as error:  # The second is how a scheduler fails to unpack a task.
        reason = str(error).partition("\n")[0]
        raise BackendUnavailableError(
            f"the cluster cannot run a chunk ({reason}): install this gpuprice on the scheduler and on every "
            f"worker, {_RESUME}"
        ) from None
