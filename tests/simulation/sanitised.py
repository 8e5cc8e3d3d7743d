"""Compiles a kernel's source for the CPU under a sanitizer, and runs it in a process of its own.

It also checks each argument's type. CuPy does not, and would pass the kernel the wrong bytes.
"""

import ctypes
import os
import shutil
import subprocess

import numpy as np

from simulation.building import HERE, KernelFault, built

_SANITIZERS = {
    # Fibers' stacks are unknown to the sanitizer.
    "address": [
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
        "--param=asan-stack=0",
    ],
    "thread": ["-fsanitize=thread", "-DSIMULATE_WITH_THREAD_SANITIZER"],
}
_OPTIONS = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1 atexit_sleep_ms=0"}


class SanitisedKernel:
    """It is called as a CuPy kernel is."""

    def __init__(self, machine, name, source, sanitizer):
        self._machine, self._name = machine, name
        whole = f'#include "sanitised.h"\n{source}\nint main() {{ return server::serve<{name}>({name}); }}\n'
        flags = "-std=c++17", "-Og", "-g1", *_SANITIZERS[sanitizer], str(HERE / "scheduler.cpp")
        # Older sanitizers cannot start under the address randomisation of newer Linux kernels.
        prefix = ["setarch", "-R"] if shutil.which("setarch") else []
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._process = subprocess.Popen(
            [*prefix, built(whole, ".cpp", *flags)], env=os.environ | _OPTIONS, **pipes
        )
        self._parameters = [
            (word[:-1], word[-1]) for word in self._process.stdout.readline().decode().split()
        ]

    def __call__(self, grid, block, args, *, shared_mem=0):
        if len(args) != len(self._parameters):
            raise KernelFault(f"{self._name} takes {len(self._parameters)} arguments, not {len(args)}")
        headers, contents = zip(*map(self._located, range(len(args)), args), strict=True)
        stream = self._machine.cupy.cuda.get_current_stream().ptr
        self._machine.launch(
            self._name, *grid, *block, shared_mem, stream, lambda launch: self._run(launch, headers, contents)
        )

    def _located(self, place, argument):
        """Its header for the server, and its bytes. A value's address is its place among the arguments."""
        dtype, use = self._parameters[place]
        kind = np.generic if use == "v" else self._machine.cupy.ndarray
        if not (isinstance(argument, kind) and argument.dtype == dtype and argument.flags.c_contiguous):
            wanted = "NumPy scalar" if use == "v" else "C-ordered device array"
            raise KernelFault(f"argument {place} of {self._name} must be a {wanted} of {np.dtype(dtype)}")
        if use == "v":
            return (place, argument.nbytes, False), argument.tobytes()
        content = (ctypes.c_char * argument.nbytes).from_address(argument.data.ptr)
        return (argument.data.ptr, argument.nbytes, use == "w"), content

    def _run(self, launch, headers, contents):
        self._process.stdin.write(
            b"".join([launch.tobytes(), np.array(headers, np.int64).tobytes(), *contents])
        )
        self._process.stdin.flush()
        for (_, size, is_written), content in zip(headers, contents, strict=True):
            if is_written and self._process.stdout.readinto(content) != size:
                raise KernelFault(f"{self._name}: {self._process.stderr.read().decode()}")

    def close(self):
        self._process.communicate()
