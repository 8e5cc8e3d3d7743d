"""The stepwise march on CuPy arrays, with cuSPARSE or the PSOR kernel at each step."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.backends.cuda.device import MOST_SHARED_BYTES, WARP, Device
from gpuprice._pde.backends.cuda.gtsv import gtsv
from gpuprice._pde.backends.host import march
from gpuprice._pde.core.elementary import ArrayLibrary
from gpuprice._pde.core.problem import Batch
from gpuprice._pde.lcp import psor
from gpuprice._pde.lcp.policy_iteration import policy_iteration
from gpuprice._pde.lcp.problem import Lcp, LcpSolution, LcpSolver

# Arrays of shape (nodes, problems) that a step keeps alive at once, cuSPARSE's buffer included.
_LIVE_ARRAYS = {"gtsv": 28, "psor": 24}
# With varying coefficients, the stencil adds these.
_STENCIL_ARRAYS = 20
# Small enough for several blocks to share a multiprocessor. On a longer mesh each thread takes more nodes.
_MOST_PSOR_THREADS = 256
# The right-hand side, the obstacle and the values.
_PSOR_ARRAYS = 3


def workspace_bytes(solver: str, batch: Batch) -> int:
    """For each problem."""
    arrays = _LIVE_ARRAYS[solver] + _STENCIL_ARRAYS * batch.varying
    return batch.table.itemsize * (batch.grid.nodes * batch.grid.lines * arrays + len(batch.table))


def solve(device: Device, batches: Sequence[Batch], solver: str) -> list[Floats]:
    library = ArrayLibrary(device.cupy, partial(_running_product, device))
    return [device.cupy.asnumpy(march(batch, library, lcp_solver(device, solver))) for batch in batches]


def lcp_solver(device: Device, solver: str) -> LcpSolver:
    if solver == "psor":
        return partial(_psor, device)
    return partial(policy_iteration, device.cupy, partial(gtsv, device.cupy))


def _psor(device: Device, lcp: Lcp, guess: Floats) -> LcpSolution:
    cupy = device.cupy
    nodes, count = guess.shape
    values, converged = guess.copy(order="C"), cupy.empty(count, dtype=bool)
    shared_bytes = _PSOR_ARRAYS * nodes * guess.itemsize
    in_shared = shared_bytes <= MOST_SHARED_BYTES
    # A thread for each pair of a red and a black node, in whole warps.
    threads = min(-(-nodes // (2 * WARP)) * WARP, _MOST_PSOR_THREADS)
    arguments = (
        *(cupy.ascontiguousarray(array) for array in (lcp.down, lcp.up, lcp.rhs, lcp.obstacle)),
        values,
        converged,
        *map(np.int32, (nodes, lcp.varying, in_shared, psor.MOST_ITERATIONS)),
        np.float64(psor.SETTLED),
    )
    device.kernel("psor_step")((count,), (threads,), arguments, shared_mem=shared_bytes if in_shared else 0)
    return LcpSolution(values, converged)


def _running_product(device: Device, factors: Floats) -> Floats:
    products = factors.copy(order="C")
    nodes, count = products.shape
    device.kernel("running_product")(
        (-(-count // WARP),), (WARP,), (products, np.int32(nodes), np.int32(count))
    )
    return products
