"""Contracts on a future. A book holds each as one on a share whose yield is the rate, and so has no drift.

An Asian's average rolls from one future to the next. Each roll is a dividend, of any sign, just after its
date. Any other contract is on the one future that is in force when it expires.
"""

from collections.abc import Mapping

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Book
from gpuprice._book.cells import Checked, Refuse, absences
from gpuprice._book.columns import SPOT
from gpuprice._book.lists import Lists
from gpuprice._book.scalars import SAME_TIME

# In years. It is long enough to tell a roll from a fixing on its date, and too short to move a price.
ROLL_DELAY = 10 * SAME_TIME
_NO_SPOT = absences(SPOT)


def with_forward_as_spot(columns: Mapping[str, Checked]) -> dict[str, Checked]:
    """A forward stands in for a spot that is missing. In any other row it is not even checked."""
    others, spot = {name: own for name, own in columns.items() if name != "forward"}, columns["spot"]
    if (forward := columns.get("forward")) is None or spot.faults is None:
        return others
    faults = np.full(spot.values.size, "", dtype=object) if forward.faults is None else forward.faults
    is_used = np.isin(spot.faults, _NO_SPOT) & (~np.isnan(forward.values) | (faults != ""))
    if not is_used.any():
        return others
    lists = forward.lists and forward.lists._replace(length=forward.lists.length * is_used)
    return others | {
        "spot": Checked(
            np.where(is_used, forward.values, spot.values), np.where(is_used, faults, spot.faults)
        ),
        "forward": Checked(np.where(is_used, forward.values, np.nan), None, lists),
    }


def on_futures(book: Book, delivery: Floats, refuse: Refuse) -> Book:
    """For a book that has the column forward. `delivery` is the last time at which each row needs a price."""
    is_future, lists = book.is_future, dict(book.lists)
    has_yield = (book.dividend_yield != 0.0) | book.terms().get("dividend_yield curve", False)
    for name, is_given in ("dividend_yield", has_yield), ("dividends", book.terms().get("dividends", False)):
        refuse(
            is_future & is_given,
            f"{name} is given, but a forward has no use for it: make it 0, or give a spot",
        )
    first, spot, rolls = book.optional["forward"], book.spot, None
    if curves := lists.pop("forward", None):
        first, last, rolls = _along_curves(curves, first, delivery, book.is_asian, refuse)
        spot = np.where(is_future, np.where(book.is_asian, first, last), spot)
    for name, own in ("dividend_yield", lists.get("rate")), ("dividends", rolls):
        if chosen := _chosen(is_future, own, lists.pop(name, None)):
            lists[name] = chosen
    return book._replace(
        spot=spot,
        dividend_yield=np.where(is_future, book.rate, book.dividend_yield),
        optional={**book.optional, "forward": first},
        lists=lists,
    )


def _along_curves(
    curves: Lists, flat: Floats, delivery: Floats, rolls_on: Mask, refuse: Refuse
) -> tuple[Floats, Floats, Lists]:
    """The prices of the futures that are in force today and at `delivery`, and the rolls between them."""
    rows, (times, prices) = curves.flattened()
    size, has_curve = flat.size, curves.length > 0
    offsets, lengths = np.cumsum(curves.length) - curves.length, curves.length
    gone, passed = (
        np.bincount(rows, times < own - SAME_TIME, size).astype(np.intp) for own in (0.0, delivery[rows])
    )
    refuse(
        has_curve & (passed == lengths) & (delivery >= 0.0),
        lambda row: (
            f"forward ends at time {times[offsets[row] + lengths[row] - 1]:.4g}, but is needed up to "
            f"{delivery[row]:.4g}: add the future that is in force then"
        ),
    )
    first, last = flat.copy(), flat.copy()
    for found, place in (first, gone), (last, passed):
        found[has_curve] = prices[(offsets + np.minimum(place, lengths - 1))[has_curve]]
    places = np.arange(rows.size) - offsets[rows]
    own = np.flatnonzero(
        rolls_on[rows] & (places >= gone[rows]) & (places < np.minimum(passed, lengths - 1)[rows])
    )
    entries = np.array(
        [times[own].clip(0.0) + ROLL_DELAY, np.zeros(own.size), 1.0 - prices[own + 1] / prices[own]]
    )
    return first, last, Lists.from_flat(rows[own], entries, size)


def _chosen(is_first: Mask, first: Lists | None, second: Lists | None) -> Lists | None:
    """None if no row has a list."""
    first = first and first._replace(length=first.length * is_first)
    second = second and second._replace(length=second.length * ~is_first)
    if first and second:
        first = first.followed_by(second).take(np.arange(is_first.size) + ~is_first * is_first.size)
    return own if (own := first or second) and own.length.any() else None


def rolled_by(book: Book, rows: Indices, times: Floats) -> Floats:
    """For these rows and times, the price of the future then in force over today's. A share's is 1."""
    factors = np.ones(times.size)
    if (rolls := book.dividends) is not None:
        starts, lengths = rolls.start[rows], (rolls.length * book.is_future)[rows]
        for place in range(lengths.max(initial=0)):
            own = np.flatnonzero(lengths > place)
            time, _, share = rolls.entries[:, starts[own] + place]
            factors[own] *= np.where((time > 0.0) & (time <= times[own]), 1.0 - share, 1.0)
    return factors
