"""Decides which header holds each column: by its name, and where that is not enough, by its cells."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Mask
from gpuprice._base.errors import InputError, NamedInputError
from gpuprice._base.settings import DATE_ORDERS
from gpuprice._base.text import quoted
from gpuprice._book.cells import Checked, blanks_of
from gpuprice._book.columns import BASKET_TERMS, Column, Date, Share, Text
from gpuprice._book.headers import Schema, find, letters
from gpuprice._io.options import NO_PERCENT, Reading
from gpuprice._io.tables.asset_classes import OPTIONS, Asset, class_of
from gpuprice._io.tables.sample import Sample
from gpuprice._io.tables.spelling import Spelling, as_label, is_time_stamps
from gpuprice._io.tables.symbols import read_symbols

SYMBOL_TERMS = ("option_type", "strike", "expiry")
_LIVES = {"expiry", "maturity", "days_to_expiry"}
_MAY_NAME_CONTRACTS = re.compile(
    r"symbol|name|descr|contract|instrument|security|option|ticker|root|code|^key$"
)
# These are often something else, so they count only if their cells fit.
_MUST_FIT = ("as_of", "days_to_expiry", "underlying_bid", "underlying_ask")
# A vendor writes 0 where it has none.
_NEVER_ZERO = ("spot", "underlying_bid", "underlying_ask")


class Layout(NamedTuple):
    """`found` has each column's header, and `twins` any others that say the same. `guessed` are names."""

    found: dict[str, str]
    twins: dict[str, list[str]]
    guessed: list[str]

    @property
    def headers(self) -> set[str]:
        return {*self.found.values(), *(header for own in self.twins.values() for header in own)}


def lay_out(sample: Sample, schema: Schema, reading: Reading, supplied: Collection[str] = ()) -> Layout:
    """No header is guessed for a column that is `supplied` from elsewhere."""
    headers, cells = sample.headers, _Cells(sample, schema, reading)
    settled = {
        name: find(header, headers) for name, header in reading.column.items() if name in schema.columns
    }
    settled = {name: header for name, header in settled.items() if header or not reading.column[name]}
    meanings = {header: schema.meaning(header) for header in headers if header not in settled.values()}
    if "basket_type" not in {*settled, *meanings.values(), *supplied}:
        meanings = {header: None if name in BASKET_TERMS else name for header, name in meanings.items()}
    if "symbol" in schema.columns:
        _tell_names_apart(meanings, settled, cells)
    rivals = defaultdict[str, list[str]](list)
    for header, name in meanings.items():
        if name in schema.columns and name not in settled:
            rivals[name].append(header)

    layout = Layout({name: header for name, header in settled.items() if header}, {}, [])
    named = [
        *rivals.get("symbol", ()),
        *rivals.get("contract_name", ()),
        *filter(None, map(settled.get, ("symbol", "contract_name"))),
    ]
    from_symbols = SYMBOL_TERMS * any(map(cells.has_symbols, named))

    def choose(name: str, candidates: list[str], must_fit: bool) -> None:
        if must_fit or len(candidates) > 1:
            fitting = [header for header in candidates if cells.fits(name, header)]
            candidates = fitting or ([] if must_fit else candidates)
        for other in candidates[1:]:
            if not cells.agree(name, candidates[0], other):
                raise InputError(
                    f"columns {quoted(candidates[0])} and {quoted(other)} both mean {name}, and differ: "
                    f"remove one, or choose with --column {quoted(f'{name}={candidates[0].strip()}')} (in "
                    "Python, column=)"
                )
        if candidates:
            layout.found[name], *layout.twins[name] = candidates

    for name, candidates in rivals.items():
        # A broker's `Type` may be that of the account.
        choose(name, candidates, name in _MUST_FIT or (name == "option_type" and name in from_symbols))
    guesses = defaultdict[tuple[int, str], list[str]](list)
    for header, name in meanings.items():
        if not name and (guess := schema.guess(header)):
            guesses[guess].append(header)
    for (_, name), candidates in sorted(
        guesses.items(), key=lambda own: (own[0][1] not in ("bid", "ask", "expiry"), own[0])
    ):
        known = {*settled, *layout.found, *from_symbols, *supplied} - (
            {"as_of", "underlying"} - {*settled, *layout.found}
        )
        if (
            name == "as_of"
            and "trad" in letters(candidates[0])
            and not cells.is_trading_day(candidates[0], known, "as_of" in supplied)
        ):
            continue
        if name not in known and not _is_needless(name, known):
            choose(name, candidates, must_fit=True)
            layout.guessed.extend([name] * (name in layout.found))
    return layout._replace(found=dict(sorted(layout.found.items(), key=lambda pair: headers.index(pair[1]))))


def _is_needless(name: str, known: Collection[str]) -> bool:
    has_spread = "bid" in known and "ask" in known
    if name in ("bid", "ask"):
        return "market_price" in known
    return (name in _LIVES and not _LIVES.isdisjoint(known)) or (name == "market_price" and has_spread)


