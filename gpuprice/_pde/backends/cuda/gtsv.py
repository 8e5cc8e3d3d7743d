"""The rounds of solver gtsv. CuPy binds cuSPARSE's batched tridiagonal solves, but does not document them."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from gpuprice._pde.backends.cuda.channel import Channel
from gpuprice._pde.backends.cuda.device import WARP, Device, blocks_for
from gpuprice._pde.backends.cuda.kernels import BUILD_SYSTEMS, UPDATE_POLICIES

# As in kernels/lcp/policy_iteration.h and kernels/cuda/paused.h.
_POLICY_ARRAYS, PAUSE_DOUBLES = 6, 256
# For each row of each system: the policy, the four arrays that cuSPARSE is given, and a guess at its buffer.
ROW_DOUBLES = _POLICY_ARRAYS + 4 + 4
# The interleaved solve has a thread for each system, so it needs this many to fill a device. The strided one
# shares each system among a block's threads.
FEWEST_INTERLEAVED = 2000
# Thomas's elimination: the matrices are diagonally dominant, so none needs to pivot.
_THOMAS = 0
# The host asks how far the device has got only this often, because to ask is to wait.
ROUNDS_PER_REPORT = 8
# For each point of a grid in two factors: cuSPARSE's arrays and its buffer, for each direction.
POINT_DOUBLES = 2 * (4 + 4)
_BUILDING_THREADS = 128
_ALLOCATION_FAILED = 2


class _Systems:
    """cuSPARSE's arrays, for `count` systems of at most `room` rows."""

    def __init__(self, device: Device, count: int, room: int) -> None:
        # Only this form of import makes CuPy look for the library among the installed wheels.
        from cupy_backends.cuda.libs import cusparse

        self._device, self._cusparse, self._count, self._room = device, cusparse, count, room
        self._is_interleaved = count >= FEWEST_INTERLEAVED
        self.arrays = [device.cupy.empty(count * room, np.float64) for _ in range(4)]
        # Between rows, and between systems.
        self.strides = tuple(map(np.int32, (count, 1) if self._is_interleaved else (1, room)))

    def solver(self, rows: int) -> Callable[[], None]:
        """It solves on the current stream, leaves the solutions in the last array, and spoils the others."""
        cupy, cusparse = self._device.cupy, self._cusparse
        handle = self._checked(cupy.cuda.device.get_cusparse_handle)
        pointers = [array.data.ptr for array in self.arrays]
        if self._is_interleaved:
            name, arguments = "dgtsvInterleavedBatch", (handle, _THOMAS, rows, *pointers, self._count)
        else:
            name, arguments = "dgtsv2StridedBatch", (handle, rows, *pointers, self._count, self._room)
        size = self._checked(getattr(cusparse, f"{name}_bufferSizeExt"), *arguments)
        # CuPy aligns an allocation to 256 bytes or more; cuSPARSE asks for 128.
        buffer = cupy.empty(max(size, 1), np.uint8)
        return lambda: self._checked(getattr(cusparse, name), *arguments, buffer.data.ptr)

    def _checked(self, call: Callable[..., Any], *arguments: int) -> Any:
        try:
            return call(*arguments)
        except self._cusparse.CuSparseError as error:
            if error.status == _ALLOCATION_FAILED:
                raise MemoryError from None
            raise self._device.failed(error) from None


def iterate(
    device: Device, channel: Channel, advance: Callable[..., None], pauses: int, systems: int, room: int
) -> None:
    """Runs rounds of four launches until every system is finished.

    `advance` launches a kernel that takes each solved step on to the next. It is given that kernel's last
    five arguments. Each problem keeps its own pace, and a round has as many rows as the longest system needs.
    """
    cupy, matrices = device.cupy, _Systems(device, systems, room)
    longest, states = cupy.zeros(1, np.int32), cupy.zeros(2 * systems, np.int32)
    policies = (
        cupy.empty(_POLICY_ARRAYS * room * systems, np.float64),
        states,
        np.int32(room),
        np.int32(systems),
    )
    paused = cupy.empty(pauses * PAUSE_DOUBLES, np.float64)
    update = device.launcher(UPDATE_POLICIES, blocks_for(systems), WARP)
    rows = room
    for report in count():
        build = device.launcher(
            BUILD_SYSTEMS, blocks_for(rows * systems, _BUILDING_THREADS), _BUILDING_THREADS
        )
        solve, layout = matrices.solver(rows), (np.int32(rows), *matrices.strides)
        # The first report comes at once, as the room may be far more than any system needs.
        for left in reversed(range(ROUNDS_PER_REPORT if report else 1)):
            advance(paused, *policies)
            build((*policies, *matrices.arrays, *layout))
            solve()
            update((*policies, matrices.arrays[-1], *layout, longest, np.int32(not left)))
        if not (rows := int(channel.fetch(longest)[0])):
            return
        longest.data.memset_async(0, longest.nbytes, channel.stream)
        device.stop_if_abandoned()


def alternate(
    device: Device, advance: Callable[..., None], problems: int, shape: tuple[int, int], rounds: int
) -> None:
    """Solves along the nodes and along the lines in turn, so many times. No grid is larger than `shape`.

    `advance` launches the kernel between two solves, and is given its arguments from `progress` on.
    """
    directions = [_Systems(device, problems * each, rows) for rows, each in (shape, shape[::-1])]
    solves = [own.solver(rows) for own, rows in zip(directions, shape, strict=True)]
    progress = device.cupy.empty(problems, np.int32)
    for number in range(rounds + 1):
        posed, solved, order = directions[number % 2], directions[1 - number % 2], -1 if number % 2 else 1
        sizes = *map(np.int32, shape[::order]), *posed.strides
        advance(progress, np.int32(number), *posed.arrays, *sizes, solved.arrays[-1], *solved.strides)
        if number < rounds:
            solves[number % 2]()
        device.stop_if_abandoned()
