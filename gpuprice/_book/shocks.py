"""A book as it would be if its market jumped now, and then stood still while time passed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._book.book import Averages, Book
from gpuprice._book.lists import Lists, value_at
from gpuprice._book.scalars import SAME_TIME


class Shock(NamedTuple):
    """For each row: the spot's relative change, what is added to vols and to rates, and the time passed."""

    spot: Floats
    vol: Floats
    rate: Floats
    years: Floats


def shocked(book: Book, shock: Shock) -> Iterator[tuple[Indices, Book]]:
    """The valid rows of `book`, in parts. A book has one local vol, so each change of it makes a part."""
    groups = np.zeros(book.spot.size, dtype=np.intp)
    if book.local_vol is not None:
        groups = np.unique(shock.vol + 1j * shock.years, return_inverse=True)[1]
    for group in np.unique(groups).tolist():
        rows = np.flatnonzero(groups == group)
        yield rows, _shocked(book.take(rows), Shock._make(field[rows] for field in shock))


def _shocked(book: Book, shock: Shock) -> Book:
    """A contract that expires meanwhile, or whose spot jumps over its absorbing level, pays its payoff."""
    spot, passed = book.spot * (1.0 + shock.spot), np.minimum(shock.years, book.maturity)
    life, level = _from_today(book.maturity - passed), book.absorb_at
    if level is not None:
        is_absorbed = (spot - level) * (book.spot - level) <= 0.0
        life, level = np.where(is_absorbed, 0.0, life), np.where(is_absorbed, np.nan, level)
    vol, vol_curve = _moved(book.vol, book.vol_curve, book.maturity, passed, shock.vol, is_vol=True)
    rate, rate_curve = _moved(book.rate, book.rate_curve, book.maturity, passed, shock.rate)
    payout, yield_curve = _moved(book.dividend_yield, book.yield_curve, book.maturity, passed, 0.0 * passed)
    return book._replace(
        spot=spot,
        maturity=life,
        vol=vol,
        rate=rate,
        dividend_yield=payout,
        absorb_at=level,
        vol_curve=vol_curve,
        rate_curve=rate_curve,
        yield_curve=yield_curve,
        dividends=book.dividends and _nearer(book.dividends, passed),
        exercise_times=book.exercise_times and _nearer(book.exercise_times, passed),
        local_vol=book.local_vol and book.local_vol.shifted(shock.vol[0], shock.years[0]),
        averages=book.averages and _aged(book.averages, book.maturity, passed, spot),
    )


def _from_today(times: Floats) -> Floats:
    return np.where(np.abs(times) < SAME_TIME, 0.0, times)


def _nearer(lists: Lists, passed: Floats) -> Lists:
    rows, entries = lists.flattened()
    entries[0] = _from_today(entries[0] - passed[rows])
    return Lists.from_flat(rows, entries, passed.size)


def _moved(
    flat: Floats, curves: Lists | None, life: Floats, passed: Floats, shift: Floats, is_vol: bool = False
) -> tuple[Floats, Lists | None]:
    """Forward rates and variances keep their dates, as they do for theta. Then the whole curve shifts."""
    least, of = (0.0, np.square) if is_vol else (-np.inf, np.positive)
    moved = np.maximum(flat + shift, least)
    if curves is None:
        return moved, None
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