def _tell_names_apart(meanings: dict[str, str | None], settled: Collection[str], cells: "_Cells") -> None:
    """Options' symbols, underlyings' names and classes of asset all go under the same few headers."""
    for header, name in meanings.items():
        if name == "underlying" and cells.has_symbols(header):
            meanings[header] = "symbol"
        elif name in ("option_type", "asset_class") and header != "option_type":
            classes = cells.classes(header) if name == "asset_class" or "type" in letters(header) else set()
            if name == "asset_class":
                meanings[header] = name if classes - {Asset.CASH, Asset.OTHER} else None
            elif classes & OPTIONS or (classes & {Asset.STOCK, Asset.FUTURE} and not cells.has_types(header)):
                meanings[header] = (
                    "asset_class" if list(meanings.values()).count(name) > 1 or classes & OPTIONS else name
                )
    for header in [header for header, name in meanings.items() if name == "asset_class"][1:]:
        meanings[header] = None

    symbols = [header for header, name in meanings.items() if name == "symbol"]
    if len(symbols) > 1:
        # Beside an option's symbol, the plain word is the underlying's.
        plain = [
            header for header in symbols if not cells.has_symbols(header) and letters(header) == "symbol"
        ]
        meanings |= dict.fromkeys(plain, "underlying" if "underlying" not in meanings.values() else None)
    if "contract_name" not in settled and "contract_name" not in meanings.values():
        unread = [
            header for header, name in meanings.items() if not name and not cells.is_guessed_symbol(header)
        ]
        named = (
            header
            for header in unread
            if _MAY_NAME_CONTRACTS.search(header.lower()) and cells.has_symbols(header)
        )
        if header := next(named, ""):
            meanings[header] = "contract_name"
    elif "contract_name" not in settled:
        meanings |= {
            header: None
            for header, name in meanings.items()
            if name == "contract_name" and not cells.has_symbols(header)
        }


class _Cells:
    """What a table's first rows show."""

    def __init__(self, sample: Sample, schema: Schema, reading: Reading) -> None:
        self._series_of, self._schema, self._reading = sample.series_of, schema, reading
        self._spelling, self._headers = Spelling({}, reading, sample.separator), sample.headers

    def has_symbols(self, header: str) -> bool:
        texts = as_label(self._series_of(header))
        return bool(texts.str.contains(r"\d\d.*\d").any() and read_symbols(texts).is_option.any())

    def is_guessed_symbol(self, header: str) -> bool:
        guess = self._schema.guess(header)
        return bool(guess and guess.name == "symbol") and not self.has_symbols(header)

    def classes(self, header: str) -> set[Asset]:
        return set(map(class_of, as_label(self._series_of(header)).drop_nulls().unique())) - {Asset.UNKNOWN}

    def is_trading_day(self, header: str, known: Collection[str], has_given_date: bool) -> bool:
        """Whether a `trade_date` is the day of a history's quotes, and not that of a contract's last trade.

        It overrules a date that is given only if a count of the days or years left can confirm it.
        """
        series, counts = self._series_of(header), {"maturity", "days_to_expiry"}
        has_time = (
            is_time_stamps(series) or as_label(series).str.contains(r"[1-9]\d?:\d|:[1-9]|:0[1-9]").any()
        )
        is_counted = not counts.isdisjoint(map(self._schema.likeliest, self._headers))
        return "bid" in known and "ask" in known and not has_time and (is_counted or not has_given_date)

    def has_types(self, header: str) -> bool:
        return bool((self._read("option_type", header).values <= 1.0).any())

    def fits(self, name: str, header: str) -> bool:
        column = self._schema.columns[name]
        if self._series_of(header).is_empty():
            return True
        if isinstance(column, Text):
            return as_label(self._series_of(header)).null_count() < len(self._series_of(header))
        for order in self._orders(column):
            read = self._read(name, header, order)
            # A number may be waiting for the decimal mark that the other columns will show.
            is_open = read.faults is not None and any("--decimal" in fault for fault in read.faults)
            if is_open or (_is_read(read) & ((read.values != 0.0) | (name not in _NEVER_ZERO))).any():
                return True
        return False

    def agree(self, name: str, first: str, second: str) -> bool:
        """In every row that has both, for some order of dates."""
        column = self._schema.columns[name]
        if not (as_label(self._series_of(first)) != as_label(self._series_of(second))).any():
            return True
        if isinstance(column, Text):
            return False
        for order in self._orders(column):
            one, other = (self._read(name, header, order) for header in (first, second))
            both = _is_read(one) & _is_read(other)
            if both.any() and not (one.lists or other.lists or differ(one, other).any()):
                return True
        return False

    def _orders(self, column: Column) -> Sequence[str | None]:
        return DATE_ORDERS if isinstance(column, Date) and not self._reading.date_order else [None]

    def _read(self, name: str, header: str, order: str | None = None) -> Checked:
        return self._spelling.trial(self._schema.columns[name], self._series_of(header), order)


def _is_read(column: Checked) -> Mask:
    return ~blanks_of(column) & (column.faults is None or column.faults == "")


def differ(one: Checked, other: Checked) -> Mask:
    return _is_read(one) & _is_read(other) & ~np.isclose(one.values, other.values, 1e-12, 0.0, equal_nan=True)


def check_choices(reading: Reading, schemas: Iterable[Schema], headers: Sequence[str]) -> None:
    """Refuses a --column or a --percent that fits none of a command's tables."""
    columns = {name: column for own in schemas for name, column in own.columns.items()}
    for name, header in reading.column.items():
        if name not in columns:
            raise NamedInputError(f"--column names {quoted(name)}: choose from {', '.join(columns)}")
        if header and not find(header, list(dict.fromkeys(headers))):
            raise NamedInputError(
                f"--column gives the header {quoted(header)} for {name}: choose from "
                f"{', '.join(map(quoted, headers))}"
            )
    shares = [*(name for name, column in columns.items() if isinstance(column, Share)), NO_PERCENT]
    for name in set(reading.percent) - set(shares):
        raise NamedInputError(f"--percent names {quoted(name)}: choose from {', '.join(shares)}")
