"""gpuprice.price."""

import sys
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gpuprice._api.backend import choose_or_warn
from gpuprice._arrays import AnyArray, Floats
from gpuprice._book.cells import Checked, check, from_array
from gpuprice._book.columns import COLUMNS
from gpuprice._book.rows import assemble
from gpuprice._errors import InputError
from gpuprice._pricing import price_rows
from gpuprice._settings import DEFAULT_TOL, Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class PriceResult:
    """Arrays of the arguments' broadcast shape, or scalars if every argument was one.

    Attributes:
        price: The value of one unit; NaN where there is none.
        error: The estimated absolute numerical error of `price`.
        status: "ok", "invalid", "expired", or "inaccurate" (priced, but `tol` was not reached).
        message: What is wrong and what to do; "" where the status is "ok".
    """

    price: Floats
    error: Floats
    status: AnyArray
    message: AnyArray


def price(
    *,
    option_type: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    vol: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike = 0.0,
    exercise: ArrayLike = "american",
    tol: float = DEFAULT_TOL,
    backend: str = "auto",
    solver: str = "auto",
    device: int | None = None,
    threads: int | None = None,
    nodes: int | None = None,
    steps: int | None = None,
    errors: Literal["raise", "flag"] = "raise",
) -> PriceResult:
    """Prices calls and puts. The contract's terms broadcast against each other, and may be CuPy arrays.

    Args:
        option_type: "call" or "put".
        spot: The underlying's price today.
        strike: The strike price.
        maturity: Years to expiry.
        vol: Yearly volatility, as 0.25 or "25%".
        rate: The continuously compounded interest rate, as 0.05 or "5%".
        dividend_yield: The continuous yield, in the same form.
        exercise: "american" or "european".
        tol: The error allowed, as a fraction of max(spot, strike).
        backend: "cuda", "cpu", "numpy", or "auto" for the first of them that works.
        solver: How each time step is solved: "sweep" (direct, the fastest, and what "auto" means),
            "gtsv" (batched tridiagonal solves) or "psor" (red-black projected SOR).
        device: The number of the GPU for the cuda backend; by default 0.
        threads: Threads for the cpu backend; by default, one for each available core.
        nodes: Fixes the number of space nodes, in place of refining to `tol`.
        steps: Fixes the number of time steps.
        errors: With "flag", a contract that has no price is marked in the result instead of raising.

    Raises:
        ValueError: A setting is unusable, or a contract is invalid or expired; the first is named.
        BackendUnavailableError: The backend asked for by name cannot run here.
    """
    if errors not in ("raise", "flag"):
        raise InputError(f"errors is {errors!r}: choose from raise, flag")
    settings = Settings(
        tol=tol, backend=backend, solver=solver, device=device, threads=threads, nodes=nodes, steps=steps
    )
    shape, columns = _check_and_broadcast(
        option_type=option_type,
        exercise=exercise,
        spot=spot,
        strike=strike,
        maturity=maturity,
        vol=vol,
        rate=rate,
        dividend_yield=dividend_yield,
    )
    rows = assemble(columns, {})
    if rows.messages and errors == "raise":
        first = min(rows.messages)
        index = tuple(map(int, np.unravel_index(first, shape)))
        place = f"at index {index[0] if len(index) == 1 else index}, " if index else ""
        raise InputError(f"{place}{rows.messages[first]} (or pass errors='flag' to price the rest)")

    priced = price_rows(rows, settings, choose_or_warn(settings))
    return PriceResult(
        price=priced.price.reshape(shape)[()],
        error=priced.error.reshape(shape)[()],
        status=priced.status_names().reshape(shape)[()],
        message=priced.message_array().reshape(shape)[()],
    )


def _check_and_broadcast(**terms: ArrayLike) -> tuple[tuple[int, ...], dict[str, Checked]]:
    """Each term is checked at its own size, and only then spread over the common shape."""
    arrays = {name: _on_host(term) for name, term in terms.items()}
    try:
        shape = np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.shape)
        raise InputError(f"these shapes do not broadcast together: {shapes}") from None

    columns = {}
    for name, array in arrays.items():
        column, term = COLUMNS[name], terms[name]
        blank = (
            np.ma.getmaskarray(term).ravel()
            if isinstance(term, np.ndarray) and hasattr(term, "mask")
            else None
        )
        values, faults = check(column, from_array(column, array.ravel(), blank), column.default)
        if array.shape != shape:
            values = _spread(values, array.shape, shape)
            faults = None if faults is None else _spread(faults, array.shape, shape)
        columns[name] = Checked(values, faults)
    return shape, columns


def _on_host(term: ArrayLike) -> AnyArray:
    """Terms are checked on the host. A caller with a CuPy array has imported CuPy already."""
    cupy = sys.modules.get("cupy")
    return np.asarray(cupy.asnumpy(term) if cupy and isinstance(term, cupy.ndarray) else term)


def _spread(flat: AnyArray, own_shape: tuple[int, ...], shape: tuple[int, ...]) -> AnyArray:
    spread = np.empty(shape, dtype=flat.dtype)
    spread[...] = flat.reshape(own_shape)
    return spread.ravel()
