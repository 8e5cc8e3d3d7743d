"""Opens the cuda backend, and proves it on a few problems before anything relies on it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import BackendMismatchError, BackendUnavailableError
from gpuprice._pde.backends import host
from gpuprice._pde.backends.cuda import fused, orders, stepwise
from gpuprice._pde.backends.cuda.device import TOOLKIT_CURE, Device, first_line, unavailable
from gpuprice._pde.backends.cuda.pieces import solve_in_pieces
from gpuprice._pde.core.order import Order
from gpuprice._pde.core.problem import FIELDS, Advection, Batch, Crossing, Grid, Payoff, Solve, Stage

# A stage with a jump, and a free boundary on its mesh.
_TRIAL = Stage(0.04, 0.02, 0.08, 0.05, 0.01, 0.6, 0.8, jump_amount=0.01)
_TRIAL_GRID = Grid(nodes=24, steps=3, stages=2)
# Far above any difference of rounding. `gpuprice check` makes the exact comparison.
_TRIAL_TOLERANCE = 1e-9

open_device = cache(Device)


def open_solver(device: Device, solver: str) -> Solve:
    solve = partial(_solve, device, solver)
    trial = _trial_batches()
    try:
        values = solve(trial)
    except BackendUnavailableError:
        raise
    except Exception as error:  # CuPy loads libraries and compiles its own kernels on first use.
        raise unavailable(f"solver {solver} failed a trial ({first_line(error)}): {TOOLKIT_CURE}") from error
    if not np.allclose(values, host.solve(trial, solver), rtol=0, atol=_TRIAL_TOLERANCE):
        raise BackendMismatchError(
            f"the cuda backend cannot be trusted, because solver {solver} on {device.name} disagrees with "
            "NumPy: use the cpu backend, and report the output of `gpuprice info`"
        )
    return solve


def _trial_batches() -> list[Batch]:
    """Three problems for each path through the kernels."""
    table = np.tile(np.array(_TRIAL)[:, None], (_TRIAL_GRID.stages, 3))
    table[::FIELDS] *= [1.0, 1.5, 2.0]
    diffusions = np.linspace(0.03, 0.05, _TRIAL_GRID.total_steps * _TRIAL_GRID.nodes * 3).reshape(-1, 3)
    uniform = [Batch(table, _TRIAL_GRID, free_boundaries) for free_boundaries in (1, 2)]
    varying = [np.concatenate([table, rows]) for rows in (diffusions, diffusions[: _TRIAL_GRID.total_steps])]
    crossing, payoff = Crossing(0.9, 0.5, 0.1, 0.2), Payoff(-1.0, 0.1, 0.6, 1.01, 0.05)
    stage = [*payoff, *crossing, *payoff, *[*crossing, *payoff, 0.5] * _TRIAL_GRID.steps]
    table_2d = np.concatenate([table, np.outer([*crossing, *stage * _TRIAL_GRID.stages], np.ones(3))])
    in_2d = Batch(table_2d, _TRIAL_GRID._replace(nodes=12, advection=Advection.CONTINUOUS), 2, varying=True)
    return [*uniform, *(Batch(whole, _TRIAL_GRID, 2, varying=True) for whole in varying), in_2d]


def _solve(device: Device, solver: str, batches: Sequence[Batch]) -> list[Floats]:
    with _on(device):
        if solver == "sweep":
            return solve_in_pieces(device, partial(fused.solve, device), fused.device_bytes, batches)
        solve = partial(stepwise.solve, device, solver=solver)
        return solve_in_pieces(device, solve, partial(stepwise.workspace_bytes, solver), batches)


def fill(device: Device, order: Order) -> Floats:
    with _on(device):
        return orders.fill(device, order)


@contextmanager
def _on(device: Device) -> Iterator[None]:
    cuda = device.cupy.cuda
    try:
        with cuda.Device(device.number):
            yield
    except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
        raise unavailable(
            f"device {device.number} failed ({first_line(error)}): check nvidia-smi, or use the cpu backend"
        ) from error
