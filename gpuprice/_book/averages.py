"""Checks an Asian's terms against each other, and works out its fixings."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._book.book import Averages, Book
from gpuprice._book.calendars import business_days
from gpuprice._book.cells import Refuse
from gpuprice._book.clock import earlier_by, lists_later_by
from gpuprice._book.columns import FIXED, GEOMETRIC, MOST_ENTRIES
from gpuprice._book.lists import Lists
from gpuprice._book.scalars import DAYS_A_YEAR, NO_VALUATION_DATE, SAME_DAY, SAME_TIME, is_whole_days

_NUMBERS = ("average", "fixing_count", "average_start", "average_so_far", "fixing_calendar")
_LISTS = ("fixing_times", "past_fixings")
AVERAGE_COLUMNS = (*_NUMBERS, "strike_type", *_LISTS)
_RIVALS = (
    ("fixing_count", "fixing_times"),
    ("fixing_count", "fixing_calendar"),
    ("fixing_times", "fixing_calendar"),
    ("average_so_far", "past_fixings"),
)
# As the columns of a life and of a start allow.
_MOST_YEARS = 100.0
# For some rows and days from today: the closing prices, and a message for each row that lacks one.
Closes: TypeAlias = Callable[[Indices, Indices], tuple[Floats, dict[int, str]]]


class Dates(NamedTuple):
    """Each row's valuation date as an ordinal, if there is one; `Rows.hours`; and any table of closes."""

    today: Indices | None
    hours: Floats | None
    closes: Closes | None


def read_averages(
    book: Book, values: Mapping[str, Floats], lists: Mapping[str, Lists], dates: Dates, refuse: Refuse
) -> Averages | None:
    """None if no row is an Asian."""
    if not {*AVERAGE_COLUMNS} & {*values, *lists}:
        return None
    size, life = book.spot.size, book.maturity
    average, count, start, so_far, calendar = (values.get(name, np.full(size, np.nan)) for name in _NUMBERS)
    nothing = Lists.of([()], width=1).take(np.zeros(size, np.intp))
    listed, fixed = (lists.get(name, nothing) for name in _LISTS)
    is_asian, is_floating = ~np.isnan(average), values.get("strike_type", np.full(size, FIXED)) != FIXED
    has = {
        name: ~np.isnan(own) for name, own in zip(_NUMBERS[1:], (count, start, so_far, calendar), strict=True)
    }
    has |= {"fixing_times": listed.length > 0, "past_fixings": fixed.length > 0, "strike_type": is_floating}
    for name, is_given in has.items():
        message = f"{name} is given, but average is missing: make it arithmetic or geometric, or clear {name}"
        refuse(is_given & ~is_asian, message)
    if not is_asian.any():
        return None

    # An expired row is reported as that.
    is_live = is_asian & (life >= 0.0)
    for one, other in _RIVALS:
        refuse(has[one] & has[other], f"{one} and {other} are both given: clear one")
    refuse(count > np.floor(count), lambda row: f"fixing_count is {float(count[row])!r}: give a whole number")
    _check_times(life, start, listed, is_live, refuse)
    start = np.minimum(np.nan_to_num(start), life)
    if (on_calendar := has["fixing_calendar"] & is_live).any():
        days = _on_calendars(np.where(on_calendar, calendar, np.nan), start, life, dates, refuse)
        listed = listed.followed_by(days).take(np.arange(size) + size * on_calendar)
    is_listed = has["fixing_times"] | has["fixing_calendar"]
    # An average over no time at all is one fixing, at expiry.
    count = np.where(is_listed | ~is_live, 0.0, np.where(has["fixing_count"], count, start == life))
    is_continuous = is_asian & ~is_listed & (count == 0.0)
    count = np.where((count >= 0.0) & (count <= MOST_ENTRIES), np.floor(count), 0.0)
    with np.errstate(all="ignore"):  # A row that is already invalid may hold anything.
        interval = np.where(count > 0.0, (life - start) / count, 0.0)
        even = np.fmin(np.floor((life + SAME_TIME) / interval) + 1.0, count).clip(0.0).astype(np.intp)
        earlier = np.concatenate([[0], np.cumsum(listed.entries[0] < 0.0)])
        gone = earlier[listed.start + listed.length] - earlier[listed.start]
        coming = Lists(listed.start + gone, listed.length - gone, listed.entries)
        past_count = gone + count.astype(np.intp) - even
        past = past_count / np.maximum(count + listed.length, 1.0)
        past = np.where(is_continuous, np.maximum(-start, 0.0) / (life - start), past)
    refuse(
        coming.length > MOST_ENTRIES,
        lambda row: (
            f"fixing_calendar gives {coming.length[row]:,} fixings to come: give at most {MOST_ENTRIES:,}"
        ),
    )

    is_geometric, is_told = average == GEOMETRIC, has["average_so_far"] | has["past_fixings"]
    if has["past_fixings"].any():
        _check_count(fixed.length * is_live, past_count, is_continuous, refuse)
        rows, (prices,) = fixed.flattened()
        so_far = np.where(
            has["past_fixings"], _mean(rows, prices, is_geometric, "past_fixings", refuse), so_far
        )
    if dates.closes and (is_wanted := is_live & (past_count > 0) & ~is_told).any():
        rows, (times,) = listed._replace(length=gone * is_wanted).flattened()
        owners, steps = Lists(
            even, (past_count - gone) * is_wanted, np.arange(MOST_ENTRIES + 1.0)[None]
        ).flattened()
        rows, times = np.r_[rows, owners], np.r_[times, life[owners] - steps[0] * interval[owners]]
        prices = _looked_up(
            rows,
            times if dates.hours is None else earlier_by(times, dates.hours[rows]),
            dates.closes,
            size,
            refuse,
        )
        so_far = np.where(
            is_wanted, _mean(rows, prices, is_geometric, "the table of fixings", refuse), so_far
        )
        is_told = is_told | is_wanted
    refuse(
        is_live & (past > 0.0) & ~is_told,
        "average_so_far is missing, but some of the average lies before today: give the average of that",
    )
    refuse(
        is_live & (past == 0.0) & has["average_so_far"],
        lambda row: (
            f"average_so_far is {float(so_far[row])!r}, but nothing lies before today: clear it, or give "
            "the past in average_start or fixing_times"
        ),
    )
    known = np.nan_to_num(so_far)
    return Averages(
        is_asian, is_geometric, is_floating, start, past, known, is_continuous, even, interval, coming
    )


