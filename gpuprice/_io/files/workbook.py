"""Reads and writes Excel's xlsx, through openpyxl, which is imported only then."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from gpuprice._base.errors import InputError, OutputError
from gpuprice._io.files.records import Record, as_text, gather
from gpuprice._io.files.source import MOST_TITLE_LINES, Hints, Source, check_width, distinct

_NO_LIBRARY = "an Excel workbook needs openpyxl: install gpuprice with its excel extra, or use CSV"
# Excel's own limits.
_MOST_ROWS, _LONGEST_CELL = 1_048_576, 32_767
# XML cannot hold these, so Excel writes them as _xHHHH_.
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def read_workbook(file: BinaryIO, hints: Hints, folder: Path) -> Source:
    if not find_spec("openpyxl"):
        raise InputError(_NO_LIBRARY)
    from openpyxl import load_workbook

    with _workbook_errors():
        formulas, values = (load_workbook(file, read_only=True, data_only=only) for only in (False, True))
        name, start = _find_table(values, hints)
        rows = _rows(formulas[name], values[name])
        *titles, first = ([as_text(cell) or "" for cell in row] for row in islice(rows, start + 1))
        while first and not first[-1]:
            first.pop()
        check_width(len(first))
        headers = distinct(first)

        def records() -> Iterator[Record]:
            for line, row in enumerate(rows, start=start + 2):
                if filled := [
                    place for place, cell in enumerate(row) if str(cell or cell == 0 or "").strip()
                ]:
                    if filled[-1] >= len(headers):
                        headers[:] = distinct(headers + [""] * (filled[-1] + 1 - len(headers)))
                    yield Record(dict(zip(headers, row, strict=False)), line)

        return gather(records(), list(headers), folder)._replace(
            titles=titles, form=(f"xlsx, sheet {name!r}",)
        )


def _find_table(workbook: Any, hints: Hints) -> tuple[str, int]:
    """The sheet, and the position in it of the row with the most known headers."""
    names = [sheet.title for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    if hints.sheet is not None:
        if hints.sheet not in workbook.sheetnames:
            raise InputError(f"there is no sheet {hints.sheet!r}: choose from {', '.join(map(repr, names))}")
        names = [hints.sheet]
    counts = {}
    for name in names:
        workbook[name].reset_dimensions()  # Some programs state them wrongly, which would cut rows off.
        rows = islice(workbook[name].iter_rows(values_only=True), MOST_TITLE_LINES + 1)
        if own := [
            sum(isinstance(cell, str) and hints.is_known_header(cell) for cell in row) for row in rows
        ]:
            counts[name] = own
    if not counts:
        raise InputError("the workbook is empty: it needs a row of headers, then one row for each contract")
    best, *others = sorted(counts, key=lambda name: -max(counts[name]))
    if others and max(counts[others[0]]) == max(counts[best]) > 0:
        raise InputError(
            f"sheets {best!r} and {others[0]!r} both look like the table: save it in a workbook of its own, "
            "or for a book give --sheet"
        )
    if others and max(counts[others[0]]) > 1:
        hints.warn(f"sheet {best!r} was read, and sheet {others[0]!r} was not")
    return best, counts[best].index(max(counts[best]))


def _rows(formulas: Any, values: Any) -> Iterator[Sequence[object]]:
    """A formula gives its saved value. One that has none stays a formula, and so cannot pass for a blank."""
    formulas.reset_dimensions()
    saved, done = values.iter_rows(), 0
    for number, row in enumerate(formulas.iter_rows()):
        cells = [cell.value for cell in row]
        if places := [place for place, cell in enumerate(row) if cell.data_type == "f"]:
            own, done = next(islice(saved, number - done, None)), number + 1
            for place in places:
                is_saved = own[place].value is not None or own[place].data_type != "n"
                cells[place] = own[place].value if is_saved else getattr(cells[place], "text", cells[place])
        yield cells


@contextmanager
def _workbook_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles and extensions.
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        reason = str(error).partition("\n")[0]
        raise InputError(f"the xlsx workbook is damaged ({reason}): save the table again") from None


@contextmanager
def write_workbook(path: Path, name: str, headers: Sequence[str]) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Gives a function that appends rows. Text is always a text cell, and never a formula."""
    if not find_spec("openpyxl"):
        raise OutputError(f"{name}: {_NO_LIBRARY}")
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    workbook, height = Workbook(write_only=True), 1
    sheet = workbook.create_sheet("results")
    sheet.freeze_panes = "A2"

    def cell_of(value: object) -> object:
        if (
            value is None
            or isinstance(value, bool)
            or (isinstance(value, date) and not getattr(value, "tzinfo", None))
        ):
            return value
        is_number = isinstance(value, float | int) and math.isfinite(value) and float(value) == value
        text = _CONTROLS.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))
        if len(text) > _LONGEST_CELL:
            raise OutputError(f"{name}: a cell holds at most {_LONGEST_CELL:,} characters: write a .csv file")
        # A number too is given as text, because openpyxl would round it to 16 digits.
        cell = WriteOnlyCell(sheet, text or None)
        cell.data_type = "n" if is_number else "s"
        return cell

    def append(frame: pl.DataFrame) -> None:
        nonlocal height
        if (height := height + frame.height) > _MOST_ROWS:
            raise OutputError(f"{name}: a sheet holds at most {_MOST_ROWS:,} rows: write a .parquet file")
        for row in frame.iter_rows():
            sheet.append(list(map(cell_of, row)))

    try:
        sheet.append(list(map(cell_of, headers)))
        yield append
    finally:
        sheet.close()
    workbook.save(path)
