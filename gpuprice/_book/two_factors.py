"""The terms of a second factor: Heston's variance, or the other asset of a basket."""

from collections.abc import Mapping

import numpy as np

from gpuprice._base.arrays import Mask
from gpuprice._book.cells import Checked, Refuse, absences, blanks_of, filled, missing
from gpuprice._book.columns import ABSENT, BASKET_DEFAULTS, BASKET_TERMS, COLUMNS, HESTON_TERMS, STRIKE, VOL


def _is_given(column: Checked) -> Mask:
    """Well or badly."""
    return ~blanks_of(column) & (
        ~np.isnan(column.values) | (False if column.faults is None else column.faults != "")
    )


def _has_heston(columns: Mapping[str, Checked]) -> Mask | None:
    given = [_is_given(columns[name]) for name in HESTON_TERMS if name in columns]
    return np.logical_or.reduce(given) if given else None


def _cleared(column: Checked, rows: Mask, value: float = ABSENT) -> Checked:
    """Those rows are no longer blank, so nothing fills them."""
    return Checked(
        np.where(rows, value, column.values),
        None if column.faults is None else np.where(rows, "", column.faults),
        column.lists and column.lists._replace(length=column.lists.length * ~rows),
        None if column.blank is None else column.blank & ~rows,
    )


def with_own_model(own: Mapping[str, Checked], fills: Mapping[str, Checked]) -> dict[str, Checked]:
    """`fills`, with no vol for a row that has its `own` Heston terms, and the other way about."""
    kept = dict(fills)
    if "vol" in fills and (is_heston := _has_heston(own)) is not None:
        kept["vol"] = _cleared(fills["vol"], is_heston)
    for name in HESTON_TERMS if "vol" in own else ():
        if name in fills:
            kept[name] = _cleared(fills[name], ~np.isnan(own["vol"].values))
    return kept


def with_second_factors(columns: Mapping[str, Checked], refuse: Refuse) -> dict[str, Checked]:
    """For columns with no blanks. A Heston row's vol is the root of its variance today."""
    whole = dict(columns)
    if (is_heston := _has_heston(columns)) is not None:
        vol = columns["vol"]
        refuse(
            is_heston & ~np.isnan(vol.values),
            "vol is given, but Heston's terms take its place: clear one or the other",
        )
        whole |= {name: _required(columns, name, is_heston) for name in HESTON_TERMS}
        lacks = vol.faults is None or np.isin(vol.faults, ("", *absences(VOL)))
        vols = np.where(is_heston, np.sqrt(whole["heston_v0"].values.clip(0.0)), vol.values)
        whole["vol"] = _cleared(vol, is_heston & lacks)._replace(values=vols)
    if "basket_type" not in columns:
        return {name: own for name, own in whole.items() if name not in BASKET_TERMS}
    is_basket = _is_given(columns["basket_type"])
    return as_baskets_need(whole) | {name: _required(columns, name, is_basket) for name in BASKET_TERMS}


def as_baskets_need(columns: Mapping[str, Checked]) -> dict[str, Checked]:
    """A basket's strike may be negative, and no other row's cells of BASKET_TERMS are read."""
    needed = dict(columns)
    if "basket_type" in columns:
        is_basket = _is_given(columns["basket_type"])
        needed |= {name: _cleared(columns[name], ~is_basket) for name in BASKET_TERMS if name in columns}
        if strike := columns.get("strike"):
            is_signed = is_basket & (strike.values < 0.0) & (strike.values >= -STRIKE.most)
            needed["strike"] = _cleared(strike, is_signed)._replace(values=strike.values)
    return needed


def _required(columns: Mapping[str, Checked], name: str, rows: Mask) -> Checked:
    """In any other row it is not even checked."""
    own = _cleared(columns.get(name) or filled(COLUMNS[name], ABSENT, rows.size), ~rows)
    if not (lacks := rows & ~_is_given(own._replace(blank=None))).any():
        return own
    if name in BASKET_DEFAULTS:
        return _cleared(own, lacks, BASKET_DEFAULTS[name])
    faults = np.full(rows.size, "", dtype=object) if own.faults is None else own.faults
    return own._replace(faults=np.where(lacks, missing(COLUMNS[name]), faults))
