"""Cuts a book into runs of rows that are priced together."""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import DEFAULT_TOL, Settings
from gpuprice._book.book import Book
from gpuprice._pde.backends.backend import Backend

# A fixed grid of this size takes about as long as an ordinary contract.
_DEFAULT_NODES, _DEFAULT_STEPS = 100, 32
# Fewer would leave lanes and threads idle.
_FEWEST_CHUNK_ROWS = 256
# An Asian counts as this many more plain contracts: in one dimension, and in two.
_ASIAN_COST, _ASIAN_2D_COST = 15, 100
# And a contract with a second factor.
_TWO_FACTOR_COST = 500
# Rows with lists have a larger fixed cost to share, and more kinds of grid to fill lanes with. So an entry
# counts as less than a row, while that keeps a chunk within so many entries.
_LEAST_ENTRY_COST, _CHUNK_ENTRIES = 0.25, 65_536
# For the vanilla engine, an entry counts as this much of a plain row.
_VANILLA_ENTRY_COST = 0.05
# A book of more chunks than this can afford a short first one. Fewer overlap best when they are even.
_MANY_CHUNKS = 6


def chunks_for(book: Book, settings: Settings, backend: Backend) -> list[slice]:
    """Fewer rows on finer grids, or with longer lists, to keep the memory and the pace of progress even."""
    if settings.fixes_grid:
        nodes, steps = settings.nodes or _DEFAULT_NODES, settings.steps or _DEFAULT_STEPS
        work = nodes * steps / (_DEFAULT_NODES * _DEFAULT_STEPS)
    else:
        work = (DEFAULT_TOL / settings.tol) ** 0.5
    size = max(int(backend.chunk_rows / max(work, 1.0)), _FEWEST_CHUNK_ROWS)
    spent = np.cumsum(_costs(book, min(max(size / _CHUNK_ENTRIES, _LEAST_ENTRY_COST), 1.0)))
    whole = float(spent[-1:].sum())
    if not backend.solve_beside or whole <= size / 2:
        return _cut(spent, size, size)
    if whole > _MANY_CHUNKS * size:  # The other threads wait while the first chunk is set up.
        return _cut(spent, size / 3, size)
    even = whole / max(ceil(whole / size), 2)
    return _cut(spent, even, even)


def vanilla_chunks(
    book: Book, chosen: Mask, settings: Settings, backend: Backend
) -> Sequence[Indices | slice]:
    """Even runs of the `chosen` rows. They are long, because each ends with lanes that run part empty."""
    rows = None if chosen.all() else np.flatnonzero(chosen)
    count = chosen.size if rows is None else rows.size
    cost = count + _VANILLA_ENTRY_COST * sum(int(own.length[chosen].sum()) for own in book.lists.values())
    size = (backend.order_rows or backend.chunk_rows) * min(settings.tol / DEFAULT_TOL, 1.0) ** 0.5
    parts = min(ceil(cost / size), ceil(count / _FEWEST_CHUNK_ROWS))
    runs = [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    return runs if rows is None else [rows[run] for run in runs]


def cut_by_cost(book: Book, size: float) -> list[slice]:
    """Runs of rows that each have about `size` rows and entries."""
    return _cut(np.cumsum(_costs(book, 1.0)), size, size)


def cut_by_time(book: Book, size: float, weights: Floats) -> list[slice]:
    """Runs that each take about as long as `size` plain contracts. Each row's cost is times its weight."""
    return _cut(np.cumsum(_costs(book, _LEAST_ENTRY_COST) * weights), size, size)


def _costs(book: Book, entry_cost: float) -> Floats:
    costs = 1.0 + entry_cost * book.entry_counts()
    if book.has_second_factor:
        costs += _TWO_FACTOR_COST * book.is_two_factor
    if book.averages is not None:
        is_2d = book.may_exercise_early | np.isnan(book.vol) | (book.cash_due() > 0.0)
        costs += book.is_asian * np.where(is_2d, _ASIAN_2D_COST, _ASIAN_COST)
    return costs


def _cut(spent: Floats, first: float, size: float) -> list[slice]:
    """A run of rows that costs `first`, and then runs that cost `size`."""
    if not spent.size:
        return []
    edges = [0, *np.searchsorted(spent, np.arange(first + 1.0, spent[-1] + 1.0, size)).tolist(), spent.size]
    return [slice(start, stop) for start, stop in pairwise(edges) if start < stop]
