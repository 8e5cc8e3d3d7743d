"""From checked rows to results."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuprice._arrays import Codes, Flags, Floats
from gpuprice._backends.choice import Backend
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows, Status
from gpuprice._contracts.valuation import value
from gpuprice._contracts.valued import Valued
from gpuprice._settings import DEFAULT_TOL, GREEKS, Settings

_DEFAULT_NODES, _DEFAULT_STEPS = 100, 32
_FEWEST_CHUNK_ROWS = 256
_LEAST_SCALE = 1e-100
# An Asian counts as this many more plain contracts: in one dimension, and in two.
_ASIAN_COST, _PLANE_COST = 15, 100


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


def value_book(book: Book, settings: Settings, backend: Backend) -> Valued:
    if not settings.is_independent:
        return value(book, settings, backend.solve)
    from gpuprice._methods import valuation  # It needs SciPy's LAPACK, which is slow to import.

    return valuation.value(book, settings)


def price_rows(
    rows: Rows, settings: Settings, backend: Backend, on_progress: Callable[[float], None] | None = None
) -> Priced:
    """`on_progress` is told, after each chunk, what share of the rows is done."""
    valid = rows.status == np.uint8(Status.OK)
    book, places = rows.book.where(valid), np.flatnonzero(valid)
    price, error = np.full((2, valid.size), np.nan)
    greeks = np.full((len(GREEKS) * settings.greeks, valid.size), np.nan)
    failed = np.zeros(valid.size, dtype=bool)
    status, messages = rows.status.copy(), dict(rows.messages)
    for chunk in _chunks(book, settings, backend):
        own = places[chunk]
        price[own], error[own], failed[own], greeks[:, own], refusals = value_book(
            book.take(chunk), settings, backend
        )
        for row, message in refusals.items():
            status[own[row]], messages[int(own[row])] = Status.INVALID, message
        if on_progress:
            on_progress(chunk.stop / places.size)

    scale, tol = np.maximum(rows.book.spot, rows.book.strike), tolerances(rows.book, settings)
    return judge(Priced(price, error, greeks, status, messages), failed, scale, tol, settings, backend)


def judge(
    priced: Priced, failed: Flags, scale: Floats, tol: Floats, settings: Settings, backend: Backend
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


def _chunks(book: Book, settings: Settings, backend: Backend) -> list[slice]:
    """Fewer rows on finer grids, or with longer lists, to keep the memory and the pace of progress even."""
    if settings.fixes_grid:
        work = (
            (settings.nodes or _DEFAULT_NODES)
            * (settings.steps or _DEFAULT_STEPS)
            / (_DEFAULT_NODES * _DEFAULT_STEPS)
        )
    else:
        work = (DEFAULT_TOL / settings.tol) ** 0.5
    return cut_by_cost(book, max(int(backend.chunk_rows / max(work, 1.0)), _FEWEST_CHUNK_ROWS))


def cut_by_cost(book: Book, size: float) -> list[slice]:
    """Runs of rows that each take about as long as `size` plain contracts."""
    costs = 1 + book.entry_counts()
    if book.averages is not None:
        needs_plane = book.may_exercise_early | np.isnan(book.vol) | (book.cash_due() > 0.0)
        costs += book.is_asian * np.where(needs_plane, _PLANE_COST, _ASIAN_COST)
    numbers = (np.cumsum(costs) - 1) // size
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), numbers.size]
    return [slice(start, stop) for start, stop in pairwise(edges) if start < stop]
