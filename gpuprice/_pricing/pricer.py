"""From checked rows to results."""

from collections.abc import Callable
from functools import partial
from math import isnan
from typing import Any, NamedTuple, cast

import numpy as np

from gpuprice._base.arrays import Codes, Floats, Indices, Mask
from gpuprice._base.settings import BASKET_GREEKS, GREEKS, Settings
from gpuprice._book.book import Book
from gpuprice._book.lists import Entries
from gpuprice._book.rows import Rows, Status
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.core.jobs import Job, run, run_overlapped
from gpuprice._pricing.chunks import chunks_for, vanilla_chunks
from gpuprice._pricing.common import futures
from gpuprice._pricing.common.valuation import Store, Valuation
from gpuprice._pricing.vanilla import engine as vanilla
from gpuprice._pricing.vanilla.contract import tabulate, tabulate_few
from gpuprice._pricing.vanilla.search import NO_TIME_VALUE

# A contract that is worth nothing still needs a scale for its error.
_LEAST_SCALE = 1e-100


def greek_names(book: Book, settings: Settings) -> tuple[str, ...]:
    """Only a table with a column for baskets has theirs, and then in every row."""
    return (GREEKS + BASKET_GREEKS * ("basket_type" in book.optional)) * settings.greeks


def result_columns(book: Book, settings: Settings) -> tuple[str, ...]:
    return "price", "error", *greek_names(book, settings), "status", "message"


class Priced(NamedTuple):
    """The numbers are NaN in a row with no price. `messages` covers the rows that are not OK.

    `greeks` has a row for each of `greek_names`.
    """

    price: Floats
    error: Floats
    greeks: Floats
    status: Codes
    messages: dict[int, str]

    def numbers(self) -> dict[str, Floats]:
        return {
            "price": self.price,
            "error": self.error,
            **dict(zip(GREEKS + BASKET_GREEKS, self.greeks, strict=False)),
        }


def tolerances(book: Book, settings: Settings) -> Floats:
    is_2d = (book.is_asian & book.may_exercise_early) | book.is_two_factor
    return np.where(is_2d, settings.tol_in_2d, settings.tol)


def is_vanilla(book: Book, settings: Settings) -> Mask:
    return book.has_only(vanilla.ACCEPTS) & vanilla.suits(settings)


def _value_vanillas(book: Book, settings: Settings, backend: Backend, store: Store) -> Mask:
    """Stores the results of the rows that the vanilla engine takes, and returns those that are left."""
    is_left = ~is_vanilla(book, settings)
    for rows in vanilla_chunks(book, ~is_left, settings, backend):
        results = vanilla.prices(*tabulate(book.take(rows)), settings, backend)
        is_left[rows] = is_declined = np.isnan(results[1])
        if is_declined.any():
            rows, results = np.arange(is_left.size)[rows][~is_declined], results[:, ~is_declined]
        store(
            rows, Valuation(results[0], results[1], np.zeros(results.shape[1], dtype=bool), results[2:], {})
        )
    return is_left


def value_natively(book: Book, settings: Settings, backend: Backend, store: Store) -> Mask:
    """The same, for every engine that has a kernel of its own."""
    is_left = _value_vanillas(book, settings, backend, store)
    if book.has_second_factor:
        from gpuprice._pricing.two_factor import engine

        for rows, valuation in engine.value(book, settings, backend):
            is_left[rows] = False
            store(rows, valuation)
    if book.averages is not None:
        from gpuprice._pricing.asian import native  # A listed book has no use for it, and starts sooner.

        for rows, valuation in native.value(book, is_left.copy(), settings, backend):
            is_left[rows] = False
            store(rows, valuation)
    return is_left


def _value_chunks(book: Book, settings: Settings, backend: Backend, store: Store) -> None:
    """Gives `store` each chunk's rows and results, in any order."""
    if "forward" in book.optional:
        futures.value(book, settings, store, partial(_value_in_kind, backend=backend))
    else:
        _value_in_kind(book, settings, store, backend)


def _value_in_kind(book: Book, settings: Settings, store: Store, backend: Backend) -> Mask:
    """Returns the rows that had no native engine."""
    is_left = value_natively(book, settings, backend, store)
    if is_left.any():
        _value_generally(book, np.flatnonzero(is_left), settings, backend, store)
    return is_left


