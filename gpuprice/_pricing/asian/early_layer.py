"""The thin layer in which a receding average's time value meets the exercise boundary.

The boundary sweeps past the spot, so the time value is a travelling wave: what further spots show, plus an
exponential that dies away from the boundary. There, the value and its slope are 0, and its bend is what pays
for the wait. Those three conditions give the boundary's place, and the exponential's size and width.
"""

from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._book.book import Book


class Layer(NamedTuple):
    """What it adds to the first three `derivatives` away from the boundary. It is 0 on the other side."""

    derivatives: Floats
    is_exercised: Mask


def layer_of(
    book: Book, rate: Floats, variance: Floats, bump: Floats, value: Floats, slope: Floats, bend: Floats
) -> Layer:
    """From today's rate and variance, and the time value as further spots show it, a `bump` apart."""
    terms = book.averages
    assert terms is not None
    sign, average = np.where(book.is_call, 1.0, -1.0), terms.so_far
    pull = np.where(terms.is_geometric, average * np.log(book.spot / average), book.spot - average)
    age = book.maturity * terms.past / (1.0 - terms.past)
    cost_of_waiting = sign * (rate * (average - book.strike) - pull / age)
    lacking = 2.0 * cost_of_waiting / (variance * book.spot**2) - bend
    # The slope that the further spots' parabola has at the boundary, and the spot's distance from there.
    outer = np.sqrt((slope**2 - 2.0 * bend * value) * lacking / (2.0 * bend + lacking))
    distance = 2.0 * (slope**2 + value * lacking) / ((2.0 * bend + lacking) * (slope + outer))
    applies = book.is_american & terms.is_continuous & ~terms.is_floating & (terms.past > 0.0)
    applies &= (lacking > 0.0) & (outer > 0.0) & (slope > 0.0)
    per_width = lacking / outer
    # The further spots themselves show a layer that is wider than a bump.
    unseen = 1.0 / (1.0 + (bump * book.spot * per_width) ** -2.0)
    added = np.array([-outer, lacking, -lacking * per_width]) * (unseen * np.exp(-distance * per_width))
    return Layer(np.where(applies & (distance > 0.0), added, 0.0), applies & (distance <= 0.0))
