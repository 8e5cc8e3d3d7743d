"""Matches a table's headers to the columns that a command reads."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches

from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.columns import Column, Share, Text

_PERCENT_SIGN = re.compile(r"(?:%|[\s_(\[](?:in )?(?:pct|percent))\W*$", re.IGNORECASE)
# A header this like a column's name, as difflib measures it, is likely that name with one slip.
_NEAR_MATCH = 0.85
# More would bury a message's cure.
_MOST_HEADERS_SHOWN = 20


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

    def meaning(self, header: str) -> str | None:
        name = self._meanings.get(letters(_PERCENT_SIGN.sub("", header)))
        return None if name and says_percent(header) and not isinstance(self.columns[name], Share) else name

    def match(self, headers: Sequence[str], chosen: Mapping[str, str]) -> dict[str, str]:
        """The header of each column that the table has. `chosen` settles some; "" means none."""
        settled = {name: find(header, headers) for name, header in chosen.items() if name in self.columns}
        settled = {name: header for name, header in settled.items() if header or not chosen[name]}
        meanings = {header: self.meaning(header) for header in headers if header not in settled.values()}
        if list(meanings.values()).count("symbol") > 1:
            # Beside an option's symbol, the plain word is the underlying's.
            spare = "underlying" if "underlying" not in meanings.values() else None
            meanings |= {header: spare for header in meanings if letters(header) == "symbol"}
        found = {name: header for name, header in settled.items() if header}
        for header, name in meanings.items():
            if name in settled or name not in self.columns:
                continue
            if name in found:
                first = found[name].strip()
                raise InputError(
                    f"columns {quoted(found[name])} and {quoted(header)} both mean {name}: remove one, or "
                    f"choose with --column {quoted(f'{name}={first}')} (in Python, column=)"
                )
            found[name] = header
        return dict(sorted(found.items(), key=lambda pair: headers.index(pair[1])))

    def warnings(self, headers: Iterable[str], found: Mapping[str, str], given: Collection[str]) -> list[str]:
        """A warning for each header that is not read but looks like an optional column that is absent."""
        absent = [
            name
            for name, column in self.columns.items()
            if not isinstance(column, Text) and column.default is not None and name not in {*found, *given}
        ]
        warnings = []
        for header in headers:
            if header in found.values() or self.meaning(header):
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
