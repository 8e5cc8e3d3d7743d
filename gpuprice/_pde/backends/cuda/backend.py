"""What the cuda backend does, for a caller on any thread."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from threading import Lock
from typing import Any

from gpuprice._base.arrays import Floats
from gpuprice._pde.backends.cuda import batches, orders, tasks, trials
from gpuprice._pde.backends.cuda.device import Device
from gpuprice._pde.backends.cuda.driver import device_number
from gpuprice._pde.core.order import Order
from gpuprice._pde.core.problem import Batch
from gpuprice._pde.core.task import Task

# A device that fails to open is not remembered.
_opened, _opening = cache(Device), Lock()


def open_device(named: int | None, solver: str = "sweep") -> Device:
    """One on which the solver has been seen to work."""
    device = _device(named)
    device.run(partial(trials.prove_steps, device, solver))
    return device


def describe(named: int | None) -> dict[str, Any]:
    """For a report: the device, its driver, and each kernel that has been loaded on it."""
    device = _device(named)
    return device.run(device.facts)


def _device(named: int | None) -> Device:
    number = device_number(named)
    with _opening:
        return _opened(number)


def solve(
    device: Device, solver: str, wanted: Sequence[Batch], meanwhile: Callable[[], None] | None = None
) -> list[Floats]:
    def work() -> list[Floats]:
        trials.prove_batches(device, solver, wanted)
        return batches.solve(device, solver, wanted)

    return device.run(work, meanwhile)


def fill(device: Device, solver: str, order: Order) -> Floats:
    def work() -> Floats:
        trials.prove_orders(device, solver, order)
        return orders.fill(device, solver, order)

    return device.run(work)


def run(device: Device, task: Task) -> Floats:
    def work() -> Floats:
        trials.prove_tasks(device, task)
        return tasks.run(device, task)

    return device.run(work)
