"""Passes over the rows of a chain or an export that are no contracts: headings, totals, cash and lots."""

from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl

from gpuprice._base.arrays import AnyArray, Mask
from gpuprice._base.text import counted
from gpuprice._book.headers import letters
from gpuprice._io.files.source import MOST_TITLE_LINES, Block
from gpuprice._io.tables.asset_classes import CASH, Asset, classes_of
from gpuprice._io.tables.layout import Layout
from gpuprice._io.tables.spelling import PLACEHOLDER, as_label
from gpuprice._io.tables.symbols import TICKER, read_symbols

_NUMBER = r"^[\s(+\-$€£¥]*[\d.,][\d.,'\s]*[%)]?$"
_STRIKE = r"^[\s$0.,]*[1-9][\d.,'\s]*$"
# A US money fund's ticker ends in XX, and a broker marks the one that holds an account's cash with stars.
_MONEY_FUND, _CORE_FUND = r"(?i)^[A-Z]{3}XX$", r"(?i)^[A-Z]+\*\*$"
_NAMES = "symbol", "contract_name"
_TEXT_LINE, _REPEATED_HEADER, _OTHER_HEADER = "text line", "repeated header", "other header"
_TOTAL = r"(?i)^\W*(?:(?:grand|account|portfolio|positions?|sub)[- ]?)?totals?\b|\btotals?:?$"
_DATE = r"^\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{2,4}$"
# What is left of a row whose file was cut off in its symbol.
_CUT_SYMBOL = (
    r"^[-.]?[A-Z][A-Z.]{0,5} *(?:\d{6}[CP]?$|\d{6}[CP]\d|\d\d?/\d|\d\d[A-Z]{3}|[A-Z][a-z]{2} \d\d ')"
)
_SENTENCE = r"^\S+ \S+ \S+ \S"
# A column with one of these headers says whether its row is a position, or a lot of the one above.
_LEVELS = ("levelofdetail", "datadiscriminator")
# Enough for `gpuprice inspect` to show.
_MOST_KEPT = 200


