"""The CUDA kernels and their source. Each is compiled alone, when it is first needed."""

from functools import cache
from itertools import product
from typing import NamedTuple

from gpuprice._base.build import KERNELS
from gpuprice._pde.core.problem import Batch

# Contraction would round differently from NumPy.
OPTIONS = ("--std=c++17", "--fmad=false")
_SHARED = """
    cuda/lane.h core/scalar_lane.h core/strided_array.h core/problem.h core/elementary.h core/mesh.h
    fd1d/boundary_condition.h fd1d/initial_condition.h fd1d/operator.h fd1d/local_vol.h lcp/problem.h
    lcp/sweep.h lcp/psor.h lcp/policy_iteration.h fd1d/free_boundary.h fd1d/step.h fd1d/march.h
"""
_EXECUTOR = "core/executor.h cuda/executor.h"
_IN_2D = f"{_EXECUTOR} fd2d/march.h cuda/tile.h"
_ADI = f"{_EXECUTOR} fd2d/kink.h fd2d/lines.h fd2d/adi.h cuda/task.h"
_VANILLA = """
    fd1d/link.h vanilla/contract.h vanilla/timeline.h vanilla/closed_forms.h vanilla/periods.h
    vanilla/meshes.h vanilla/wipe_outs.h vanilla/allowances.h vanilla/grids.h vanilla/greeks.h
    vanilla/probes.h vanilla/solution.h vanilla/search.h cuda/paused.h cuda/worker.h
"""
_FILES = {
    "march_tiles": "cuda/tile.h cuda/march_1d.cu",
    "march_blocks": f"{_IN_2D} cuda/march_2d.cu",
    "fill_order": f"{_VANILLA} cuda/vanilla.cu",
    "advance_tiles": "cuda/tile.h cuda/paused.h cuda/advance_1d.cu",
    "advance_blocks": f"{_IN_2D} cuda/paused.h cuda/advance_2d.cu",
    "advance_order": f"{_VANILLA} cuda/advance_vanilla.cu",
    "european_asians": "core/executor.h asian/european.h cuda/task.h cuda/european_asians.cu",
    "early_asians": f"{_EXECUTOR} asian/early.h cuda/task.h cuda/early_asians.cu",
    "adi_blocks": f"{_ADI} cuda/adi.cu",
    "advance_adi": f"{_ADI} cuda/advance_adi.cu",
    "build_systems": "cuda/gtsv.cu",
    "update_policies": "cuda/gtsv.cu",
}


class Kernel(NamedTuple):
    """The fields after the name become macros, which fix the kinds of step that it takes."""

    name: str
    iterates: bool = True
    has_vols: bool = False
    varying: bool = False
    free_boundaries: int = 0

    def source(self) -> str:
        """One text, because CuPy's cache of compiled kernels does not notice a change to an included file."""
        macros = [f"#define {name.upper()} {int(getattr(self, name))}" for name in self._fields[1:]]
        names = f"{_SHARED} {_FILES[self.name]}".split()
        return "\n".join([*macros, *(f'#line 1 "{name}"\n{_read(name)}' for name in names)])


BUILD_SYSTEMS, UPDATE_POLICIES = Kernel("build_systems"), Kernel("update_policies")
ADVANCE_ADI = Kernel("advance_adi")
# In the order of their kinds.
_FOR_TASKS = Kernel("european_asians"), Kernel("early_asians"), Kernel("adi_blocks")


def for_orders(solver: str) -> Kernel:
    return Kernel("advance_order" if solver == "gtsv" else "fill_order", solver != "sweep")


def for_task(kind: int) -> Kernel:
    return _FOR_TASKS[kind]


def for_batch(batch: Batch, solver: str) -> Kernel:
    return _for_steps(
        solver, bool(batch.grid.advection), bool(batch.vols), batch.varying, batch.free_boundaries
    )


def _for_steps(solver: str, is_2d: bool, has_vols: bool, varying: bool, free_boundaries: int) -> Kernel:
    if solver == "gtsv":
        return Kernel("advance_blocks" if is_2d else "advance_tiles", has_vols=has_vols)
    if is_2d:
        return Kernel("march_blocks", solver == "psor", has_vols)
    return Kernel("march_tiles", solver == "psor", has_vols, varying or has_vols, free_boundaries)


def every_kernel() -> list[Kernel]:
    solvers, either = ("sweep", "psor", "gtsv"), (False, True)
    marches = (_for_steps(*kind) for kind in product(solvers, either, either, either, range(3)))
    return list(
        dict.fromkeys(
            [*map(for_orders, solvers), *marches, *_FOR_TASKS, ADVANCE_ADI, BUILD_SYSTEMS, UPDATE_POLICIES]
        )
    )


@cache
def _read(name: str) -> str:
    return (KERNELS / name).read_text(encoding="utf-8")
