"""One book, saved in many ways, gives the same prices or a message that names the cause."""

import io
import json
import re
import zipfile
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest

import gpuprice
from support.command import invoke
from support.portfolio import AS_OF, MARKET, POSITIONS

TERMS = ("option_type", "strike", "expiry", "exercise", "exercise_times", "spot", "vol", "rate", "dividends")
BOOK = (
    POSITIONS.filter(pl.col("average").is_null(), pl.col("absorb_at").is_null())
    .join(MARKET, "underlying", maintain_order="left")
    .select("underlying", *TERMS, "dividend_yield", desk=pl.lit("Zürich"))
    .with_columns(
        pl.col("vol", "rate", "dividend_yield").replace({"28%": "0.28", "4.2%": "0.042", "17%": "0.17"})
    )
)
EXPECTED = gpuprice.price_table(BOOK, as_of=AS_OF)["price"]
NUMBERS = pl.col("strike", "spot", "vol", "rate", "dividend_yield")
DATES = pl.col("expiry").str.to_date()
COMMAS = BOOK.with_columns(NUMBERS.str.replace_all(".", ",", literal=True))
GROUPS = {"5600": "5{}600", "5800": "5{}800", "5842": "5{}842", "6100": "6{}100"}
IN_PERCENT = BOOK.with_columns(
    pl.col("vol", "rate").replace({"0.28": "28", "0.042": "4.2", "0.17": "17"}).str.replace_all("%", "")
)


def grouped(book, gap):
    return book.with_columns(NUMBERS.replace({old: new.format(gap) for old, new in GROUPS.items()}))


def with_symbols(width):
    strike = (pl.col("strike").cast(pl.Float64) * 1000).cast(pl.Int64).cast(pl.String).str.zfill(8)
    kind = pl.col("option_type").str.head(1).str.to_uppercase()
    symbol = pl.concat_str(pl.col("underlying").str.pad_end(width), DATES.dt.strftime("%y%m%d"), kind, strike)
    return BOOK.with_columns(symbol=symbol).drop("underlying", "option_type", "strike", "expiry")


def typed(cell):
    for read in int, float, date.fromisoformat:
        try:
            return read(cell)
        except (TypeError, ValueError):
            pass
    return cell


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


