"""gpuprice info."""

import platform
from importlib.metadata import version

from gpuprice._base.errors import BackendUnavailableError
from gpuprice._base.settings import BACKENDS, DEFAULT_TOL, NODES_RANGE, STEPS_RANGE, TOL_RANGE, Settings
from gpuprice._book.columns import COLUMNS, MOST_ENTRIES
from gpuprice._pde.backends.choice import choose


def describe() -> str:
    lines = [
        f"gpuprice {version('gpuprice')}",
        f"Python {platform.python_version()}, NumPy {version('numpy')}, Polars {version('polars')}, "
        f"on {platform.system()} {platform.machine()}",
        "",
        "Backends",
    ]
    states = {"auto": f"uses {choose(Settings()).name}"}
    for name in BACKENDS[1:]:
        try:
            states[name] = f"available: {choose(Settings(backend=name)).detail}"
            states["auto"] += ", and cuda where the work repays its start-up" * (name == "cuda")
        except BackendUnavailableError as reason:
            states[name] = f"unavailable: {reason}"
    lines += [f"  {name:<6} {state}" for name, state in states.items()]

    limits = {column.name: column.wanted for column in COLUMNS.values()}
    limits["a curve"] = f"at most {MOST_ENTRIES:,} points"
    limits["tol"] = f"{TOL_RANGE[0]:g} to {TOL_RANGE[1]:g} (default {DEFAULT_TOL:g})"
    limits["nodes"] = f"{NODES_RANGE[0]} to {NODES_RANGE[1]:,}"
    limits["steps"] = f"{STEPS_RANGE[0]} to {STEPS_RANGE[1]:,}"
    return "\n".join([*lines, "", "Limits", *(f"  {name:<15} {limit}" for name, limit in limits.items())])
