"""The calls of CUDA's runtime and driver that CuPy makes, under CuPy's names, for a simulated machine.

Any other call goes to the real runtime, which fails for want of a driver.
"""

import ctypes
from functools import cache
from itertools import count

import numpy as np

from simulation.building import HERE, LIBRARY, KernelFault, built
from simulation.ptx import translate

_NO_MEMORY, _NO_SUCH_DEVICE, _NOT_READY = 2, 101, 600
_UP, _DOWN, _ACROSS = 1, 2, 3
_COMPUTE_CAPABILITY_MAJOR, _ALIGNMENT = 75, 512
NAME = "Simulated GPU"


@cache
def _scheduler():
    source = (HERE / "scheduler.cpp").read_text()
    return ctypes.PyDLL(built(source, ".cpp", "-O1", *LIBRARY), ctypes.RTLD_GLOBAL)


def _allocate(allocations, size):
    """All ones is a NaN, so reading memory before writing it shows in the results."""
    block = np.full(size + _ALIGNMENT, 0xFF, np.uint8)
    block = block[-block.ctypes.data % _ALIGNMENT :][:size]
    allocations[block.ctypes.data] = block
    return block.ctypes.data


def _holds(allocations, address, size):
    return any(start <= address <= start + own.size - size for start, own in list(allocations.items()))


