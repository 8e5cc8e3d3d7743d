"""Asians with no early exercise, whose prices are smooth in the spot as well as in the vol and the rate."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.settings import TOL_RANGE, Settings
from gpuprice._book.book import Book
from gpuprice._book.rows import Rows, Status
from gpuprice._book.shocks import Shock, shocked
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.pricer import price_rows
from gpuprice._pricing.scenarios.families import Axis, Families
from gpuprice._pricing.scenarios.polynomial import MIDDLE_FIRST, Ladder, Rule, interpolate

_RULES = {
    name: Rule(MIDDLE_FIRST, tuple(step * degree for degree in range(len(MIDDLE_FIRST))))
    for name, step in {"spot_shock": 1.0, "vol_shock": 1.5, "rate_shock": 2.5}.items()
}
# A node is a full price, at a share of the tolerance that leaves room for the polynomial.
_LEVELS, _NODE_COST, _NODE_SHARE, _LONE_SHARE = range(6, 11), 1.3, 0.5, 0.75


def price(families: Families, settings: Settings, backend: Backend, spans: bool) -> tuple[Floats, Floats]:
    """Prices and errors, which are NaN where nothing is shared.

    Unless it `spans`, vols and rates are fixed.
    """
    book, shock, is_open = families
    value, error = np.full((2, *is_open.shape), np.nan)
    if not spans:  # In one dimension the spot only says where a solution is read.
        rows, scenarios = np.nonzero(is_open.T)
        sharing = replace(_tighter(settings, _LONE_SHARE), shares_solves=True)
        for part, moved in shocked(book.take(rows), Shock._make(own[scenarios, rows] for own in shock)):
            places = scenarios[part], rows[part]
            value[places], error[places] = _priced(moved, sharing, backend)
        return value, error

    is_open = is_open & families.is_smooth_in_vol(book.vol)
    scale = np.maximum(book.spot * (1.0 + shock.spot_shock), book.strike)
    allowed = np.where(is_open, settings.tol * scale, np.nan)
    for rows, own, axes, varying in families._replace(is_open=is_open).by_axes(list(_RULES)):
        if varying:
            ladder = Ladder(tuple(_RULES[name] for name in varying), _LEVELS, _NODE_COST)
            evaluate = partial(_at_nodes, own, axes, varying, _tighter(settings, _NODE_SHARE), backend)
            found = interpolate(ladder, own.places(axes, varying), allowed[:, rows], evaluate)
            value[:, rows], error[:, rows] = found
    return np.where(is_open, value, np.nan), error


def _tighter(settings: Settings, share: float) -> Settings:
    return replace(settings, tol=max(share * settings.tol, TOL_RANGE[0]))


def _priced(book: Book, settings: Settings, backend: Backend) -> tuple[Floats, Floats]:
    priced = price_rows(Rows.valid(book), settings, backend)
    return np.where(priced.status == Status.OK, priced.price, np.nan), priced.error


def _at_nodes(
    families: Families,
    axes: dict[str, Axis],
    varying: list[str],
    settings: Settings,
    backend: Backend,
    chosen: Indices,
    nodes: Floats,
) -> tuple[Floats, Floats]:
    prices, errors = _priced(families.at_nodes(axes, varying, chosen, nodes)[0], settings, backend)
    return prices.reshape(len(nodes), 1, -1), errors.reshape(len(nodes), -1).max(axis=0)
