"""Finds the table in a JSON document, however deep an API's reply has put it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gpuprice._base.errors import InputError
from gpuprice._io.files.records import Record, as_text
from gpuprice._io.files.source import Hints, check_width

# The column that keeps the text of a row that could not be read.
UNREAD = "unread_line"
# An object with fewer known keys is no row of the table.
_FEWEST_KNOWN = 2
_MOST_DEPTH = 20
# Such a key is a value and not a name: a date, a strike, a symbol or a row's number.
_DATUM = re.compile(r"[-.\d]|.*\d{4}")
_TIME = re.compile(r"[-.\d]")
_SIDES = {"calls": "call", "call": "call", "puts": "put", "put": "put"}
Cells = dict[str, object]


class _Found(NamedTuple):
    """A row, where it is, and the cells of the objects around it."""

    place: tuple[str, ...]
    row: Any
    around: Cells


def flattened(cells: Mapping[str, object], prefix: str = "") -> Cells:
    """With keys such as `quote.bid`. An object whose keys are times is a curve, and stays whole."""
    flat: Cells = {}
    for key, cell in cells.items():
        if isinstance(cell, dict) and prefix.count(".") < _MOST_DEPTH and not any(map(_TIME.match, cell)):
            flat |= flattened(cell, f"{prefix}{key}.")
        else:
            flat[prefix + key] = cell
    return flat


def holds_records(node: object, hints: Hints) -> bool:
    return any(_known(own.row, hints) >= _FEWEST_KNOWN for own in _rows(_by_rows(node), hints, (), {}))


def find_records(document: object, hints: Hints) -> tuple[Iterator[Record], str]:
    """The rows of the lists with the most known keys, and where those are."""
    found = list(_rows(_by_rows(document), hints, (), {}))
    keys = defaultdict[tuple[str, ...], set[str]](set)
    for own in found:
        keys[own.place].update(flattened(own.row) if isinstance(own.row, dict) else ())
        check_width(len(keys[own.place]))
    known = {place: set(filter(hints.is_known_header, own)) for place, own in keys.items()}
    best = max(known.values(), key=len, default=set[str]())
    if isinstance(document, dict) and len(best) < _FEWEST_KNOWN <= _known(document, hints):
        return iter([Record(flattened(document), 0)]), ""
    if not best:
        raise InputError(
            "the JSON has no list of objects with keys that are known: give an object for each row"
        )
    # Lists such as calls and puts are parts of one table.
    main = max(known, key=lambda place: len(known[place]))
    chosen = [
        place
        for place, own in known.items()
        if place == main or (2 * len(own & best) > len(best) and _is_side(place, main))
    ]
    for place in known.keys() - chosen:
        if len(known[place]) == len(best):
            raise InputError(
                f"{_named(main)} and {_named(place)} both look like the table: keep one in the file"
            )
        if len(known[place]) >= _FEWEST_KNOWN:
            hints.warn(f"the records in {_named(main)} were read, and those in {_named(place)} were not")
    return (_record(own) for own in found if own.place in chosen), " and ".join(
        map(_named, filter(None, chosen))
    )


def _named(place: tuple[str, ...]) -> str:
    return repr(".".join(place))


def _is_side(place: tuple[str, ...], other: tuple[str, ...]) -> bool:
    first, second = (re.sub("call|put", "", ".".join(own).lower()) for own in (place, other))
    return first == second


def _known(row: object, hints: Hints) -> int:
    if not isinstance(row, dict):
        return 0
    check_width(len(flat := flattened(row)))
    return sum(map(hints.is_known_header, flat))


def _record(found: _Found) -> Record:
    if not isinstance(found.row, dict):
        return Record({UNREAD: as_text(found.row)}, 0, "the item is not a JSON object: give one for each row")
    cells = flattened(found.row)
    side = next((_SIDES[key.lower()] for key in found.place if key.lower() in _SIDES), None)
    around = found.around | ({"option_type": side} if side else {})
    return Record(cells | {key: own for key, own in around.items() if key.rpartition(".")[2] not in cells}, 0)


def _by_rows(document: Any) -> object:
    """A table that is written column by column, as pandas does, becomes a list of rows."""
    if not isinstance(document, dict) or len(document) < _FEWEST_KNOWN:
        return document
    if all(isinstance(document.get(key), list) for key in ("columns", "data")):
        headers = list(map(str, document["columns"]))
        is_whole = (isinstance(row, list) and len(row) == len(headers) for row in document["data"])
        return [
            dict(zip(headers, row, strict=True)) if whole else row
            for row, whole in zip(document["data"], is_whole, strict=True)
        ]
    first, *others = document.values()
    if isinstance(first, dict) and all(map(str.isdigit, first)):
        if all(isinstance(own, dict) and own.keys() == first.keys() for own in others):
            return [{key: own[label] for key, own in document.items()} for label in first]
    elif all(
        isinstance(own, list) and len(own) == len(first) and not any(isinstance(cell, dict) for cell in own)
        for own in (first, *others)
    ):
        return [dict(zip(document, row, strict=True)) for row in zip(*document.values(), strict=True)]
    return document


def _rows(node: object, hints: Hints, place: tuple[str, ...], around: Cells) -> Iterator[_Found]:
    """Each innermost object of a list. An object whose keys are data counts as a list."""
    if len(place) > _MOST_DEPTH:
        return
    if isinstance(node, list):
        if any(isinstance(item, dict) for item in node):
            for item in node:
                yield from _row_or_inner(item, hints, place, around)
    elif isinstance(node, dict):
        cells = {key: own for key, own in flattened(node).items() if not isinstance(own, list | dict)}
        for key, inner in node.items():
            if not isinstance(inner, list | dict):
                continue
            if _DATUM.match(key):
                keyed = _row_or_inner if isinstance(inner, dict) else _rows
                yield from keyed(inner, hints, (*place, "*"), around | {"key": key})
            else:
                # What lies beside a list, such as the underlying's price, holds for each of its rows.
                beside = {
                    name: own
                    for name, own in cells.items()
                    if not name.startswith(f"{key}.") and hints.is_known_header(name)
                }
                yield from _rows(inner, hints, (*place, key), around | beside)


def _row_or_inner(item: object, hints: Hints, place: tuple[str, ...], around: Cells) -> Iterator[_Found]:
    is_flat = not isinstance(item, dict) or not any(isinstance(own, list | dict) for own in item.values())
    inner = [] if is_flat else list(_rows(item, hints, place, around))
    most = max((_known(own.row, hints) for own in inner), default=0)
    # A position's lots or a quote's legs are not the table.
    if most >= _FEWEST_KNOWN and most > _known(item, hints) - _FEWEST_KNOWN * any(
        key.lower() in _SIDES for own in inner for key in own.place
    ):
        yield from inner
    else:
        yield _Found(place, item, around)
