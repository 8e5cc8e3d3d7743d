"""Plain Americans at many strikes each. Sharing solves leaves a cost for each strike, which this avoids.

The grid is refined, and its error found, at a few sample spots. The strikes are then read off the last one.
"""

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.book import Book
from gpuprice._pde.accuracy import refinement, sharing
from gpuprice._pde.accuracy.readout import Solutions
from gpuprice._pde.core.jobs import Job
from gpuprice._pricing.common import closed_forms
from gpuprice._pricing.common.closed_forms import Puts
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.flat import engine as flat
from gpuprice._pricing.flat.problems import Meshes, uncertain_span

ACCEPTS = frozenset[str]()
# Samples for each deviation, or each unit of log spot if that is less; and the fewest of a row.
_SAMPLES_PER_SCALE, _FEWEST_SAMPLES = 2.0, 8
# The error between samples is at most this times the largest at them.
_BETWEEN_SAMPLES = 1.25
# Results are worked out for about this many points at a time, which stay in the cache.
_BLOCK_POINTS = 12_000


def value(book: Book, strikes: Floats, settings: Settings) -> Job[list[tuple[Indices, Valuation]]]:
    """Some of `book`'s plain rows at a time, with their results at each strike. Others are left out."""
    puts, log_strikes = flat.as_puts(book), np.log(strikes)
    sign, log_spot = np.where(book.is_call, -1.0, 1.0), np.log(book.spot)
    ends = sign * (log_spot - [[log_strikes.min()], [log_strikes.max()]])
    perpetual = closed_forms.perpetual_boundary(puts)
    low, high = uncertain_span(puts, settings.tol)
    low, high = np.maximum(ends.min(axis=0), np.maximum(low, perpetual)), np.minimum(ends.max(axis=0), high)
    counts = np.ceil(_SAMPLES_PER_SCALE * (high - low) / np.minimum(puts.deviation, 1.0)).clip(
        _FEWEST_SAMPLES
    )
    is_worth_it = (low < high) & (counts < strikes.size) & (np.maximum(-low, high) < flat.FARTHEST)
    rows = np.flatnonzero(book.is_american & ~closed_forms.never_exercised_early(puts) & is_worth_it)
    if not rows.size:
        return []

    counts = counts[rows].astype(np.intp)
    starts, owners = np.cumsum(counts) - counts, np.repeat(rows, counts)
    along = (np.arange(owners.size) - np.repeat(starts, counts)) / np.repeat(counts - 1, counts)
    samples = low[owners] + along * (high - low)[owners]
    request = Meshes(puts.take(owners), samples, perpetual[owners], settings.tol).request()
    request, solved = sharing.share(request, starts), list[Solutions]()
    if (shared := request.problems.sharing) is None:
        return []
    problems = request.problems._replace(sharing=shared._replace(on_solved=solved.append))
    solution = yield from refinement.solve(
        request._replace(problems=problems, target=request.target / _BETWEEN_SAMPLES), settings
    )

    # A row has several meshes if it is too wide for one, or if some of its samples need a moving frame.
    is_whole = np.maximum.reduceat(shared.leaders, starts) == starts
    errors = _BETWEEN_SAMPLES * np.maximum.reduceat(solution.errors / np.exp(samples.clip(0.0)), starts)
    finest, parts = np.maximum.reduceat(solution.plan.nodes, starts) * is_whole, []
    for solutions in solved:
        places = np.searchsorted(starts, solutions.problems).clip(max=starts.size - 1)
        columns = np.flatnonzero((starts[places] == solutions.problems) & (finest[places] == solutions.nodes))
        width = _BLOCK_POINTS // strikes.size + 1
        for block in (columns[start : start + width] for start in range(0, columns.size, width)):
            own = rows[places[block], None]
            moneyness = sign[own] * (log_spot[own] - log_strikes)
            # Outside the span, a value of 0 gives way to the bound: the payoff, or the European's price.
            is_inside = (low[own] <= moneyness) & (moneyness <= high[own])
            values = solutions.at(block[:, None], (moneyness - low[own]) * is_inside) * is_inside
            points = _at_strikes(puts.take(own), book.is_call[own], book.spot[own], strikes)
            error = errors[places[block], None] * is_inside * np.maximum(points.spot / points.strike, 1.0)
            results = flat.bounded(points, values, error, closed_forms.european(points, moneyness), settings)
            parts.append(
                (own.ravel(), Valuation._make([*map(np.ravel, results), np.empty((0, values.size)), {}]))
            )
    return parts


def _at_strikes(puts: Puts, is_call: Mask, spot: Floats, strikes: Floats) -> Puts:
    return puts._replace(spot=np.where(is_call, strikes, spot), strike=np.where(is_call, spot, strikes))
