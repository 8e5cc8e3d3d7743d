"""Joins checked columns into a book, and decides which rows can be priced."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpuprice._arrays import Codes
from gpuprice._book.book import Book
from gpuprice._book.cells import Checked
from gpuprice._book.columns import LEAST_RATE_TIMES_MATURITY


class Status(IntEnum):
    OK = 0
    INVALID = 1
    EXPIRED = 2
    INACCURATE = 3


STATUS_NAMES = np.array([status.name.lower() for status in Status])


class Rows(NamedTuple):
    """A book, each row's status so far, and by row number a message for each that is not OK."""

    book: Book
    status: Codes
    messages: dict[int, str]


def assemble(columns: Mapping[str, Checked], malformed: Mapping[int, str]) -> Rows:
    """`malformed` explains the rows whose cells could not be matched to columns."""
    values = {name: column.values for name, column in columns.items()}
    book = Book(
        is_call=values["option_type"] == 1.0,
        is_american=values["exercise"] == 1.0,
        **{name: values[name] for name in ("spot", "strike", "maturity", "vol", "rate", "dividend_yield")},
    )
    messages: dict[int, str] = {}
    for _, faults in columns.values():
        if faults is not None:
            for row in np.flatnonzero(faults != "").tolist():
                messages[row] = f"{messages[row]}; {faults[row]}" if row in messages else faults[row]
    messages.update(malformed)

    for name in "rate", "dividend_yield":
        with np.errstate(all="ignore"):  # A row that is already invalid may hold anything.
            past_limit = (values[name] < 0.0) & (values[name] * book.maturity < LEAST_RATE_TIMES_MATURITY)
        for row in np.flatnonzero(past_limit).tolist():
            rate, maturity = float(values[name][row]), float(book.maturity[row])
            messages.setdefault(
                row,
                f"{name} is {rate!r} with maturity {maturity!r}: keep their product above "
                f"{LEAST_RATE_TIMES_MATURITY:g}, and write a percentage with its % sign",
            )
    status = np.zeros(book.spot.size, dtype=np.uint8)
    status[list(messages)] = Status.INVALID

    for row in np.flatnonzero(book.maturity < 0.0).tolist():
        if row not in messages:
            status[row] = Status.EXPIRED
            messages[row] = (
                f"maturity is {float(book.maturity[row])!r}: the contract has expired, so remove it"
            )
    return Rows(book, status, messages)
