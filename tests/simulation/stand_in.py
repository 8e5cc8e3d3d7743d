"""A strict stand-in for CuPy. It has only the names that the product uses, with CuPy's own signatures.

tests/cuda/test_real_cupy.py holds each of them against the real package.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from simulation.cusparse import Cusparse
from simulation.memory import DeviceArray, Memory, OutOfMemoryError
from simulation.processor import Processor

_MOST_SHARED_BYTES, _MOST_THREADS = 48 * 1024, 1024


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(
            {35: "cudaErrorInsufficientDriver", 100: "cudaErrorNoDevice"}.get(status, "cudaError")
        )
        self.status = status


class CUDADriverError(RuntimeError):
    pass


class Launch(NamedTuple):
    kernel: str
    device: int
    blocks: int
    shared_bytes: int


class Machine:
    """A host with simulated GPUs. Tests change its fields, and read what was done to it."""

    def __init__(self):
        self.device_count, self.driver_status = 2, 0
        # A small device, so that a few hundred problems fill it.
        self.attributes = {"MultiProcessorCount": 2, "MaxSharedMemoryPerMultiprocessor": 64 * 1024}
        self.sanitizer, self.reverse = None, False
        self.memory = Memory()
        self.launches, self.processors = [], []
        cusparse = Cusparse(self.memory)
        self.modules = {
            "cupy": SimpleNamespace(**_array_functions(self.memory), **_runtime(self, cusparse)),
            "cupy_backends.cuda.libs": SimpleNamespace(cusparse=cusparse),
        }

    def close(self):
        for processor in self.processors:
            processor.close()


def _array_functions(memory):
    def on_device(operand):
        if not isinstance(operand, DeviceArray):
            raise TypeError(f"expected a device array, not {type(operand)}")
        return memory.storage(operand)

    def empty(shape, dtype=float):
        array = np.empty(shape, dtype)
        array.view(np.uint8)[...] = 0xFF  # NaN, so that reading before writing shows.
        return memory.allocate(array)

    def asnumpy(a):
        memory.reads_by_host += 1
        return a.stored.copy()

    def ascontiguousarray(a):
        return a if on_device(a).flags.c_contiguous else a.copy()

    return {
        "ndarray": DeviceArray,
        "asarray": lambda a, dtype=None, order=None: memory.allocate(np.asarray(a, dtype, order)),
        "asnumpy": asnumpy,
        "ascontiguousarray": ascontiguousarray,
        "arange": lambda start, *, dtype=None: memory.allocate(np.arange(start, dtype=dtype)),
        "empty": empty,
        "empty_like": lambda prototype: memory.allocate(np.full_like(on_device(prototype), np.nan)),
        "zeros_like": lambda a: memory.allocate(np.zeros_like(on_device(a))),
        "ones": lambda shape, dtype=float: memory.allocate(np.ones(shape, dtype)),
        "stack": lambda tup: memory.allocate(np.stack([on_device(part) for part in tup])),
        "flatnonzero": lambda a: memory.allocate(np.flatnonzero(on_device(a))),
        "where": lambda condition, x, y: memory.apply(
            lambda *parts: np.where(on_device(condition), *parts), x, y
        ),
        "maximum": lambda x1, x2, /: memory.apply(np.maximum, x1, x2),
        "minimum": lambda x1, x2, /: memory.apply(np.minimum, x1, x2),
        "abs": lambda x, /: memory.apply(np.abs, x),
        "sqrt": lambda x, /: memory.apply(np.sqrt, x),
        "floor": lambda x, /: memory.apply(np.floor, x),
        "ldexp": lambda x1, x2, /: memory.apply(np.ldexp, x1, x2),
        "frexp": lambda x, /: tuple(map(memory.allocate, np.frexp(on_device(x)))),
    }


def _runtime(machine, cusparse):
    memory = machine.memory

    class Device:
        attributes = property(lambda self: machine.attributes)

        def __init__(self, device):
            self._number = device

        def __enter__(self):
            assert 0 <= self._number < machine.device_count
            self._previous, memory.current_device = memory.current_device, self._number
            return self

        def __exit__(self, *_):
            memory.current_device = self._previous

    class RawKernel:
        def __init__(self, processor, name):
            self._processor, self._name = processor, name

        def __call__(self, grid, block, args, *, shared_mem=0):
            (blocks,), (threads,) = grid, block
            assert type(args) is tuple and all(type(size) is int for size in (blocks, threads, shared_mem))
            assert (
                0 < blocks < 2**31 and 0 < threads <= _MOST_THREADS and 0 <= shared_mem <= _MOST_SHARED_BYTES
            )
            parameters = self._processor.signatures[self._name]
            if len(args) != len(parameters):
                raise TypeError(f"{self._name} takes {len(parameters)} arguments, not {len(args)}")
            arrays = [_as_argument(memory, *pair) for pair in zip(parameters, args, strict=True)]
            machine.launches.append(Launch(self._name, memory.current_device, blocks, shared_mem))
            self._processor.launch(self._name, blocks, threads, shared_mem, arrays)

    class RawModule:
        def __init__(self, code, *, options=()):
            assert type(options) is tuple and "--fmad=false" in options, "the simulation never contracts"
            self._code = code

        def compile(self):
            self._processor = Processor(self._code, machine.sanitizer, machine.reverse)
            machine.processors.append(self._processor)

        def get_function(self, name):
            assert name in self._processor.signatures
            return RawKernel(self._processor, name)

    class MemoryPool:
        """Freed memory goes straight back to the device, so the pool holds none."""

        def free_bytes(self):
            return 0

        def free_all_blocks(self):
            pass

    def getDeviceCount():
        if machine.driver_status:
            raise CUDARuntimeError(machine.driver_status)
        return machine.device_count

    runtime = SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=getDeviceCount,
        getDeviceProperties=lambda device: {"name": b"Simulated GPU"},
        memGetInfo=lambda: (memory.reported_capacity - memory.used, memory.reported_capacity),
    )
    return {
        "RawKernel": RawKernel,
        "RawModule": RawModule,
        "get_default_memory_pool": lambda: MemoryPool(),
        "cuda": SimpleNamespace(
            Device=Device,
            MemoryPool=MemoryPool,
            runtime=runtime,
            device=SimpleNamespace(get_cusparse_handle=cusparse._handle),
            driver=SimpleNamespace(CUDADriverError=CUDADriverError),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        ),
    }


def _as_argument(memory, parameter, argument):
    """Real CuPy checks none of this: it would pass the wrong bytes to the kernel."""
    if not parameter.is_pointer:
        if type(argument) is not parameter.dtype.type:
            raise TypeError(f"{parameter.name} must be a NumPy {parameter.dtype}, not {type(argument)}")
        return np.array(argument)
    if not isinstance(argument, DeviceArray):
        raise TypeError(f"{parameter.name} must be a device array, not {type(argument)}")
    array = memory.storage(argument)
    if array.dtype != parameter.dtype or not array.flags.c_contiguous:
        raise TypeError(f"{parameter.name} must be a C-ordered array of {parameter.dtype}")
    return array
