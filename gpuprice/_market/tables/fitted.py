"""One underlying's fit as rows of market.csv, vols.csv, forwards.csv and grid.csv."""

from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats
from gpuprice._book.clock import earlier_by
from gpuprice._book.scalars import DAYS_A_YEAR, is_whole_days
from gpuprice._io.tables.results import expiry_dates
from gpuprice._market.fit.surface import DELTAS
from gpuprice._market.fit.underlying import Fit

# A larger rate is written with its % sign, so that no reader can doubt whether it is in percent.
_MOST_BARE = 0.15
_TEXTS = ["underlying", "rate", "dividends", "message", "tenor", "point"]
_HEADERS = (
    "underlying spot rate dividend_yield dividends",
    "underlying expiry maturity strike vol forward",
    "underlying expiry forward forward_error dividend_yield maturity message",
    "underlying tenor maturity point delta strike forward vol extrapolated",
)


class Tables(NamedTuple):
    market: pl.DataFrame
    vols: pl.DataFrame
    forwards: pl.DataFrame
    grid: pl.DataFrame

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        empty = cls._make(map(_frame, range(len(_HEADERS))))
        return cls._make(pl.concat(own, rechunk=True) for own in zip(empty, *parts, strict=True))


def tables_of(name: str, fit: Fit, as_of: date | None) -> Tables:
    carry, lives = fit.carry, fit.expiries.calendar_lives

    def dates(lives: Floats) -> pl.Series:
        return expiry_dates(as_of, lives, is_whole_days(lives))

    def cell(times: Floats, values: Sequence[str]) -> str:
        times = earlier_by(times, np.array(fit.hours))
        return "|".join(
            f"{_time(time, as_of)}:{own}" for time, own in zip(times.tolist(), values, strict=True)
        )

    def curve(name: str) -> str:
        times, values = carry.curve(name)
        texts = [_percent(own) if abs(own) > _MOST_BARE else _number(own) for own in values.tolist()]
        return cell(times, texts) if times.size > 1 else texts[0]

    when, *amounts = carry.dividends
    is_cash, places = np.nonzero(np.array(amounts[::-1]))
    is_cash, places = is_cash[np.argsort(places, kind="stable")], np.sort(places)
    paid = [
        (_number if cash else _percent)(amounts[1 - cash][own])
        for cash, own in zip(is_cash, places, strict=True)
    ]
    market = [carry.spot], [curve("rate")], [curve("dividend_yield")], [cell(when[places], paid) or None]

    counts = [own.vols.size for own in fit.smiles.values()]
    each = np.repeat(list(fit.smiles), counts)
    strikes, vols = np.hstack([[own.strikes, own.vols] for own in fit.smiles.values()])
    surface = (
        dates(each),
        each,
        strikes,
        vols,
        np.repeat([own.forward for own in fit.smiles.values()], counts),
    )

    yields, remarks = (
        carry.zero_rate("dividend_yield", fit.expiries.lives),
        [own or None for own in fit.forwards.remarks],
    )
    forwards = dates(lives), carry.forward(fit.expiries.lives), fit.forwards.errors, yields, lives, remarks

    points = [
        (tenor, own.life, point, delta, strike, own.forward, vol, own.life < fit.expiries.lives[0])
        for tenor, own in fit.tenors.items()
        for point, delta, strike, vol in zip(DELTAS, *own.by_delta().tolist(), strict=True)
    ]
    columns = market, surface, forwards, [list(own) for own in zip(*points, strict=True)]
    return Tables._make(_frame(table, name, own) for table, own in enumerate(columns))


def _frame(table: int, name: str = "", columns: Sequence[Any] = ()) -> pl.DataFrame:
    types = dict.fromkeys([*_TEXTS, *["dividend_yield"] * (table == 0)], pl.String())
    others = {"expiry": pl.Date(), "extrapolated": pl.Boolean()}
    schema = {header: (types | others).get(header, pl.Float64()) for header in _HEADERS[table].split()}
    if not columns:
        return pl.DataFrame(schema=schema)
    names = pl.Series([name]).new_from_index(0, len(columns[0]))
    return pl.DataFrame(
        [
            pl.Series(header, own, dtype, nan_to_null=True)
            for (header, dtype), own in zip(schema.items(), [names, *columns], strict=True)
        ]
    )


def _time(years: float, as_of: date | None) -> str:
    if as_of and is_whole_days(np.array(years)):
        return str(as_of + timedelta(round(years * DAYS_A_YEAR)))
    return _number(years)


def _number(value: float) -> str:
    return f"{Decimal(repr(float(value))):f}"


def _percent(value: float) -> str:
    """It reads back as the same double."""
    return f"{Decimal(repr(float(value))).scaleb(2):f}%"
