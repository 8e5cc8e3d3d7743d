"""One GPU: its thread, its kernels and its memory."""

from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from threading import Event
from typing import Any, TypeVar

from gpuprice._base.arrays import AnyArray
from gpuprice._base.errors import BackendUnavailableError
from gpuprice._pde.backends.cuda.channel import Channel
from gpuprice._pde.backends.cuda.driver import (
    TOOLKIT_CURE,
    first_line,
    import_cupy,
    refuse_if_forked,
    unavailable,
)
from gpuprice._pde.backends.cuda.kernels import OPTIONS, Kernel

Result = TypeVar("Result")
WARP = 32
# What a block may use on any device without opting in to more.
MOST_SHARED_BYTES = 48 * 1024
# Between calls, the pool keeps at most this. Small calls then need no allocation, which is slow.
MOST_KEPT_BYTES = 32 * 2**20
# The tables that are the same from call to call: the engine's own two, and a few of local vols.
_MOST_CONSTANTS = 6


class Device:
    """All its work is done through `run`, on a thread of its own.

    CUDA's current device belongs to a thread, and making one current opens a context on it. So to switch in
    the caller's thread, and back, would take memory on a GPU that was not asked for.
    """

    def __init__(self, number: int) -> None:
        self.cupy, self.number = import_cupy(), number
        # Whether each kind of work that has had a trial on it passed.
        self.verdicts: dict[object, bool] = {}
        self._thread = ThreadPoolExecutor(1, f"gpuprice-cuda-{number}")
        self._pool = self.cupy.cuda.MemoryPool()
        self._is_abandoned = Event()
        self._functions: dict[Kernel, Any] = {}
        self._constants: dict[int, tuple[AnyArray, Any]] = {}
        self.channels: list[Channel] = []
        self.run(self._open)

    def _open(self) -> None:
        attributes = self.cupy.cuda.Device().attributes
        self.name: str = self.cupy.cuda.runtime.getDeviceProperties(self.number)["name"].decode()
        self.multiprocessors: int = attributes["MultiProcessorCount"]
        self.shared_bytes_each: int = attributes["MaxSharedMemoryPerMultiprocessor"]
        self.channels += [Channel(self.cupy), Channel(self.cupy)]

    def run(self, work: Callable[[], Result], meanwhile: Callable[[], None] | None = None) -> Result:
        """The calling thread runs `meanwhile`, and then waits."""
        refuse_if_forked()
        is_abandoned = Event()
        future = self._thread.submit(self._guarded, work, self.allocator(), is_abandoned)
        try:
            if meanwhile:
                meanwhile()
            return future.result()
        finally:
            is_abandoned.set()

    def allocator(self) -> Any:
        """A pool of its own, which it can empty; unless the caller has replaced CuPy's, as with RMM."""
        theirs = self.cupy.cuda.get_allocator()
        return self._pool.malloc if theirs == self.cupy.get_default_memory_pool().malloc else theirs

    def empty_for_caller(self, shape: tuple[int, ...]) -> Any:
        """An array from the caller's own allocator. The caller's work on the device has then ended."""
        cuda, theirs = self.cupy.cuda, self.cupy.cuda.get_allocator()

        def allocate() -> Any:
            cuda.runtime.deviceSynchronize()
            with cuda.using_allocator(theirs):
                return self.cupy.empty(shape, "float64")

        return self.run(allocate)

    def _guarded(self, work: Callable[[], Result], allocator: Any, is_abandoned: Event) -> Result:
        cuda, self._is_abandoned = self.cupy.cuda, is_abandoned
        failures = cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError
        # Each is raised outside its block, where the first traceback, and with it the arrays, are gone.
        try:
            cuda.runtime.setDevice(self.number)
            with cuda.using_allocator(allocator):
                return work()
        except MemoryError:
            failure = self.no_memory()
        except failures as error:
            failure = self.failed(error)
        except BackendUnavailableError as error:
            failure = type(error)(*error.args)
        finally:
            with suppress(*failures):
                self.release(MOST_KEPT_BYTES)
        with suppress(*failures):
            self.release()
        raise failure

    def failed(self, error: BaseException) -> BackendUnavailableError:
        return unavailable(
            f"device {self.number} failed ({first_line(error)}): check nvidia-smi, or use the cpu backend"
        )

    def no_memory(self) -> BackendUnavailableError:
        return unavailable(
            f"device {self.number} has too little free memory: free some, or choose another device or the "
            "cpu backend"
        )

    def stop_if_abandoned(self) -> None:
        """As after Ctrl-C. Long loops ask, or the process could not end until they did."""
        if self._is_abandoned.is_set():
            raise CancelledError

    def release(self, kept_bytes: int = 0) -> None:
        """Waits for what is under way. If the pool then has more than `kept_bytes`, it is emptied."""
        for channel in self.channels:
            channel.rest()
        if self._pool.total_bytes() > kept_bytes:
            self._pool.free_all_blocks()

    def free_bytes(self) -> int:
        free: int = self.cupy.cuda.runtime.memGetInfo()[0] + self._pool.free_bytes()
        return free

    def constant(self, table: AnyArray) -> Any:
        """The device's copy of a table that never changes. It goes up when it is first asked for."""
        if id(table) not in self._constants:
            # Not from the pool, of which it could pin a large block.
            with self.cupy.cuda.using_allocator(None), self.cupy.cuda.get_current_stream() as stream:
                copy = self.cupy.empty(table.shape, table.dtype)
                copy.set(table)
                stream.synchronize()
            self._constants[id(table)] = table, copy
        self._constants[id(table)] = newest = self._constants.pop(id(table))
        if len(self._constants) > _MOST_CONSTANTS:
            del self._constants[next(iter(self._constants))]
        return newest[1]

    def function(self, kernel: Kernel) -> Any:
        """CuPy keeps what it compiles on disk, by the source, the options and the compiler's version."""
        if kernel not in self._functions:
            try:
                module = self.cupy.RawModule(code=kernel.source(), options=OPTIONS)
                self._functions[kernel] = module.get_function(kernel.name)
            except Exception as error:  # CuPy, NVRTC and the library loader each have their own kinds.
                raise unavailable(
                    f"its kernels could not be built for device {self.number} ({first_line(error)}): check "
                    f"that the device is free and that CUPY_CACHE_DIR can be written, and {TOOLKIT_CURE}"
                ) from error
        return self._functions[kernel]

    def launcher(
        self, kernel: Kernel, blocks: int, threads: int, shared_bytes: int = 0
    ) -> Callable[..., None]:
        """It takes a tuple of the kernel's arguments, and launches it on the current stream."""
        return partial(self.function(kernel), (blocks,), (threads,), shared_mem=shared_bytes)

    def facts(self) -> dict[str, Any]:
        runtime = self.cupy.cuda.runtime
        return {
            "name": self.name,
            "compute_capability": self.cupy.cuda.Device().compute_capability,
            "multiprocessors": self.multiprocessors,
            "memory_bytes": runtime.memGetInfo()[1],
            "driver": runtime.driverGetVersion(),
            "runtime": runtime.runtimeGetVersion(),
            "kernels": [
                kernel._asdict() | {"registers": own.num_regs, "local_bytes": own.local_size_bytes}
                for kernel, own in self._functions.items()
            ],
        }


def blocks_for(threads: int, each: int = WARP) -> int:
    return -(-threads // each)
