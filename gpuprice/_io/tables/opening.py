"""Opens a table that is a file, or that a Python caller holds."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple, Self

import polars as pl

from gpuprice._base.errors import InputError, NamedInputError
from gpuprice._book.cells import Checked, faults_by_row
from gpuprice._book.headers import Schema, find, lacking
from gpuprice._io.files.reading import open_table
from gpuprice._io.files.source import Block, Hints, Source, from_frame
from gpuprice._io.options import Reading
from gpuprice._io.tables.frames import as_polars
from gpuprice._io.tables.reader import Read, Reader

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

    def is_known(header: str) -> bool:
        return bool(schema.meaning(header) or find(header, list(reading.column.values())))

    hints = Hints(is_known, lambda text: warn(f"{given.name}: {text}"), reading.encoding, reading.sheet)
    with named(given.name):
        if isinstance(given.table, str):
            with open_table(given.table, hints) as source:
                yield source
        else:
            yield from_frame(given.table)


def title_warnings(source: Source) -> list[str]:
    has_title = any(line.strip(",;|\t \r\n") not in ("", "sep=") for line in source.titles)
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
            self._separator, self._warnings = source.separator, title_warnings(source)

    def read(self, as_of: date | None, needs: Sequence[str], **chosen: str) -> Read:
        """Each of `needs` is a name, or several joined by " or ". `chosen` are headers for names."""
        # Leaving a column out is for the main table, so that this one's can take its place.
        chosen |= {
            name: header for name, header in self._reading.column.items() if find(header, self.frame.columns)
        }
        reading = replace(self._reading, column=chosen)
        with named(self.name):
            reader = Reader(self.frame.columns, self._schema, reading, as_of, self._separator)
            if absent := [names for names in needs if not reader.names & set(names.split(" or "))]:
                raise lacking(absent, self.frame.columns)
            for warning in (*self._warnings, *reader.warnings()):
                self._warn(f"{self.name}: {warning}")
            self.unread = [header for header in self.frame.columns if header not in reader.found.values()]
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
