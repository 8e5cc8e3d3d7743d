"""Opens a table that is a file, or that a Python caller holds."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any, NamedTuple, Self

import polars as pl

from gpuprice._base.errors import InputError, NamedInputError
from gpuprice._book.cells import Checked, faults_by_row
from gpuprice._book.columns import QUOTES
from gpuprice._book.headers import Schema, find, lacking
from gpuprice._io.files.reading import open_table
from gpuprice._io.files.source import Block, Hints, Source, from_frame
from gpuprice._io.options import NO_PERCENT, Reading
from gpuprice._io.tables.frames import as_polars
from gpuprice._io.tables.layout import lay_out
from gpuprice._io.tables.reader import Read, Reader
from gpuprice._io.tables.sample import Remarks, Sample
from gpuprice._io.tables.sides import without_side

# Of a table that is held in memory.
MOST_WHOLE_ROWS = 2_000_000


class Input(NamedTuple):
    """A path or a table, and what messages call it."""

    name: str
    table: str | pl.DataFrame

    @classmethod
    def of(cls, table: Any, role: str) -> Self:
        if isinstance(table, cls):
            return table
        if isinstance(table, str | os.PathLike):
            return cls("standard input" if table == "-" else os.fspath(table), os.fspath(table))
        with named(role):
            try:
                return cls(role, as_polars(table))
            except TypeError:
                raise InputError(f"it is of type {type(table).__name__}: give a table, or its path") from None


@contextmanager
def named(name: str) -> Iterator[None]:
    try:
        yield
    except NamedInputError:
        raise
    except InputError as error:
        raise NamedInputError(f"{name}: {error}") from None


@contextmanager
def open_source(
    given: Input, schema: Schema, reading: Reading, warn: Callable[[str], None]
) -> Iterator[Source]:
    """Any fault found while the table is open is reported under its name."""

    @cache
    def is_known(header: str) -> bool:
        sideless = without_side(header) if "bid" in schema.columns else []
        is_quote = any(own in QUOTES for own in map(schema.likeliest, sideless))
        return is_quote or bool(schema.likeliest(header) or find(header, list(reading.column.values())))

    hints = Hints(is_known, lambda text: warn(f"{given.name}: {text}"), reading.encoding, reading.sheet)
    with named(given.name):
        if isinstance(given.table, str):
            with open_table(given.table, hints) as source:
                yield source
        else:
            yield from_frame(given.table)


def title_warnings(source: Source) -> list[str]:
    has_title = any("".join(line).strip(",;|\t \r\n") not in ("", "sep=") for line in source.titles)
    return [f"the header is line {len(source.titles) + 1}; what is above it was left out"] * has_title


def read_whole(source: Source) -> Block:
    frame, malformed, lines = source.empty, dict[int, str](), list[int]()
    for block in source.blocks:
        malformed |= {frame.height + row: fault for row, fault in block.malformed.items()}
        lines += block.lines or ()
        frame = frame.vstack(block.frame)
        if frame.height > MOST_WHOLE_ROWS:
            raise InputError(f"the table has over {MOST_WHOLE_ROWS:,} rows: split it, or thin it out")
    return Block(frame, malformed, lines or None, 1.0)


class SideTable:
    """A table beside a book, held whole. `malformed` explains, by row, the lines that could not be split."""

    def __init__(self, given: Input, schema: Schema, reading: Reading, warn: Callable[[str], None]) -> None:
        self.name, self._schema, self._reading, self._warn = given.name, schema, reading, warn
        self.unread: list[str] = []
        with open_source(given, schema, replace(reading, sheet=None), warn) as source:
            self.frame, self.malformed, self._lines, _ = read_whole(source)
            self.headers, self._source, self._warnings = self.frame.columns, source, title_warnings(source)

    def keep(self, headers: Mapping[str, str]) -> None:
        """Only these columns, under these new headers, which gpuprice itself wrote."""
        self.frame = pl.DataFrame({name: self.frame[header] for name, header in headers.items()})
        self._reading = Reading(percent=(NO_PERCENT,), decimal="point")

    def read(self, as_of: date | None, needs: Sequence[str], **chosen: str) -> Read:
        """Each of `needs` is a name, or several joined by " or ". `chosen` are headers for names."""
        # Leaving a column out is for the main table, so that this one's can take its place.
        chosen |= {
            name: header for name, header in self._reading.column.items() if find(header, self.frame.columns)
        }
        reading = replace(self._reading, column=chosen)
        with named(self.name):
            sample, remarks = (
                Sample.from_frame(self.frame, self._source),
                Remarks(self._warn, prefix=f"{self.name}: "),
            )
            reader = Reader(
                sample, lay_out(sample, self._schema, reading), self._schema, reading, as_of, remarks
            )
            if absent := [names for names in needs if not reader.names & set(names.split(" or "))]:
                raise lacking(absent, self.frame.columns)
            for warning in (*self._warnings, *reader.warnings()):
                self._warn(f"{self.name}: {warning}")
            self.unread = [header for header in self.frame.columns if header not in reader.layout.headers]
            return reader.read(self.frame.get_column)

    def faults(self, columns: Iterable[Checked]) -> dict[int, str]:
        return faults_by_row(columns) | self.malformed

    def raise_first(self, faults: Mapping[int, str]) -> None:
        if faults:
            raise InputError(f"{self.place(min(faults))}: {faults[min(faults)]}")

    def place(self, row: int) -> str:
        return place(self.name, row, self._lines[row] if self._lines else None)


def place(name: str, row: int, line: int | None) -> str:
    """`row` counts from 0."""
    return f"{name}, row {row + 1}" + ("" if line is None else f" (line {line})")
