"""Refines Asians that may be exercised early, or have cash dividends, until they meet the tolerance."""

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._pde.core.task import Run
from gpuprice._pricing.asian.early_estimate import (
    FIRST_LEVEL,
    deviation,
    estimate,
    grid_follows_steps,
    is_uneven,
)
from gpuprice._pricing.asian.early_greeks import greeks_of, needs_steps
from gpuprice._pricing.asian.early_grids import line_spacing
from gpuprice._pricing.asian.early_levels import LEVELS, Contracts, Solver
from gpuprice._pricing.asian.early_paths import Shifts
from gpuprice._pricing.asian.early_times import Events, events_of
from gpuprice._pricing.common.valuation import Valuation

# A floating strike has one line, so its kinks' errors do not cancel across lines. But it is cheap: if it has
# fewer steps than these, it starts two levels higher, or one if cash gives it more lines.
_FLOATING_STEPS = 1024
# A level should divide the steps' error by 4. If it seems to by more than this, two have agreed by chance.
_FASTEST_FALL = 8.0
# A level nearly always divides the grid's error by this much or more.
_USUAL_FALL = 2.0
# The share of the tolerance for cutting the grids off, and the share of the rest above which a part is
# refined.
_TRUNCATION_SHARE, _LARGE_SHARE = 0.15, 0.4
# A spot that some level exercises goes up to this level whatever the tolerance, as the coarser ones may all
# do so wrongly.
_BESIDE_LEVEL = 3
# It is sure to be exercised if spots this many deviations to each side are too, with a receding average this
# many lines nearer to the strike.
_CLEARANCE, _CLEAR_LINES = 0.3, 1.5
# An average with less than this share behind it moves as the root of time, and interest is lost only in
# proportion to time. So a short wait can pay at any spot, and first steps are too long to see it.
_YOUNG = 0.01
# The holder of an average that is moving away exercises now or not for long, so the value has a kink across
# the lines. It is the sharper the more the average's drift outruns its diffusion. So the lines are denser by
# these levels, and by the second for each deviation of that drift, up to the third.
_DENSER_LEVELS, _DENSER_BY_DRIFT, _MOST_DRIFT = 3.0, 9.0, 1.5
# An average within this share of its own deviation from the strike has the same kink whichever way it moves.
_NEAR_STRIKE = 0.2
# For the Greeks the spot moves by this share of its deviation.
_SPOT_BUMP = 0.02


def value(book: Book, settings: Settings, run: Run) -> Valuation:
    """The error is NaN for a contract that is left to the general engine."""
    events = events_of(book, settings.tol_in_2d)
    found = _value_at(events, book, settings, run)
    if settings.greeks:
        rows = np.flatnonzero(needs_steps(found.greeks, book, events.lost, settings.tol_in_2d))
        if rows.size:
            finer = _value_at(events.take(rows).stepped(), book.take(rows), settings, run).greeks
            found.greeks[:, rows] = np.where(np.isnan(finer), found.greeks[:, rows], finer)
    return found


def _value_at(events: Events, book: Book, settings: Settings, run: Run) -> Valuation:
    size, tol, rows = book.spot.size, settings.tol_in_2d, np.arange(book.spot.size)
    shifts = Shifts(*np.zeros((2, size)))
    contracts = Contracts(
        book, events, _SPOT_BUMP * deviation(book, 1.0), shifts, _denser_levels(book, events.begin)
    )
    solver, target = Solver(contracts, tol, run), tol * np.maximum(book.spot, book.strike)
    others, levels = events.lost + _TRUNCATION_SHARE * target, np.full((2, size), FIRST_LEVEL)
    is_cheap = contracts.terms.is_floating & (events.counts(levels[0]) < _FLOATING_STEPS)
    levels += np.maximum(is_cheap * np.where(solver.has_lines, 1, 2), is_uneven(contracts))
    found = estimate(solver, rows, levels)
    is_deep = _is_deep(solver, found.is_exercised)
    while True:
        errors, left = np.array([found.of_steps, found.of_grid]) * ~is_deep, target - others
        is_unsure = ~is_deep & found.is_beside & (levels[0] + events.lead < _BESIDE_LEVEL)
        is_open = ((errors.sum(axis=0) > left) | is_unsure) & (levels.max(axis=0) < LEVELS - 1)
        rows = rows[is_open[rows]]
        if not rows.size:
            break
        is_raised = _to_raise(errors, left, levels) | grid_follows_steps(contracts) | is_unsure
        finer = (levels + is_raised)[:, rows]
        better = estimate(solver, rows, finer)
        np.maximum(better.of_steps, found.of_steps[rows] / _FASTEST_FALL, out=better.of_steps)
        rows = rows[is_solved := ~np.isnan(better.of_steps + better.of_grid)]
        for whole, part in zip((levels, *found), (finer, *better), strict=True):
            whole[..., rows] = part[..., is_solved]

    price = np.maximum(found.price, np.maximum(solver.payoffs[0], 0.0))
    greeks = (
        greeks_of(solver, levels, found.is_beside & ~is_deep, tol) if settings.greeks else np.empty((0, size))
    )
    return Valuation(price, errors.sum(axis=0) + others, np.zeros(size, dtype=bool), greeks, {})


