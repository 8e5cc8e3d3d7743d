"""Finds the rows of a book that hold the same contract."""

import numpy as np

from gpuprice._base.arrays import AnyArray, Indices
from gpuprice._book.book import Book

# Any odd number with well-mixed bits will do, as rows with the same hash are then compared.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct_rows(book: Book, *others: AnyArray) -> tuple[Indices, Indices] | None:
    """One row of each kind, and each row's place among those; or None if no two are the same.

    Rows must be equal in the `others` too. Two lists are equal only if they were read from equal cells.
    """
    lists = [*book.lists.values(), *([book.averages.listed] if book.averages else [])]
    columns = [
        *(own for own in (*book, *(book.averages or ())) if isinstance(own, np.ndarray)),
        *book.optional.values(),
        *(part for own in lists for part in (own.start * (own.length > 0), own.length)),
        *others,
    ]
    return distinct(*columns)


def distinct(*columns: AnyArray) -> tuple[Indices, Indices] | None:
    """The same, for any columns of numbers."""
    words = [np.asarray(own, np.float64).view(np.uint64) for own in columns]
    hashes = np.zeros(words[0].size, np.uint64)
    for own in words:
        hashes = (hashes ^ own ^ (own >> np.uint64(32))) * _MIXER
    if np.diff(np.sort(hashes)).all():
        return None
    _, firsts, places = np.unique(hashes, return_index=True, return_inverse=True)
    return (firsts, places) if all((own[firsts][places] == own).all() for own in words) else None
