"""Matches a table's headers to the columns that a command reads."""

import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.columns import BASKET_TERMS, LISTING, SPOT_QUOTES, Column, Share, Text

_PERCENT_SIGN = re.compile(r"(?:%|[\s_(\[](?:in )?(?:pct|percent))\W*$", re.IGNORECASE)
# A header this like a column's name, as difflib measures it, is likely that name with one slip.
_NEAR_MATCH = 0.85
# More would bury a message's cure.
_MOST_HEADERS_SHOWN = 20
_STAMP = re.compile(r"[\W_](?:[012]\d[0-5]\d|eod)\W*$", re.IGNORECASE)
_NOT_OF_THE_QUOTE = re.compile("trade|day|greek|prev|stat|bar")
_NEVER_GUESSED = ("dividend_yield", "dividends", "absorb_at", "average", "id")


class Guess(NamedTuple):
    """The lower the `rank`, the likelier it is."""

    rank: int
    name: str


def letters(header: str) -> str:
    """Case, spacing and punctuation carry no meaning: `Dividend Yield` is dividend_yield."""
    return re.sub(r"[\W_]+", "", header.lower())


def says_percent(header: str) -> bool:
    return bool(_PERCENT_SIGN.search(header))


class Schema:
    """The columns that one kind of table may have. `aliases` come on top of the columns' own, and win."""

    def __init__(self, columns: Iterable[Column], **aliases: str) -> None:
        self.columns = {column.name: column for column in columns}
        self._meanings = {
            letters(word): name
            for source in ({name: own.aliases for name, own in self.columns.items()}, aliases)
            for name in self.columns
            for word in (name, *source.get(name, "").split())
        }
        self._guesses = {
            letters(word): Guess(rank, name)
            for name, own in self.columns.items()
            for rank, word in enumerate(own.guesses.split(), start=1)
        } | {word: Guess(0, name) for word, name in self._meanings.items()}

    def meaning(self, header: str) -> str | None:
        name = self._meanings.get(letters(_PERCENT_SIGN.sub("", header)))
        return None if name and says_percent(header) and not isinstance(self.columns[name], Share) else name

    def guess(self, header: str) -> Guess | None:
        """For a header with no meaning. It may be stamped, as `bid_1545`, or nested, as `quote.bid`."""
        if says_percent(header):
            return None
        if found := self._guesses.get(letters(header)):
            return found
        *parents, leaf = header.strip().lower().split(".") if " " not in header.strip() else [header]
        if _NOT_OF_THE_QUOTE.search(".".join(parents)):
            return None
        if "underlying" in "".join(parents):
            leaf = f"underlying_{leaf}"
        found = self._guesses.get(letters(_STAMP.sub("", leaf)))
        # A wrong guess at one of these would change a price that could have been found without it.
        return None if found and found.name in _NEVER_GUESSED else found

    def likeliest(self, header: str) -> str | None:
        """Its meaning, or else the guess."""
        return self.meaning(header) or ((guess := self.guess(header)) and guess.name)

    def warnings(self, headers: Iterable[str], given: Collection[str]) -> list[str]:
        """A warning for each of these unread headers that looks like an optional column not `given`."""
        absent = [
            name
            for name, column in self.columns.items()
            if not isinstance(column, Text) and column.default is not None and name not in given
            if column not in (*LISTING, *SPOT_QUOTES) and not (name == "forward" and "spot" in given)
            if name not in BASKET_TERMS or "basket_type" in given
        ]
        warnings = []
        for header in headers:
            if self.likeliest(header):
                continue
            words = re.split(r"[\W_]+", header.strip().lower())
            hinted = [term for term in absent if set(self.columns[term].hints.split()) & set(words)]
            if "barrier" in header.lower():
                warnings.append(
                    f"column {quoted(header)} is not used: gpuprice does not price barrier options"
                )
            elif likely := get_close_matches("_".join(words), absent, 1, _NEAR_MATCH) or hinted:
                warnings.append(
                    f"column {quoted(header)} is not used for pricing: if it means {likely[0]}, rename it or "
                    f"give --column {quoted(f'{likely[0]}={header.strip()}')}"
                )
        return warnings


def find(wanted: str, headers: Sequence[str]) -> str | None:
    """The header that a user means: the very same, or else the only one with its letters."""
    alike = [header for header in headers if letters(header) == letters(wanted) != ""]
    return wanted if wanted and wanted in headers else alike[0] if len(alike) == 1 else None


def lacking(names: Sequence[str], headers: Sequence[str], other_cure: str = "") -> InputError:
    shown = ", ".join(map(quoted, headers[:_MOST_HEADERS_SHOWN]))
    return InputError(
        f"there is no column for {', '.join(names)} among {shown}: add one, or name it with "
        f"--column {re.split('[ ,]', names[0])[0]}=HEADER{other_cure}"
    )
