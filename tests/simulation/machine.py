"""A host with simulated GPUs, on which the real CuPy and NVRTC run.

A stream's work is not done until something waits for it, so a missing wait gives wrong results.
"""

import os
import sys
import threading
from collections import defaultdict, deque
from functools import cache
from typing import NamedTuple

import numpy as np

from simulation.building import CACHE, KernelFault
from simulation.cusparse import Cusparse
from simulation.driver import Driver
from simulation.redirect import redirect

_MOST_SHARED_BYTES, _MOST_THREADS = 48 * 1024, 1024


class Event(NamedTuple):
    """`kind` is launch, up, down, across, clear, gtsv or wait. A copy's `name` is pinned or pageable."""

    kind: str
    name: str
    size: int
    device: int
    stream: int


class Machine:
    """Tests change the fields that `reset` sets, and read the `events`."""

    def __init__(self):
        self.here, self.lock = threading.local(), threading.RLock()
        # By address: the bytes of each allocation on a device, and of each pinned one.
        self.allocations, self.pinned = {}, {}
        self._queues = defaultdict(deque)
        self.reset()

    def reset(self):
        self.device_count, self.driver_status, self.cusparse_status = 2, 0, 0
        self.capacity = self.reported_capacity = 2**34
        self.reverse, self.launch_error = False, None
        self.events, self.contexts, self.peak, self.refusals = [], set(), 0, 0
        self.here.device, self._fault = 0, None
        self._queues.clear()

    @property
    def used(self):
        return sum(own.size for own in list(self.allocations.values()))

    @property
    def device(self):
        """The calling thread's current one."""
        return getattr(self.here, "device", 0)

    def names(self, kind):
        return [event.name for event in self.events if event.kind == kind]

    def note(self, kind, name, size, stream):
        self.contexts.add(self.device)
        self.events.append(Event(kind, name, size, self.device, stream))

    def queue(self, stream, work):
        self._queues[stream].append(work)

    def finish(self, stream=None):
        """As on a GPU, every wait after a fault reports it."""
        self.drain(stream)
        if self._fault:
            raise self._fault

    def drain(self, stream=None):
        """With no stream, all of them: the newest first, as nothing orders them."""
        with self.lock:
            for own in sorted(self._queues, reverse=True) if stream is None else [stream]:
                while self._queues[own]:
                    try:
                        self._queues[own].popleft()()
                    except KernelFault as fault:
                        self._fault = fault
                        self._queues.clear()

    def launch(self, name, blocks, threads, shared_bytes, stream, run):
        """`run` takes the Launch of scheduler.h."""
        if not (
            0 < blocks < 2**31 and 0 < threads <= _MOST_THREADS and 0 <= shared_bytes <= _MOST_SHARED_BYTES
        ):
            raise KernelFault(
                f"{name}: no device can run {blocks} blocks of {threads} threads and {shared_bytes} bytes"
            )
        if self.launch_error:
            # Its own constructor would ask the real driver for the text.
            kind = self.cupy.cuda.driver.CUDADriverError
            raise kind.__new__(kind, self.launch_error)
        self.note("launch", name, blocks * threads, stream)
        launch = np.array([blocks, threads, shared_bytes, self.reverse], np.int64)
        self.queue(stream, lambda: run(launch))


@cache
def the_machine():
    """The one that CuPy is attached to in this process. After this, no real GPU can be used in it."""
    if "cupy" in sys.modules:
        raise RuntimeError("CuPy is imported already: run the gpu tests and the toolkit tests apart")
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_CACHE_DIR=str(CACHE / "cupy"), CUPY_ACCELERATORS="")
    from cupy_backends.cuda.api import driver, runtime

    machine = Machine()
    machine.driver, machine.cusparse = Driver(machine, runtime), Cusparse(machine)
    redirect(machine.driver, [runtime, driver])
    import cupy

    machine.cupy = cupy
    return machine
