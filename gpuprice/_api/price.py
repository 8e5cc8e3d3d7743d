"""gpuprice.price and gpuprice.price_table."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from functools import cache
from typing import Any, Literal, TypeVar, cast

from numpy.typing import ArrayLike

from gpuprice._api.few import read_few
from gpuprice._api.keywords import choose_or_warn, reading_in, settings_in, terms_in
from gpuprice._api.results import check_errors, raise_unless_flagging, result_arrays
from gpuprice._api.terms import read_terms
from gpuprice._base.arrays import AnyArray, Floats
from gpuprice._base.errors import public
from gpuprice._base.settings import GREEKS
from gpuprice._io.tables.defaults import Given
from gpuprice._pricing.pricer import Priced, price_few, price_rows

Table = TypeVar("Table")
_NUMBERS = "price", "error", *GREEKS


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class PriceResult:
    """What `price` returns: arrays of the arguments' broadcast shape, or scalars if every argument was one.

    The Greeks are None unless they were asked for, and the last two also unless `basket_type` was given.

    Attributes:
        price: The value of one unit, or NaN where there is none.
        error: The estimated absolute numerical error of `price`.
        status: "ok", "invalid", "expired", or "inaccurate", which is priced but did not reach `tol`.
        message: What is wrong and what to do. It is "" where the status is "ok".
        delta: The price's derivative by the spot.
        gamma: Its second derivative by the spot.
        theta: Its derivative by calendar time, per year.
        vega: Its derivative by the vol, per 1.00. A curve or a local vol shifts in parallel. Under Heston's
            model it is the derivative by the root of `heston_v0`.
        rho: Its derivative by the rate, per 1.00. A curve shifts in parallel.
        speed: Its third derivative by the spot.
        delta_2: A basket's derivative by `spot_2`.
        vega_2: Its derivative by `vol_2`.
    """

    price: Floats
    error: Floats
    status: AnyArray
    message: AnyArray
    delta: Floats | None = None
    gamma: Floats | None = None
    theta: Floats | None = None
    vega: Floats | None = None
    rho: Floats | None = None
    speed: Floats | None = None
    delta_2: Floats | None = None
    vega_2: Floats | None = None


def price(
    *,
    option_type: ArrayLike,
    spot: ArrayLike | None = None,
    forward: Any = None,
    strike: ArrayLike | None = None,
    maturity: Any = None,
    expiry: Any = None,
    as_of_time: Any = None,
    expiry_time: Any = None,
    vol: Any = None,
    rate: Any = None,
    dividend_yield: Any = 0.0,
    dividends: Any = None,
    exercise: ArrayLike | None = None,
    exercise_times: Any = None,
    absorb_at: ArrayLike | None = None,
    average: ArrayLike | None = None,
    strike_type: ArrayLike | None = None,
    fixing_count: ArrayLike | None = None,
    fixing_times: Any = None,
    average_start: Any = None,
    average_so_far: ArrayLike | None = None,
    past_fixings: Any = None,
    fixing_calendar: ArrayLike | None = None,
    heston_v0: ArrayLike | None = None,
    heston_kappa: ArrayLike | None = None,
    heston_theta: ArrayLike | None = None,
    heston_xi: ArrayLike | None = None,
    heston_rho: ArrayLike | None = None,
    basket_type: ArrayLike | None = None,
    spot_2: ArrayLike | None = None,
    vol_2: ArrayLike | None = None,
    dividend_yield_2: Any = None,
    correlation: ArrayLike | None = None,
    weight_1: ArrayLike | None = None,
    weight_2: ArrayLike | None = None,
    local_vol: Any = None,
    as_of: date | str | None = None,
    greeks: bool = False,
    tol: float | None = None,
    backend: str = "auto",
    solver: str = "auto",
    method: str = "fd",
    scheme: str | None = None,
    device: int | None = None,
    threads: int | None = None,
    nodes: int | None = None,
    steps: int | None = None,
    errors: Literal["raise", "flag"] = "raise",
    on_device: bool = False,
) -> PriceResult:
    """Prices calls and puts. The contract's terms broadcast against each other, and may be CuPy arrays.

    It is safe to call from several threads. A contract that is "inaccurate" never raises, so read `status`.

    Args:
        option_type: "call" or "put"; or "stock" or "future" for the underlying itself, which is its spot.
        spot: The underlying's price today.
        forward: A future's price, in place of `spot` and `dividend_yield`. It may list several, as
            `"2026-04-21:71.2|2026-05-19:70.85"`, each in force up to and including its date.
        strike: The strike price, or None if it floats.
        maturity: The years until expiry.
        expiry: The date of expiry, in place of `maturity`.
        as_of_time: The time of day of the valuation, as "15:30". Only with it do hours count.
        expiry_time: The time of day of expiry, on the same clock. It is "16:00" by default.
        vol: The yearly volatility, as 0.25 or "25%". It may be a curve of implied vols, as
            `"0.5:0.2|1:0.25"`, `{0.5: 0.2, 1: 0.25}` or a list of (time, value) tuples.
        rate: The continuously compounded interest rate, as 0.05 or "5%", or a curve of zero rates.
        dividend_yield: The continuous yield, in the same forms.
        dividends: Times with cash amounts or shares of the spot, as `"0.25:1.5|0.75:2%"` or
            `[(0.25, 1.5), (0.75, "2%")]`. A list of these gives each contract its own.
        exercise: "american", "european" or "bermudan". By default american, or european for an Asian.
        exercise_times: A Bermudan's times, as `"0.25|0.5"` or `[0.25, 0.5]`, or a list of these.
        absorb_at: The spot level at which the contract ends and pays its exercise value.
        average: "arithmetic" or "geometric", for an Asian.
        strike_type: "fixed", or "floating": a call then pays the final spot minus the average.
        fixing_count: The number of equal steps from `average_start` to expiry, each ending in a fixing.
        fixing_times: The times of all the fixings, past ones too, in place of `fixing_count`. With neither,
            the average is continuous.
        average_start: When averaging starts: by default today, and negative if it is under way.
        average_so_far: The average of what lies before today.
        past_fixings: The fixings before today, as `"71.2|70.85"` or a list, in place of `average_so_far`.
        fixing_calendar: "weekdays", or an exchange's code such as "XNYS", in place of `fixing_count`: a
            fixing on each business day from `average_start` to expiry, both included.
        heston_v0: Today's variance in Heston's model, in place of `vol`: 0.04 is a vol of 20%.
        heston_kappa: The speed at which the variance reverts, per year.
        heston_theta: The variance that it reverts to.
        heston_xi: The vol of the variance.
        heston_rho: The correlation of the variance with the spot.
        basket_type: "sum", "min" or "max" of `weight_1` x `spot` and `weight_2` x `spot_2`, which is then
            the underlying. A spread is a sum with a negative weight, and its strike may be 0 or below.
        spot_2: The second asset's price today. It and the next five are read only with a `basket_type`.
        vol_2: The second asset's volatility.
        dividend_yield_2: The second asset's yield, or a curve. It is 0 by default.
        correlation: The correlation of the two assets' returns.
        weight_1: The units of the first asset, 1 by default.
        weight_2: The units of the second asset, 1 by default.
        local_vol: In place of `vol`: a function of arrays (spot, time), or a table with the columns spot,
            time and vol, or the path of one.
        as_of: The valuation date. With it, a date may stand wherever a time does.
        greeks: Whether to compute the Greeks too.
        tol: The error allowed, as a fraction of max(spot, strike). By default 1e-5, or 1e-4 under Heston's
            model, for a basket, and for an Asian that may be exercised early.
        backend: "cuda", "cpu", "numpy", or "auto": cpu, and cuda where the work repays its start-up.
        solver: How each time step is solved: "sweep" (direct, the fastest, and what "auto" means),
            "gtsv" (batched tridiagonal solves) or "psor" (red-black projected SOR).
        method: "fd", or one to check it against: "mol" (the method of lines), "fem" (finite elements)
            or, for European Asians, "mc" (quasi-Monte Carlo).
        scheme: For "fd", a classic one in place of its own: "explicit", "implicit" or "crank-nicolson".
        device: The number of the GPU; by default, CuPy's current one. If it is given, "auto" uses it for any
            amount of work.
        threads: Threads for the cpu backend; by default, one for each available core.
        nodes: Fixes the number of space nodes, in place of refining to `tol`.
        steps: Fixes the number of time steps.
        errors: With "flag", a contract that has no price is marked in the result instead of raising.
        on_device: Whether the prices, errors and Greeks are to be CuPy arrays. Terms that are CuPy arrays
            then stay on their GPU too. `status` and `message` are text, and so are NumPy arrays.

    Returns:
        A PriceResult.

    Raises:
        InputError: A setting is unusable, or a contract is invalid or expired. It names the first.
        BackendUnavailableError: The backend asked for by name cannot run here.
    """
    keywords = locals()
    check_errors(errors)
    settings = settings_in(keywords)
    if on_device:
        from gpuprice._api.resident import price_on_device

        return _result(*price_on_device(terms_in(keywords), as_of, local_vol, settings), errors)
    if as_of is None and local_vol is None and (few := read_few(keywords)):
        numbers = price_few(few.cells, few.dividends, settings, choose_or_warn(settings, 1))
        if numbers is not None:
            return PriceResult(**few.results(_NUMBERS, numbers))
    shape, rows = read_terms(terms_in(keywords), as_of, local_vol)
    raise_unless_flagging(errors, rows.status, rows.messages, shape)
    return _result(shape, price_rows(rows, settings, choose_or_warn(settings)), errors)


def _result(shape: tuple[int, ...], priced: Priced, errors: str) -> PriceResult:
    raise_unless_flagging(errors, priced.status, priced.messages, shape)
    return PriceResult(**result_arrays(priced.numbers(), priced.status, priced.messages, shape))


def price_table(
    table: Table,
    /,
    *,
    option_type: str | None = None,
    spot: float | None = None,
    forward: Any = None,
    strike: float | None = None,
    maturity: float | date | str | None = None,
    expiry: date | str | None = None,
    as_of_time: time | str | None = None,
    expiry_time: time | str | None = None,
    vol: Any = None,
    rate: Any = None,
    dividend_yield: Any = None,
    dividends: Any = None,
    exercise: str | None = None,
    exercise_times: Any = None,
    absorb_at: float | None = None,
    average: str | None = None,
    strike_type: str | None = None,
    fixing_count: int | None = None,
    fixing_times: Any = None,
    average_start: float | date | str | None = None,
    average_so_far: float | None = None,
    past_fixings: Any = None,
    fixing_calendar: str | None = None,
    heston_v0: float | None = None,
    heston_kappa: float | None = None,
    heston_theta: float | None = None,
    heston_xi: float | None = None,
    heston_rho: float | None = None,
    basket_type: str | None = None,
    spot_2: float | None = None,
    vol_2: float | str | None = None,
    dividend_yield_2: Any = None,
    correlation: float | None = None,
    weight_1: float | None = None,
    weight_2: float | None = None,
    local_vol: Any = None,
    as_of: date | str | None = None,
    column: Mapping[str, str | None] | None = None,
    percent: str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    greeks: bool = False,
    tol: float | None = None,
    backend: str = "auto",
    solver: str = "auto",
    method: str = "fd",
    scheme: str | None = None,
    device: int | None = None,
    threads: int | None = None,
    nodes: int | None = None,
    steps: int | None = None,
) -> Table:
    """Prices a book held in a pandas or Polars DataFrame or an Arrow Table, one contract per row.

    A bad row is flagged, and the others are priced. NaN counts as a blank in pandas, and in the columns that
    may be absent; elsewhere it makes its row invalid.

    The keywords that are not listed here are those of `price`. A contract term that is given here fills an
    absent column and blank cells, and `local_vol` prices the rows that have no vol.

    Args:
        table: The book.
        column: The header to read for a column, as `{"vol": "Mid IV"}`, or None to leave it unread.
        percent: The columns that are in percent without the sign, or "none".
        date_order: "mdy", "dmy" or "ymd", for dates such as "3/4/2026".
        decimal: "point" or "comma", for numbers such as "1,234".

    Returns:
        A new table of the same kind, with every input row and column, followed by `price`, `error`, any
        Greeks, `status` and `message`.

    Raises:
        InputError: A setting is unusable, or a required column is absent.
        BackendUnavailableError: The backend asked for by name cannot run here.
    """
    keywords = locals()
    # These need Polars, which `price` does without.
    from gpuprice._io.tables.books import read_as_book
    from gpuprice._io.tables.frames import adapt
    from gpuprice._io.tables.results import result_frame
    from gpuprice._io.tables.sample import Remarks, Sample

    settings, adapter = settings_in(keywords), adapt(table)
    given = Given(terms_in(keywords), as_of, local_vol, reading_in(keywords))
    series_of, doubts = cache(adapter.series_of), list[str]()
    remarks = Remarks(doubts.append, logging.getLogger("gpuprice").info)
    book_reader = read_as_book(Sample.of(adapter.headers, series_of), given, remarks)
    rows = book_reader.check(series_of, len(cast(Any, table)), {})
    for warning in doubts:
        warnings.warn(warning, stacklevel=2)
    priced = price_rows(rows, settings, choose_or_warn(settings))
    return cast(Table, adapter.with_results(result_frame(priced.numbers(), priced.status, priced.messages)))
