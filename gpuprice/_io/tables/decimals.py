"""Settles whether a table's numbers have a decimal point or a decimal comma."""

import re
from collections import Counter
from collections.abc import Iterable

import polars as pl

from gpuprice._book.scalars import CellError
from gpuprice._io.options import DECIMAL_MARKS
from gpuprice._io.tables.searching import any_match, holding

# A sign or an accountant's brackets, a currency, the digits, and an exponent or a unit.
_NUMBER = re.compile(
    r"\s*(?P<bracket>\()?(?P<sign>[-+\u2212]?)[$€£¥]?\s?(?P<inner>-?)(?P<digits>[.,]?\d(?:[\d.,'\u2019\s]{0,40}\d)?\.?)"
    r"(?P<end>[eE][-+]?\d+|\s?%|)(?P<after>-?)\s?[$€£¥]?(?(bracket)\))\s*"
)
_GROUPED = r"[0-9]*|[1-9]\d{0,2}(?P<gap>[%s'\u2019\s])(?:\d\d(?P=gap)){0,5}?\d{3}(?:(?P=gap)\d{3})*"
_DIGITS = {
    mark: re.compile(rf"(?P<whole>{_GROUPED % other})(?:[{mark}](?P<part>\d*))?")
    for mark, other in (".,", ",.")
}
_NAMES = {mark: name for name, mark in DECIMAL_MARKS.items()}
_LIST_PARTS = re.compile(r"([|:])")
_TEXT_MARK = re.compile("[|:%]")
# Cells of each column that vote. They are read one by one, and a mark shows in far fewer.
_SAMPLE = 500
# A mark is the table's if it has this many times the other's votes, so that a slip spoils only its row.
_MAJORITY = 4


class Decimals:
    """With `trusts_points`, 1.234 has a decimal point unless other cells show otherwise."""

    def __init__(self, decimal: str | None, trusts_points: bool) -> None:
        self.mark = DECIMAL_MARKS.get(decimal or "")
        self._trusts_points, self._is_stated, self._in_lists = trusts_points, bool(self.mark), Counter[str]()

    def learn(self, columns: Iterable[pl.Series], lists: Iterable[pl.Series] = ()) -> None:
        """From columns of text, and columns of `lists`. The first block that shows the mark settles it."""
        if self.mark == "." or (self.mark and self._in_lists):
            return
        cells = [cell for texts in columns for cell in holding(texts, ".,", most=_SAMPLE)]
        # A spreadsheet may leave the points in what to it is text, so there only a comma shows anything.
        texts = [cell for cell in cells if _TEXT_MARK.search(cell)]
        # In a column of lists, a lone "1,2" may be meant as two times.
        listed = [cell for own in lists for cell in holding(own, ":|", ".,", most=_SAMPLE)]
        cells, texts = cells + listed, texts + listed
        if not self.mark:
            self._settle(cells, texts)
        if self.mark == ",":
            self._in_lists = _votes_of_parts(texts)

    def _settle(self, cells: list[str], texts: list[str]) -> None:
        votes = _votes(set(cells) - set(texts))
        if not votes and "," in "".join(texts):
            votes = _votes_of_parts(texts)
            votes["."] *= bool(votes[","])
        if votes[","] > _MAJORITY * votes["."]:
            self.mark = ","
        elif votes["."] > _MAJORITY * votes[","] or (self._trusts_points and "." in "".join(cells)):
            self.mark = "."

    def quick(self, texts: pl.Series) -> pl.Series:
        """The plain numbers. Other cells are null."""
        if self.mark != ".":
            texts = texts.set(texts.str.contains(".", literal=True).fill_null(False), None)
        if self.mark == ",":
            texts = texts.str.replace(",", ".", literal=True)
        numbers = texts.cast(pl.Float64, strict=False)
        if numbers.null_count() == texts.null_count() or not any_match(texts, r"^\s|\s$"):
            return numbers
        return texts.str.strip_chars().cast(pl.Float64, strict=False)

    def respell(self, cell: str) -> str:
        """With decimal points, and nothing between the digits."""
        parts = _LIST_PARTS.split(cell)
        return "".join(self._respell_number(part, is_listed=len(parts) > 1) for part in parts)

    def _respell_number(self, text: str, is_listed: bool) -> str:
        readings = _readings(text)
        if is_listed and self.mark == "," and "." in text and len(set(readings.values())) > 1:
            if len(self._in_lists) == 1:
                return readings[next(iter(self._in_lists))]
            if self._in_lists or not self._is_stated:
                point, whole = readings["."], readings[","]
                raise CellError(f"{point} is ambiguous, so write it as {point.replace('.', ',')} or {whole}")
        if self.mark in readings:
            return readings[self.mark]
        if len(set(readings.values())) > 1:
            raise CellError(
                f"it could be {' or '.join(readings.values())}, so give --decimal point or --decimal comma"
            )
        # A spreadsheet leaves the points in a list, which to it is text.
        if readings and self.mark and not (is_listed and "." in readings):
            raise CellError(
                f"the file's numbers are read with a decimal {_NAMES[self.mark]}, so write this one with it "
                "too, or give --decimal"
            )
        return next(iter(readings.values()), text)


def _votes(texts: Iterable[str]) -> Counter[str]:
    return Counter(next(iter(own)) for own in map(_readings, texts) if len(own) == 1)


def _votes_of_parts(lists: Iterable[str]) -> Counter[str]:
    return _votes(part for cell in lists for part in _LIST_PARTS.split(cell))


def _readings(text: str) -> dict[str, str]:
    """The number in plain form, for each decimal mark with which it is one."""
    if not (number := _NUMBER.fullmatch(text)):
        return {}
    sign = "-" * bool(number["bracket"]) + number["sign"] + number["inner"] + number["after"]
    return {
        mark: sign
        + re.sub(r"\D", "", own["whole"])
        + (f".{own['part']}" if own["part"] else "")
        + number["end"]
        for mark, pattern in _DIGITS.items()
        if (own := pattern.fullmatch(number["digits"]))
    }