def _to_raise(errors: Floats, left: Floats, levels: Indices) -> Mask:
    """Whether to refine the steps, and the grid. The steps cost more, so they wait one level if it may do."""
    is_raised: Mask = errors > _LARGE_SHARE * left
    is_raised[0] &= ~is_raised[1] | (errors[0] + errors[1] / _USUAL_FALL > left) | (levels[1] > levels[0])
    return is_raised


def _denser_levels(book: Book, begin: Floats) -> Floats:
    """They are 0 unless an average is moving against a fixed strike's holder, or soon may be."""
    terms, spread = book.averages, deviation(book, 1.0)
    assert terms is not None
    adverse, is_under_way = np.where(book.is_call, 1.0, -1.0) / spread, terms.past > 0.0
    by_carry = 0.5 * adverse * (book.at_expiry("dividend_yield") - book.at_expiry("rate")) * book.maturity
    against = np.where(is_under_way, adverse * np.log(terms.so_far / book.spot), 0.0)
    against += by_carry * (by_carry > 1.0)  # A weaker carry builds up only as the average spreads.
    against += book.is_call * (1.0 - terms.past) * _sharpest_drop(book, begin)
    is_near = np.abs(terms.so_far - book.strike) < _NEAR_STRIKE * (1.0 - terms.past) * spread * book.spot
    is_receding = ~terms.is_floating & ((against > 0.0) | (is_under_way & is_near))
    levels = _DENSER_LEVELS + _DENSER_BY_DRIFT * np.fmax(against, 0.0).clip(max=_MOST_DRIFT)
    return np.where(is_receding, levels, 0.0)


def _sharpest_drop(book: Book, begin: Floats) -> Floats:
    """The largest dividend after `begin`, in deviations of the spot until then; or 0 if none is above 1."""
    rows, (paid, cash, share) = book.due_dividends()
    variance, sharpest = book.at_times("vol", rows, paid, np.square) * paid, np.zeros(book.spot.size)
    sizes = (share + cash / book.spot[rows]) * (paid > begin[rows])
    np.fmax.at(sharpest, rows, sizes / np.sqrt(variance))
    return np.where(sharpest > 1.0, sharpest, 0.0)


def _is_deep(solver: Solver, is_exercised: Mask) -> Mask:
    """Whether each is well inside the region in which it is exercised."""
    terms = solver.contracts.terms
    is_deep = is_exercised & ~(terms.is_continuous & (terms.past < _YOUNG))
    for side in -_CLEARANCE, _CLEARANCE:
        if (rows := np.flatnonzero(is_deep)).size:
            own, level = solver.contracts.take(rows), np.full((1, rows.size), FIRST_LEVEL)
            book, lines = own.book, np.where(own.book.is_call, -_CLEAR_LINES, _CLEAR_LINES)
            nearer = np.exp(
                np.where(
                    (own.denser > 0.0) & (own.terms.past > 0.0),
                    lines * line_spacing(book, FIRST_LEVEL + own.events.lead),
                    0.0,
                )
            )
            averages = own.terms._replace(so_far=own.terms.so_far * nearer)
            spot = book.spot * np.exp(side * deviation(book, 1.0)) * nearer
            moved = solver.of(own._replace(book=book._replace(spot=spot, averages=averages)))
            is_deep[rows] = moved.values(np.arange(rows.size), level, level)[0, 0] <= moved.payoffs[0]
    return is_deep