class Sieve:
    """`passed` has the first such rows, each as its line, what it is, and its cells."""

    def __init__(self, layout: Layout, is_export: bool, is_unfolded: bool = False) -> None:
        self._found, self._is_export, self._is_unfolded = layout.found, is_export, is_unfolded
        self._fault = ""
        self.counts, self.passed = Counter[str](), list[tuple[int | None, str, list[str]]]()

    @property
    def summary(self) -> str:
        parts = ", ".join(counted(count, kind) for kind, count in self.counts.most_common())
        return f"passed over {counted(self.counts.total(), 'row')} with no contract: {parts}"

    @property
    def notes(self) -> list[list[str]]:
        """The cells of the first headings and the last, one of which may give the date."""
        notes = [cells for _, kind, cells in self.passed if kind == _TEXT_LINE]
        return (
            notes
            if len(notes) <= 2 * MOST_TITLE_LINES
            else notes[:MOST_TITLE_LINES] + notes[-MOST_TITLE_LINES:]
        )

    def sift(self, block: Block) -> Block:
        suspects = np.flatnonzero(self._suspects(block))
        if not suspects.size:
            return self._with_other_tables(block, {})
        frame = block.frame[suspects].drop(["option_type"] * self._is_unfolded)
        cells = pl.DataFrame({str(place): _text(own) for place, own in enumerate(frame)})
        kinds = self._kinds(
            frame.columns, cells, np.isin(suspects, list(block.malformed)), self._has_summaries(block)
        )
        is_header = (kinds == _REPEATED_HEADER) | (kinds == _OTHER_HEADER)
        block = self._with_other_tables(
            block, dict(zip(suspects[is_header].tolist(), kinds[is_header], strict=True))
        )
        is_passed = np.zeros(block.frame.height, dtype=bool)
        is_passed[suspects[kinds != ""]] = True
        if self._is_unfolded:  # A line is passed over, and counted, as one.
            is_passed = is_passed.reshape(-1, 2).all(axis=1).repeat(2)
            kinds[(suspects % 2 == 1) | ~is_passed[suspects]] = ""
        self.counts.update(kinds[kinds != ""].tolist())
        for place in np.flatnonzero(kinds != "").tolist():
            if len(self.passed) < _MOST_KEPT or place >= kinds.size - MOST_TITLE_LINES:
                line = None if block.lines is None else block.lines[suspects[place]]
                self.passed.append(
                    (line, kinds[place], [own.strip(",;|\t") for own in cells.row(place) if own])
                )
        return block.take(np.flatnonzero(~is_passed)) if is_passed.any() else block

    def _with_other_tables(self, block: Block, headers: dict[int, str]) -> Block:
        """The rows under another header would be misread, as they would if they were trades. So they fail."""
        faults, edges = dict[int, str](), [0, *headers, block.frame.height]
        for start, stop in pairwise(edges):
            if start in headers:
                where = "a row" if block.lines is None else f"line {block.lines[start]}"
                cure = "remove that table, or save it in a file of its own"
                fault = f"{where} starts another table, with other headers: {cure}"
                self._fault = fault if headers[start] == _OTHER_HEADER else ""
            if self._fault:
                faults |= dict.fromkeys(range(start, stop), self._fault)
        return block._replace(malformed=block.malformed | faults) if faults else block

    def _suspects(self, block: Block) -> Mask:
        """Quickly, all rows but those that plainly are contracts. A total may have summed the strikes."""
        frame, name = block.frame, next((own for own in ("strike", *_NAMES) if own in self._found), None)
        if name is None or any(letters(header) in _LEVELS for header in frame.columns):
            is_suspect = np.full(frame.height, self._is_export or bool(block.malformed))
        elif (own := frame[self._found[name]].alias("")).dtype == pl.String:
            is_suspect = ~_has(own, _STRIKE if name == "strike" else r"\d{6}[CP]\d")
        else:
            is_suspect = (
                ~(own.to_numpy() > 0) if own.dtype.is_numeric() else np.ones(frame.height, dtype=bool)
            )
        if any(
            isinstance(cell, str) and "total" in cell.lower() for row in frame.tail(2).rows() for cell in row
        ):
            is_suspect[-2:] = True
        return is_suspect

    def _has_summaries(self, block: Block) -> bool:
        return any(
            _has(_text(own), "(?i)^summary$").any() for own in block.frame if letters(own.name) in _LEVELS
        )

    def _kinds(
        self, headers: list[str], cells: pl.DataFrame, is_malformed: Mask, has_summaries: bool
    ) -> AnyArray:
        """What each row is, or "" for one that may be a contract. The first kind that fits counts."""

        def column(name: str) -> pl.Series:
            header = self._found.get(name)
            return cells[:, headers.index(header)] if header in headers else first.clear(cells.height)

        def count(test: pl.Expr) -> AnyArray:
            return cells.select(pl.sum_horizontal(test.fill_null(False))).to_series().to_numpy()

        first, has_sizes = cells.select(pl.coalesce(pl.all())).to_series(), "quantity" in self._found
        symbol, has_quantity = (
            column("symbol").fill_null(column("underlying")),
            _has(column("quantity"), _NUMBER),
        )
        is_ticker, is_lone = _has(symbol, TICKER), count(pl.all().is_not_null()) <= 1
        is_wordy = count(pl.all().str.contains(_NUMBER)) == 0

        repeats = [
            _has(column(name).str.to_lowercase().str.replace_all(r"[\W_]+", ""), f"^{letters(header)}$")
            for name, header in self._found.items()
        ]
        known = [letters(header) for header in self._found.values()]
        is_lot = _has(symbol, _DATE)
        for place in (
            place for place, header in enumerate(headers) if letters(header) in _LEVELS and has_summaries
        ):
            is_lot = is_lot | _has(cells[:, place], "(?i)^lot$")
        is_named = read_symbols(symbol).is_option | read_symbols(column("contract_name")).is_option
        is_named |= _has(column("option_type"), r"(?i)^(?:c|p|call|put|stock|future)$")
        is_named |= is_lone & _has(first, _CUT_SYMBOL) & ~_has(first, "(?i)^date")
        # The word may be in an account's name, so it counts only where the symbol is no security's.
        says_cash = count(pl.all().str.contains(CASH) & (pl.all().str.to_lowercase() != "cash")) > 0
        is_cash = (classes_of(column("asset_class")) == Asset.CASH) | _has(symbol, _CORE_FUND)
        is_cash |= says_cash & (_has(symbol, _MONEY_FUND) | ~(is_ticker | _has(symbol, r"\d")))
        is_cash |= _has(symbol, CASH) & ~has_quantity
        is_text = (is_lone & (self._is_export or not has_sizes or _has(first, " "))) | (
            is_malformed & _has(first, _SENTENCE)
        )
        is_text |= self._is_export & ~is_malformed & ~is_ticker & ~_has(column("quantity"), ".")

        kinds = {
            _REPEATED_HEADER: np.sum(repeats, axis=0) > 1 if self._is_unfolded else np.all(repeats, axis=0),
            _OTHER_HEADER: is_wordy
            & (count(pl.all().str.to_lowercase().str.replace_all(r"[\W_]+", "").is_in(known)) > 1),
            "lot": is_lot & self._is_export,
            "total": ~is_named & (_has(symbol, _TOTAL) | (_has(first, _TOTAL) & ~(is_ticker & has_quantity))),
            "": is_named | _has(column("strike"), _STRIKE),
            "cash line": is_cash & has_sizes,
            _TEXT_LINE: is_text & is_wordy,
        }
        return np.select(
            [np.broadcast_to(own, cells.height) for own in kinds.values()], list(kinds), ""
        ).astype(object)


def _has(texts: pl.Series, pattern: str) -> Mask:
    return texts.str.contains(pattern).fill_null(False).to_numpy()


def _text(series: pl.Series) -> pl.Series:
    """Trimmed, and null for a blank or a placeholder. Spare separators end a malformed row's last cell."""
    texts = as_label(series)
    return texts.set(pl.Series(_has(texts, rf"{PLACEHOLDER}|^[,;|\s]*$")), None)
