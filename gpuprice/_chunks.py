"""Cuts a book into runs of rows that are priced together."""

from itertools import pairwise
from math import ceil

import numpy as np

from gpuprice._arrays import Floats
from gpuprice._backends.choice import Backend
from gpuprice._book.book import Book
from gpuprice._settings import DEFAULT_TOL, Settings

_DEFAULT_NODES, _DEFAULT_STEPS = 100, 32
_FEWEST_CHUNK_ROWS = 256
# An Asian counts as this many more plain contracts: in one dimension, and in two.
_ASIAN_COST, _PLANE_COST = 15, 100
# Rows with lists have a larger fixed cost to share, and more kinds of grid to fill lanes with. So an entry
# counts as less than a row, while that keeps a chunk within so many entries.
_LEAST_ENTRY_COST, _CHUNK_ENTRIES = 0.25, 65_536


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
    size = max(int(backend.chunk_rows / max(work, 1.0)), _FEWEST_CHUNK_ROWS)
    costs = _costs(book, min(max(size / _CHUNK_ENTRIES, _LEAST_ENTRY_COST), 1.0))
    # Even chunks overlap best, and two halves of a full one overlap by more than the second costs.
    whole = float(costs.sum())
    count = max(ceil(whole / size), 2 if backend.solve_beside and whole > size / 2 else 1)
    return _cut(costs, whole / count)


def cut_by_cost(book: Book, size: float) -> list[slice]:
    """Runs of rows that each take about as long as `size` plain contracts."""
    return _cut(_costs(book, 1.0), size)


def _costs(book: Book, entry_cost: float) -> Floats:
    costs = 1.0 + entry_cost * book.entry_counts()
    if book.averages is not None:
        needs_plane = book.may_exercise_early | np.isnan(book.vol) | (book.cash_due() > 0.0)
        costs += book.is_asian * np.where(needs_plane, _PLANE_COST, _ASIAN_COST)
    return costs


def _cut(costs: Floats, size: float) -> list[slice]:
    if 0 < costs.sum() <= size:
        return [slice(0, costs.size)]
    numbers = (np.cumsum(costs) - 1) // size
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), numbers.size]
    return [slice(start, stop) for start, stop in pairwise(edges) if start < stop]
