"""Finds NVIDIA's driver, CuPy and the GPUs, and says what to do if one is missing."""

import ctypes
import os
import sys
from functools import cache
from importlib import import_module
from shutil import which
from typing import Any

from gpuprice._base.errors import BackendUnavailableError

TOOLKIT_CURE = "install the CUDA toolkit that matches CuPy, or CuPy's `ctk` extra"
_FORKED = (
    "this process was forked after CUDA had started: start it with multiprocessing's spawn or forkserver "
    "method, or use the cpu backend"
)
# cudaErrorInitializationError and cudaErrorNoDevice.
_NOT_INITIALISED, _NO_DEVICE = 3, 100
# The process in which the backend started CUDA, if it has.
_starters: set[int] = set()


def unavailable(reason: str) -> BackendUnavailableError:
    return BackendUnavailableError(f"the cuda backend cannot run, because {reason}")


def first_line(error: BaseException) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip("= ")), type(error).__name__)


@cache
def has_driver() -> bool:
    """Whether NVIDIA's driver is installed. CuPy could tell too, but may be what is missing."""
    try:
        return bool(which("nvidia-smi") or ctypes.CDLL("libcuda.so.1"))
    except OSError:
        return False


def import_cupy() -> Any:
    try:
        return import_module("cupy")
    except ImportError as error:
        problem = "is not installed" if error.name == "cupy" else f"does not load ({first_line(error)})"
        raise unavailable(
            f"CuPy {problem}: on a GPU host, install gpuprice's cuda12 or cuda13 extra, to match the CUDA "
            "version that nvidia-smi shows"
        ) from None


def is_on_device(term: object) -> bool:
    """A caller with a CuPy array has imported CuPy already."""
    cupy = sys.modules.get("cupy")
    return bool(cupy and isinstance(term, cupy.ndarray))


def on_host(term: Any) -> Any:
    return term.get() if is_on_device(term) else term


def refuse_if_forked() -> None:
    if _starters - {os.getpid()}:
        raise unavailable(_FORKED)


def device_number(named: int | None) -> int:
    """With none named, it is CuPy's current one. Nothing here opens a context."""
    refuse_if_forked()
    runtime = import_cupy().cuda.runtime
    try:
        count: int = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        code = first_line(error).partition(":")[0]
        if error.status == _NOT_INITIALISED:  # Other code started CUDA, so its process is not known.
            raise unavailable(f"CUDA does not start ({code}), most likely as {_FORKED}") from None
        if error.status != _NO_DEVICE:
            raise unavailable(
                f"there is no usable NVIDIA driver ({code}): install one at least as new as CuPy's CUDA "
                "version, and check that nvidia-smi works"
            ) from None
        count = 0
    if not count:
        raise unavailable("the driver shows no GPU: check nvidia-smi and CUDA_VISIBLE_DEVICES")
    _starters.add(os.getpid())
    number: int = runtime.getDevice() if named is None else named
    if number >= count:
        raise unavailable(f"there is no device {number}: choose a device from 0 to {count - 1}")
    return number
