"""How to price, as opposed to what. Imports nothing heavy, so that `--help` is quick."""

import os
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

from gpuprice._base.errors import InputError

DATE_ORDERS, STICKY = ("mdy", "dmy", "ymd"), ("strike", "moneyness")
BACKENDS = ("auto", "cuda", "cpu", "numpy")
SOLVERS = ("auto", "sweep", "gtsv", "psor")
METHODS = ("fd", "mol", "fem", "mc")
SCHEMES = ("explicit", "implicit", "crank-nicolson")
# As a share of max(spot, strike). A quote with less differs from its lower bound only by rounding.
LEAST_TIME_VALUE = 1e-13
GREEKS = ("delta", "gamma", "theta", "vega", "rho", "speed")
# They follow those, in a book that may hold baskets.
BASKET_GREEKS = ("delta_2", "vega_2")
# A tenth of a cent on a price of 100, which is under any tick.
DEFAULT_TOL = 1e-5
# Heston, baskets and early Asians need a second dimension, in which each digit costs far more.
TOL_IN_2D = 1e-4
# Below the smallest tol, rounding on the finest grid would be the larger error.
TOL_RANGE = (1e-10, 1e-1)
# The smallest grids still leave room for the three coarser ones that estimate the error.
NODES_RANGE = (16, 20_000)
STEPS_RANGE = (8, 20_000)
# The most rows in one chunk of a revaluation.
CHUNK_ROWS = 65_536
_WHOLE_NUMBERS = {"device": (0, 1023), "threads": (1, 1024), "nodes": NODES_RANGE, "steps": STEPS_RANGE}


@dataclass(frozen=True, kw_only=True)
class Settings:
    tol: float = DEFAULT_TOL
    tol_in_2d: float = TOL_IN_2D
    backend: str = "auto"
    solver: str = "auto"
    method: str = "fd"
    scheme: str | None = None
    device: int | None = None
    threads: int | None = None
    nodes: int | None = None
    steps: int | None = None
    greeks: bool = False
    # Whether neighbours that differ only in strike share a solve. A price then depends on its neighbours.
    shares_solves: bool = False

    @classmethod
    def given(cls, tol: float | None = None, **others: Any) -> Self:
        """A `tol` that is given holds for every contract."""
        if tol is None:
            return cls(**others)
        return cls(tol=tol, tol_in_2d=cls(tol=tol).tol, **others)

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, Real) and TOL_RANGE[0] <= self.tol <= TOL_RANGE[1]):
            raise InputError(
                f"tol is {self.tol!r}: give a number from {TOL_RANGE[0]:g} to {TOL_RANGE[1]:g}, "
                "as a fraction of max(spot, strike)"
            )
        # A NumPy float32 or int8 would drag the arithmetic down to its own type.
        object.__setattr__(self, "tol", float(self.tol))
        if self.greeks not in (True, False):
            raise InputError(f"greeks is {self.greeks!r}: give True or False")
        for name, choices in ("backend", BACKENDS), ("solver", SOLVERS), ("method", METHODS):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}: choose from {', '.join(choices)}")
        self._check_method()
        for name, (least, most) in _WHOLE_NUMBERS.items():
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
                raise InputError(
                    f"{name} is {value!r}: give a whole number from {least} to {most:,}, or leave it out"
                )
            object.__setattr__(self, name, int(value))

    def _check_method(self) -> None:
        if self.scheme not in (None, *SCHEMES):
            raise InputError(f"scheme is {self.scheme!r}: choose from {', '.join(SCHEMES)}, or leave it out")
        if self.scheme and self.method != "fd":
            raise InputError(f"scheme is for method fd, and method is {self.method}: leave one out")
        if self.method == "mc" and self.fixes_grid:
            raise InputError("method mc has no grid: leave nodes and steps out, and give tol")
        if not self.is_independent:
            return
        if self.backend not in ("auto", "numpy"):
            raise InputError(
                f"{self.method_name} runs only on backend numpy: leave backend out, or for {self.backend} "
                "use method fd with no scheme"
            )
        if self.solver not in ("auto", *["psor"] * bool(self.scheme)):
            raise InputError(
                f"{self.method_name} has a solver of its own: leave solver out, or for {self.solver} use "
                "method fd with no scheme"
            )

    @property
    def is_independent(self) -> bool:
        """Of the production scheme."""
        return self.method != "fd" or self.scheme is not None

    @property
    def method_name(self) -> str:
        return f"scheme {self.scheme}" if self.scheme else f"method {self.method}"

    @property
    def fixes_grid(self) -> bool:
        return self.nodes is not None or self.steps is not None


def available_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
