"""From checked rows to results."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Codes, Floats, Mask, larger
from gpuprice._base.settings import GREEKS, Settings
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows, Status
from gpuprice._pde.backends.choice import Backend
from gpuprice._pde.core.jobs import Job, run, run_overlapped
from gpuprice._pricing.chunks import chunks_for
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.engines import value
from gpuprice._pricing.vanilla import engine as vanilla

# A contract that is worth nothing still needs a scale for its error.
_LEAST_SCALE = 1e-100


def result_columns(greeks: bool) -> tuple[str, ...]:
    return "price", "error", *(GREEKS if greeks else ()), "status", "message"


class Priced(NamedTuple):
    """The numbers are NaN in a row with no price. `messages` covers the rows that are not OK.

    `greeks` has a row for each of GREEKS, if they were asked for.
    """

    price: Floats
    error: Floats
    greeks: Floats
    status: Codes
    messages: dict[int, str]

    def numbers(self) -> dict[str, Floats]:
        return {"price": self.price, "error": self.error, **dict(zip(GREEKS, self.greeks, strict=False))}


def tolerances(book: Book, settings: Settings) -> Floats:
    return np.where(book.is_asian & book.may_exercise_early, settings.early_asian_tol, settings.tol)


def _value_chunks(
    book: Book, settings: Settings, backend: Backend, store: Callable[[slice, Valuation], None]
) -> None:
    """Gives `store` each chunk's results, in any order."""
    chunks = chunks_for(book, settings, backend)
    if settings.is_independent:
        from gpuprice._pricing.reference import engine  # It needs SciPy's LAPACK, which is slow to import.

        for chunk in chunks:
            store(chunk, engine.value(book.take(chunk), settings))
        return

    def job(chunk: slice) -> Job[None]:
        store(chunk, (yield from value(book.take(chunk), settings)))

    with np.errstate(all="ignore"):
        if backend.solve_beside and len(chunks) > 1:
            run_overlapped(map(job, chunks), backend.solve_beside)
        else:
            for chunk in chunks:
                run(job(chunk), backend.solve)


def price_one(contract: Book, settings: Settings, backend: Backend) -> tuple[Floats, Floats] | None:
    """The price and the error that `price_rows` gives, from and as scalars, in a fraction of its time.

    None unless the contract is an ordinary one, and its status is OK.
    """
    if settings.greeks or settings.fixes_grid or settings.is_independent:
        return None
    with np.errstate(all="ignore"):
        price, error = vanilla.value_one(contract, settings, backend.solve)
    return (price, error) if error <= settings.tol * larger(contract.spot, contract.strike) else None


def price_rows(
    rows: Rows, settings: Settings, backend: Backend, on_progress: Callable[[float], None] | None = None
) -> Priced:
    """`on_progress` is told, after each chunk, what share of the rows is done."""
    valid = rows.status == np.uint8(Status.OK)
    book, places = rows.book.where(valid), None if valid.all() else np.flatnonzero(valid)
    price, error = np.full((2, valid.size), np.nan)
    greeks = np.full((len(GREEKS) * settings.greeks, valid.size), np.nan)
    failed = np.zeros(valid.size, dtype=bool)
    status, messages, done = rows.status.copy(), dict(rows.messages), 0

    def store(chunk: slice, valuation: Valuation) -> None:
        nonlocal done
        own = chunk if places is None else places[chunk]
        price[own], error[own], failed[own], greeks[:, own], refusals = valuation
        for place, message in refusals.items():
            row = chunk.start + place if places is None else int(places[chunk.start + place])
            status[row], messages[row] = Status.INVALID, message
        done += valuation.price.size
        if on_progress:
            on_progress(done / book.spot.size)

    _value_chunks(book, settings, backend, store)
    scale, tol = np.maximum(rows.book.spot, rows.book.strike), tolerances(rows.book, settings)
    return judge(Priced(price, error, greeks, status, messages), failed, scale, tol, settings, backend)


def judge(
    priced: Priced, failed: Mask, scale: Floats, tol: Floats, settings: Settings, backend: Backend
) -> Priced:
    """Marks the rows whose error is above `tol` times `scale`, and those where the solver `failed`."""
    price, error, _, status, messages = priced
    # A floating strike on a worthless share has no scale but its price.
    scale = np.where(scale > 0.0, scale, np.fmax(price, _LEAST_SCALE))
    for row in np.flatnonzero(failed | ((status == np.uint8(Status.OK)) & ~(error <= tol * scale))).tolist():
        status[row] = Status.INACCURATE
        if failed[row]:
            cure = "use fewer nodes, more steps, or another solver"
            messages[row] = f"solver {backend.solver} did not converge, so price may be far off: {cure}"
        else:
            cure = (
                "raise nodes and steps, or leave them out" if settings.fixes_grid else "no finer grid is left"
            )
            share = f"{error[row] / scale[row]:.2g} of max(spot, strike)"
            messages[row] = f"error is {share}, above tol {tol[row]:g}: {cure}; or raise tol to accept it"
    return priced
