"""Compiles the product's CUDA source with NVRTC, which needs neither a driver nor a GPU."""

import re
from typing import Any, NamedTuple

from gpuprice._pde.backends.cuda.kernels import OPTIONS, Kernel

ARCHITECTURES = (75, 80, 90, 100)


class Usage(NamedTuple):
    registers: int
    stack_bytes: int
    spill_bytes: int


def _ok(status: Any, *results: Any) -> Any:
    assert status == 0, status
    return results[0] if results else None


def compile_for(kernel: Kernel, architecture: int) -> tuple[Usage, str, str]:
    """Its resource use, with the spills of the functions that it calls; the PTX; and the compiler's log."""
    from cuda.bindings import nvrtc

    program = _ok(*nvrtc.nvrtcCreateProgram(kernel.source().encode(), b"gpuprice.cu", 0, [], []))
    # CuPy adds -ftz=true. The cache is off because a cached result comes without its log.
    options = [
        *OPTIONS,
        "-ftz=true",
        f"--gpu-architecture=sm_{architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
    log = b" " * _ok(*nvrtc.nvrtcGetProgramLogSize(program))
    _ok(*nvrtc.nvrtcGetProgramLog(program, log))
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    assert _ok(*nvrtc.nvrtcGetCUBINSize(program)) > 0
    ptx = b" " * _ok(*nvrtc.nvrtcGetPTXSize(program))
    _ok(*nvrtc.nvrtcGetPTX(program, ptx))
    _ok(*nvrtc.nvrtcDestroyProgram(program))

    report = r"properties for (\w+)\D+(\d+) bytes stack\D+(\d+) bytes spill\D+(\d+) bytes spill"
    functions = {name: [*map(int, own)] for name, *own in re.findall(report, log.decode())}
    (registers,) = re.findall(rf"properties for {kernel.name}\n.*\n.*Used (\d+) reg", log.decode())
    spills = sum(stores + loads for _, stores, loads in functions.values())
    return Usage(int(registers), functions[kernel.name][0], spills), ptx.decode(), log.decode()
