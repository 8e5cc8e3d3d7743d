"""Spreads tasks over a Dask cluster. Workers need gpuprice, and none of the files."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, TypeVar

from gpuprice._base.build import build
from gpuprice._base.errors import BackendUnavailableError, NamedInputError
from gpuprice._risk.valuing import Outcome, Task

Key = TypeVar("Key")

# A live scheduler answers well within the first. The second is how soon lost workers are noticed.
_CONNECT_SECONDS, _POLL_SECONDS = 10, 1.0
# Long enough for a worker to be restarted, and short enough that a night's run does not hang.
_NO_WORKER_SECONDS = 300.0
# A fault may pass, as when another job held the GPU's memory; or the task may land on another worker.
_RETRIES = 2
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
        with _cluster_errors():
            _refuse_other_versions(client.get_versions())
        yield client


def _refuse_other_versions(versions: dict[str, Any]) -> None:
    """Dask only warns of them, and then fails in ways that do not name the cause."""

    def needed(own: dict[str, Any]) -> dict[str, str]:
        packages = own["packages"]
        python = ".".join(packages["python"].split(".")[:2])
        return {"Python": python, "dask": packages["dask"], "distributed": packages["distributed"]}

    workers = {f"worker {address}": own for address, own in versions["workers"].items()}
    for place, theirs in {"the scheduler": versions["scheduler"], **workers}.items():
        for name, ours in needed(versions["client"]).items():
            if (other := needed(theirs)[name]) != ours:
                raise BackendUnavailableError(
                    f"{place} has {name} {other}, but this host has {ours}: install the same one everywhere"
                )


def value_tasks(client: Any, tasks: Iterable[tuple[Key, Task]]) -> Generator[tuple[Key, Outcome], None, None]:
    """In order, with just enough under way that each thread has its next. Dask redoes what a worker loses."""
    from cloudpickle import dumps

    waiting, value_packed = deque[tuple[Key, Any]](), _entry_point(build())
    try:
        for key, task in tasks:
            # A worker runs a task on each of its threads, so by default a task keeps to one.
            own = task._replace(settings=replace(task.settings, threads=task.settings.threads or 1))
            with _cluster_errors(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                waiting.append((key, client.submit(value_packed, dumps(own), pure=False, retries=_RETRIES)))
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


def _entry_point(wanted: str) -> Callable[[bytes], Any]:
    """What a worker calls. It is sent by value, and needs nothing of gpuprice before it has seen the build.

    It returns the worker's address with an Outcome, or else with what the worker has in place of that build.
    """

    def value_packed(packed: bytes) -> Any:
        import pickle

        from distributed import get_worker

        address = get_worker().address
        try:
            from gpuprice._base.build import build
        except ImportError:
            return address, "an older gpuprice, or none"
        if build() != wanted:
            return address, f"gpuprice {build()}"
        from gpuprice._base.errors import BackendUnavailableError
        from gpuprice._risk.valuing import value_task

        try:
            return address, value_task(pickle.loads(packed))
        except BackendUnavailableError as reason:
            raise type(reason)(f"on worker {address}, {reason}") from None

    return value_packed


def _outcome(client: Any, future: Any) -> Outcome:
    last_seen = time.monotonic()
    with _cluster_errors():
        while time.monotonic() - last_seen < _NO_WORKER_SECONDS:
            try:
                address, outcome = future.result(
                    timeout=_POLL_SECONDS if not future.done() else _NO_WORKER_SECONDS
                )
            except TimeoutError:
                last_seen = time.monotonic() if client.nthreads() else last_seen
            else:
                return _from_worker(address, outcome)
    raise BackendUnavailableError(
        f"there has been no worker for {_NO_WORKER_SECONDS:.0f} s: start one with `dask worker`, {_RESUME}"
    )


def _from_worker(address: str, outcome: Outcome | str) -> Outcome:
    if isinstance(outcome, str):
        raise BackendUnavailableError(
            f"worker {address} has {outcome}, but this host has gpuprice {build()}: install the same one on "
            f"every worker, {_RESUME}"
        )
    return outcome._replace(notes=[f"worker {address} is {note}" for note in outcome.notes])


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
    except MemoryError:
        raise BackendUnavailableError(
            f"workers ran out of memory on one chunk: give each more, or fewer threads, {_RESUME}"
        ) from None
    except (OSError, CancelledError, ClosedClientError):
        raise BackendUnavailableError(f"the scheduler was lost: start it again, {_RESUME}") from None
    except BackendUnavailableError:
        raise
    except (ImportError, RuntimeError) as error:  # The second is how a scheduler fails to unpack a task.
        reason = str(error).partition("\n")[0]
        raise BackendUnavailableError(
            f"the cluster cannot run a chunk ({reason}): see the logs, and install the same packages on "
            f"every worker, {_RESUME}"
        ) from None
