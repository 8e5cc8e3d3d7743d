"""Prices by solver.cpp, on three grids, and extrapolates. It needs a C++ compiler."""

import ctypes
import subprocess
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gpuprice._base.arrays import Floats

# The coarsest grid's cells for each unit of the stretched coordinate, and its steps in a life and in a piece.
_CELLS, _STEPS, _FEWEST_STEPS = 70, 110, 7
# The mesh reaches this many deviations beyond the strike and the forward, which costs up to that share of the
# spot.
_REACH, _TRUNCATION = 6.0, 1e-9


@cache
def _solver() -> Callable[..., float]:
    with TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("solver.cpp"), Path(folder, "solver.so")
        subprocess.run(["c++", "-std=c++17", "-O3", "-shared", "-fPIC", source, "-o", library], check=True)
        solve = ctypes.CDLL(str(library)).solve
    number, whole, table = ctypes.c_double, ctypes.c_int, np.ctypeslib.ndpointer(np.float64, flags="C")
    solve.argtypes = [number, number, whole, table, whole, whole, whole, table, whole, whole]
    solve.restype = number
    return solve


def _accrued(curve: Any, times: Floats, power: int) -> Floats:
    """value^power x time, which is linear between a curve's points. The value is flat beyond them."""
    points, values = np.transpose(curve if isinstance(curve, list) else [(1.0, curve)])
    inside = np.interp(times, points, values**power * points)
    is_inside = (points[0] < times) & (times < points[-1])
    return np.where(is_inside, inside, np.interp(times, points, values) ** power * times)


def _pieces(contract: Mapping[str, Any]) -> Floats:
    """A row for each Piece of solver.cpp."""
    life, dates = contract["maturity"], contract.get("exercise_times", [])
    dividends = dict(contract.get("dividends", []))
    curves = [contract["rate"], contract.get("dividend_yield", 0.0), contract["vol"]]
    points = [time for curve in curves if isinstance(curve, list) for time, _ in curve]
    times = np.array(sorted(time for time in {0.0, life, *dates, *dividends, *points} if time <= life))
    years = np.diff(times)
    rates = [
        np.diff(_accrued(own, times, power)) / years for own, power in zip(curves, (1, 1, 2), strict=True)
    ]
    paid = [dividends.get(time, 0.0) for time in times[1:]]
    cash = [0.0 if isinstance(own, str) else own / contract["spot"] for own in paid]
    share = [float(own[:-1]) / 100 if isinstance(own, str) else 0.0 for own in paid]
    variance = np.maximum(rates[2], 0.0)
    weight = np.maximum(years / life, variance * years / (variance @ years))
    steps = np.maximum(np.ceil(_STEPS * weight**0.7), _FEWEST_STEPS)
    return np.column_stack([years, *rates[:2], variance, cash, share, np.isin(times[1:], dates), steps])


def price(contract: Mapping[str, Any], fineness: int = 1) -> tuple[float, float]:
    """The price and its error. The keywords are those of gpuprice.price, with lists as lists."""
    pieces, strike = _pieces(contract), contract["strike"] / contract["spot"]
    years, rate, payout, variance, cash, share = pieces.T[:6]
    deviation, forward = np.sqrt(variance @ years), np.cumsum((rate - payout) * years + np.log1p(-share))
    left = max(1.0 - 2.0 * cash.sum() * np.exp(3.0 * deviation), 1e-3)
    low = min(np.log(strike), forward.min(), 0.0) + np.log(left) - _REACH * deviation
    high = max(np.log(strike), forward.max(), 0.0) + _REACH * deviation
    width = min(0.7 * deviation, 0.5)
    ends, cells = [np.arcsinh(min(abs(end), 18.0) / width) for end in (low, high)], float(_CELLS)
    if not (level := np.log(contract.get("absorb_at", np.inf) / contract["spot"])) < high or level < low:
        level = 0.0
    if level:  # The mesh ends on it.
        ends[int(level > 0.0)] = to_level = np.arcsinh(abs(level) / width)
        cells = np.ceil(_CELLS * to_level) / to_level
    below, above = (int(np.ceil(cells * end - 1e-9)) for end in ends)
    sign, is_american = 1.0 if contract["option_type"] == "call" else -1.0, "exercise_times" not in contract
    is_american &= contract.get("exercise") != "european"
    values = []
    for times in fineness, 2 * fineness, 4 * fineness:
        logs = width * np.sinh(np.arange(-below * times, above * times + 1) / (cells * times))
        mesh = np.exp(logs) if level < 0.0 else np.append(0.0, np.exp(logs))
        today, absorbs = mesh.size - 1 - above * times, -1 if not level else (mesh.size - 1) * (level > 0.0)
        values.append(
            _solver()(
                sign, strike, is_american, mesh, mesh.size, today, int(absorbs), pieces, len(pieces), times
            )
        )
    coarse, middle, fine = np.array(values) * contract["spot"]
    rough, best = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    # The two can agree by chance, so a share of the extrapolation itself counts too.
    return best, abs(best - rough) + 0.05 * abs(best - fine) + _TRUNCATION * contract["spot"]
