"""A book as it would be if its market jumped now, and then stood still while time passed."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Averages, Book
from gpuprice._book.columns import COLUMNS, PLAIN_NUMBERS, Ageing, Curve
from gpuprice._book.lists import Lists, value_at
from gpuprice._book.repeats import distinct
from gpuprice._book.scalars import SAME_TIME


class Shock(NamedTuple):
    """For each row: the scenario's columns, with its days as years."""

    spot_shock: Floats
    vol_shock: Floats
    rate_shock: Floats
    years: Floats

    @classmethod
    def of_time(cls, years: Floats) -> Self:
        return cls._make([*np.zeros((3, years.size)), years])


def shocked(book: Book, shock: Shock) -> Iterator[tuple[Indices, Book]]:
    """The valid rows of `book`, in parts. A book has one local vol, so each change of it makes a part."""
    groups = np.zeros(book.spot.size, dtype=np.intp)
    if book.local_vol is not None:
        groups = np.unique(shock.vol_shock + 1j * shock.years, return_inverse=True)[1]
    for group in np.unique(groups).tolist():
        rows = np.flatnonzero(groups == group)
        yield rows, _shocked(book.take(rows), Shock._make(field[rows] for field in shock))


def _shocked(book: Book, shock: Shock) -> Book:
    """Each column moves and ages as it is declared to.

    A contract that expires meanwhile, or whose spot jumps over its absorbing level, pays its payoff.
    """
    passed, lists = np.minimum(shock.years, book.maturity), dict(book.lists)
    numbers: dict[str, Any] = {name: getattr(book, name) for name in PLAIN_NUMBERS} | dict(book.optional)
    for name, values in numbers.items():
        column = COLUMNS[name]
        shift = getattr(shock, column.shock) if column.shock else np.zeros_like(passed)
        if column.ageing is Ageing.ROLLS and isinstance(column, Curve):
            numbers[name], curves = _rolled(
                values, lists.get(name), book.maturity, passed, shift, column.is_vol
            )
            lists |= {name: curves} if curves else {}
        elif column.ageing is Ageing.COUNTS_DOWN:
            numbers[name] = _from_today(values - passed)
        else:
            numbers[name] = values * (1.0 + shift)
    for name, own in book.lists.items():
        if COLUMNS[name].ageing is Ageing.COUNTS_DOWN:
            lists[name] = _nearer(own, passed)
    spot = numbers["spot"]
    is_absorbed = (spot - book.absorb_at) * (book.spot - book.absorb_at) <= 0.0
    numbers["maturity"][is_absorbed] = 0.0
    numbers["absorb_at"] = np.where(is_absorbed, np.nan, book.absorb_at)
    return book._replace(
        **{name: numbers.pop(name) for name in PLAIN_NUMBERS},
        optional=numbers,
        lists=lists,
        local_vol=book.local_vol and book.local_vol.shifted(shock.vol_shock[0], shock.years[0]),
        averages=book.averages and _aged(book.averages, book.maturity, passed, spot),
    )


def _from_today(times: Floats) -> Floats:
    return np.where(np.abs(times) < SAME_TIME, 0.0, times)


def _nearer(lists: Lists, passed: Floats) -> Lists:
    if repeats := distinct(lists.start, lists.length, passed):
        return _nearer(lists.take(repeats[0]), passed[repeats[0]]).take(repeats[1])
    rows, entries = lists.flattened()
    entries[0] = _from_today(entries[0] - passed[rows])
    return Lists.from_flat(rows, entries, passed.size)


def _rolled(
    flat: Floats, curves: Lists | None, life: Floats, passed: Floats, shift: Floats, is_vol: bool
) -> tuple[Floats, Lists | None]:
    """Forward rates and variances keep their dates, as they do for theta. Then the whole curve shifts."""
    least, of = (0.0, np.square) if is_vol else (-np.inf, np.positive)
    moved = np.maximum(flat + shift, least)
    if curves is None or not curves.length.any():
        return moved, None
    has_curve = curves.length > 0
    ends = np.maximum(curves.entries[0, (curves.start + curves.length - 1) * has_curve], life)
    if repeats := distinct(*(own * has_curve for own in (curves.start, curves.length, ends, passed, shift))):
        firsts, places = repeats
        lowest, once = _rolled(
            flat[firsts], curves.take(firsts), life[firsts], passed[firsts], shift[firsts], is_vol
        )
        return np.where(has_curve, lowest[places], moved), once and once.take(places)
    rows, entries = curves.flattened()
    # A point past expiry carries on the flat end, which is flat no longer once the start has gone.
    last = np.flatnonzero(np.diff(rows, append=-1))
    beyond = np.maximum(entries[0, last], life[rows[last]]) + 1.0, entries[1, last]
    rows, entries = np.insert(rows, last + 1, rows[last]), np.insert(entries, last + 1, beyond, axis=1)
    is_ahead = (entries[0] > passed[rows] + SAME_TIME) | (passed[rows] == 0.0)
    rows, (times, values) = rows[is_ahead], entries[:, is_ahead]
    gone, left = passed[rows], times - passed[rows]
    rolled = of(values) + (of(values) - value_at(flat, curves, passed, of)[rows]) * gone / left.clip(
        SAME_TIME
    )
    values = np.maximum((np.sqrt(rolled.clip(0.0)) if is_vol else rolled) + shift[rows], least)
    moved[rows] = np.inf
    np.minimum.at(moved, rows, values)
    return moved, Lists.from_flat(rows, np.array([left, values]), flat.size)


def _aged(averages: Averages, life: Floats, passed: Floats, spot: Floats) -> Averages:
    """What falls due meanwhile is fixed at the shocked spot."""
    rows, entries = _nearer(averages.fixings, passed).flattened()
    is_due, start = entries[0] < 0.0, _from_today(averages.start - passed)
    with np.errstate(all="ignore"):  # Each formula also runs on the rows that it is not for.
        by_fixings = np.bincount(rows[is_due], minlength=life.size) / averages.fixings.length
        by_time = np.minimum(passed, np.maximum(-start, 0.0)) / (life - np.maximum(averages.start, 0.0))
        added = (1.0 - averages.past) * np.nan_to_num(np.where(averages.is_continuous, by_time, by_fixings))
        share, so_far = np.nan_to_num(added / (averages.past + added)), averages.so_far
        mean = np.where(
            averages.is_geometric, so_far ** (1.0 - share) * spot**share, so_far + share * (spot - so_far)
        )
    return averages._replace(
        start=start,
        past=np.minimum(averages.past + added, 1.0),
        so_far=mean,
        fixings=Lists.from_flat(rows[~is_due], entries[:, ~is_due], life.size),
    )
