"""Finds the backends that can run here."""

from collections.abc import Callable
from functools import lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from gpuprice._base.errors import BackendUnavailableError
from gpuprice._base.settings import Settings, available_cpus
from gpuprice._pde.backends import host
from gpuprice._pde.backends.automatic import Automatic
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.backends.cuda import driver

# Contracts that are priced together: enough to hide the cost of a call and to fill the lanes or the device,
# and few enough to bound the memory. The independent methods are slow, and must still show their progress.
_CHUNK_ROWS = {"cuda": 262_144, "cpu": 16_384, "numpy": 4096, "independent": 256}
# The same for the compiled vanilla engine. A GPU's are several of its own chunks, whose copies then overlap.
_ORDER_ROWS = {"cuda": 1_048_576, "cpu": 131_072}
# About how many times as long as the compiled sweep these take, from docs/performance.md.
_PSOR_COST, _STEPWISE_COST = 6.0, 100.0
# Of the independent methods. Here fd is a classic scheme.
_OWN_SOLVERS = {"fd": "psor", "mol": "Riccati", "fem": "active set", "mc": "Sobol"}


def choose(
    settings: Settings, threads: int | None = None, on_failure: Callable[[Backend], None] = lambda _: None
) -> Backend:
    """`threads` are those to use unless the settings say. `on_failure` is as for Automatic."""
    if settings.is_independent:
        solver = _OWN_SOLVERS[settings.method]
        return Backend("numpy", solver, settings.method_name, host.solve, _CHUNK_ROWS["independent"])
    solver = "sweep" if settings.solver == "auto" else settings.solver
    if settings.backend == "cuda":
        return _open_cuda(solver, settings.device)
    if settings.backend == "numpy":
        return _open_numpy(solver)
    threads = settings.threads or threads or available_cpus()
    on_host = _open_on_host(solver, threads)
    if settings.backend == "cpu" and on_host.passed_over:
        raise BackendUnavailableError(*on_host.passed_over)
    is_named = settings.device is not None
    # A host with no driver is no GPU host, so passing over CUDA is no news unless a device was named.
    if settings.backend == "cpu" or not (is_named or driver.has_driver()):
        return on_host
    pace = (_PSOR_COST if solver == "psor" else 1.0) / threads if on_host.fill else _STEPWISE_COST
    # cuSPARSE has bits of its own, which must not come and go with the amount of work.
    insists = is_named or solver == "gtsv"
    either = Automatic(on_host, pace, partial(_open_cuda, solver, settings.device), insists, on_failure)
    return on_host._replace(
        solve=either.solve,
        solve_beside=either.solve,
        fill=either.fill,
        run=either.run,
        chosen=either.chosen,
        # NumPy could not hold a GPU's chunks, and may be left with them.
        chunk_rows=_CHUNK_ROWS["cuda"] if on_host.fill else _CHUNK_ROWS["cpu"],
        order_rows=_ORDER_ROWS["cuda"] if on_host.fill else _CHUNK_ROWS["cpu"],
    )


def _open_cuda(solver: str, device: int | None) -> Backend:
    from gpuprice._pde.backends.cuda import backend as cuda  # Most runs have no use for it.

    gpu = cuda.open_device(device, solver)
    solve, fill = partial(cuda.solve, gpu, solver), partial(cuda.fill, gpu, solver)
    detail = f"device {gpu.number}, {gpu.name}"
    sizes, run = (_CHUNK_ROWS["cuda"], _ORDER_ROWS["cuda"]), partial(cuda.run, gpu)
    return Backend("cuda", solver, detail, solve, sizes[0], (), solve, fill, sizes[1], run)


@lru_cache(maxsize=64)
def _open_on_host(solver: str, threads: int) -> Backend:
    """The cpu backend, or else NumPy. Finding out which can take longer than pricing a book."""
    try:
        return _open_cpu(solver, threads)
    except BackendUnavailableError as reason:
        return _open_numpy(solver)._replace(passed_over=(str(reason),))


def _open_cpu(solver: str, threads: int) -> Backend:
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
    run = partial(cpu.run, threads=threads)
    if solver not in cpu.SOLVERS:
        return _open_numpy(solver)._replace(name="cpu", detail="stepwise, 1 thread", run=run)
    detail = f"{cpu.INSTRUCTION_SET}, {threads} thread{'s' * (threads > 1)}"
    solve, fill = (partial(own, threads=threads, solver=solver) for own in (cpu.solve, cpu.fill))
    beside = solve if threads > 1 else None
    return Backend(
        "cpu", solver, detail, solve, _CHUNK_ROWS["cpu"], (), beside, fill, _ORDER_ROWS["cpu"], run
    )


def _open_numpy(solver: str) -> Backend:
    return Backend("numpy", solver, "1 thread", partial(host.solve, solver=solver), _CHUNK_ROWS["numpy"])
