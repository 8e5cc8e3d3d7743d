"""A vol that depends on the spot and the time: how far it spreads paths, and its values on a mesh."""

from functools import partial

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Book, LocalVol
from gpuprice._book.scalars import SAME_TIME
from gpuprice._pde.core.mesh import SPARE_NODES, Mesh
from gpuprice._pde.core.problem import Grid, Placement, Stage
from gpuprice._pde.core.schedule import schedule_of
from gpuprice._pde.fd1d.local_vol import MOST_VOL, calendar_time, local_diffusion
from gpuprice._pde.fd1d.operator import least_diffusion
from gpuprice._pricing.common.paths import Spread
from gpuprice._pricing.common.timeline import Cuts, Timeline

# A function is searched for jumps in time at this many intervals, each then halved this many times.
_SEARCH_INTERVALS, _HALVINGS, _MOST_SEARCHED_ROWS = 256, 44, 2048
# An interval may hold a jump if the vol changes this many times more there than beside it.
_JUMP_RATIO, _LEAST_JUMP = 3.0, 1e-7
# A vol is sampled at these distances in log spot from the forward, and at these shares of each period.
_DISTANCES = np.geomspace(1e-5, 40.0, 96)
_SHARES = (np.arange(8) + 0.5) / 8
# A vol's slope pushes paths along too, by less than this many deviations.
_SLOPE_MARGIN = 0.5
# Cash dividends leave at least this share of the forward, so that a vol can still be sampled there.
_LEAST_LEFT = 0.01
# Sampling a vol that is not smooth costs this times spacing x the sum of |fourth differences of log vol^2|.
# bench/allowances.py checks it.
_ROUGH_VOL = 1 / 100


