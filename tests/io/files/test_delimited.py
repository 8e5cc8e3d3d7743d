import csv
import io
import random

import polars as pl
import pytest

from gpuprice._base.errors import InputError
from gpuprice._io.files import decoding
from gpuprice._io.files.reading import open_table
from gpuprice._io.files.source import Hints

TEXT = "id,spot,vol\n007,100,0.2\nZoë,,0.30\n"
ROWS = [("007", "100", "0.2"), ("Zoë", None, "0.30")]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "book.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_table(str(path), Hints({"spot", "vol"}.__contains__, print)) as source:
            blocks = list(source.blocks)
        frame = pl.concat([source.empty, *(block.frame for block in blocks)])
        faults = {block.lines[row]: fault for block in blocks for row, fault in block.malformed.items()}
        return frame, faults

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        *(TEXT.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,\n")),
        *(TEXT.replace(",", separator) for separator in ";\t|"),
        *(
            TEXT.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be", "cp1252")
        ),
        "Positions, end of day\n\n" + TEXT,
        '"id","spot","vol"\n"007","100","0.2"\n"Zoë","","0.30"\n',
    ],
    ids=repr,
)
def test_the_same_table_however_it_was_saved(read, content):
    frame, faults = read(content)
    assert (frame.columns, frame.rows(), faults) == (["id", "spot", "vol"], ROWS, {})


@pytest.mark.parametrize(
    ("line", "fault", "cells"),
    [
        (b"a,1,000,0.2", "has 4 cells and the header has 3", ("a", "1", "000,0.2")),
        (b"a,1", "has 2 cells", ("a", "1", None)),
        (b'"a,1,0.2', "unmatched quote", ('"a', "1", "0.2")),
        (b"Zo\x81,1,0.2", "not UTF-8", ("Zo\\x81", "1", "0.2")),
    ],
)
def test_a_broken_line_spoils_only_its_row_and_loses_nothing(read, line, fault, cells):
    frame, faults = read(b"id,spot,vol\n\n" + line + b'\nb,2,0.3\n"c",3,0.4\n')
    assert frame.rows() == [cells, ("b", "2", "0.3"), ("c", "3", "0.4")]
    assert list(faults) == [3] and fault in faults[3]


@pytest.mark.parametrize("block_characters", [1, 23, 200])
def test_quoted_cells_survive_any_block_boundary(read, monkeypatch, block_characters):
    monkeypatch.setattr(decoding, "_BLOCK_CHARACTERS", block_characters)
    chance = random.Random(0)
    rows = [
        tuple("x" + "".join(chance.choices('abcdefgh ,"\n\r', k=2)) for _ in range(3)) for _ in range(150)
    ]
    text = io.StringIO()
    csv.writer(text).writerows([("id", "spot", "vol"), *rows])
    frame, faults = read(text.getvalue() + "short\n")
    assert frame.rows()[:-1] == rows
    assert list(faults) == [len(text.getvalue().splitlines()) + 1]


@pytest.mark.parametrize(("header", "row"), [("", ","), (",", ""), (",,", ","), ("", ",,")])
def test_a_habit_of_spare_separators_is_harmless(read, header, row):
    first, *rows = TEXT.splitlines()
    frame, faults = read(f"{first}{header}\n" + "".join(f"{own}{row}\n" for own in rows))
    assert (frame[:, :3].rows(), faults) == (ROWS, {})


def test_but_one_row_with_a_spare_blank_cell_may_have_slipped(read):
    assert "has 4 cells" in read(TEXT + "b,1,000,\n")[1][4]
    assert "has 4 cells" in read("id,spot,vol\na,1,0.2,\nb,2,0.2,\nc,1,000,0.2\n")[1][4]


def test_repeated_and_blank_headers_keep_their_columns(read):
    frame, _ = read("spot,note,note,,\n1,a,b,c,d\n")
    assert frame.rows() == [("1", "a", "b", "c", "d")]
    assert [name.strip() for name in frame.columns] == ["spot", "note", "note", "", ""]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(b"\n \n", "the file is empty", id="empty"),
        pytest.param(TEXT.encode("utf-16")[:-1], "starts as UTF-16", id="cut UTF-16"),
        pytest.param(b"PK\x03\x04....", "xlsx file is damaged", id="cut xlsx"),
        pytest.param(b'[\n {"spot": 1},', "not valid JSON .*at line 2", id="cut JSON"),
        pytest.param(b'{"error":\n 1}', "no list of objects", id="JSON with no table"),
        pytest.param(b"spot,vol" + b",x" * 50_000 + b"\n1,2", "over 2,000 columns", id="too wide"),
        pytest.param(b"a" + b";x" * 50_000, "over 2,000 columns", id="too wide, and nothing known"),
        pytest.param(b"PAR1 cut short", "Parquet file is damaged", id="cut Parquet"),
        pytest.param(b"x" * 6_000_000, "a line is longer than", id="endless line"),
    ],
)
def test_an_unreadable_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_quoted_cells_on_single_lines(read):
    chance = random.Random(1)
    rows = [
        ("x", *("".join(chance.choices('a ,"#', k=chance.randrange(4))) for _ in "ab")) for _ in range(500)
    ]
    for quoting in csv.QUOTE_MINIMAL, csv.QUOTE_ALL:
        text = io.StringIO()
        csv.writer(text, quoting=quoting).writerows([("id", "spot", "vol"), *rows])
        frame, faults = read(text.getvalue())
        assert (frame.rows(), faults) == ([tuple(cell or None for cell in row) for row in rows], {})
