"""Checks the constants of the error estimate that were set on data. Run: python bench/allowances.py

Each family of random contracts is priced as a user would price it, and again far more finely. A family's
first line shows how often `error` falls short, and the largest miss among prices marked ok. Each further line
shows the same with one constant set to zero, and so what that constant is there for. Most constants guard
against rare contracts: if a line equals the first, try far more contracts before lowering its constant.

These are the constants of the general engines, so plain calls and puts are sent to those too. bench/hunt.py
checks the vanilla engine, which prices them by default.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple
from unittest.mock import patch

import click
import numpy as np

import gpuprice
from books import Floats, Terms, scale
from gpuprice._pricing.asian import native
from gpuprice._pricing.vanilla import engine as vanilla


class Draw:
    """Random terms for `size` contracts."""

    def __init__(self, size: int, seed: int) -> None:
        self.size, self.random = size, np.random.default_rng(seed)

    def even(self, least: float, most: float) -> Floats:
        return self.random.uniform(least, most, self.size)

    def by_log(self, least: float, most: float) -> Floats:
        return np.exp(self.even(np.log(least), np.log(most)))

    def plain(
        self, vols: tuple[float, float] = (0.08, 0.9), longest: float = 3.0, least_rate: float = 0.0
    ) -> Terms:
        life, vol = self.by_log(0.05, longest), self.by_log(*vols)
        return {
            "option_type": self.random.choice(["put", "call"], self.size),
            "spot": 100.0 * np.exp(self.even(-1.5, 1.5) * np.minimum(vol * np.sqrt(life) + 0.03, 0.7)),
            "strike": np.full(self.size, 100.0),
            "maturity": life,
            "vol": vol,
            "rate": self.even(least_rate, 0.12),
            "dividend_yield": self.even(least_rate, 0.1) * (self.even(0.0, 1.0) < 0.6),
        }

    def lists(self, terms: Terms, entry: Callable[[float], str], most: int = 4) -> list[str]:
        """For each contract, up to `most` entries at random times of its life."""
        counts = self.random.integers(1, most + 1, self.size)
        times = (
            life * np.sort(self.random.random(count))
            for life, count in zip(terms["maturity"], counts, strict=True)
        )
        return ["|".join(map(entry, own)) for own in times]

    def with_dividends(self, terms: Terms, least: float = 0.02, most: float = 6.0, unit: str = "") -> Terms:
        def dividend(time: float) -> str:
            return f"{time:.8f}:{least * (most / least) ** self.random.random():.4f}{unit}"

        return terms | {"dividends": self.lists(terms, dividend)}

    def bermudan(self) -> Terms:
        terms = self.plain()
        return terms | {"exercise": "bermudan", "exercise_times": self.lists(terms, "{:.8f}".format, 8)}

    def absorbed(self) -> Terms:
        terms = self.with_dividends(self.plain(vols=(0.02, 0.6)))
        return terms | {"absorb_at": terms["spot"] * self.by_log(0.7, 1.4)}

    def asian(self, counts: list[float], starts: tuple[float, float] = (0.0, 0.0), **others: Any) -> Terms:
        terms = self.plain(vols=(0.1, 0.9 if not others else 0.5))
        terms |= {"average": "arithmetic", "fixing_count": self.random.choice(counts, self.size)}
        return terms | {"average_start": terms["maturity"] * self.even(*starts)} | others


class Family(NamedTuple):
    """`constants` are names by module. The true price is found with `finer`, which adds to the terms."""

    size: int
    terms: Callable[[Draw], Terms]
    settings: Terms
    finer: Terms
    constants: dict[str, str]


def _kinked_vol(spot: Floats, time: Floats) -> Floats:
    return np.interp(spot, [70.0, 95.0, 104.0, 130.0], [0.45, 0.24, 0.2, 0.26])


_EVENTS, _ASIANS_2D = "_pricing.events.allowances", "_pricing.asian.allowances_2d"
_REFERENCE = "_pricing.reference.refinement"
_DEFAULT, _LOOSE, _FINE = {"tol": 1e-5}, {"tol": 1e-4}, {"tol": 2e-7}
FAMILIES = {
    "flat": Family(
        4000,
        lambda draw: draw.plain(vols=(0.01, 1.5), longest=10.0, least_rate=-0.05),
        _DEFAULT,
        _FINE,
        {"_pricing.flat.problems": "_START_UP_ERROR DRAG_ERROR CLOSING_ERROR"},
    ),
    "fixed-grid": Family(
        2000,
        Draw.plain,
        _LOOSE | {"nodes": 30, "steps": 60},
        _FINE,
        {"_pde.accuracy.estimate": "_CLIPPED_KINK _MISPLACED_BOUNDARY"},
    ),
    "cash": Family(
        2000,
        lambda draw: draw.with_dividends(draw.plain()),
        _DEFAULT,
        _FINE,
        {_EVENTS: "_RINGING_ERROR _RETURN_ERROR _RESTART_ERROR _EARLY_RETURN_ERROR _SHARP_ERROR"},
    ),
    "proportional": Family(
        1000,
        lambda draw: draw.with_dividends(draw.plain(), unit="%"),
        _DEFAULT,
        _FINE,
        {_EVENTS: "_RETURN_ERROR _UNCUT_WEIGHT _EARLY_RETURN_ERROR"},
    ),
    "large-cash": Family(
        300,
        lambda draw: draw.with_dividends(draw.plain(), 10.0, 60.0),
        _DEFAULT,
        _FINE,
        {_EVENTS: "_JUMP_ERROR"},
    ),
    "low-vol": Family(
        500,
        lambda draw: draw.with_dividends(draw.plain(vols=(0.002, 0.05), least_rate=-0.05)),
        _DEFAULT,
        _FINE,
        {_EVENTS: "_LAYER_ERROR DRAG_ERROR CLOSING_ERROR"},
    ),
    "bermudan": Family(2000, Draw.bermudan, _DEFAULT, _FINE, {_EVENTS: "_KINKS_ERROR _RINGING_ERROR"}),
    "absorbed": Family(
        300,
        Draw.absorbed,
        _LOOSE,
        {"tol": 2e-6},
        {_EVENTS: "_ADDED_DIFFUSION_ERROR _JUMP_ERROR _CLIFF_ERROR"},
    ),
    "local-vol": Family(
        100,
        lambda draw: draw.plain() | {"vol": None, "local_vol": _kinked_vol},
        _LOOSE,
        {"tol": 3e-6},
        {"_pricing.common.local_vol": "_ROUGH_VOL"},
    ),
    "asian": Family(
        2000,
        lambda draw: draw.asian([np.nan, 2, 3, 12], starts=(0.0, 0.5)),
        _DEFAULT,
        _FINE,
        {"_pricing.asian.arithmetic": "_SHARP_ERROR _LAYER_ERROR _RINGING_ERROR _MOVING_ERROR"},
    ),
    "american-asian": Family(
        60,
        lambda draw: draw.asian([np.nan, 4], exercise="american"),
        {"tol": 1e-3},
        {"tol": 5e-5},
        {_ASIANS_2D: "_KINK_ERROR _YOUTH_ERROR _BOUNDARY_ERROR"},
    ),
    "late-asian": Family(
        30,
        lambda draw: draw.asian([np.nan, 4], starts=(0.1, 0.7), exercise="american"),
        {"tol": 1e-3},
        {"tol": 1e-4},
        {_ASIANS_2D: "_LATE_ERRORS _LATE_YOUTH"},
    ),
    "geometric-cash": Family(
        30,
        lambda draw: draw.with_dividends(draw.asian([4], average="geometric"), 5.0, 25.0),
        {"tol": 1e-3},
        {"tol": 1e-4},
        {_ASIANS_2D: "_NO_LOG_ERROR"},
    ),
    "mol": Family(300, Draw.plain, _LOOSE | {"method": "mol"}, _FINE, {_REFERENCE: "_SECOND_ORDER_SHARES"}),
    "fem": Family(
        100,
        Draw.plain,
        {"tol": 1e-3, "method": "fem"},
        _FINE,
        {_REFERENCE: "_FIRST_ORDER_SHARES", "_pricing.reference.fem": "_ESTIMATOR_SHARE"},
    ),
    "crank-nicolson": Family(
        100,
        Draw.plain,
        {"tol": 1e-3, "scheme": "crank-nicolson"},
        _FINE,
        {_REFERENCE: "_UNDAMPED_SHARES", "_pricing.reference.common": "_BETWEEN_NODES"},
    ),
}


class Misses(NamedTuple):
    """`short` counts the prices that miss by more than their error. The worst are of those marked ok."""

    ok: int
    short: int
    worst_of_error: float
    worst_of_tol: float


def measure(family: Family, size: int, seed: int) -> Callable[[], Misses]:
    """Finds the true prices, and returns a function that compares the constants of the moment with them."""
    terms = family.terms(Draw(size, seed))
    true = gpuprice.price(**terms, **family.finer, errors="flag")

    def misses() -> Misses:
        with (
            patch.object(vanilla, "suits", return_value=False),
            patch.object(native, "value", return_value=()),
        ):
            result = gpuprice.price(**terms, **family.settings, errors="flag")
        # Only what the true price's own error cannot explain counts.
        miss, is_ok = np.fmax(np.abs(result.price - true.price) - true.error, 0.0), result.status == "ok"
        of_error, of_tol = miss / result.error, miss / (family.settings["tol"] * scale(terms))
        worst = (float(np.max(own[is_ok], initial=0.0)) for own in (of_error, of_tol))
        return Misses(int(is_ok.sum()), int(np.sum(of_error > 1.0)), *worst)

    return misses


def without(module: str, name: str) -> Any:
    """Sets a constant to zero for a `with` block."""
    home = import_module(f"gpuprice.{module}")
    own = getattr(home, name)
    return patch.object(home, name, (0.0,) * len(own) if isinstance(own, tuple) else 0.0)


@click.command(help=__doc__)
@click.argument("families", type=click.Choice(list(FAMILIES)), nargs=-1, metavar="[FAMILY]...")
@click.option(
    "--times", type=click.FloatRange(0.0, min_open=True), default=1.0, help="Scale the draws by this."
)
@click.option("--seed", type=int, default=0, show_default=True)
def main(families: tuple[str, ...], times: float, seed: int) -> None:
    def show(label: str, found: Misses) -> None:
        print(f"{label:44}{found.ok:7,}{found.short:7,}{found[2]:14.2f}{found[3]:12.2f}", flush=True)

    print(f"{'':44}{'ok':>7}{'short':>7}{'miss / error':>14}{'miss / tol':>12}")
    for name in families or FAMILIES:
        family, size = FAMILIES[name], max(round(FAMILIES[name].size * times), 1)
        misses = measure(family, size, seed)
        show(f"{name}: {size:,} at tol {family.settings['tol']:g}", misses())
        for module, constants in family.constants.items():
            for constant in constants.split():
                with without(module, constant):
                    show(f"    without {constant}", misses())


if __name__ == "__main__":
    main()
