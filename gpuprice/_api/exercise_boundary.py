"""gpuprice.exercise_boundary."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from numpy.typing import ArrayLike

from gpuprice._api.keywords import choose_or_warn, settings_in, terms_in
from gpuprice._api.terms import read_boundary_terms
from gpuprice._base.arrays import Floats
from gpuprice._base.errors import public
from gpuprice._pricing.boundaries import find_boundaries


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class BoundaryResult:
    """What `exercise_boundary` returns: arrays of the arguments' broadcast shape, with a last axis for time.

    Attributes:
        time: Years from today, rising. A contract with fewer times than another ends in NaN.
        boundary: A put is exercised at or below this spot, and a call at or above it. NaN where exercise
            is never optimal.
        second_boundary: Where the exercise region ends on its far side, as it can with negative rates;
            otherwise NaN.
        error: The estimated absolute numerical error of the two.
    """

    time: Floats
    boundary: Floats
    second_boundary: Floats
    error: Floats


def exercise_boundary(
    *,
    option_type: ArrayLike,
    strike: ArrayLike,
    maturity: Any = None,
    expiry: Any = None,
    as_of_time: Any = None,
    expiry_time: Any = None,
    vol: Any = None,
    rate: Any,
    dividend_yield: Any = 0.0,
    dividends: Any = None,
    exercise: ArrayLike = "american",
    exercise_times: Any = None,
    absorb_at: ArrayLike | None = None,
    spot: ArrayLike | None = None,
    forward: Any = None,
    local_vol: Any = None,
    as_of: date | str | None = None,
    times: Any = None,
    backend: str = "auto",
    solver: str = "auto",
    method: str = "fd",
    device: int | None = None,
    threads: int | None = None,
) -> BoundaryResult:
    """Finds the early-exercise boundary through time. The other keywords are those of `price`.

    Args:
        times: Up to 1,000 times or dates. By default about 110 all through the life, with more where the
            boundary comes or goes.
        spot: It only says on which side of `absorb_at` the contract lives. The default is the strike.

    Returns:
        A BoundaryResult.

    Raises:
        InputError: A setting is unusable, or a contract is invalid or expired. It names the first.
        BackendUnavailableError: The backend asked for by name cannot run here.
    """
    keywords = locals()
    settings, terms = settings_in(keywords), terms_in(keywords)
    shape, book, years = read_boundary_terms(terms, times, as_of, local_vol)
    columns = find_boundaries(book, years, settings, choose_or_warn(settings)).padded(book.spot.size)
    return BoundaryResult(
        **{name: column.reshape(*shape, column.shape[1]) for name, column in columns.items()}
    )
