"""Compiles CUDA source for the CPU, and runs its kernels in a process of their own."""

import atexit
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
COMPILER = shutil.which("g++")
_TYPES = {"double": np.float64, "int": np.int32, "long long": np.int64, "bool": np.bool_}
_SANITIZERS = {
    None: [],
    # Fibers' stacks are unknown to the sanitizer. The kernels keep no arrays on them.
    "address": [
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
        "--param=asan-stack=0",
    ],
    "thread": ["-fsanitize=thread", "-DSIMULATE_WITH_THREAD_SANITIZER"],
}


class KernelFault(AssertionError):
    """A kernel crashed, or a sanitizer objected to it."""


class Parameter(NamedTuple):
    is_const: bool
    c_type: str
    is_pointer: bool
    name: str

    @property
    def dtype(self):
        return np.dtype(_TYPES[self.c_type])

    @property
    def is_written(self):
        return self.is_pointer and not self.is_const


def signatures(source):
    """Each kernel's parameters, by name, in the order of the source."""
    kernels = {}
    for name, parameters in re.findall(r'extern "C" __global__ void (\w+)\((.*?)\)', source, re.DOTALL):
        parsed = (re.fullmatch(r"\s*(const )?([a-z ]+?)(\*)? (\w+)", text) for text in parameters.split(","))
        kernels[name] = [Parameter(bool(match[1]), match[2], bool(match[3]), match[4]) for match in parsed]
    return kernels


@cache
def _build(source, sanitizer):
    folder = Path(tempfile.mkdtemp(prefix="gpuprice-simulation-"))
    atexit.register(shutil.rmtree, folder)
    cases = []
    for number, (name, parameters) in enumerate(signatures(source).items()):
        casts = (f"{'*' * (not p.is_pointer)}({p.c_type}*)arguments[{i}]" for i, p in enumerate(parameters))
        cases.append(f"if (kernel == {number}) {name}({', '.join(casts)});")
    dispatch = f"void run_kernel(long long kernel, void* const* arguments) {{ {' '.join(cases)} }}"
    (folder / "kernels.cpp").write_text(f'#include "runtime.h"\n{source}\n{dispatch}\n')
    flags = ["-std=c++17", "-O1", "-g1", "-ffp-contract=off", "-U_FORTIFY_SOURCE", *_SANITIZERS[sanitizer]]
    files = [folder / "kernels.cpp", HERE / "runtime.cpp"]
    subprocess.run([COMPILER, *flags, f"-I{HERE}", *files, "-o", folder / "simulator"], check=True)
    return folder / "simulator"


class Processor:
    def __init__(self, source, sanitizer, reverse):
        self.signatures, self._reverse = signatures(source), reverse
        # Older sanitizers cannot start under the address randomisation of newer Linux kernels.
        prefix = ["setarch", "-R"] if sanitizer and shutil.which("setarch") else []
        self._process = subprocess.Popen(
            [*prefix, _build(source, sanitizer)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ
            | {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1 atexit_sleep_ms=0"},
        )

    def launch(self, name, blocks, threads, shared_bytes, arrays):
        """`arrays` has a C-ordered array for each parameter. Those that the kernel may write are updated."""
        parameters = self.signatures[name]
        header = list(self.signatures).index(name), blocks, threads, shared_bytes, self._reverse, len(arrays)
        pieces = [np.array(header, dtype=np.int64)]
        for parameter, array in zip(parameters, arrays, strict=True):
            pieces += [np.array([array.nbytes, parameter.is_written], dtype=np.int64), array]
        self._process.stdin.write(b"".join(piece.tobytes() for piece in pieces))
        self._process.stdin.flush()
        for parameter, array in zip(parameters, arrays, strict=True):
            if parameter.is_written and self._process.stdout.readinto(array.view(np.uint8)) != array.nbytes:
                raise KernelFault(f"{name}: {self._process.stderr.read().decode()}")

    def close(self):
        self._process.communicate()
