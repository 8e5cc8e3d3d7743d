"""One stage of a chain, marched on a grid of its own. kernels/fd1d/link.h is the twin.

A link's table has the fields of its Stage, then those of the Handover from the link before, and then the
interest and the payout of each step's Tilt. The values of the link before come last, and a first link has
none. The result has the new handover, and then the new values.
"""

from collections.abc import Iterator

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._pde.core.mesh import Mesh
from gpuprice._pde.core.problem import FIELDS, TILT_ROW, Batch, Stage
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pde.fd1d.boundary_condition import BoundaryCondition, Tilt
from gpuprice._pde.fd1d.initial_condition import Handover, start
from gpuprice._pde.fd1d.step import take_steps
from gpuprice._pde.lcp.problem import LcpSolver


def march_link(batch: Batch, solver: LcpSolver) -> Floats:
    """The values are NaN where the solver failed."""
    values_row = TILT_ROW + 2 * batch.grid.steps
    table = batch.table
    rows = [table[row] for row in range(values_row)]
    stage, before = Stage(*rows[:FIELDS]), None
    if len(batch.table) > values_row:
        ends = (
            BoundaryCondition(*rows[TILT_ROW - 6 : TILT_ROW - 3]),
            BoundaryCondition(*rows[TILT_ROW - 3 : TILT_ROW]),
        )
        before = Handover._make([*rows[FIELDS : TILT_ROW - 6], *ends, table[values_row:]])

    def steps() -> Iterator[tuple[Tilt, None]]:
        tilt, earlier = Tilt(), 0.0
        for k, time in enumerate(schedule_of(batch.grid)[:, 0].tolist()):
            if batch.free_boundaries:
                interest, payout = rows[TILT_ROW + 2 * k :][:2]
                per_time, earlier = 1.0 / (time - earlier), time
                rates = (interest - tilt.interest) * per_time, (payout - tilt.payout) * per_time
                tilt = Tilt(interest, payout, *rates)
            yield tilt, None

    state, solved = take_steps(start(stage, Mesh(stage, batch.grid.nodes), before), batch, steps(), solver)
    nodes, *numbers, bottom, top, values = Handover.of(state)
    result: Floats = np.empty((TILT_ROW - FIELDS + batch.grid.nodes, batch.size))
    for row, field in enumerate((nodes, *numbers, *bottom, *top)):
        result[row] = field
    result[TILT_ROW - FIELDS :] = np.where(solved, values, float("nan"))
    return result
