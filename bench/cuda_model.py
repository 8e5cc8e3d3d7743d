"""The kernels' registers, the host's time on the CUDA path, and a MODEL of the throughput. No GPU is used.

Run: python bench/cuda_model.py

In the model, a kernel takes the longer of the times that its bytes and its operations need at the device's
peak rates. The host's time, the launches and the copies are added to that. It ignores caches, latency and
threads that wait for their warp, so it is a guide and not a measurement.
"""

import ctypes
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import gpuprice
from books import LISTED_AS_OF, Floats, listed_book, random_book
from gpuprice._pde.backends import cpu, host
from gpuprice._pde.backends.cuda.device import Device
from gpuprice._pde.backends.cuda.kernels import every_kernel
from gpuprice._pde.fd1d.link import march_link
from gpuprice._pde.lcp import psor
from gpuprice._pricing.vanilla.engine import order_of
from nvrtc_report import ARCHITECTURES, compile_for
from pages import rounded, table
from sections.kernel import OPERATIONS
from timing import timed

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from simulation.machine import the_machine

# Assumed, for a second: bytes, double operations with no fused multiply-add, and bytes to or from the host.
DEVICES = {"A100 80 GB SXM": (2.04e12, 4.85e12, 25e9), "H100 SXM": (3.35e12, 17e12, 50e9)}
LAUNCH_SECONDS = 10e-6
# Bytes of global memory and operations, counted from the source: for each node and step, and for each node
# and iteration of PSOR.
STEP, ITERATION = (80, OPERATIONS), (32, 11)
CONTRACTS, COUNTED, ROUNDS = 200_000, 300, 10
Pricing = Callable[..., object]


class Traffic(NamedTuple):
    """Of a whole call."""

    host_seconds: float
    launches: int
    copies: int
    copied_bytes: int


def books(size: int) -> dict[str, Pricing]:
    return {
        "flat": partial(gpuprice.price, **random_book(size, seed=0)),
        "listed": partial(gpuprice.price_table, listed_book(size), as_of=LISTED_AS_OF),
    }


def traffic(pricing: Pricing) -> Traffic:
    """The launch code runs on the real CuPy. The CPU's kernel gives the results, and its time is left out."""
    machine, left_out = the_machine(), list[float]()

    def seen(array: Any) -> Floats:
        return np.frombuffer((ctypes.c_char * array.nbytes).from_address(array.data.ptr)).reshape(array.shape)

    def launch(arguments: tuple[Any, ...]) -> None:
        terms, entries, results = (seen(arguments[place]) for place in (0, 1, 9))
        order = order_of(
            terms, entries.ravel()[: entries.size // 3 * 3].reshape(-1, 3), int(arguments[13]), arguments[-1]
        )
        stream = machine.cupy.cuda.get_current_stream().ptr
        machine.launch("fill_order", 1, 1, 0, stream, lambda _: np.copyto(results, cpu.fill(order, 2)))

    def clocked(function: Callable[..., Any]) -> Callable[..., None]:
        return lambda *arguments: left_out.append(timed(partial(function, *arguments))())

    gpuprice.price(**random_book(1, seed=0), backend="cuda")  # The trials use the real kernels.
    seconds = []
    with (
        patch.object(Device, "launcher", lambda *_: launch),
        patch.object(machine, "drain", clocked(machine.drain)),
    ):
        for _ in range(ROUNDS):
            left_out.clear()
            machine.events.clear()
            seconds.append(timed(partial(pricing, backend="cuda"))() - sum(left_out))
    copies = [own.size for own in machine.events if own.kind in ("up", "down")]
    return Traffic(min(seconds), len(machine.names("launch")), len(copies), sum(copies))


class Tally(float):
    """In place of PSOR's threshold, which multiplies every unsettled value once in each iteration."""

    values = 0

    def __mul__(self, other: Any) -> Any:
        self.values += other.size
        return float(self) * other


def work(pricing: Pricing) -> tuple[float, float]:
    """For a contract: nodes x steps, and nodes x iterations of PSOR. They are counted on the twin."""
    with (
        patch.object(host, "march_link", wraps=march_link) as marched,
        patch.object(psor, "SETTLED", Tally(psor.SETTLED)) as tally,
    ):
        pricing(backend="numpy", solver="psor")
    batches = (call.args[0] for call in marched.call_args_list)
    return sum(
        own.size * own.grid.nodes * own.grid.steps for own in batches
    ) / COUNTED, tally.values / COUNTED


def registers() -> str:
    found = defaultdict[str, list[list[int]]](list)
    for kernel in every_kernel():
        name = f"`{kernel.name}`" + ", with varying coefficients" * kernel.varying
        usages = [compile_for(kernel, architecture)[0] for architecture in ARCHITECTURES]
        found[name].append([*(own.registers for own in usages), max(own.spill_bytes for own in usages)])
    headers = ["kernel", *(f"sm_{own}" for own in ARCHITECTURES), "bytes spilled"]
    return table(headers, ([name, *np.max(own, axis=0)] for name, own in found.items()))


def main() -> None:
    measured, modelled = [], []
    for name, pricing in books(CONTRACTS).items():
        call, (node_steps, relaxed) = traffic(pricing), work(books(COUNTED)[name])
        measured.append(
            [
                name,
                f"{1e6 * call.host_seconds / CONTRACTS:.2f}",
                *call[1:3],
                round(call.copied_bytes / CONTRACTS),
                rounded(node_steps),
                f"{relaxed / node_steps:.0f}",
            ]
        )
        for device, (*peaks, link) in DEVICES.items():
            around = (
                call.host_seconds + (call.launches + call.copies) * LAUNCH_SECONDS + call.copied_bytes / link
            )
            needs = (
                node_steps * np.array(STEP) + iterates * relaxed * np.array(ITERATION) for iterates in (0, 1)
            )
            kernels = [CONTRACTS * float(np.max(own / peaks)) for own in needs]
            seconds = [kernels[0], *(own + around for own in kernels)]
            modelled.append([name, device, *(rounded(1e-6 * CONTRACTS / own, 2) for own in seconds)])
    headers = "µs on the host", "launches", "copies", "bytes copied", "nodes x steps", "PSOR's iterations"
    print(f"Measured or counted, on {CONTRACTS:,} contracts:\n\n{table(['book', *headers], measured)}\n")
    headers_modelled = (
        "book",
        "device",
        "`sweep`, the kernel alone",
        "`sweep`, the whole call",
        "`psor`, the whole call",
    )
    print(f"A MODEL, in millions of contracts a second:\n\n{table(headers_modelled, modelled)}\n")
    print(f"The most registers of any variant:\n\n{registers()}")


if __name__ == "__main__":
    main()