class Driver:
    def __init__(self, machine, runtime):
        self._machine, self._runtime, self._numbers = machine, runtime, count(16)
        # By handle: each module and function, each stream's device, and each event that is not passed.
        self._loaded, self._streams, self._events = {}, {}, {}

    def _handle(self, table, value):
        table[number := next(self._numbers)] = value
        return number

    def _on(self, stream):
        if self._streams.get(stream, self._machine.device) != self._machine.device:
            raise KernelFault(f"a stream of device {self._streams[stream]} is used on another")
        return stream

    def driverGetVersion(self):
        return 13000

    runtimeGetVersion = driverGetVersion

    def getDeviceCount(self):
        if self._machine.driver_status:
            raise self._runtime.CUDARuntimeError(self._machine.driver_status)
        return self._machine.device_count

    def getDevice(self):
        return self._machine.device

    def setDevice(self, device):
        """Since CUDA 12, this opens a context."""
        if not 0 <= device < self._machine.device_count:
            raise self._runtime.CUDARuntimeError(_NO_SUCH_DEVICE)
        self._machine.here.device = device
        self._ensure_context()

    def _ensure_context(self):
        self._machine.contexts.add(self._machine.device)

    def getDeviceProperties(self, device):
        return {"name": NAME.encode(), "warpSize": 32}

    def deviceGetAttribute(self, attribute, device):
        """Those of a small device, so that a few hundred problems fill it."""
        runtime = self._runtime
        return {
            _COMPUTE_CAPABILITY_MAJOR: 8,
            runtime.cudaDevAttrMultiProcessorCount: 2,
            runtime.cudaDevAttrMaxSharedMemoryPerMultiprocessor: 64 * 1024,
        }.get(attribute, 0)

    def memGetInfo(self):
        self._ensure_context()
        return max(self._machine.reported_capacity - self._machine.used, 0), self._machine.reported_capacity

    def malloc(self, size):
        machine = self._machine
        self._ensure_context()
        if machine.used + size > machine.capacity:
            machine.refusals += 1
            raise self._runtime.CUDARuntimeError(_NO_MEMORY)
        machine.peak = max(machine.peak, machine.used + size)
        return _allocate(machine.allocations, size)

    def hostAlloc(self, size, flags):
        self._ensure_context()
        return _allocate(self._machine.pinned, size)

    def free(self, address):
        self._machine.drain()
        del self._machine.allocations[address]

    def freeHost(self, address):
        self._machine.drain()
        del self._machine.pinned[address]

    def pointerGetMemoryType(self, address):
        return int(_holds(self._machine.pinned, address, 1))

    def memcpyAsync(self, target, source, size, kind, stream):
        machine = self._machine
        is_up, is_down = (not _holds(machine.allocations, own, size) for own in (source, target))
        if (is_up and is_down) or (
            kind in (_UP, _DOWN, _ACROSS) and (is_up, is_down) != (kind == _UP, kind == _DOWN)
        ):
            raise KernelFault("a copy runs outside the device's memory")
        is_pageable = (is_up or is_down) and not _holds(machine.pinned, source if is_up else target, size)
        direction = "up" if is_up else "down" if is_down else "across"
        machine.note(direction, "pageable" if is_pageable else "pinned", size, self._on(stream))
        # CUDA is done with pageable memory when the call returns.
        origin = ctypes.string_at(source, size) if is_pageable and is_up else source
        machine.queue(stream, lambda: ctypes.memmove(target, origin, size))
        if is_pageable and is_down:
            self.streamSynchronize(stream)

    def memcpy(self, target, source, size, kind):
        self.memcpyAsync(target, source, size, kind, 0)
        self.streamSynchronize(0)

    def memsetAsync(self, address, byte, size, stream):
        self._machine.note("clear", "", size, self._on(stream))
        self._machine.queue(stream, lambda: ctypes.memset(address, byte, size))

    def streamCreateWithFlags(self, flags):
        """Each is taken as non-blocking: the default stream does not wait for it."""
        self._ensure_context()
        return self._handle(self._streams, self._machine.device)

    def streamCreateWithPriority(self, flags, priority):
        return self.streamCreateWithFlags(flags)

    def streamIsCapturing(self, stream):
        return 0

    def streamSynchronize(self, stream):
        self._machine.note("wait", "", 0, stream)
        self._machine.finish(stream)

    def streamDestroy(self, stream):
        self._machine.drain(stream)

    def deviceSynchronize(self):
        self._machine.finish()

    def eventCreateWithFlags(self, flags):
        return next(self._numbers)

    def eventRecord(self, event, stream):
        self._events[event] = stream
        self._machine.queue(stream, lambda: self._events.pop(event, None))

    def eventQuery(self, event):
        return _NOT_READY * (event in self._events)

    def eventDestroy(self, event):
        self._events.pop(event, None)

    def moduleLoadData(self, ptx):
        self._ensure_context()
        source, kernels = translate(ptx.decode())
        _scheduler()
        flags = "-O0", "-w", "-fwrapv", "-fno-strict-aliasing", "-Wl,-Bsymbolic,--no-as-needed", "-lm"
        return self._handle(self._loaded, (ctypes.PyDLL(built(source, ".c", *LIBRARY, *flags)), kernels))

    def moduleUnload(self, module):
        del self._loaded[module]

    def moduleGetFunction(self, module, name):
        library, kernels = self._loaded[module]
        return self._handle(self._loaded, (name, library, kernels[name], self._machine.device))

    def funcGetAttribute(self, attribute, function):
        """Only the assembler knows the registers, and it is not run."""
        return 0

    def launchKernel(
        self, function, blocks, grid_y, grid_z, threads, block_y, block_z, shared, stream, table, extra
    ):
        name, library, sizes, device = self._loaded[function]
        if device != self._machine.device or {grid_y, grid_z, block_y, block_z} != {1}:
            raise KernelFault(f"{name} is launched on another device than its own, or in several dimensions")
        # The arguments are read now, and the memory that they point to only later.
        addresses = (ctypes.c_void_p * len(sizes)).from_address(table)
        values = [
            ctypes.create_string_buffer(ctypes.string_at(*own), 32 + own[1])
            for own in zip(addresses, sizes, strict=True)
        ]

        def run(launch):
            arguments = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            if _scheduler().run_grid(launch.ctypes, library[name], arguments):
                raise KernelFault(f"{name}: a block's threads wait at different barriers")
            if ctypes.c_int.in_dll(library, "is_misaligned").value:
                raise KernelFault(f"{name}: an address is misaligned")

        self._machine.launch(name, blocks, threads, shared, self._on(stream), run)
