"""From checked rows to results."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprice._arrays import AnyArray, Codes, Floats
from gpuprice._backends.choice import Backend
from gpuprice._book.book import Book
from gpuprice._book.rows import STATUS_NAMES, Rows, Status
from gpuprice._contracts import vanilla
from gpuprice._settings import DEFAULT_TOL, Settings

_DEFAULT_NODES, _DEFAULT_STEPS = 100, 32
_FEWEST_CHUNK_ROWS = 256


class Priced(NamedTuple):
    """`price` and `error` are NaN in a row with no price. `messages` covers the rows that are not OK."""

    price: Floats
    error: Floats
    status: Codes
    messages: dict[int, str]

    def status_names(self) -> AnyArray:
        return STATUS_NAMES.take(self.status)

    def message_array(self) -> AnyArray:
        messages = np.empty(self.status.size, dtype=object)
        messages.fill("")
        messages[list(self.messages)] = list(self.messages.values())
        return messages


def price_rows(
    rows: Rows, settings: Settings, backend: Backend, on_progress: Callable[[float], None] | None = None
) -> Priced:
    """`on_progress` is told, after each chunk, what share of the rows is done."""
    valid = rows.status == np.uint8(Status.OK)
    book, places = rows.book.where(valid), np.flatnonzero(valid)
    price, error = np.full((2, valid.size), np.nan)
    failed = np.zeros(valid.size, dtype=bool)
    size = _chunk_rows(settings, backend)
    for start in range(0, places.size, size):
        chunk = slice(start, start + size)
        part = Book._make(column[chunk] for column in book)
        own = places[chunk]
        price[own], error[own], failed[own] = vanilla.price(part, settings, backend.solve)
        if on_progress:
            on_progress(min(chunk.stop / places.size, 1.0))

    status, messages = rows.status.copy(), dict(rows.messages)
    scale = np.maximum(rows.book.spot, rows.book.strike)
    for row in np.flatnonzero(failed | (valid & ~(error <= settings.tol * scale))).tolist():
        status[row] = Status.INACCURATE
        if failed[row]:
            cure = "use fewer nodes, more steps, or another solver"
            messages[row] = f"solver {backend.solver} did not converge, so price may be far off: {cure}"
        else:
            cure = (
                "raise nodes and steps, or leave them out" if settings.fixes_grid else "no finer grid is left"
            )
            share = f"{error[row] / scale[row]:.2g} of max(spot, strike)"
            messages[row] = f"error is {share}, above tol {settings.tol:g}: {cure}; or raise tol to accept it"
    return Priced(price, error, status, messages)


def _chunk_rows(settings: Settings, backend: Backend) -> int:
    """Fewer rows on finer grids, so that progress is reported at about the same pace."""
    if settings.fixes_grid:
        work = (
            (settings.nodes or _DEFAULT_NODES)
            * (settings.steps or _DEFAULT_STEPS)
            / (_DEFAULT_NODES * _DEFAULT_STEPS)
        )
    else:
        work = (DEFAULT_TOL / settings.tol) ** 0.5
    return max(int(backend.chunk_rows / max(work, 1.0)), _FEWEST_CHUNK_ROWS)
