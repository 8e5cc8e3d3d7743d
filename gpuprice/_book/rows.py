"""Joins checked columns into a book, and decides which rows can be priced."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Codes, Floats, Indices, Mask
from gpuprice._book.averages import AVERAGE_COLUMNS, Closes, Dates, read_averages
from gpuprice._book.book import Book
from gpuprice._book.cells import Checked, Refuse, faults_by_row, missing, refuser
from gpuprice._book.clock import CLOCK_COLUMNS, earlier_by, later_by, lists_later_by, without_clock
from gpuprice._book.columns import COLUMNS, FIXED, FUTURE, MATURITY, PLAIN_TERMS, STOCK, STRIKE, Schedule
from gpuprice._book.defaults import Defaults
from gpuprice._book.futures import on_futures, with_forward_as_spot
from gpuprice._book.scalars import DAYS_A_YEAR, SAME_DAY
from gpuprice._book.two_factors import with_second_factors

# Below this, rate x maturity inflates a value more than 22,000-fold, and no tolerance means anything.
LEAST_RATE_TIMES_MATURITY = -10.0
# The positions of the words of the column exercise.
_EUROPEAN, _BERMUDAN, _AMERICAN = 0.0, 1.0, 2.0


class Status(IntEnum):
    OK = 0
    INVALID = 1
    EXPIRED = 2
    INACCURATE = 3
    NO_SOLUTION = 4


STATUS_NAMES = np.array([status.name.lower() for status in Status])


class Rows(NamedTuple):
    """A book, each row's status so far, and by row number a message for each that is not OK.

    `hours` are the years that the times of day add to each of a row's dates, if any row has such times.
    """

    book: Book
    status: Codes
    messages: dict[int, str]
    hours: Floats | None = None

    @property
    def calendar_lives(self) -> Floats:
        """Without the hours, and so in whole days wherever there is a date."""
        return self.book.maturity if self.hours is None else earlier_by(self.book.maturity, self.hours)

    @classmethod
    def valid(cls, book: Book) -> Self:
        return cls(book, np.zeros(book.spot.size, dtype=np.uint8), {})

    def take(self, rows: slice | Indices) -> Self:
        status = self.status[rows]
        places = range(self.status.size)[rows] if isinstance(rows, slice) else rows
        messages = {row: self.messages[int(places[row])] for row in np.flatnonzero(status).tolist()}
        return type(self)(
            self.book.take(rows), status, messages, None if self.hours is None else self.hours[rows]
        )


def assemble(
    columns: Mapping[str, Checked],
    malformed: Mapping[int, str],
    defaults: Defaults,
    closes: Closes | None = None,
) -> Rows:
    """`malformed` explains the rows whose cells could not be matched to columns."""
    columns, held_until = with_forward_as_spot(columns), None
    if (is_holding := columns["option_type"].values >= STOCK).any():
        held_until = np.fmin(columns["maturity"].values, columns.get("expiry", columns["maturity"]).values)
        columns = _as_calls(columns, is_holding, held_until)
    columns, hours = without_clock(columns)
    conflicts: dict[int, str] = {}
    columns = with_second_factors(columns, refuser(conflicts))
    messages = {**conflicts, **faults_by_row(columns.values()), **malformed}
    refuse = refuser(messages)
    values = {name: column.values for name, column in columns.items()}
    lists = {name: column.lists for name, column in columns.items() if column.lists is not None}
    life = _maturity(values, hours, defaults, refuse)
    if hours is not None:
        life = later_by(life, hours)
        lists = {name: lists_later_by(name, own, hours) for name, own in lists.items()}
        if "average_start" in values:
            values["average_start"] = later_by(values["average_start"], hours)
    # Whatever is not used up here stays in the book under its name, so that no term is ever dropped.
    others = [
        name
        for name in COLUMNS
        if name in columns and name not in (*AVERAGE_COLUMNS, *CLOCK_COLUMNS, "expiry")
    ]
    numbers = [name for name in others if name not in PLAIN_TERMS and not isinstance(COLUMNS[name], Schedule)]
    if (is_blank := np.isnan(exercise := values["exercise"])).any():
        usual = np.where(np.isnan(values.get("average", np.nan)), _AMERICAN, _EUROPEAN)
        exercise = np.where(is_blank, usual, exercise)
    book = Book(
        is_call=values["option_type"] == 1.0,
        is_american=exercise == _AMERICAN,
        spot=values["spot"],
        strike=_strike(values, defaults, refuse),
        maturity=life,
        vol=values["vol"],
        rate=values["rate"],
        dividend_yield=values["dividend_yield"],
        optional={name: values[name] for name in numbers},
        lists={name: lists[name] for name in others if name in lists},
        local_vol=defaults.local_vol,
    )
    for name in "rate", "dividend_yield", "dividend_yield_2":
        if name in values:
            _check_rate(name, values[name], book.maturity, refuse)
    _check_exercise(book, exercise == _BERMUDAN, refuse)
    dates = Dates(defaults.days(life.size) if "fixing_calendar" in values else None, hours, closes)
    book = book._replace(averages=read_averages(book, values, lists, dates, refuse))
    if "forward" in values:
        delivery = life if held_until is None else np.where(is_holding, np.fmax(held_until, 0.0), life)
        book = on_futures(book, delivery, refuse)

    status = np.zeros(book.spot.size, dtype=np.uint8)
    status[list(messages)] = Status.INVALID
    expired = (book.maturity < 0.0) & (status == np.uint8(Status.OK))
    status[expired] = Status.EXPIRED
    rows = Rows(book, status, messages, hours)
    refuse(expired, lambda row: f"{_time_left(values, rows, row)}: the contract has expired, so remove it")
    return rows


def _as_calls(columns: Mapping[str, Checked], is_holding: Mask, life: Floats) -> dict[str, Checked]:
    """The underlying itself is a call with a strike of 0 that expires now. Its other terms are not read."""
    has_expired = (columns["option_type"].values == FUTURE) & (life < 0.0)
    terms: dict[str, float | Floats] = dict.fromkeys(PLAIN_TERMS, 0.0)
    terms |= {"option_type": 1.0, "exercise": _EUROPEAN, "maturity": np.where(has_expired, life, 0.0)}
    changed = dict(columns)
    for name in columns.keys() & COLUMNS.keys() - {"spot", "forward"}:
        values, faults, lists, _ = columns[name]
        changed[name] = Checked(
            np.where(is_holding, terms.get(name, COLUMNS[name].default or 0.0), values),
            faults if faults is None or name == "option_type" else np.where(is_holding, "", faults),
            lists and lists._replace(length=np.where(is_holding, 0, lists.length)),
        )
    return changed


def _maturity(
    values: Mapping[str, Floats], hours: Floats | None, defaults: Defaults, refuse: Refuse
) -> Floats:
    """From either column, or else from the value given for both."""
    years = values["maturity"]
    if (dated := values.get("expiry")) is not None:
        gap = np.abs(years - dated)
        refuse(
            (gap if hours is None else np.minimum(gap, np.abs(years - dated - hours))) > SAME_DAY,
            lambda row: (
                f"maturity is {float(values['maturity'][row])!r} but expiry is {dated[row]:.6g} years "
                "away: clear one of them, or check the valuation date"
            ),
        )
        years = np.where(np.isnan(years), dated, years)
        refuse(
            years > MATURITY.most,
            lambda row: f"expiry is {dated[row]:.0f} years away: give a date within {MATURITY.most:g} years",
        )
    blank = np.isnan(years)
    if defaults.maturity is not None:
        return np.where(blank, defaults.maturity, years)
    refuse(blank, missing(MATURITY) + ", or a date in expiry" * (dated is not None))
    return years


def _strike(values: Mapping[str, Floats], defaults: Defaults, refuse: Refuse) -> Floats:
    strike, blank = values["strike"], np.isnan(values["strike"])
    if "strike_type" not in values and not blank.any():
        return strike
    is_floating = np.not_equal(values.get("strike_type", FIXED), FIXED)
    refuse(
        is_floating & ~blank,
        lambda row: f"strike is {float(strike[row])!r}, but strike_type is floating: clear one of them",
    )
    if defaults.strike is None:
        refuse(blank & ~is_floating, missing(STRIKE))
    return np.where(
        is_floating, 0.0, strike if defaults.strike is None else np.where(blank, defaults.strike, strike)
    )


def _time_left(values: Mapping[str, Floats], rows: Rows, row: int) -> str:
    if "expiry" in values and values["expiry"][row] < 0.0:
        days = round(-values["expiry"][row] * DAYS_A_YEAR)
        return f"expiry is {days:,} day{'s' * (days != 1)} before the valuation date"
    if rows.hours is not None and rows.book.maturity[row] == rows.hours[row]:
        return "as_of_time is after expiry_time on the day of expiry"
    return f"maturity is {float(rows.book.maturity[row])!r}"


def _check_rate(name: str, rate: Floats, maturity: Floats, refuse: Refuse) -> None:
    if not (is_negative := rate < 0.0).any():
        return
    with np.errstate(all="ignore"):  # A row that is already invalid may hold anything.
        past_limit = is_negative & (rate * maturity < LEAST_RATE_TIMES_MATURITY)
    refuse(
        past_limit,
        lambda row: (
            f"{name} is {float(rate[row])!r} with maturity {float(maturity[row])!r}: keep their product "
            f"above {LEAST_RATE_TIMES_MATURITY:g}, and write a percentage with its % sign"
        ),
    )


def _check_exercise(book: Book, is_bermudan: Mask, refuse: Refuse) -> None:
    times = book.exercise_times
    refuse(
        is_bermudan if times is None else is_bermudan & (times.length == 0),
        "exercise_times is missing: give a bermudan's times, such as 0.25|0.5",
    )
    if times is not None:
        cure = "make it bermudan, or clear the times"
        refuse(
            ~is_bermudan & (times.length > 0),
            f"exercise_times is given, but exercise is not bermudan: {cure}",
        )
        last = times.entries[0, times.start + times.length - 1]
        life = book.maturity
        late = (times.length > 0) & (life >= 0.0) & (last > life + SAME_DAY)
        refuse(
            late,
            lambda row: f"exercise_times has time {last[row]:g}, after expiry at {life[row]:g}: remove it",
        )