TYPED = [BOOK.columns, *([typed(cell) for cell in row] for row in BOOK.rows())]
ALIASES = {"option_type": "putCall", "vol": "IV", "expiry": "Expiration", "dividend_yield": " Div. Yield"}
FORMS = {
    "tabs": BOOK.write_csv(separator="\t"),
    **{name: BOOK.write_csv().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decimal commas": COMMAS.write_csv(separator=";"),
    "quoted decimal commas": COMMAS.write_csv(),
    "commas, but not in lists": COMMAS.with_columns(
        BOOK["vol"].replace("0.28", "0,28").replace("0.17", "0,17")
    ).write_csv(separator=";"),
    "commas in dividends": COMMAS.with_columns(pl.col("dividends").str.replace_all(r"\.", ",")).write_csv(
        separator=";"
    ),
    **{f"thousands {gap!r}": grouped(BOOK, gap).write_csv() for gap in ",' "},
    **{f"commas, thousands {gap!r}": grouped(COMMAS, gap).write_csv(separator=";") for gap in ".\xa0"},
    "currency": BOOK.with_columns(strike="$" + pl.col("strike")).write_csv(),
    "padding": BOOK.with_columns((" " + pl.all() + " ").name.keep()).write_csv(),
    "titles": "sep=,\nEnd of day\n,,\n" + BOOK.write_csv().replace("\n", "\n\n"),
    "aliases": BOOK.rename(ALIASES).write_csv(),
    "initials": BOOK.with_columns(pl.col("option_type", "exercise").str.head(1).str.to_uppercase())
    .rename({"option_type": "cp_flag"})
    .write_csv(),
    "percent in the header": IN_PERCENT.rename({"vol": "Vol (%)", "rate": "rate_pct"}).write_csv(),
    **{
        form: BOOK.with_columns(DATES.dt.strftime(form)).write_csv()
        for form in (
            "%Y%m%d",
            "%d-%b-%y",
            "%-m/%-d/%Y",
            "%d/%m/%Y",
            "%d.%m.%y",
            "%B %-d, %Y",
            "%a %b %d %Y",
            "%Y/%m/%d 16:00",
        )
    },
    "padded symbols": with_symbols(6).write_csv(),
    "compact symbols": with_symbols(0).write_csv(),
    "JSON Lines of text": BOOK.write_ndjson(),
    "sparse JSON Lines": "\n".join(
        json.dumps({name: cell for name, cell in zip(BOOK.columns, row, strict=True) if cell}, default=str)
        for row in TYPED[1:]
    ),
}


@pytest.fixture
def price(tmp_path):
    def price(content, *flags):
        path = tmp_path / "book"
        if isinstance(content, dict):
            workbook(path, content)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        done = invoke("price", path, "--as-of", AS_OF, "-o", tmp_path / "out.parquet", *flags)
        return done, pl.read_parquet(tmp_path / "out.parquet") if done.exit_code != 2 else None

    return price


@pytest.mark.parametrize("form", FORMS)
def test_the_same_prices(price, form):
    done, out = price(FORMS[form])
    assert done.exit_code == 0, done.stderr
    assert out["price"].equals(EXPECTED) and out["desk"][0].strip() == "Zürich"


def test_typed_tables(price, tmp_path):
    done, out = price({"notes": [["Prepared for the morning"]], "book": [["Positions"], [], *TYPED]})
    assert out["price"].equals(EXPECTED) and out["expiry"][0] == date(2026, 6, 19)
    assert "the header is line 3" in done.stderr
    for dates in DATES, DATES.cast(pl.Datetime), DATES.dt.strftime("%Y%m%d").cast(pl.Int32):
        frame = BOOK.with_columns(dates)
        for table in frame, frame.to_pandas(), frame.to_arrow():
            assert pl.Series(gpuprice.price_table(table, as_of=AS_OF)["price"]).equals(EXPECTED)


AMBIGUOUS = "option_type;spot;strike;expiry;vol;rate\nput;1.250;1.250;3/4/2027;0.5:20%|1:20%;4%\n"


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (IN_PERCENT.write_csv(), "--percent vol", ["--percent", "vol,rate"]),
        (BOOK.with_columns(iv=0.5).write_csv(), "--column 'vol=vol'", ["--column", "vol=vol"]),
        (BOOK.rename({"spot": "Px"}).write_csv(), "--column spot=HEADER", ["--column", "spot=px"]),
        (
            BOOK.rename({"dividend_yield": "dividend_yeild"}).write_csv(),
            "Warning",
            ["--column", "dividend_yield=dividend_yeild"],
        ),
        ({"a": TYPED[:3], "b": TYPED}, "--sheet", ["--sheet", "b"]),
        (
            BOOK.with_columns(desk=pl.lit("Цюрих")).write_csv().encode("cp1251"),
            "--encoding",
            ["--encoding", "cp1251"],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_message_names_the_flag_that_settles_it(price, content, message, flags):
    assert message in price(content)[0].stderr
    done, out = price(content, *flags)
    assert out["price"].equals(EXPECTED) and "Warning" not in done.stderr


def test_a_column_in_percent_prices_no_row(price):
    _, out = price(IN_PERCENT.with_columns(vol=pl.Series(["8"] * 7 + ["0.9"] * 5), rate=0.04).write_csv())
    assert (out["status"] == "invalid").all()
    # Beside vols in percent, a yield of 0.4 may be one too.
    _, out = price(IN_PERCENT.with_columns(dividend_yield=0.4).write_csv(), "--percent", "vol,rate")
    assert out["message"].str.contains("--percent dividend_yield").all()
    assert price(BOOK.with_columns(vol=6.0)[:1].write_csv(), "--percent", "none")[0].exit_code == 0


@pytest.mark.parametrize(
    ("decimal", "order", "spot", "expiry"),
    [("point", "mdy", 1.25, "2027-03-04"), ("comma", "dmy", 1250, "2027-04-03")],
)
def test_ambiguous_numbers_and_dates(price, decimal, order, spot, expiry):
    message = price(AMBIGUOUS)[1]["message"][0]
    assert "--decimal comma" in message and "--date-order dmy for 2027-04-03" in message
    expected = gpuprice.price(
        option_type="put", spot=spot, strike=spot, expiry=expiry, vol=0.2, rate=0.04, as_of=AS_OF
    )
    assert price(AMBIGUOUS, "--decimal", decimal, "--date-order", order)[1]["price"][0] == expected.price


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("strike", "1,25", "read with a decimal point"),
        ("vol", "28", "vol is 28.0"),
        ("expiry", "46192", "Excel's count of days"),
        ("expiry", "31/31/2026", "the calendar has no"),
        ("expiry", "2/3/2027", "--date-order"),
        ("exercise_times", "1,2|3", "read with a decimal point"),
    ],
)
def test_one_odd_cell_spoils_only_its_row(price, column, cell, message):
    _, out = price(BOOK.with_columns(BOOK[column].clone().scatter(1, cell)).write_csv())
    assert message in out["message"][1]
    assert out["price"].equals(EXPECTED.clone().scatter(1, None))