def _check_times(life: Floats, start: Floats, listed: Lists, is_live: Mask, refuse: Refuse) -> None:
    refuse(
        is_live & (start > life + SAME_DAY),
        lambda row: f"average_start is {start[row]:g}, after expiry at {life[row]:g}: make it earlier",
    )
    times = np.append(listed.entries[0], np.nan)
    first, last = (times[np.where(listed.length, listed.start + own, -1)] for own in (0, listed.length - 1))
    refuse(
        is_live & (last > life + SAME_DAY),
        lambda row: f"fixing_times has time {last[row]:g}, after expiry at {life[row]:g}: remove it",
    )
    refuse(
        start > first + SAME_DAY,
        lambda row: f"average_start is {start[row]:g}, after the fixing at {first[row]:g}: clear it",
    )


def _on_calendars(calendar: Floats, start: Floats, life: Floats, dates: Dates, refuse: Refuse) -> Lists:
    has_calendar, today = ~np.isnan(calendar), dates.today
    if today is None:
        refuse(has_calendar, f"fixing_calendar is given, and {NO_VALUATION_DATE}")
        calendar, today = np.full(life.size, np.nan), np.zeros(life.size, np.intp)
    if dates.hours is not None:
        start, life = earlier_by(start, dates.hours), earlier_by(life, dates.hours)
    days = business_days(calendar, today, start.clip(-_MOST_YEARS), life.clip(max=_MOST_YEARS))
    refuse(
        has_calendar & (days.length == 0),
        "fixing_calendar knows no business day from average_start to expiry: check them, or give the times",
    )
    return days if dates.hours is None else lists_later_by("fixing_times", days, dates.hours)


def _check_count(given: Indices, past: Indices, is_continuous: Mask, refuse: Refuse) -> None:
    refuse(
        (given > 0) & is_continuous,
        "past_fixings is given, but the average is continuous: give its fixings' times, or average_so_far",
    )
    refuse(
        (given > 0) & (given != past),
        lambda row: (
            f"past_fixings has {given[row]:,}, but {past[row]:,} lie before today: give one for each, and "
            "leave out today's, which is the spot"
        ),
    )


def _mean(rows: Indices, prices: Floats, is_geometric: Mask, source: str, refuse: Refuse) -> Floats:
    """A price may be negative, as oil's has been, if the average is not."""
    with np.errstate(all="ignore"):
        sums = np.bincount(rows, np.where(is_geometric[rows], np.log(prices), prices), is_geometric.size)
        counts = np.bincount(rows, minlength=is_geometric.size)
        mean = np.where(is_geometric, np.exp(sums / counts), sums / counts)
    refuse(
        (counts > 0) & ~(mean >= 0.0), f"{source} gives no average of 0 or more: check its negative prices"
    )
    return mean


def _looked_up(rows: Indices, times: Floats, closes: Closes, size: int, refuse: Refuse) -> Floats:
    refuse(
        np.bincount(rows, ~is_whole_days(times), size) > 0,
        "its past fixings do not fall on whole days, so no table has them: give fixing_calendar, dates in "
        "fixing_times, or average_so_far",
    )
    prices, messages = closes(rows, np.round(times * DAYS_A_YEAR).astype(np.intp))
    refuse(np.isin(np.arange(size), list(messages)), messages.__getitem__)
    return prices
