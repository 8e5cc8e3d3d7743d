"""Finds the backends that can run here."""

from collections.abc import Callable
from functools import lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from gpuprice._backends.cuda import fused
from gpuprice._backends.cuda.device import Device
from gpuprice._errors import BackendUnavailableError
from gpuprice._pde.problem import Solve
from gpuprice._settings import Settings, available_cpus


class Backend(NamedTuple):
    name: str
    detail: str
    solve: Solve
    # Enough contracts to hide the cost of a call, at the default tolerance.
    chunk_rows: int
    # Why `auto` passed over each faster backend.
    passed_over: tuple[str, ...] = ()


def choose(settings: Settings) -> Backend:
    reasons: list[str] = []
    for name in _OPENERS if settings.backend == "auto" else (settings.backend,):
        backend = _open(name, settings.threads or available_cpus())
        if isinstance(backend, Backend):
            return backend._replace(passed_over=tuple(reasons))
        reasons.append(backend)
    raise BackendUnavailableError(reasons[-1])


@lru_cache(maxsize=64)
def _open(name: str, threads: int) -> Backend | str:
    """The backend, or why it cannot run. Finding out either can take longer than pricing a book."""
    try:
        return _OPENERS[name](threads)
    except BackendUnavailableError as reason:
        return str(reason)


def _open_cuda(threads: int) -> Backend:
    device = Device(0)
    return Backend("cuda", device.name, partial(fused.solve, device), chunk_rows=65_536)


def _open_cpu(threads: int) -> Backend:
    try:
        cpu = import_module("gpuprice._backends.cpu")
    except ImportError as error:
        if find_spec("gpuprice._native"):
            cure = f"its compiled module does not load ({error}): reinstall gpuprice"
        elif (Path(__file__).parents[2] / "CMakeLists.txt").exists():
            cure = "this source tree is not compiled: install a C++ compiler and run `pip install -e .` in it"
        else:
            cure = (
                "gpuprice was installed without a working C++ compiler: install g++ or clang++ and Python's "
                "headers, then reinstall gpuprice with pip's --force-reinstall --no-cache-dir"
            )
        raise BackendUnavailableError(f"the cpu backend cannot run, because {cure}") from None
    detail = f"{cpu.INSTRUCTION_SET}, {threads} thread{'s' * (threads > 1)}"
    return Backend("cpu", detail, partial(cpu.solve, threads=threads), chunk_rows=16_384)


def _open_numpy(threads: int) -> Backend:
    from gpuprice._backends import host

    return Backend("numpy", "1 thread", host.solve, chunk_rows=4096)


_OPENERS: dict[str, Callable[[int], Backend]] = {
    "cuda": _open_cuda,
    "cpu": _open_cpu,
    "numpy": _open_numpy,
}
