"""Cuts a book into runs of rows that are priced together."""

from itertools import pairwise

import numpy as np

from gpuprice._backends.choice import Backend
from gpuprice._book.book import Book
from gpuprice._settings import DEFAULT_TOL, Settings

_DEFAULT_NODES, _DEFAULT_STEPS = 100, 32
_FEWEST_CHUNK_ROWS = 256
# An Asian counts as this many more plain contracts: in one dimension, and in two.
_ASIAN_COST, _PLANE_COST = 15, 100


def chunks_for(book: Book, settings: Settings, backend: Backend) -> list[slice]:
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
    if 0 < costs.sum() <= size:
        return [slice(0, costs.size)]
    numbers = (np.cumsum(costs) - 1) // size
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), numbers.size]
    return [slice(start, stop) for start, stop in pairwise(edges) if start < stop]
