"""Calls and puts. One solve holds the price at every spot, and a few span the vols and the rates.

What is interpolated is the time value, at a fixed number of deviations from the strike. The payoff's kink
then stands still as the vol moves, and the exercise boundary nearly does.
"""

from functools import partial

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import Settings
from gpuprice._pde.backends.backend import Backend
from gpuprice._pde.core.elementary import exponential, logarithm
from gpuprice._pde.core.order import CONTRACT_FIELDS
from gpuprice._pricing.scenarios.families import Axis, Families
from gpuprice._pricing.scenarios.polynomial import ENDS_FIRST, MIDDLE_FIRST, Ladder, Rule, interpolate
from gpuprice._pricing.vanilla import engine
from gpuprice._pricing.vanilla.contract import tabulate

# Prices bend less with the rate than with the vol, over the shocks that desks use. The first level is a cubic
# in the vol and a parabola in the rate. It has the box's corners, or the exercise boundary could cut one off
# unseen. Whether to wait for a dividend can turn on the rate, which is then a kink. Its doubts cover one
# anywhere in the box.
_RULES = {
    "vol_shock": Rule(MIDDLE_FIRST, tuple(range(6)), ((4, 1.0, 0.3), (5, 1.0, 1.0))),
    "rate_shock": Rule(ENDS_FIRST, (0, 1, 3, 4, 5), ((2, 2.0, 0.0), (3, 4.5, 1.0), (4, 2.0, 1.6))),
}
# What needs more levels than these is seldom smooth enough to trust. A node's mesh is wider and finer than a
# price's, and is read at each spot.
_LEVELS, _NODE_COST = range(3, 6), 2.5
# The solves' share of the tolerance: alone, and as nodes, which must leave room for the polynomial.
_LONE_SHARE, _NODE_SHARE = 0.75, 0.55
# A scenario that moves the spot by more deviations would stretch the mesh by more than its own price costs.
_REACH = 12.0
# No scenario is shared whose log x is further from 0 than the first. The second only keeps a log finite.
_FARTHEST, _LEAST_RATIO = 9.0, 1e-100


def price(families: Families, settings: Settings, backend: Backend, spans: bool) -> tuple[Floats, Floats]:
    """Prices and errors, which are NaN where nothing is shared.

    Unless it `spans`, vols and rates are fixed.
    """
    book, shock, is_open = families
    spot, sign = book.spot * (1.0 + shock.spot_shock), np.where(book.is_call, -1.0, 1.0)
    todays_vol = np.sqrt(book.at_expiry("vol", np.square))
    vol, life = todays_vol + shock.vol_shock, book.maturity - shock.years[0]
    todays, log_x = (sign * logarithm((own / book.strike).clip(_LEAST_RATIO)) for own in (book.spot, spot))
    heights = log_x / vol
    moves = np.abs(heights - todays / (todays_vol if spans else vol))
    is_open = is_open & (moves < _REACH * np.sqrt(life)) & (vol > 0.0) & (np.abs(log_x) < _FARTHEST)
    if spans:
        is_open &= families.is_smooth_in_vol(todays_vol)
    # Each mesh has a node at the scenario that is nearest to today.
    origins = np.take_along_axis(heights, np.where(is_open, moves, np.inf).argmin(axis=0)[None], 0)[0]
    offsets = np.where(is_open, heights - origins, 0.0)
    unit = np.where(book.is_call, spot, book.strike)
    allowed = np.where(is_open, settings.tol * np.maximum(spot, book.strike) / unit, np.nan)

    value, error = np.full((2, *spot.shape), np.nan)
    for rows, own, axes, varying in families._replace(is_open=is_open).by_axes(list(_RULES)):
        tol = settings.tol * (_NODE_SHARE if varying else _LONE_SHARE)
        probes = todays_vol[rows], origins[rows], offsets[:, rows]
        evaluate = partial(_time_values, own, axes, varying, *probes, tol, backend)
        if not varying:
            (value[:, rows],), error[:, rows] = evaluate(np.arange(rows.size), np.empty((1, 0)))
        elif spans:
            ladder = Ladder(tuple(_RULES[name] for name in varying), _LEVELS, _NODE_COST)
            found = interpolate(ladder, own.places(axes, varying), allowed[:, rows], evaluate)
            value[:, rows], error[:, rows] = found
    value[~is_open] = np.nan
    return np.maximum(sign * (book.strike - spot), 0.0) + unit * value, unit * error


def _time_values(
    families: Families,
    axes: dict[str, Axis],
    varying: list[str],
    todays_vol: Floats,
    origins: Floats,
    offsets: Floats,
    tol: float,
    backend: Backend,
    chosen: Indices,
    nodes: Floats,
) -> tuple[Floats, Floats]:
    book, shock = families.at_nodes(axes, varying, chosen, nodes)
    vols = todays_vol[chosen] + shock.vol_shock.reshape(len(nodes), -1)
    log_x = (origins[chosen] * vols).ravel()
    book = book._replace(spot=book.strike * exponential(np.where(book.is_call, -log_x, log_x)))
    terms, entries = tabulate(book, probes=len(offsets))
    np.multiply(offsets[:, None, chosen], vols, out=terms[CONTRACT_FIELDS:].reshape(-1, *vols.shape))
    results = engine.time_values(terms, entries, tol, backend).reshape(-1, *vols.shape)
    return results[2:].transpose(1, 0, 2), results[1].max(axis=0)
