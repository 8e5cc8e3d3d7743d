"""Times of day. On a row with an `as_of_time`, each date stands for the row's `expiry_time` on that day.

A date has become years by then, so any time that is a whole number of days is taken for one.
"""

from collections.abc import Mapping

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._book.cells import Checked
from gpuprice._book.columns import COLUMNS, Curve, Payments, Prices
from gpuprice._book.lists import Lists
from gpuprice._book.repeats import distinct
from gpuprice._book.scalars import DAYS_A_YEAR, is_whole_days

CLOCK_COLUMNS = "as_of_time", "expiry_time"
# As a share of the day: when listed US options expire.
_CLOSE = 16 / 24


def without_clock(columns: Mapping[str, Checked]) -> tuple[dict[str, Checked], Floats | None]:
    """The columns, and the years by which each row's dates are further off; None if no row has a time.

    Without an `as_of_time`, a row's `expiry_time` is not even checked.
    """
    others = {name: own for name, own in columns.items() if name != "expiry_time"}
    if (now := columns.get("as_of_time")) is None:
        return others, None
    is_timed, end = ~np.isnan(now.values), np.full(now.values.size, _CLOSE)
    if (given := columns.get("expiry_time")) is not None:
        end = np.where(np.isnan(given.values), _CLOSE, given.values)
        if given.faults is not None:
            others["expiry_time"] = given._replace(faults=np.where(is_timed, given.faults, ""))
    return others, np.where(is_timed, end - now.values, 0.0) / DAYS_A_YEAR if is_timed.any() else None


def later_by(times: Floats, hours: Floats) -> Floats:
    return np.where(is_whole_days(times), times + hours, times)


def earlier_by(times: Floats, hours: Floats) -> Floats:
    """The inverse of `later_by`."""
    days = np.round((times - hours) * DAYS_A_YEAR) / DAYS_A_YEAR
    return np.where(is_whole_days(times - hours), days, times)


def lists_later_by(name: str, lists: Lists, hours: Floats) -> Lists:
    """A dividend of today has gone ex already, and no curve starts in the past."""
    if isinstance(COLUMNS[name], Prices):
        return lists
    if repeats := distinct(lists.start, lists.length, hours):
        return lists_later_by(name, lists.take(repeats[0]), hours[repeats[0]]).take(repeats[1])
    rows, entries = lists.flattened()
    times = later_by(entries[0], hours[rows])
    if isinstance(COLUMNS[name], Payments):
        times = np.where(entries[0] > 0.0, times, entries[0])
    entries[0] = times.clip(0.0) if isinstance(COLUMNS[name], Curve) else times
    return Lists.from_flat(rows, entries[:, np.lexsort((entries[0], rows))], hours.size)
