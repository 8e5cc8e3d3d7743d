"""Unfolds a chain that has each strike's call and put side by side, into a row for each quote."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._base.errors import InputError
from gpuprice._book.columns import QUOTES, STRIKE
from gpuprice._book.headers import Schema, letters
from gpuprice._book.scalars import CellError, read_date
from gpuprice._io.files.source import Block, distinct
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.spelling import Spelling, as_label

_AFFIXES = ("calls", "puts"), ("call", "put"), ("ce", "pe"), ("c", "p")
# pandas numbers a repeated header.
_REPEAT = re.compile(r"\.1$|_duplicated_0$")
# Cboe's table, which heads its symbols Calls and Puts, writes 0 for these where it has none.
_NEVER_ZERO, _ZERO = ("bid", "ask", "last_sale", "iv"), r"^\s*0(?:[.,]0*)?\s*$"
_FIRST = ("option_type", "strike", "expiry", "bid", "ask")


class Sides(NamedTuple):
    """By its new header, the old ones of each column for the calls and for the puts."""

    pairs: dict[str, tuple[str, str]]
    form: str


def without_side(header: str) -> list[str]:
    """What is left of it after each mark of a call or a put that it could have."""
    found = (
        _without(header, affix, is_prefix)
        for pair in _AFFIXES
        for affix in pair
        for is_prefix in (True, False)
    )
    return [own for own in found if own]


def _without(header: str, affix: str, is_prefix: bool) -> str | None:
    match = re.fullmatch(
        rf"\W*{affix}(.*)" if is_prefix else rf"(.*){affix}\W*", header, re.IGNORECASE | re.DOTALL
    )
    return re.sub(r"^[\W_]+|[\s_([\]]+$", "", match[1]) if match else None


def find_sides(sample: Sample, schema: Schema, spelling: Spelling, remarks: Remarks) -> Sides | None:
    meaning = schema.likeliest
    meanings = list(map(meaning, sample.headers))
    if "option_type" in map(schema.meaning, sample.headers) or "strike" not in meanings:
        return None
    for (call, put), is_prefix in ((pair, is_prefix) for pair in _AFFIXES for is_prefix in (True, False)):
        calls, puts = (
            {
                letters(rest): (rest, own)
                for own in sample.headers
                if (rest := _without(own, affix, is_prefix))
            }
            for affix in (call, put)
        )
        pairs = {rest: (own, puts[key][1]) for key, (rest, own) in calls.items() if key in puts}
        if QUOTES.keys() & map(meaning, pairs):
            return Sides(
                pairs, f"calls and puts side by side, told apart by a {'prefix' if is_prefix else 'suffix'}"
            )
    return _mirrored(sample, sample.headers[meanings.index("strike")], meaning, spelling, remarks)


def _mirrored(
    sample: Sample, strike: str, meaning: Callable[[str], str | None], spelling: Spelling, remarks: Remarks
) -> Sides | None:
    """Headers that come twice. Their sides show, as a call less its put falls when the strike rises."""
    alike = defaultdict[str, list[str]](list)
    for header in sample.headers:
        alike[letters(_REPEAT.sub("", header.strip())) + "%" * ("%" in header)].append(header)
    pairs = {
        _REPEAT.sub("", own[0].strip()): (own[0], own[1])
        for key, own in alike.items()
        if key and len(own) == 2
    }
    strikes = spelling.trial(STRIKE, sample.series_of(strike)).values
    rows, slopes = np.flatnonzero(strikes > 0.0), {}
    for name in (name for name in pairs if meaning(name) in QUOTES):
        first, second = (
            np.nan_to_num(spelling.trial(STRIKE, sample.series_of(own)).values[rows]) for own in pairs[name]
        )
        if (first != second).any() or not rows.size:
            slopes[name] = np.sum(np.sign(np.diff(first - second)) * np.sign(np.diff(strikes[rows])))
    if not slopes:
        return None
    places = [[sample.headers.index(own) for own in (*pairs[name], strike)] for name in slopes]
    if not any(slopes.values()):
        if not all(left < middle < right for left, right, middle in places):
            raise InputError(
                "the quotes' headers come twice, but not on each side of the strike: name them as in "
                "call_bid and put_bid"
            )
        words = " ".join(cell for line in (*sample.titles, sample.headers) for cell in line).lower()
        if marks := re.findall(r"\b(call|put)s?\b", words)[:1]:
            slopes = dict.fromkeys(slopes, -1 if marks == ["call"] else 1)
        elif rows.size:
            remarks.warn(
                "the quotes on the left of the strike are taken for the calls', as nothing shows which "
                "they are"
            )
    usual = sum(slopes.values())
    pairs = {
        name: (own[1], own[0]) if (slopes.get(name) or usual) > 0 else own for name, own in pairs.items()
    }
    if len(alike["calls"]) == len(alike["puts"]) == 1:
        pairs["symbol"] = alike["calls"][0], alike["puts"][0]
    return Sides(pairs, "calls and puts mirrored around the strike")


def unfolded(block: Block, sides: Sides, schema: Schema) -> Block:
    """Each line becomes two rows: its call, and then its put."""
    frame, paired = block.frame, {header for own in sides.pairs.values() for header in own}
    sources = {own[0]: (name, own) for name, own in sides.pairs.items()}
    listed = [
        sources.get(header, (header, (header, header)))
        for header in frame.columns
        if header in sources
        or (header not in paired and (header.strip() or frame[header].null_count() < frame.height))
    ]
    meanings = [schema.meaning(name) for name, _ in listed]
    names = distinct(
        meaning
        if meaning in _FIRST and meanings.count(meaning) == 1 and meaning
        else "_".join(name.strip("[] ").lower().split())
        for (name, _), meaning in zip(listed, meanings, strict=True)
    )
    columns = {"option_type": pl.Series(["call", "put"]).gather(np.tile([0, 1], frame.height))}
    turns = np.arange(2 * frame.height).reshape(2, -1).T.ravel()
    for name, (_, headers) in zip(names, listed, strict=True):
        call, put = (frame[header].alias("") for header in headers)
        both = pl.concat([call.to_frame("own"), put.to_frame("own")], how="vertical_relaxed")["own"].gather(
            turns
        )
        if name in _NEVER_ZERO and "symbol" in sides.pairs:
            both = both.scatter(as_label(both).str.contains(_ZERO).arg_true(), None)
        columns[name] = _as_iso(both) if name == "expiry" and both.dtype == pl.String else both
    return Block(
        pl.DataFrame({name: columns[name] for name in (*_FIRST, *columns) if name in columns}),
        {2 * row + side: fault for row, fault in block.malformed.items() for side in (0, 1)},
        None if block.lines is None else np.repeat(block.lines, 2).tolist(),
        block.progress,
    )


def _as_iso(texts: pl.Series) -> pl.Series:
    """A date in numbers alone stays as it is, so that the reader can learn their order from all of them."""
    known = {}
    for text in texts.filter(texts.str.contains("[A-Za-z]{3}")).unique():
        with suppress(CellError):
            known[text] = str(read_date(text) or text)
    return texts.replace(known)
