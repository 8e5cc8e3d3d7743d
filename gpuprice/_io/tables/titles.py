"""Reads the date, the spot and the underlying from the lines above and below a table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from gpuprice._book.scalars import dates_in

Lines: TypeAlias = Sequence[Sequence[str]]
# A statement may be made days after the one that it is for. So the first of these that a line has counts.
_KINDS_OF_DATE = (
    r"as[- ]o[fn]|period|valuation|\bdate\s*(?::|$)|position|quote",
    r"generated|download|creat|export",
    r"",
)
_NOT_TODAY = re.compile(
    r"expir|matur|opened|acquired|ex-?div|earnings|since(?!.* through )|inception|copyright", re.IGNORECASE
)
# A heading such as `8 MAY 26 (49)` has an expiry and the days until it.
_DAYS_LEFT = re.compile(r"\s*\((\d{1,4})(?: ?d(?:ays|te)?)?\)", re.IGNORECASE)
_US_ZONE = re.compile(r"\b[ECMP][SD]?T\b", re.IGNORECASE)
_SPOT_LABEL = r"(?:last|spot|underlying)(?: (?:price|last|value))?|stock price"
_NUMBER = r"[$€£]?\d(?:[\d.,'\u2019]*\d)?"
_LABELLED_SPOT = re.compile(rf"\b(?:{_SPOT_LABEL})\s*[:=]\s*({_NUMBER})(?![\w/:-])", re.IGNORECASE)
_TICKER = r"[$^]?[A-Z][A-Z0-9./]{0,6}"
_NAMED_FIRST = re.compile(rf"({_TICKER}) \(.*\)", re.IGNORECASE)
_NAMED = re.compile(
    rf"(?i:quotes? for|chain for|(?:symbol|ticker|underlying)\s*:)\s*({_TICKER})(?= |$)", re.IGNORECASE
)


class Dated(NamedTuple):
    """A date as it is written, and what it means in each order. `is_us` if its line has a US time zone."""

    text: str
    days: Mapping[str, date]
    is_us: bool


def date_of(lines: Lines) -> Dated | None:
    """None unless the lines of the best kind agree. Of a range, its end counts."""
    found, counted = list[tuple[str, Dated]](), set[date]()
    for line in map(" ".join, lines):
        for match, days in list(dates_in(line))[-1:]:
            if left := _DAYS_LEFT.match(line, match.end()):
                counted |= {day - timedelta(int(left[1])) for day in days.values()}
            elif not _NOT_TODAY.search(line):
                found.append(
                    (line[: match.start()].strip(), Dated(match[0], days, bool(_US_ZONE.search(line))))
                )
    for kind in _KINDS_OF_DATE:
        if alike := [own for words, own in found if re.search(kind, words, re.IGNORECASE)]:
            if any(set(own.days.values()) != set(alike[0].days.values()) for own in alike):
                return None
            witnessed = {order: day for order, day in alike[0].days.items() if day in counted}
            return alike[0]._replace(days=witnessed or alike[0].days)
    return None


def spot_of(lines: Lines) -> str | None:
    """As it is written. None unless all that are found agree."""
    found = set(_spots([[cell.strip() for cell in line] for line in lines]))
    return found.pop() if len(found) == 1 else None


def _spots(lines: Lines) -> Iterator[str]:
    def is_number(cell: str) -> bool:
        return bool(re.fullmatch(_NUMBER, cell))

    for line, below in pairwise([*lines, []]):
        for place, cell in enumerate(line):
            beside, under = ([*cells, ""][0] for cells in (line[place + 1 :], below[place:]))
            if labelled := _LABELLED_SPOT.search(cell):
                yield labelled[1]
            elif re.fullmatch(rf"(?:{_SPOT_LABEL}):?", cell, re.IGNORECASE):
                yield from [own for own in (beside, under) if is_number(own)][:1]
            elif place == 0 and _NAMED_FIRST.fullmatch(cell) and is_number(beside):
                yield beside


def underlying_of(lines: Lines) -> str | None:
    matches = (
        _NAMED.search(" ".join(line)) or _NAMED_FIRST.fullmatch(line[0].strip()) for line in lines if line
    )
    found = {match[1].upper() for match in matches if match}
    return found.pop() if len(found) == 1 else None
