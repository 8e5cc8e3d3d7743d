"""The kernels' registers, and a MODEL of their throughput. No GPU is used. Run: python bench/cuda_model.py

The model is a roofline: a kernel takes the longer of the times that its bytes and its operations need at
the device's peak rates. It ignores caches, latency and launches, so it is a guide and not a measurement.
"""

from unittest.mock import patch

import gpuprice
from books import LISTED_AS_OF, listed_book
from gpuprice._pde.backends import host
from gpuprice._pde.fd1d.link import march_link
from nvrtc_report import ARCHITECTURES, compile_for
from sections.kernel import OPERATIONS, cost_of
from timing import pricing_table

# Assumed peaks: bytes a second, and double operations a second with no fused multiply-add.
DEVICES = {"A100 80 GB SXM": (2.04e12, 4.85e12), "H100 SXM": (3.35e12, 17e12)}
# Global-memory bytes and operations for each node and step, counted from the source. PSOR averages 19
# iterations of 11 operations on everyday contracts.
KERNELS = {"fill_order": (80, OPERATIONS), "psor_step": (32, 19 * 11)}
CONTRACTS, COUNTED = 30_000, 300


def node_steps() -> float:
    """For a listed contract, over all its grids. The twin marches the same links as the kernel."""
    with patch.object(host, "march_link", wraps=march_link) as marched:
        gpuprice.price_table(listed_book(COUNTED), as_of=LISTED_AS_OF, backend="numpy")
    batches = (call.args[0] for call in marched.call_args_list)
    return float(sum(own.size * own.grid.nodes * own.grid.steps for own in batches)) / COUNTED


def main() -> None:
    for architecture in ARCHITECTURES:
        usage, _, _ = compile_for(architecture)
        kernels = (
            f"{name} {kernel.registers} ({kernel.spill_bytes})" for name, kernel in sorted(usage.items())
        )
        print(f"sm_{architecture} registers (bytes spilled): {', '.join(kernels)}")

    work, host_seconds = node_steps(), cost_of(pricing_table(listed_book(CONTRACTS)))[1] / CONTRACTS
    print(f"\nMeasured for a listed row: {work:,.0f} nodes x steps, {host_seconds * 1e6:.2f} µs on the host")
    for device, (bandwidth, arithmetic) in DEVICES.items():
        for kernel, (size, operations) in KERNELS.items():
            seconds = work * max(size / bandwidth, operations / arithmetic)
            print(
                f"Model, {device}, {kernel}: {1e-6 / seconds:.1f} million contracts/s; "
                f"{1e-6 / (seconds + host_seconds):.2f} million with this host's share"
            )


if __name__ == "__main__":
    main()
