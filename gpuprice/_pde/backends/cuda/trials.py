"""A kernel is compiled on the spot. So before its first use, it must agree with NumPy on a few problems."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import BackendMismatchError, BackendUnavailableError
from gpuprice._base.vol_table import VolTable
from gpuprice._pde.backends import host
from gpuprice._pde.backends.cuda import batches, orders, tasks
from gpuprice._pde.backends.cuda.device import Device
from gpuprice._pde.backends.cuda.driver import TOOLKIT_CURE, first_line, unavailable
from gpuprice._pde.core.order import Order
from gpuprice._pde.core.problem import (
    ABSENT,
    FIELDS,
    Advection,
    Batch,
    Crossing,
    Grid,
    Payoff,
    Placement,
    Stage,
)
from gpuprice._pde.core.task import Task, run_stepwise

# A stage with a jump, and a free boundary on its mesh.
_STAGE = Stage(0.04, 0.02, 0.08, 0.05, 0.01, 0.6, 0.8, jump_amount=0.01)
_GRID, _NODES_IN_2D = Grid(nodes=24, steps=3, stages=2), 12
_VOLS = VolTable.of(
    np.array([0.2, 0.9]), [(np.array([0.8, 1.2]), np.array([vol, 0.25])) for vol in (0.3, 0.35)]
)
_PLACEMENT = Placement(1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 1e-12)
# Far above any difference of rounding. `gpuprice check` makes the exact comparison.
_AGREEMENT = 1e-9


def prove_batches(device: Device, solver: str, wanted: Sequence[Batch]) -> None:
    for kind in {
        (bool(own.grid.advection), bool(own.vols), own.varying, own.free_boundaries) for own in wanted
    }:
        prove_steps(device, solver, *kind)


def prove_steps(
    device: Device,
    solver: str,
    is_2d: bool = False,
    has_vols: bool = False,
    varying: bool = False,
    free_boundaries: int = 1,
) -> None:
    def both() -> tuple[Floats, Floats]:
        trial = [_trial_batch(is_2d, has_vols, varying, free_boundaries)]
        return batches.solve(device, solver, trial)[0], host.solve(trial, solver)[0]

    _prove(device, solver, (is_2d, has_vols, varying, free_boundaries), both)


def prove_orders(device: Device, solver: str, order: Order) -> None:
    def both() -> tuple[Floats, Floats]:
        trial, expected = order.trial()
        return orders.fill(device, solver, trial), expected

    _prove(device, solver, "orders", both)


def prove_tasks(device: Device, task: Task) -> None:
    """On the smallest of its own problems."""

    def both() -> tuple[Floats, Floats]:
        trial = task.only(slice(smallest := int(task.work.argmin()), smallest + 1))
        return tasks.run(device, trial), run_stepwise(trial)

    if task.work.size:
        _prove(device, task.solver, ("tasks", task.kind), both)


def _prove(device: Device, solver: str, kind: Hashable, both: Callable[[], tuple[Floats, Floats]]) -> None:
    """A disagreement is remembered. Any other failure may pass, so it is not."""
    if (solver, kind) not in device.verdicts:
        cuda = device.cupy.cuda
        try:
            actual, expected = both()
        except (
            BackendUnavailableError,
            MemoryError,
            cuda.runtime.CUDARuntimeError,
            cuda.driver.CUDADriverError,
        ):
            raise
        except Exception as error:  # CuPy loads libraries on first use, and each fails in its own way.
            raise unavailable(
                f"solver {solver} failed a trial ({first_line(error)}): {TOOLKIT_CURE}"
            ) from error
        device.verdicts[solver, kind] = np.allclose(
            actual, expected, rtol=0.0, atol=_AGREEMENT, equal_nan=True
        )
    if not device.verdicts[solver, kind]:
        raise BackendMismatchError(
            f"the cuda backend cannot be trusted, because solver {solver} on {device.name} disagrees with "
            "NumPy: use the cpu backend, and report the file that `gpuprice check -o report.json` writes"
        )


def _trial_batch(is_2d: bool, has_vols: bool, varying: bool, free_boundaries: int) -> Batch:
    """Three problems."""
    stage = _STAGE if free_boundaries else _STAGE._replace(obstacle_intercept=ABSENT)
    grid, rows = _GRID, [*stage] * _GRID.stages
    placement = [*_PLACEMENT] * has_vols
    if is_2d:
        grid = grid._replace(nodes=_NODES_IN_2D, advection=Advection.CONTINUOUS)
        crossing, payoff = Crossing(0.9, 0.5, 0.1, 0.2), Payoff(-1.0, 0.1, 0.6, 1.01, 0.05)
        by_stage = [*payoff, *crossing, *payoff, *placement, *[*crossing, *payoff, 0.5] * grid.steps]
        rows += [*crossing, *by_stage * grid.stages]
    elif has_vols:
        rows += placement * grid.stages
    elif varying:
        rows += np.linspace(0.03, 0.05, grid.total_steps * grid.nodes).tolist()
    table = np.outer(rows, np.ones(3))
    table[: FIELDS * grid.stages : FIELDS] *= [1.0, 1.5, 2.0]
    return Batch(table, grid, free_boundaries, varying=varying, vols=_VOLS if has_vols else None)
