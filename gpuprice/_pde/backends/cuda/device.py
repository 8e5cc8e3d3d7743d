"""Finds a CUDA device, and compiles the kernels for it."""

import ctypes
from functools import cache
from importlib import import_module
from pathlib import Path
from shutil import which
from typing import Any

from gpuprice._base.errors import BackendUnavailableError

# Contraction would round differently from NumPy.
OPTIONS = ("--std=c++17", "--fmad=false")
# One text, because CuPy's kernel cache does not notice a change to an included file.
_FILES = (
    "cuda/lane.h",
    "core/scalar_lane.h",
    "core/strided_array.h",
    "core/problem.h",
    "core/elementary.h",
    "core/mesh.h",
    "fd1d/boundary_condition.h",
    "fd1d/initial_condition.h",
    "fd1d/operator.h",
    "lcp/sweep.h",
    "fd1d/free_boundary.h",
    "fd1d/march.h",
    "fd1d/link.h",
    "fd2d/march.h",
    "vanilla/contract.h",
    "vanilla/timeline.h",
    "vanilla/closed_forms.h",
    "vanilla/periods.h",
    "vanilla/meshes.h",
    "vanilla/allowances.h",
    "vanilla/grids.h",
    "vanilla/greeks.h",
    "vanilla/solution.h",
    "vanilla/search.h",
    "cuda/vanilla.cu",
    "cuda/march_1d.cu",
    "cuda/march_2d.cu",
    "lcp/psor.cu",
    "cuda/running_product.cu",
)
WARP = 32
# What a block may use on any device without opting in to more.
MOST_SHARED_BYTES = 48 * 1024
TOOLKIT_CURE = "install the CUDA toolkit that matches CuPy, or CuPy's `ctk` extra"
_NO_DEVICE = 100  # cudaErrorNoDevice


def source() -> str:
    package = Path(__file__).parents[3]
    # A wheel holds the kernels inside the package; a source tree, beside it.
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return "\n".join(f'#line 1 "{name}"\n{(folder / name).read_text(encoding="utf-8")}' for name in _FILES)


def unavailable(reason: str) -> BackendUnavailableError:
    return BackendUnavailableError(f"the cuda backend cannot run, because {reason}")


def first_line(error: BaseException) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip("= ")), type(error).__name__)


class Device:
    """One GPU. Work on it belongs inside `with cupy.cuda.Device(number):`."""

    def __init__(self, number: int) -> None:
        self.cupy = cupy = _import_cupy()
        count = _count_devices(cupy)
        if number >= count:
            raise unavailable(f"there is no device {number}: choose a device from 0 to {count - 1}")
        self.number = number
        try:
            with cupy.cuda.Device(number) as handle:
                self.name: str = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
                self.multiprocessors: int = handle.attributes["MultiProcessorCount"]
                self.shared_bytes_each: int = handle.attributes["MaxSharedMemoryPerMultiprocessor"]
                self._module = cupy.RawModule(code=source(), options=OPTIONS)
                self._module.compile()
        except Exception as error:  # CuPy, NVRTC and the library loader each have their own kinds.
            raise unavailable(
                f"its kernels could not be built for device {number} ({first_line(error)}): check that "
                f"the device is free, and {TOOLKIT_CURE}"
            ) from error

    def kernel(self, name: str) -> Any:
        return self._module.get_function(name)


@cache
def has_driver() -> bool:
    """Whether NVIDIA's driver is installed. CuPy could tell too, but may be what is missing."""
    try:
        return bool(which("nvidia-smi") or ctypes.CDLL("libcuda.so.1"))
    except OSError:
        return False


def _import_cupy() -> Any:
    try:
        return import_module("cupy")
    except ImportError as error:
        problem = "is not installed" if error.name == "cupy" else f"does not load ({first_line(error)})"
        raise unavailable(
            f"CuPy {problem}: on a GPU host, install gpuprice's cuda12 or cuda13 extra, to match the CUDA "
            "version that nvidia-smi shows"
        ) from None


def _count_devices(cupy: Any) -> int:
    try:
        count: int = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            code = first_line(error).partition(":")[0]
            raise unavailable(
                f"there is no usable NVIDIA driver ({code}): install one at least as new as CuPy's CUDA "
                "version, and check that nvidia-smi works"
            ) from None
        count = 0
    if not count:
        raise unavailable("the driver shows no GPU: check nvidia-smi and CUDA_VISIBLE_DEVICES")
    return count
