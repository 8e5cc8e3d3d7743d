"""A book as it would be if its market jumped now, and then stood still while time passed."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Averages, Book
from gpuprice._book.columns import COLUMNS, PLAIN_NUMBERS, Ageing, Curve, Variance
from gpuprice._book.futures import rolled_by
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
        if name == "dividend_yield":  # A future stays where it is as the rate moves.
            shift = np.where(book.is_future, shock.rate_shock, shift)
        if column.ageing is Ageing.ROLLS and isinstance(column, Curve):
            numbers[name], curves = _rolled(
                values, lists.get(name), book.maturity, passed, shift, column.is_vol
            )
            lists |= {name: curves} if curves else {}
        elif column.ageing is Ageing.COUNTS_DOWN:
            numbers[name] = _from_today(values - passed)
        elif isinstance(column, Variance):
            numbers[name] = np.where(shift == 0.0, values, np.maximum(np.sqrt(values) + shift, 0.0) ** 2)
        elif column.shock == "vol_shock":
            numbers[name] = np.maximum(values + shift, 0.0)
        else:
            numbers[name] = values * (1.0 + shift)
    for name, own in book.lists.items():
        if COLUMNS[name].ageing is Ageing.COUNTS_DOWN:
            lists[name] = _nearer(own, passed)
    spot = numbers["spot"]
    if "forward" in numbers:
        rolled = rolled_by(book, np.arange(spot.size), passed + SAME_TIME)
        numbers["spot"], numbers["forward"] = spot * rolled, numbers["forward"] * rolled
    is_absorbed = (spot - book.absorb_at) * (book.spot - book.absorb_at) <= 0.0
    numbers["maturity"][is_absorbed] = 0.0
    numbers["absorb_at"] = np.where(is_absorbed, np.nan, book.absorb_at)
    return book._replace(
        **{name: numbers.pop(name) for name in PLAIN_NUMBERS},
        optional=numbers,
        lists=lists,
        local_vol=book.local_vol and book.local_vol.shifted(shock.vol_shock[0], shock.years[0]),
        averages=book.averages and _aged(book, book.averages, passed, spot),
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


def _aged(book: Book, averages: Averages, passed: Floats, spot: Floats) -> Averages:
    """What falls due meanwhile is fixed at the shocked spot, or at the future that is then in force."""
    life, size = book.maturity, passed.size
    if not passed.any():
        return averages
    rows, times = averages.fixings(life)
    left, start = _from_today(times - passed[rows]), _from_today(averages.start - passed)
    is_due, begin = left < 0.0, np.maximum(averages.start, 0.0)
    with np.errstate(all="ignore"):  # Each formula also runs on the rows that it is not for.
        by_fixings = np.bincount(rows[is_due], minlength=size) / averages.counts
        by_time = np.minimum(passed, np.maximum(-start, 0.0)) / (life - begin)
        added = (1.0 - averages.past) * np.nan_to_num(np.where(averages.is_continuous, by_time, by_fixings))
        if "forward" in book.optional:
            spot = spot * _mean_roll(book, averages, rows[is_due], times[is_due], begin, passed)
        share, so_far = np.nan_to_num(added / (averages.past + added)), averages.so_far
        mean = np.where(
            averages.is_geometric, so_far ** (1.0 - share) * spot**share, so_far + share * (spot - so_far)
        )
    is_listed = ~is_due & (averages.even[rows] == 0)
    return averages._replace(
        start=start,
        past=np.minimum(averages.past + added, 1.0),
        so_far=mean,
        even=np.minimum(averages.even, np.bincount(rows[~is_due], minlength=size)),
        listed=Lists.from_flat(rows[is_listed], left[None, is_listed], size),
    )


def _mean_roll(
    book: Book, averages: Averages, rows: Indices, times: Floats, begin: Floats, passed: Floats
) -> Floats:
    """The average of `rolled_by` over these fixings, or over a continuous average's time up to `passed`."""
    owners, (rolls, *_) = book.due_dividends()
    spanned = np.flatnonzero(averages.is_continuous & (passed > begin))
    is_inside = np.isin(owners, spanned) & (begin[owners] < rolls) & (rolls < passed[owners])
    edges = np.sort(np.r_[spanned + 1j * begin[spanned], (owners + 1j * rolls)[is_inside]])
    own = edges.real.astype(np.intp)
    ends = np.where(np.diff(own, append=-1) == 0, np.roll(edges.imag, -1), passed[own])
    rows, weights = np.r_[rows, own], np.r_[np.ones(rows.size), ends - edges.imag]
    factors = rolled_by(book, rows, np.r_[times, edges.imag])
    sums = np.bincount(
        rows, weights * np.where(averages.is_geometric[rows], np.log(factors), factors), passed.size
    )
    means = sums / np.bincount(rows, weights, passed.size)
    return np.nan_to_num(np.where(averages.is_geometric, np.exp(means), means), nan=1.0)
