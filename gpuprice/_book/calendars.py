"""Business days. The holidays come from the library `holidays`, which is loaded only when one is needed."""

from datetime import date
from functools import cache, lru_cache

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.lists import Lists
from gpuprice._book.scalars import DAYS_A_YEAR, SAME_TIME, CellError

WEEKDAYS = "weekdays"


@cache
def _codes() -> list[str]:
    import holidays

    return [WEEKDAYS, *sorted(holidays.list_supported_financial())]


def calendar_number(cell: object) -> float:
    """It stands for the calendar within one process."""
    name = str(cell).strip()
    if name.lower() == WEEKDAYS:
        return 0.0
    if name.upper() not in _codes():
        codes = ", ".join(own for own in _codes() if len(own) == 4 and own[0] in "XI")
        raise CellError(f"give {WEEKDAYS}, or an exchange's code from {codes}")
    return float(_codes().index(name.upper()))


@lru_cache(maxsize=1024)
def _business_days(number: int, year: int) -> Indices | None:
    """As ordinals; None if the calendar does not reach that year."""
    days = np.arange(date(year, 1, 1).toordinal(), date(year, 12, 31).toordinal() + 1)
    if not number:
        return days[(days - 1) % 7 < 5]
    import holidays

    exchange = holidays.financial_holidays(_codes()[number], years=year)
    if not exchange.start_year <= year <= exchange.end_year:
        return None
    return days[[exchange.is_working_day(date.fromordinal(day)) for day in days.tolist()]]


def business_days(numbers: Floats, today: Indices, start: Floats, end: Floats) -> Lists:
    """Each row's, from its `start` to its `end`, as years from its own `today`, which is an ordinal.

    A row whose calendar's number is NaN has none, and so has one that its calendar does not reach.
    """
    rows = np.flatnonzero(~np.isnan(numbers + start + end))
    firsts = today[rows] + np.ceil((start[rows] - SAME_TIME) * DAYS_A_YEAR).astype(np.intp)
    lasts = today[rows] + np.floor((end[rows] + SAME_TIME) * DAYS_A_YEAR).astype(np.intp)
    years = np.array([_year_of(firsts), _year_of(lasts)])
    starts, lengths = np.zeros((2, numbers.size), np.intp)
    parts, used = [np.empty(0)], 0
    _, leaders, kinds = np.unique([numbers[rows], today[rows], *years], True, True, axis=1)
    for kind, leader in enumerate(leaders.tolist()):
        number, own = int(numbers[rows[leader]]), kinds.ravel() == kind
        each = [_business_days(number, year) for year in range(years[0, leader], years[1, leader] + 1)]
        if each and all(days is not None for days in each):
            days = np.concatenate([days for days in each if days is not None])
            begins, ends = days.searchsorted(firsts[own]), days.searchsorted(lasts[own], "right")
            starts[rows[own]], lengths[rows[own]] = used + begins, np.maximum(ends - begins, 0)
            parts.append((days - today[rows[leader]]) / DAYS_A_YEAR)
            used += days.size
    return Lists(starts, lengths, np.concatenate(parts)[None])


def _year_of(ordinals: Indices) -> Indices:
    days = (ordinals - date(1970, 1, 1).toordinal()).astype("datetime64[D]")
    years: Indices = (days.astype("datetime64[Y]").astype(np.intp) + 1970).clip(date.min.year, date.max.year)
    return years
