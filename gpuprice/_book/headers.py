"""Matches a table's headers to the columns of a book."""

import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

from gpuprice._book.atoms import quoted
from gpuprice._book.columns import COLUMNS, TERMS
from gpuprice._errors import InputError

# Words that suggest an optional term. If its column goes unread, rows are priced with the default.
_HINTS = {
    "dividend_yield": {"div", "divs", "dividend", "divyield", "yield", "q"},
    "dividends": {"div", "divs", "dividend", "exdiv"},
    "average": {"asian", "averaging"},
    "fixing_count": {"fixings"},
    "absorb_at": {"absorb", "barrier"},
    "exercise": {"exercise", "style", "american", "european"},
}
_NEAR_MATCH = 0.85
_MOST_HEADERS_SHOWN = 20


def column_name(header: str) -> str:
    """Case, spacing and hyphens carry no meaning: `Dividend Yield` is dividend_yield."""
    name = re.sub(r"[\s_-]+", "_", header.strip().lower())
    return _BY_LETTERS.get(name.replace("_", ""), name)


_BY_LETTERS = {name.replace("_", ""): name for name in COLUMNS}


def match(headers: Sequence[str], filled: Collection[str]) -> dict[str, str]:
    """The header of each column that the table has. Those in `filled` may be absent."""
    found: dict[str, str] = {}
    for header in headers:
        name = column_name(header)
        if name in found:
            raise InputError(
                f"columns {quoted(found[name])} and {quoted(header)} both mean {name}: remove or rename one"
            )
        if name in COLUMNS:
            found[name] = header
    given = {*found, *filled}
    given |= {name for name, other in (("maturity", "expiry"), ("strike", "strike_type")) if other in given}
    missing = [term.name for term in TERMS if term.default is None and term.name not in given]
    if missing:
        shown = ", ".join(map(quoted, headers[:_MOST_HEADERS_SHOWN]))
        raise InputError(
            f"there is no column for {', '.join(missing)} among {shown}: add or rename one, or give one "
            f"value for every row with --{missing[0].replace('_', '-')} (in Python, {missing[0]}=)"
        )
    return found


def doubts(headers: Iterable[str], given: Collection[str]) -> list[str]:
    """A warning for each header that is not read but looks like an optional column that was not given."""
    absent = [name for name, column in COLUMNS.items() if column.default is not None and name not in given]
    warnings = []
    for header in headers:
        name = column_name(header)
        if name in COLUMNS:
            continue
        hinted = [term for term in absent if _HINTS.get(term, set()) & set(re.split(r"[\W_]+", name))]
        if likely := get_close_matches(name, absent, 1, _NEAR_MATCH) or hinted:
            warnings.append(
                f"column {quoted(header)} is not used for pricing: if it means {likely[0]}, rename it"
            )
    return warnings
