"""The Greeks of contracts that are not exercised today. Those that no plane holds take more solves."""

from collections.abc import Callable

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Book
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pricing.two_factor import basket, heston
from gpuprice._pricing.two_factor.refinement import Grids, Solution

# Each is large enough to outweigh a grid's erratic error. A vol's is a share of it, and a spot's is a share
# of the basket's deviation.
_RATE_SHIFT, _VOL_SHIFT, _LEAST_VOL_SHIFT, _SPOT_SHIFT = 0.002, 0.04, 1e-4, 0.2
_SPOT_SHIFTS = 1e-4, 0.1


def of_heston(book: Book, probes: Floats, solution: Solution, grids: Grids | None) -> dict[str, Floats]:
    taylor = solution.taylor
    if grids:
        rho = _rho(book, _Solver(probes, solution.level, grids))
    else:  # A future does not move with the rate.
        rho = book.maturity[:, None] * (taylor[1, 0] * ~book.is_future[:, None] - taylor[0, 0])
    return heston.sensitivities(book, probes, taylor) | {"rho": rho}


def of_baskets(book: Book, probes: Floats, solution: Solution, grids: Grids | None) -> dict[str, Floats]:
    found = basket.spot_slopes(book, solution.taylor)
    if not grids:  # They expire now.
        return found | dict.fromkeys(("theta", "vega", "rho", "vega_2"), np.zeros(probes.shape))
    solve = _Solver(probes, solution.level, grids)
    if (rows := np.flatnonzero(~basket.has_both_slopes(book))).size:
        own = _Solver(probes[rows], solution.level[rows], grids)
        for name, slope in _spot_differences(book.take(rows), own).items():
            found[name][rows] = slope
    for name, term in ("vega", "vol"), ("vega_2", "vol_2"):
        vol = book.column(term)
        shift = np.maximum(_VOL_SHIFT * vol, _LEAST_VOL_SHIFT)
        high, low = vol + shift, np.maximum(vol - shift, 0.0)
        found[name] = (solve(book.with_column(term, high)) - solve(book.with_column(term, low))) / (
            high - low
        )[:, None]
    theta = basket.theta(book, solution.taylor, found["delta"], found["delta_2"])
    return found | {"theta": theta, "rho": _rho(book, solve)}


class _Solver:
    """Values changed contracts on the grids that were the finest for the unchanged ones."""

    def __init__(self, probes: Floats, levels: Indices, grids: Grids) -> None:
        self._probes, self._levels, self._grids = probes, levels, grids

    def __call__(self, book: Book) -> Floats:
        values = np.empty(self._probes.shape)
        for level in np.unique(self._levels).tolist():
            rows = np.flatnonzero(self._levels == level)
            values[rows] = self._grids.read(book.take(rows), self._probes[rows], level)[0].taylor[0, 0]
        return values


def _rho(book: Book, solve: Callable[[Book], Floats]) -> Floats:
    nothing, shift = np.zeros(book.spot.size), _RATE_SHIFT / np.maximum(book.maturity, 1.0)
    high, low = (
        solve(next(shocked(book._replace(local_vol=None), Shock(nothing, nothing, own, nothing)))[1])
        for own in (shift, -shift)
    )
    rho: Floats = (high - low) / (2.0 * shift[:, None])
    return rho


def _spot_differences(book: Book, solve: Callable[[Book], Floats]) -> dict[str, Floats]:
    frame = basket.Frame.of(book)
    deviation = np.abs(
        (frame.amounts * frame.on_x)[0]
        + np.where(basket.has_ridge(book), 0.0, (frame.amounts * frame.on_x)[1])
    )
    shares = np.nan_to_num(_SPOT_SHIFT * deviation / np.abs(frame.amounts)).clip(*_SPOT_SHIFTS)
    step, step_2 = shares * np.maximum([book.spot, book.optional["spot_2"]], 1e-100)
    far_low, low, here, high, far_high = (
        solve(book._replace(spot=book.spot + k * step)) for k in range(-2, 3)
    )
    low_2, high_2 = (
        solve(book.with_column("spot_2", book.optional["spot_2"] + k * step_2)) for k in (-0.5, 0.5)
    )
    step, step_2 = step[:, None], step_2[:, None]
    return {
        "delta": (8.0 * (high - low) - (far_high - far_low)) / (12.0 * step),
        "gamma": (16.0 * (high + low) - (far_high + far_low) - 30.0 * here) / (12.0 * step**2),
        "speed": ((far_high - far_low) - 2.0 * (high - low)) / (2.0 * step**3),
        "delta_2": (high_2 - low_2) / step_2,
    }
