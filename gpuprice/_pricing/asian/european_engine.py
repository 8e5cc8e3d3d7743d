"""Hands European Asians to their kernel, and finds their Greeks from more prices on the same level."""

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._book.scalars import SAME_TIME
from gpuprice._pde.core.task import Kind, Run, Task
from gpuprice._pricing.asian import european
from gpuprice._pricing.asian.bumps import SPOT_STEPS, by_spot, theta_of
from gpuprice._pricing.asian.european import (
    LAST_LEVEL,
    LISTS,
    MOST_NODES,
    MOST_STRETCHES,
    OPENING,
    RESULT_FIELDS,
    Terms,
)
from gpuprice._pricing.common.valuation import Valuation

# The spot moves by this share of the average's deviation. The vol moves by this share of itself, once and
# twice, and only up, as a curve may have no forward variance to lose.
_SPOT_BUMP, _VOL_BUMP = 0.03, 2e-3
# The rate moves the forward by this share of the spot's bump. At this tol, the quadratures' ripples are too
# small for a third difference to show.
_RATE_BUMP, _GREEKS_TOL = 0.1, 1e-7
# As in kernels/asian/european.h: the arrays of a sum's parts and of the nodes, and their padding.
_SUM_ARRAYS, _NODE_ARRAYS, _PADDING = 5, 7, 23
# About as long as a contract takes, in values of a grid.
_WORK = 4000.0
_SPOT, _FIXING, _VOL, _RATE, _TOL, _LEVEL = map(
    Terms._fields.index, ("spot", "todays_fixing", "vol_shift", "rate_shift", "tol", "level")
)


def value(book: Book, settings: Settings, run: Run) -> Valuation:
    """The error is NaN for a contract that is left to the general engine."""
    task, size = _task_of(book, settings.tol), book.spot.size
    price, error, level, deviation, *today = run(task).T
    if not settings.greeks:
        return Valuation(price, error, np.zeros(size, dtype=bool), np.empty((0, size)), {})

    bump = _SPOT_BUMP * np.minimum(np.nan_to_num(deviation), 1.0)
    vol = _VOL_BUMP * np.sqrt(book.at_expiry("vol", np.square))
    rate = _RATE_BUMP * bump / book.maturity
    # The spots' rows are in the order of SPOT_STEPS. Then come two vols, and two rates.
    moved = np.tile(task.problems, (len(SPOT_STEPS) + 4, 1, 1))
    moved[..., _LEVEL], moved[..., _TOL] = np.nan_to_num(level), min(settings.tol, _GREEKS_TOL)
    moved[:7, :, _SPOT] *= 1.0 + SPOT_STEPS[:, None] * bump
    moved[:5, :, _FIXING] = moved[:5, :, _SPOT]
    moved[7:9, :, _VOL], moved[9:, :, _RATE] = [vol, 2.0 * vol], [-rate, rate]
    is_wanted = np.tile(~np.isnan(price), (len(moved), 1))
    is_wanted[5:7] &= _has_fixing_today(book)
    rows, prices = np.nonzero(is_wanted)[1], np.full(is_wanted.shape, np.nan)
    prices[is_wanted] = run(
        task._replace(problems=moved[is_wanted], room=task.room[rows], work=task.work[rows])
    )[:, 0]
    prices[5:7] = np.where(is_wanted[5:7], prices[5:7], prices[2:4])
    by_spots, (once, twice, lower, higher) = prices[:7], prices[7:] - prices[0]
    delta, gamma, speed = by_spot(by_spots, bump, book.spot)
    vega, rho = (2.0 * once - 0.5 * twice) / vol, (higher - lower) / (2.0 * rate)
    greeks = np.array([delta, gamma, theta_of(by_spots, bump, *today), vega, rho, speed])
    return Valuation(price, error, np.zeros(size, dtype=bool), greeks, {})


def _has_fixing_today(book: Book) -> Mask:
    own = book.averages
    assert own is not None
    first = np.append(own.listed.entries[0], np.inf)[np.where(own.listed.length, own.listed.start, -1)]
    return np.where(own.even, book.maturity - (own.even - 1) * own.interval, first) < SAME_TIME


def _task_of(book: Book, tol: float) -> Task:
    own, size = book.averages, book.spot.size
    assert own is not None
    terms = Terms._make(
        [
            book.is_call,
            own.is_floating,
            book.spot,
            book.spot,
            book.strike,
            book.maturity,
            book.vol,
            book.rate,
            book.dividend_yield,
            0.0,
            0.0,
            own.past * own.so_far,
            1.0 - own.past,
            own.start,
            own.even,
            own.interval,
            tol,
            0.0,
        ]
    )
    problems = np.zeros((size, len(terms) + 2 * len(LISTS)))
    for field, column in enumerate(terms):
        problems[:, field] = column
    parts: list[Floats] = [OPENING]
    for number, name in enumerate(LISTS):
        if lists := own.listed if name == "fixings" else book.lists.get(name):
            field = len(terms) + 2 * number
            problems[:, field], problems[:, field + 1] = sum(map(len, parts)) + 2 * lists.start, lists.length
            parts.append(lists.entries[[0, -1]].T.ravel())
    lengths = problems[:, len(terms) + 1 :: 2].sum(axis=1)
    room = _SUM_ARRAYS * (
        2 * (MOST_STRETCHES + lengths) + own.even + LAST_LEVEL + _PADDING
    ) + _NODE_ARRAYS * (MOST_NODES + _PADDING)
    return Task(
        Kind.EUROPEAN_ASIAN,
        problems,
        np.concatenate(parts),
        RESULT_FIELDS,
        room,
        np.full(size, _WORK),
        european.solve,
    )
