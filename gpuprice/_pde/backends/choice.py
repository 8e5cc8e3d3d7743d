"""Finds the backends that can run here."""

from functools import lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from gpuprice._base.errors import BackendUnavailableError
from gpuprice._base.settings import Settings, available_cpus
from gpuprice._pde.backends import host
from gpuprice._pde.backends.cuda import device as gpus
from gpuprice._pde.backends.cuda.backend import fill as fill_on_gpu
from gpuprice._pde.backends.cuda.backend import open_device, open_solver
from gpuprice._pde.core.jobs import SolveBeside
from gpuprice._pde.core.order import Fill
from gpuprice._pde.core.problem import Solve

# Contracts that are priced together: enough to hide the cost of a call and to fill the lanes or the device,
# and few enough to bound the memory. The independent methods are slow, and must still show their progress.
_CHUNK_ROWS = {"cuda": 262_144, "cpu": 16_384, "numpy": 4096, "independent": 256}


class Backend(NamedTuple):
    name: str
    solver: str
    detail: str
    solve: Solve
    chunk_rows: int  # At the default tolerance.
    # Why `auto` passed over each faster backend.
    passed_over: tuple[str, ...] = ()
    # If it can solve while the calling thread does something else.
    solve_beside: SolveBeside | None = None
    # If it has the vanilla engine compiled.
    fill: Fill | None = None


def choose(settings: Settings, threads: int | None = None) -> Backend:
    """`threads` are those to use unless the settings say."""
    if settings.is_independent:
        solver = "psor" if settings.scheme else {"mol": "Riccati", "fem": "active set"}[settings.method]
        return Backend("numpy", solver, settings.method_name, host.solve, _CHUNK_ROWS["independent"])
    solver = "sweep" if settings.solver == "auto" else settings.solver
    reasons: list[BackendUnavailableError] = []
    for name in _OPENERS if settings.backend == "auto" else (settings.backend,):
        own_threads = (settings.threads or threads or available_cpus()) if name == "cpu" else 1
        backend = _open(name, solver, own_threads, settings.device or 0)
        if isinstance(backend, Backend):
            return backend._replace(passed_over=tuple(map(str, reasons))) if reasons else backend
        # A host with no driver is no GPU host, so passing over CUDA is no news unless a device was named.
        if name != "cuda" or settings.backend == "cuda" or settings.device is not None or gpus.has_driver():
            reasons.append(backend)
    raise reasons[-1].with_traceback(None)


@lru_cache(maxsize=64)
def _open(name: str, solver: str, threads: int, device: int) -> Backend | BackendUnavailableError:
    """The backend, or why it cannot run. Finding out either can take longer than pricing a book."""
    try:
        return _OPENERS[name](solver, threads, device)
    except BackendUnavailableError as reason:
        return reason


def _open_cuda(solver: str, threads: int, device: int) -> Backend:
    gpu = open_device(device)
    backend = Backend(
        "cuda", solver, f"device {device}, {gpu.name}", open_solver(gpu, solver), _CHUNK_ROWS["cuda"]
    )
    return backend._replace(fill=partial(fill_on_gpu, gpu)) if solver == "sweep" else backend


def _open_cpu(solver: str, threads: int, device: int) -> Backend:
    try:
        cpu = import_module("gpuprice._pde.backends.cpu")
    except ImportError as error:
        if find_spec("gpuprice._pde.backends._native"):
            cure = f"its compiled module does not load ({error}): reinstall gpuprice"
        elif (Path(__file__).parents[3] / "CMakeLists.txt").exists():
            cure = "this source tree is not compiled: install a C++ compiler and run `pip install -e .` in it"
        else:
            cure = (
                "gpuprice was installed without a working C++ compiler: install g++ or clang++ and Python's "
                "headers, then reinstall gpuprice with pip's --force-reinstall --no-cache-dir"
            )
        raise BackendUnavailableError(f"the cpu backend cannot run, because {cure}") from None
    if solver != "sweep":
        return _open_numpy(solver, threads, device)._replace(name="cpu", detail="stepwise, 1 thread")
    detail = f"{cpu.INSTRUCTION_SET}, {threads} thread{'s' * (threads > 1)}"
    solve, fill = partial(cpu.solve, threads=threads), partial(cpu.fill, threads=threads)
    return Backend("cpu", solver, detail, solve, _CHUNK_ROWS["cpu"], (), solve if threads > 1 else None, fill)


def _open_numpy(solver: str, threads: int, device: int) -> Backend:
    return Backend("numpy", solver, "1 thread", partial(host.solve, solver=solver), _CHUNK_ROWS["numpy"])


_OPENERS = {"cuda": _open_cuda, "cpu": _open_cpu, "numpy": _open_numpy}
