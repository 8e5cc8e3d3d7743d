"""Checks an Asian's terms against each other, and works out its fixings."""

from collections.abc import Mapping

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._book.book import Averages, Book
from gpuprice._book.cells import Refuse
from gpuprice._book.columns import FIXED, GEOMETRIC, MOST_ENTRIES
from gpuprice._book.lists import Lists
from gpuprice._book.scalars import SAME_DAY, SAME_TIME

_NUMBERS = ("average", "fixing_count", "average_start", "average_so_far")
AVERAGE_COLUMNS = (*_NUMBERS, "strike_type", "fixing_times")


def read_averages(
    book: Book, values: Mapping[str, Floats], listed: Lists | None, refuse: Refuse
) -> Averages | None:
    """None if no row is an Asian. `listed` is the column fixing_times."""
    if listed is None and not {*_NUMBERS, "strike_type"} & values.keys():
        return None
    size, life = book.spot.size, book.maturity
    average, count, start, so_far = (values.get(name, np.full(size, np.nan)) for name in _NUMBERS)
    listed = listed or Lists.of([()], width=1).take(np.zeros(size, np.intp))
    is_asian, is_floating = ~np.isnan(average), values.get("strike_type", np.full(size, FIXED)) != FIXED
    has = {name: ~np.isnan(column) for name, column in zip(_NUMBERS[1:], (count, start, so_far), strict=True)}
    has |= {"fixing_times": listed.length > 0, "strike_type": is_floating}
    for name, is_given in has.items():
        message = f"{name} is given, but average is missing: make it arithmetic or geometric, or clear {name}"
        refuse(is_given & ~is_asian, message)
    if not is_asian.any():
        return None

    # An expired row is reported as that.
    is_live = is_asian & (life >= 0.0)
    is_twice = has["fixing_count"] & has["fixing_times"]
    refuse(is_twice, "fixing_count and fixing_times are both given: clear one")
    refuse(count > np.floor(count), lambda row: f"fixing_count is {float(count[row])!r}: give a whole number")
    refuse(
        is_live & (start > life + SAME_DAY),
        lambda row: f"average_start is {start[row]:g}, after expiry at {life[row]:g}: make it earlier",
    )
    rows, (times,) = listed.flattened()
    first, last = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(first, rows, times)
    np.maximum.at(last, rows, times)
    refuse(
        is_live & (last > life + SAME_DAY),
        lambda row: f"fixing_times has time {last[row]:g}, after expiry at {life[row]:g}: remove it",
    )
    refuse(
        start > first + SAME_DAY,
        lambda row: f"average_start is {start[row]:g}, after the fixing at {first[row]:g}: clear it",
    )

    start = np.minimum(np.nan_to_num(start), life)
    # An average over no time at all is one fixing, at expiry.
    count = np.where(has["fixing_times"] | ~is_live, 0.0, np.where(has["fixing_count"], count, start == life))
    is_continuous = is_asian & ~has["fixing_times"] & (count == 0.0)
    fixings, past = _fixings(
        life, start, np.where((count >= 0.0) & (count <= MOST_ENTRIES), count, 0.0), listed
    )
    with np.errstate(all="ignore"):
        past = np.where(is_continuous, np.maximum(-start, 0.0) / (life - start), past)
    refuse(
        is_live & (past > 0.0) & ~has["average_so_far"],
        "average_so_far is missing, but some of the average lies before today: give the average of that",
    )
    refuse(
        is_live & (past == 0.0) & has["average_so_far"],
        lambda row: (
            f"average_so_far is {float(so_far[row])!r}, but nothing lies before today: clear it, or give "
            "the past in average_start or fixing_times"
        ),
    )
    is_geometric, known = average == GEOMETRIC, np.nan_to_num(so_far)
    return Averages(is_asian, is_geometric, is_floating, start, past, known, is_continuous, fixings)


def _fixings(life: Floats, start: Floats, count: Floats, listed: Lists) -> tuple[Lists, Floats]:
    """The fixings from today on, and the share of all fixings that are past."""
    lengths = count.astype(np.intp)
    rows = np.repeat(np.arange(life.size), lengths)
    steps_left = np.cumsum(lengths)[rows] - 1 - np.arange(rows.size)
    with np.errstate(all="ignore"):  # A row that is already invalid may hold anything.
        times = life[rows] - (life - start)[rows] * steps_left / count[rows]
    times[np.abs(times) < SAME_TIME] = 0.0

    owners, (given,) = listed.flattened()
    rows, times = np.concatenate([rows, owners]), np.concatenate([times, np.minimum(given, life[owners])])
    order = np.argsort(rows, kind="stable")
    order = order[times[order] >= 0.0]
    coming, total = Lists.from_flat(rows[order], times[None, order], life.size), lengths + listed.length
    return coming, (total - coming.length) / np.maximum(total, 1)
