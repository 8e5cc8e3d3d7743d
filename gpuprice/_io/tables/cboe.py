"""Cboe's quote table: a line for each strike, with its call and its put side by side, and 0 for missing."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl

from gpuprice._book.headers import letters
from gpuprice._book.scalars import CellError, read_date
from gpuprice._io.files.source import Block, Source, distinct

_SPOT = re.compile(r"\bLast:\s*(\d{1,3}(?:,\d{3})+\.\d+|\d+(?:\.\d+)?)(?![\d.]|,\d)")
_DATE = re.compile(r"\bDate:\s*([A-Za-z]+ \d\d?, \d{4})")
_ZERO = r"^\s*0(?:[.,]0*)?\s*$"
_NEVER_ZERO = ("bid", "ask", "last_sale", "iv")
_MARKS = ("expirationdate", "calls", "strike", "puts")
_FIRST = ("option_type", "strike", "expiry", "bid", "ask")


class Chain(NamedTuple):
    """`spot` and `as_of` are from the lines above the header, and None if those do not have them."""

    block: Block
    spot: str | None
    as_of: str | None


def is_cboe(source: Source) -> bool:
    names = [letters(header) for header in source.empty.columns]
    marks = [name for name in names if name in ("calls", "bid", "strike", "puts")]
    return "expirationdate" in names and marks == ["calls", "bid", "strike", "puts", "bid"] and "ask" in names


def as_quotes(source: Source, whole: Block) -> Chain:
    """Each line becomes two rows: its call, and then its put."""
    columns, height = whole.frame.get_columns(), whole.frame.height
    expiry, calls, strike, puts = map([letters(own.name) for own in columns].index, _MARKS)

    def side(kind: str, start: int, stop: int) -> pl.DataFrame:
        own = [
            columns[place]
            for place in (*range(start + 1, stop), *range(calls))
            if place not in (expiry, strike)
        ]
        names = distinct(["symbol", *("_".join(series.name.lower().split()) for series in own)])
        frame = pl.DataFrame(dict(zip(names, [columns[start], *own], strict=True)))
        return frame.with_columns(
            option_type=pl.lit(kind), strike=columns[strike], expiry=_as_iso(columns[expiry])
        )

    frame = pl.concat([side("call", calls, puts), side("put", puts, len(columns))], how="diagonal_relaxed")
    frame = frame[np.arange(2 * height).reshape(2, -1).T.ravel()]
    frame = frame.with_columns(
        pl.when(~pl.col(name).cast(pl.String).str.contains(_ZERO)).then(name)
        for name in _NEVER_ZERO
        if name in frame
    )
    block = Block(
        frame.select(*_FIRST, pl.exclude(_FIRST)),
        {2 * row + side: fault for row, fault in whole.malformed.items() for side in (0, 1)},
        None if whole.lines is None else np.repeat(whole.lines, 2).tolist(),
        whole.progress,
    )
    spot, day = (pattern.search(" ".join(source.titles)) for pattern in (_SPOT, _DATE))
    return Chain(block, spot[1].replace(",", "") if spot else None, day[1] if day else None)


def _as_iso(dates: pl.Series) -> pl.Series:
    """What is not plainly a date stays as it is, for the reader to judge."""
    texts, known = dates.cast(pl.String), {}
    for text in texts.drop_nulls().unique():
        with suppress(CellError):
            known[text] = str(read_date(text) or text)
    return texts.replace(known)
