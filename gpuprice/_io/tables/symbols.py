"""Reads option symbols: OSI's, as `SPY260320C00650000`, and brokers', as `XYZ 08MAY26 105 C`."""

import re
from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Mask
from gpuprice._book.scalars import dates_in
from gpuprice._io.tables.results import groups_of
from gpuprice._io.tables.spelling import EPOCH

# A listed US option is for 100 shares.
US_MULTIPLIER = 100.0
TICKER = r"(?i)^[$^]?[A-Z][A-Z0-9]{0,5}(?:[-./ ][A-Z]{1,3})?$"
# OSI's strike has eight digits, and is in thousandths. Brokers shorten it to the plain number.
_COMPACT = (
    r"^(?:O:|[.+-])?(?P<root>[A-Z0-9./^$]{1,6})[\s_]*(?P<day>[0-9]{6}) ?(?P<type>[CP]) ?"
    r"(?:(?P<thousandths>[0-9]{8})|(?P<strike>[0-9]{1,5}(?:\.[0-9]+)?))$"
)
# A broker writes XYZ_050826C105, with the month first. Read as OSI's order, it would have expired long ago.
_MONTH_FIRST = r"^[A-Z0-9./^$]{1,6}_[0-9]{6}[CP][0-9.]{1,7}$"
_MAY_BE_WORDS = r"\d.*\b(?:C|P|CALL|PUT)(?:S|\b|\d)|\b(?:CALL|PUT).*\d|\d[CP]\b"
_TYPE = re.compile(r"(?<![A-Z])(?:CALLS?|PUTS?|[CP])(?![A-Z])")
_STRIKE = re.compile(r"\$?(\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?|\.\d+)")
# The underlying may be in brackets before the company's name, and the size in brackets at the end.
_BRACKETED = re.compile(r"(CALL|PUT) \(([A-Z0-9./]{1,6})\) .*")
_LED_BY_TYPE = re.compile(r"(CALL|PUT) ([A-Z./]{1,6}) (\d+/.*)")
_SIZE = re.compile(r"\((\d+) SH[A-Z]*\)")
_FILLER = re.compile(r"\((?:WEEKLY|QUARTERLY)S?\)|\[[AP]M\]|(?<= )(?:EXP|US|EQUITY|INDEX)(?= |$)")
_LONGEST = 100


class Symbols(NamedTuple):
    """A row's terms are NaN, and its root null, unless its symbol is an option's. `day` counts from EPOCH."""

    root: pl.Series
    day: Floats
    is_call: Floats
    strike: Floats
    multiplier: Floats
    # Whether a date was read with the month first only because that is the form's custom.
    assumes_order: bool = False

    @property
    def is_option(self) -> Mask:
        return ~np.isnan(self.day)

    def or_else(self, other: "Symbols") -> "Symbols":
        own = self.is_option
        arrays = (np.where(own, *pair) for pair in zip(self[1:-1], other[1:-1], strict=True))
        return Symbols._make(
            [self.root.fill_null(other.root), *arrays, self.assumes_order or other.assumes_order]
        )


class _InWords(NamedTuple):
    root: str
    days: Mapping[str, date]
    is_call: float
    strike: float
    multiplier: float


def read_symbols(texts: pl.Series, order: str | None = None) -> Symbols:
    """`texts` are trimmed. `order` is that of a date such as 05/08/2026, unless the symbols show another."""
    texts = texts.str.to_uppercase()
    root, digits, kind, thousandths, plain = texts.str.extract_groups(_COMPACT).struct.unnest()
    days = digits.str.to_date("%m%d%y", strict=False).zip_with(
        texts.str.contains(_MONTH_FIRST).fill_null(False), ("20" + digits).str.to_date("%Y%m%d", strict=False)
    )
    is_option = days.is_not_null()

    def numbers(series: pl.Series) -> Floats:
        return np.where(is_option.to_numpy(), series.cast(pl.Float64).to_numpy(), np.nan)

    strike = np.fmin(numbers(thousandths) / 1000.0, numbers(plain))
    compact = Symbols(
        root.set(~is_option, None),
        numbers(days),
        numbers(kind == "C"),
        strike,
        US_MULTIPLIER + 0.0 * strike,
    )
    others = texts.set(is_option, None)
    others = others.set(~others.str.contains(_MAY_BE_WORDS).fill_null(False), None)
    return compact.or_else(_read_words(others, order)) if others.null_count() < len(others) else compact


def _read_words(texts: pl.Series, order: str | None) -> Symbols:
    firsts, places = groups_of(texts)
    found = [_in_words(text) if text else None for text in texts[firsts]]
    orders = [
        own
        for own in dict.fromkeys([order or "mdy", "mdy", "dmy"])
        if all(own in one.days for one in found if one)
    ]
    chosen = orders[0] if orders else ""

    def terms(own: _InWords | None) -> tuple[float, ...]:
        # If the symbols contradict each other, only a date with one meaning counts.
        days = {own.days[chosen]} if own and chosen else {*own.days.values()} if own else set()
        return ((days.pop() - EPOCH).days, *own[2:]) if own and len(days) == 1 else (np.nan,) * 4

    day, is_call, strike, multiplier = np.array(list(map(terms, found)), dtype=np.float64).T[:, places]
    roots = pl.Series([own and own.root for own in found], dtype=pl.String).gather(places)
    is_open = order is None and any(own and len({own.days[one] for one in orders}) > 1 for own in found)
    return Symbols(
        roots.set(pl.Series(np.isnan(day)), None),
        day,
        is_call,
        strike,
        multiplier,
        is_open,
    )


@lru_cache(maxsize=4096)
def _in_words(text: str) -> _InWords | None:
    """The underlying, a date, a strike and a type, with the last three in any order; and nothing else."""
    if len(text) > _LONGEST:
        return None
    text = " ".join(text.split())
    size = _SIZE.search(text)
    text = _FILLER.sub(" ", _SIZE.sub(" ", text))
    if bracketed := _BRACKETED.fullmatch(text):
        start = max((match.start() for match, _ in dates_in(text)), default=0)
        text = f"{bracketed[2]} {bracketed[1]} {text[start:]}"
    elif led := _LED_BY_TYPE.fullmatch(text):
        text = f"{led[2]} {led[1]} {led[3]}"
    # Exchanges for coins part everything with hyphens, and their contracts are not for 100.
    root, gap, rest = re.split(r"([ -])", text, maxsplit=1) if re.search("[ -]", text) else (text, "", "")
    for match, days in (
        found
        for start in range(len(rest))
        if not start or rest[start - 1] == " "
        for found in dates_in(rest[start:])
    ):
        left = rest.replace(match[0], " ", 1)
        kinds, numbers = _TYPE.findall(left), _STRIKE.findall(left)
        if len(kinds) != 1 or not 1 <= len(numbers) <= 2 or _STRIKE.sub("", _TYPE.sub("", left)).strip(" -"):
            continue
        # A number before the date, with another after it, is the size.
        if re.fullmatch(TICKER, root) and (len(numbers) == 1 or rest.startswith(numbers[0] + " ")):
            multiplier = (
                size[1]
                if size
                else numbers[0]
                if len(numbers) == 2
                else US_MULTIPLIER
                if gap == " "
                else np.nan
            )
            strike = float(numbers[-1].replace(",", ""))
            return _InWords(root, days, float(kinds[0][0] == "C"), strike, float(multiplier))
    return None
