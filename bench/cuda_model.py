"""The kernels' registers, and a MODEL of their throughput. No GPU is used. Run: python bench/cuda_model.py

The model is a roofline: a kernel takes the longer of the times that its bytes and its operations need at
the device's peak rates. It ignores caches, latency and launches, so it is a guide and not a measurement.
"""

from books import random_book
from nvrtc_report import ARCHITECTURES, compile_for
from sections.kernel import OPERATIONS, cost_of

# Assumed peaks: bytes a second, and double operations a second with no fused multiply-add.
DEVICES = {"A100 80 GB SXM": (2.04e12, 4.85e12), "H100 SXM": (3.35e12, 17e12)}
# Global-memory bytes and operations for each node and step, counted from the source. PSOR averages 19
# iterations of 11 operations on everyday contracts.
KERNELS = {"march_tiles": (80, OPERATIONS), "psor_step": (32, 19 * 11)}
CONTRACTS = 65_536


def main() -> None:
    for architecture in ARCHITECTURES:
        usage, _, _ = compile_for(architecture)
        kernels = (
            f"{name} {kernel.registers} ({kernel.spill_bytes})" for name, kernel in sorted(usage.items())
        )
        print(f"sm_{architecture} registers (bytes spilled): {', '.join(kernels)}")

    seconds, kernel_seconds, work = cost_of(random_book(CONTRACTS, seed=0))
    host_seconds = seconds - kernel_seconds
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