def _value_generally(book: Book, left: Indices, settings: Settings, backend: Backend, store: Store) -> None:
    chunks = [left[chunk] for chunk in chunks_for(book.take(left), settings, backend)]
    if settings.is_independent:
        from gpuprice._pricing.reference import (  # They need much of SciPy, which is slow to import.
            engine,
            mc,
        )

        for chunk in chunks:
            store(chunk, (mc if settings.method == "mc" else engine).value(book.take(chunk), settings))
        return

    from gpuprice._pricing.engines import value  # A listed book has no use for these, and starts sooner.

    def job(chunk: Indices) -> Job[None]:
        store(chunk, (yield from value(book.take(chunk), settings)))

    with np.errstate(all="ignore"):
        if backend.solve_beside and len(chunks) > 1:
            run_overlapped(map(job, chunks), backend.solve_beside)
        else:
            for chunk in chunks:
                run(job(chunk), backend.solve)


def price_few(cells: list[Any], dividends: Entries, settings: Settings, backend: Backend) -> Floats | None:
    """The prices, errors and any Greeks that `price_rows` gives, in a fraction of its time, if all are OK.

    `cells` and `dividends` are as `tabulate_few` takes them.
    """
    if not vanilla.suits(settings):
        return None
    return _if_whole(vanilla.prices(*tabulate_few(cells, dividends), settings, backend))


def imply_few(cells: list[Any], dividends: Entries, settings: Settings, backend: Backend) -> Floats | None:
    """The same for the vols and the errors that `ordinary_vols` gives."""
    if not vanilla.suits(settings):
        return None
    results = vanilla.implied_vols(*tabulate_few(cells, dividends), settings, backend)
    return None if NO_TIME_VALUE in results[1].tolist() else _if_whole(results)


def _if_whole(results: Floats) -> Floats | None:
    return None if isnan(sum(results[1].tolist())) else results


def ordinary_vols(book: Book, quotes: Floats, settings: Settings, backend: Backend) -> Floats:
    """A row of implied vols and one of their errors, with NaN wherever the vanilla engine finds none.

    A third row has the price at no vol, where the engine finds that a quote has no time value over it.
    """
    found = np.full((3, quotes.size), np.nan)
    book = book._replace(vol=np.zeros(quotes.size))
    for rows in vanilla_chunks(book, is_vanilla(book, settings), settings, backend):
        found[:2, rows] = vanilla.implied_vols(*tabulate(book.take(rows), quotes[rows]), settings, backend)
    at_bound = np.flatnonzero(found[1] == NO_TIME_VALUE)
    found[2, at_bound], found[:2, at_bound] = found[0, at_bound], np.nan
    return found


def price_rows(
    rows: Rows, settings: Settings, backend: Backend, on_progress: Callable[[float], None] | None = None
) -> Priced:
    """`on_progress` is told, after each chunk, what share of the rows is done."""
    valid = rows.status == np.uint8(Status.OK)
    book, places = rows.book.where(valid), None if valid.all() else np.flatnonzero(valid)
    price, error = np.full((2, valid.size), np.nan)
    greeks = np.full((len(greek_names(book, settings)), valid.size), np.nan)
    failed = np.zeros(valid.size, dtype=bool)
    status, messages, done = rows.status.copy(), dict(rows.messages), 0

    def store(chunk: Indices | slice, valuation: Valuation) -> None:
        nonlocal done
        own = chunk if places is None else places[chunk]
        count = len(valuation.greeks)
        price[own], error[own], failed[own], greeks[:count, own], refusals = valuation
        if count < len(greeks):  # It has no second asset.
            greeks[count:, own] = 0.0 * valuation.price
        for place, message in refusals.items():
            row = int(
                cast(Indices, own)[place]
            )  # Only the vanilla engine has slices, and it refuses nothing.
            status[row], messages[row] = Status.INVALID, message
        done += valuation.price.size
        if on_progress:
            on_progress(done / book.spot.size)

    _value_chunks(book, settings, backend, store)
    scale, tol = np.maximum(rows.book.quoted_spot, rows.book.strike), tolerances(rows.book, settings)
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