def cuts(book: Book) -> list[Cuts]:
    """The times of a table, or those at which a function jumps. A march across them would lose order."""
    rows = np.flatnonzero(np.isnan(book.vol))
    if book.local_vol is None or not rows.size:
        return []
    if (times := book.local_vol.times) is not None:
        return [(np.repeat(rows, times.size), np.tile(times, rows.size))]
    parts = np.array_split(rows, -(-rows.size // _MOST_SEARCHED_ROWS))
    return [_jumps(book.local_vol, part, book.spot[part], book.maturity[part]) for part in parts]


def _jumps(surface: LocalVol, rows: Indices, spot: Floats, life: Floats) -> Cuts:
    times = np.linspace(0.0, 1.0, _SEARCH_INTERVALS + 1)[:, None] * life
    vols = surface.vol(np.broadcast_to(spot, times.shape), times)
    change = np.pad(np.abs(np.diff(vols, axis=0)), ((1, 1), (0, 0)), mode="reflect")
    interval, own = np.nonzero(change[1:-1] > _JUMP_RATIO * np.minimum(change[:-2], change[2:]) + _LEAST_JUMP)
    early = np.array([times[interval, own], vols[interval, own]])
    late = np.array([times[interval + 1, own], vols[interval + 1, own]])
    for _ in range(_HALVINGS * bool(own.size)):
        time = 0.5 * (early[0] + late[0])
        middle = np.array([time, surface.vol(spot[own], time)])
        is_before = np.abs(middle[1] - early[1]) > np.abs(late[1] - middle[1])
        early, late = np.where(is_before, early, middle), np.where(is_before, middle, late)
    jumps = np.abs(late[1] - early[1]) > _LEAST_JUMP
    return rows[own[jumps]], late[0, jumps]


class LocalDiffusion:
    """A local vol, for a timeline's contracts.

    `faults` gathers a message for each contract whose mesh met a local vol that is not one.
    """

    def __init__(self, timeline: Timeline, strike: Floats, surface: LocalVol, least_variance: float) -> None:
        self._timeline, self._strike, self._surface = timeline, strike, surface
        self._least_variance = least_variance
        self.table, self.faults = surface.table, dict[int, str]()

    def variance_today(self) -> Floats:
        timeline = self._timeline
        rows = np.arange(timeline.spot.size)
        return self._vol(rows, timeline.spot, calendar_time(self._placement(rows, 0), 1.0)) ** 2

    def spread(self, exponent: Floats) -> Spread:
        """A path's distance is measured in local deviations, as the integral of dz / sqrt(variance(z))."""
        timeline, surface = self._timeline, self._surface
        forward, so_far, periods = timeline.spot, np.float64(0.0), []
        # Axes: toward larger or smaller x, distance, share of the period, contract.
        factors = np.exp(np.multiply.outer([-1.0, 1.0], _DISTANCES)[..., None, None] * timeline.sign)
        for period, duration in enumerate(timeline.duration):
            time = timeline.end[period] - duration * (1.0 - _SHARES[:, None])
            spots = forward * np.exp(timeline.carry[period] * _SHARES[:, None]) * factors
            # A bad value stops paths here, and is reported if the mesh reaches it.
            vols = np.fmax(surface.vol(spots, np.broadcast_to(time, spots.shape)), 0.0).clip(max=MOST_VOL)
            variance = np.maximum(
                np.cumsum(vols * vols, axis=2)[:, :, -1] * (duration / _SHARES.size), self._least_variance
            )
            so_far = so_far + variance
            pace = 1.0 / np.sqrt(so_far)
            pace[:, 1:] = 2.0 / (1.0 / pace[:, 1:] + 1.0 / pace[:, :-1])
            distance = np.cumsum(pace * np.diff(_DISTANCES, prepend=0.0)[:, None], axis=1)

            needed = np.sqrt(2.0 * exponent) + _SLOPE_MARGIN
            # x drifts down by half its variance, and as a martingale rises by z with a chance below exp(-z).
            rise = _DISTANCES[np.sum(distance[0, :-1] < needed, axis=0)].clip(max=exponent + 2.0)
            is_reached = distance[1] < needed + 0.5 * _DISTANCES[:, None] / distance[1]
            fall = _DISTANCES[np.sum(is_reached[:-1], axis=0)]
            nearby = np.where(distance <= np.maximum(distance[:, :1], 1.0), variance, np.inf).min(axis=(0, 1))
            periods.append((nearby, rise, fall))
            forward = forward * np.exp(timeline.carry[period])
            forward = np.maximum(
                timeline.retained[period] * forward - timeline.cash[period], _LEAST_LEFT * forward
            )
        variance, rise, fall = np.swapaxes(periods, 0, 1)
        return Spread(variance, np.maximum.accumulate(rise), np.maximum.accumulate(fall))

    def diffusions(self, vol_shift: Floats | None, rows: Indices, table: Floats, grid: Grid) -> Floats:
        """See Diffusions in _pde/accuracy/batching.py."""
        parts, times = [], schedule_of(grid)[:, 0]
        for number in range(grid.stages):
            stage, placement = Stage(*table[number]), self._placement(rows, grid.stages - 1 - number)
            if vol_shift is not None:
                placement = placement._replace(vol_shift=vol_shift[rows])
            if self.table:
                parts.append(np.stack(np.broadcast_arrays(*placement)))
            else:
                parts.append(self._diffusion(rows, placement, stage, Mesh(stage, grid.nodes), times))
        return np.concatenate(parts).reshape(-1, rows.size)

    def roughness(self, rows: Indices, table: Floats, cells: Indices) -> Floats:
        """The error from coefficients that a mesh cannot follow: kinks, jumps, and too little diffusion."""
        error = np.zeros(rows.size)
        for count in np.unique(cells).tolist():
            chosen = cells == count
            error[chosen] = self._roughness(rows[chosen], table[..., rows[chosen]], count + SPARE_NODES)
        # No grid can mend a fault, so none finer is tried.
        return np.where(np.isin(rows, list(self.faults)), np.inf, error)

    def _roughness(self, rows: Indices, table: Floats, nodes: int) -> Floats:
        timeline, error = self._timeline, np.zeros(rows.size)
        # The price is most sensitive to the vol near today's spot and near the strike at expiry.
        shares = np.diff(
            np.arcsin(np.sqrt(timeline.end[:, rows] / timeline.end[-1, rows])), axis=0, prepend=0.0
        )
        today = timeline.sign[rows] * np.log(self._strike[rows] / timeline.spot[rows])
        for period, fields in enumerate(table[::-1]):
            stage = Stage(*fields)
            mesh = Mesh(stage, nodes)
            diffusion = self._diffusion(rows, self._placement(rows, period), stage, mesh, _SHARES)
            variance = 2.0 * diffusion * timeline.end[-1, rows] / timeline.duration[period, rows]
            distance = np.cumsum(mesh.spacing / np.sqrt(variance), axis=1)
            centre = np.rint((today - mesh.bottom) / mesh.spacing).clip(0, nodes - 1).astype(np.intp)
            weight = np.exp(-0.25 * (distance - distance[:, centre, np.arange(rows.size)][:, None]) ** 2)
            rough = _ROUGH_VOL * np.abs(np.diff(np.log(diffusion), 4, axis=1)) * weight[:, 2:-2]
            # Diffusion added for the stencil's sake acts as a change of log vol^2.
            added = np.log(np.maximum(least_diffusion(stage, mesh.spacing) / diffusion, 1.0))
            rough += 0.25 * (added * weight)[:, 2:-2]
            summed = np.cumsum(rough.reshape(-1, rows.size), axis=0)[-1]
            error += summed * (mesh.spacing / _SHARES.size) * shares[period] * (2 / np.pi)
        return error

    def _diffusion(
        self, rows: Indices, placement: Placement, stage: Stage, mesh: Mesh, times: Floats
    ) -> Floats:
        """At the stage's `times` and the mesh's nodes. Shape (times, nodes, contracts)."""
        return local_diffusion(partial(self._vol, rows), placement, stage, mesh, times[:, None, None])

    def _placement(self, rows: Indices, period: int) -> Placement:
        timeline = self._timeline
        end, duration = timeline.end[period, rows], timeline.duration[period, rows]
        margin = np.minimum(2.0 * SAME_TIME, 0.25 * duration)
        return Placement(
            self._strike[rows], -timeline.sign[rows], end, duration, margin, 0.0, self._least_variance
        )

    def _vol(self, rows: Indices, spots: Floats, times: Floats) -> Floats:
        """The last axis runs over `rows`."""
        vols = self._surface.vol(spots, times)
        if not (is_good := vols >= 0.0).all():
            flat = [array.reshape(-1, rows.size) for array in (is_good, vols, spots, times)]
            for column in np.flatnonzero(~flat[0].all(axis=0)).tolist():
                vol, spot, time = (array[flat[0][:, column].argmin(), column] for array in flat[1:])
                self.faults.setdefault(
                    int(rows[column]),
                    f"local_vol is {vol:.6g} at spot {spot:.6g} and time {time:.6g}: make it 0 or more at "
                    "every spot and time, such as with numpy.maximum",
                )
            vols = np.where(is_good, vols, 0.0)
        return np.minimum(vols, MOST_VOL)