def test_dates_that_contradict_each_other_settle_nothing(price):
    _, out = price(
        BOOK[:3].with_columns(expiry=pl.Series(["6/19/2026", "19/6/2026", "7/8/2026"])).write_csv()
    )
    assert out["price"].to_list() == [*EXPECTED[:2], None]


def test_a_symbol_that_contradicts_its_row(price):
    _, out = price(with_symbols(0)[:3].with_columns(strike=pl.Series([140, 126, None])).write_csv())
    assert out["status"].to_list() == ["ok", "invalid", "ok"] and "another strike" in out["message"][1]


def test_excel_errors_and_unsaved_formulas_are_not_blanks(price):
    head = ["option_type", "spot", "strike", "expiry", "vol", "rate", "dividend_yield"]
    put = ["put", 1.125, "1.2", datetime(2026, 6, 19, 16), 0.3, 0.04]
    _, out = price({"book": [head, [*put, "#N/A"], [*put, "=E2/10"], [*put, 0]]})
    assert out["status"].to_list() == ["invalid", "invalid", "ok"]


def test_a_formulas_saved_value_is_read(price, tmp_path):
    path = workbook(
        tmp_path / "saved.xlsx", {"book": [TYPED[0], [*TYPED[1][:2], "=70*2", *TYPED[1][3:]], TYPED[2]]}
    )
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>140</v>", old.read(name)))
    assert price(saved.getvalue())[1]["price"].equals(EXPECTED[:2])


def test_json_lists_and_broken_lines(price):
    put = {"option_type": "put", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.05}
    lists = {"vol": {"0.5": 0.2, "1": 0.3}, "dividends": [[0.5, 1.5]]}
    lines = [
        json.dumps(put | {"vol": 0.2}),
        '{"spot": ',
        "",
        "[1]",
        '{"a": 1, "a": 2}',
        r'{"a": "\ud800"}',
        json.dumps(put | lists),
    ]
    done, out = price("\n".join(lines))
    assert out["status"].to_list() == ["ok", *["invalid"] * 4, "ok"] and "row 3 (line 4)" in done.stderr
    assert out["price"][-1] == gpuprice.price(**put, vol="0.5:0.2|1:0.3", dividends="0.5:1.5").price
    assert out["unread_line"][1] == '{"spot":'


def test_xlsx_output_has_every_bit_and_no_formula(tmp_path):
    texts = ["=1+1", "+cmd|' /C calc'!A0", "@SUM(A1)", "#N/A", "007", "bell\x07"]
    BOOK[:6].with_columns(pl.Series("=HYPERLINK(1)", texts)).write_csv(tmp_path / "book.csv")
    assert (
        invoke("price", tmp_path / "book.csv", "--as-of", AS_OF, "-o", tmp_path / "out.xlsx").exit_code == 0
    )
    columns = {own[0].value: own for own in openpyxl.load_workbook(tmp_path / "out.xlsx").active.columns}
    assert [cell.value for cell in columns["price"][1:]] == EXPECTED[:6].to_list()
    assert {cell.data_type for cell in columns["=HYPERLINK(1)"]} == {"s"}
    assert [cell.value for cell in columns["=HYPERLINK(1)"][1:]] == [*texts[:-1], "bell_x0007_"]
    assert (
        invoke("price", tmp_path / "out.xlsx", "--as-of", AS_OF, "-o", tmp_path / "out.jsonl").exit_code == 0
    )
    again = pl.read_ndjson(tmp_path / "out.jsonl")
    assert again["price"].equals(again["input_price"]) and again["price"].equals(EXPECTED[:6])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--column", "vol"], "give NAME=HEADER"),
        (["--column", "colour=desk"], "choose from option_type"),
        (["--column", "vol=absent"], "the header 'absent'"),
        (["--percent", "spot"], "choose from vol, rate"),
        (["--encoding", "rot13"], "encoding is 'rot13'"),
    ],
)
def test_a_bad_flag_does_nothing(price, flags, message):
    done, _ = price(BOOK.write_csv(), *flags)
    assert done.exit_code == 2 and message in done.stderr
