"""How an Asian's average is spread over the periods of its timeline."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Book
from gpuprice._book.scalars import SAME_TIME
from gpuprice._pricing.common import local_vol
from gpuprice._pricing.common.timeline import Timeline, previous, so_far, timelines


class Averaging(NamedTuple):
    """The average's weights sum to 1: `past`, `today`, and by period `spread` over it and `at_end` of it.

    A fixing at the time of a dividend sees the spot after the drop.
    """

    timeline: Timeline
    is_geometric: Mask
    is_floating: Mask
    so_far: Floats
    past: Floats
    today: Floats
    spread: Floats
    at_end: Floats

    def take(self, rows: Indices) -> Self:
        return type(self)._make(
            [self.timeline.take(rows), *(field.take(rows, axis=-1) for field in self[1:])]
        )

    def log_forwards(self) -> tuple[Floats, Floats]:
        """log(forward / spot) at each period's start, and at its end."""
        ends = so_far(self.timeline.carry + np.log(self.timeline.retained))
        return previous(ends, 0.0), ends


def averagings(book: Book) -> Iterator[tuple[Indices, Averaging]]:
    """For a book of Asians: rows with equally many periods, and their averaging."""
    terms, size = book.averages, book.spot.size
    assert terms is not None
    owners, times = terms.fixings(book.maturity)
    continuous = np.flatnonzero(terms.is_continuous)
    # Complex numbers sort by row and then by time.
    keys, firsts = owners + 1j * times, np.cumsum(terms.counts) - terms.counts
    cuts = [(owners, times), (continuous, terms.start[continuous]), *local_vol.cuts(book)]
    for rows, timeline in timelines(book, np.zeros(size), cuts):
        own = terms.take(rows)
        ends = np.vstack([np.zeros(rows.size), timeline.end])
        # The timeline may have merged a fixing with an event just before it.
        fixed = np.searchsorted(keys, rows + 1j * (ends + 2.0 * SAME_TIME), side="right") - firsts[rows]
        fixed = fixed * ((1.0 - own.past) / np.maximum(own.counts, 1))
        begin = np.maximum(own.start, 0.0)
        elapsed = np.where(own.is_continuous, np.maximum(ends - begin, 0.0) / (ends[-1] - own.start), 0.0)
        weights = fixed[0], np.diff(elapsed, axis=0), np.diff(fixed, axis=0)
        yield rows, Averaging(timeline, own.is_geometric, own.is_floating, own.so_far, own.past, *weights)
