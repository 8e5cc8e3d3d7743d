"""The kernels' registers, and a MODEL of their throughput. No GPU is used. Run: python bench/cuda_model.py

The model is a roofline: a kernel takes the longer of the times that its bytes and its operations need at
the device's peak rates. It ignores caches, latency and launches, so it is a guide and not a measurement.
"""

import time
from collections.abc import Sequence

from books import Floats, random_book
from gpuprice._backends import cpu
from gpuprice._backends.choice import Backend
from gpuprice._pde.problem import Batch
from gpuprice._pricing import price_rows
from gpuprice._settings import Settings
from gpuprice._terms import read_terms
from nvrtc_report import ARCHITECTURES, compile_for

# Assumed peaks: bytes a second, and double operations a second with no fused multiply-add.
DEVICES = {"A100 80 GB SXM": (2.04e12, 4.85e12), "H100 SXM": (3.35e12, 17e12)}
# Global-memory bytes and operations for each node and step, counted from the source. PSOR averages 19
# iterations of 11 operations on everyday contracts.
KERNELS = {"march_tiles": (80, 26), "psor_step": (32, 19 * 11)}
CONTRACTS = 65_536


def host_work() -> tuple[float, float]:
    """For each everyday contract at the default tol: nodes x steps, and seconds outside the kernel."""
    work, kernel_seconds = 0, 0.0

    def solve(batches: Sequence[Batch]) -> list[Floats]:
        nonlocal work, kernel_seconds
        work += sum(batch.size * batch.grid.nodes * batch.grid.total_steps for batch in batches)
        started = time.perf_counter()
        values = cpu.solve(batches, threads=1)
        kernel_seconds += time.perf_counter() - started
        return values

    terms = random_book(CONTRACTS, seed=0)
    started = time.perf_counter()
    _, rows = read_terms(terms, None, None)
    price_rows(rows, Settings(), Backend("cpu", "sweep", "", solve, CONTRACTS))
    return work / CONTRACTS, (time.perf_counter() - started - kernel_seconds) / CONTRACTS


def main() -> None:
    for architecture in ARCHITECTURES:
        usage, _, _ = compile_for(architecture)
        kernels = (
            f"{name} {kernel.registers} ({kernel.spill_bytes})" for name, kernel in sorted(usage.items())
        )
        print(f"sm_{architecture} registers (bytes spilled): {', '.join(kernels)}")

    work, host_seconds = min(host_work() for _ in range(3))
    print(f"\nMeasured for each contract: {work:,.0f} nodes x steps, {host_seconds * 1e6:.2f} µs on the host")
    for device, (bandwidth, arithmetic) in DEVICES.items():
        for kernel, (size, operations) in KERNELS.items():
            seconds = work * max(size / bandwidth, operations / arithmetic)
            print(
                f"Model, {device}, {kernel}: {1e-6 / seconds:.1f} million contracts/s; "
                f"{1e-6 / (seconds + host_seconds):.2f} million with this host's share"
            )


if __name__ == "__main__":
    main()
