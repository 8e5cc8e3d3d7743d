"""Chains and brokers' exports in 22 forms. Every quote has one vol, and every portfolio one value."""

import gzip
import re

import polars as pl
import pytest

from support import forms
from support.command import invoke
from support.forms import FORMS, VALUE, VOL

COINS = "deribit-order-books.csv"
READ = [name for name in FORMS if name != COINS]
DELIMITED = [name for name in READ if not name.endswith(".json")]


def assert_right(name, done, table):
    assert done.exit_code == 0 and table.height == FORMS[name]["rows"], done.stderr
    if FORMS[name]["kind"] == "chain":
        assert (table["implied_vol"] - VOL).abs().max() < 1e-3
    else:
        assert table["value"].sum() == pytest.approx(VALUE, abs=0.1)


@pytest.mark.parametrize("name", READ)
def test_each_form(name, tmp_path):
    assert_right(name, *forms.run(FORMS[name], tmp_path))


@pytest.mark.parametrize(
    "name", ["orats-strikes.csv", "historicaloptiondata-l2.csv", "tastytrade-positions.csv"]
)
def test_a_header_alone(name, tmp_path):
    done, table = forms.run(FORMS[name], tmp_path, forms.text_of(name).splitlines()[0])
    assert (done.exit_code, table.height) == (0, 0)


def test_quotes_in_coins_are_refused_and_the_cure_works(tmp_path):
    done, _ = forms.run(FORMS[COINS], tmp_path)
    assert done.exit_code == 2 and "in units of the underlying" in done.stderr and "multiply" in done.stderr
    cured = pl.read_csv(forms.FOLDER / COINS).with_columns(
        pl.col("best_bid_price", "best_ask_price") * pl.col("underlying_price")
    )
    done, table = forms.run(FORMS[COINS], tmp_path, cured.write_csv(), str, "--exercise", "european")
    # The file's puts were made as Americans.
    assert done.exit_code == 0 and (table.filter(option_type="call")["implied_vol"] - VOL).abs().max() < 1e-3


def with_decimal_commas(cells):
    return [
        own.translate(str.maketrans(".,", ",.")) if re.fullmatch(r"[-+$ ]*[\d,]*\.?\d+%?", own) else own
        for own in cells
    ]


SAVED = {
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip, with CRLF": lambda text: gzip.compress(text.replace("\n", "\r\n").encode()),
    "upper case": str.upper,
    "lower case": str.lower,
    "tabs": lambda text: forms.rewritten(text, list, "\t"),
    "semicolons": lambda text: forms.rewritten(text, list, ";"),
    "decimal commas": lambda text: forms.rewritten(text, with_decimal_commas, ";"),
    "padded as by a spreadsheet": lambda text: forms.rewritten(
        text, lambda cells: cells + [""] * (40 - len(cells))
    ),
    "shuffled": lambda text: forms.shuffled(text, 1),
    "shuffled again": lambda text: forms.shuffled(text, 2),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", DELIMITED)
def test_however_it_is_saved(name, way, tmp_path):
    # A name that is in a column of underlyings must match the market's exactly.
    keeps_case = way == "lower case" and "flex" in name
    text = SAVED[way](forms.text_of(name))
    assert_right(
        name,
        *forms.run(
            FORMS[name],
            tmp_path,
            text,
            lambda own: own.replace("XYZ", "xyz").replace("ABC", "abc") if keeps_case else own,
        ),
    )


# In the last two, no day of the month is past 12 in some of the files.
@pytest.mark.parametrize("days", [287, 14, -13])
@pytest.mark.parametrize(("first", "second"), [("C", "PUTW"), ("BRK.B", "MAR")])
@pytest.mark.parametrize("name", READ)
def test_with_other_tickers_and_dates(name, first, second, days, tmp_path):
    def change(text):
        return forms.later(name, days)(text).replace("XYZ", first).replace("ABC", second)

    assert_right(name, *forms.run(FORMS[name], tmp_path, change(forms.text_of(name)), change))


@pytest.mark.parametrize("name", [name for name in READ if FORMS[name]["kind"] == "chain"])
def test_revalue_reads_what_implied_vol_writes_with_no_flag(name, tmp_path):
    form, text = FORMS[name], forms.text_of(name)
    _, vols = forms.run(form, tmp_path, text if name not in DELIMITED else SAVED["decimal commas"](text))
    spot = vols["used_spot"][0]
    (tmp_path / "market.csv").write_text(f"underlying,spot,vol,rate\nXYZ,{spot},0.5,4%\nABC,48.2,0.5,4%\n")
    (tmp_path / "book.csv").write_text(
        f"underlying,type,strike,expiry\nXYZ,put,{spot},2026-05-08\nABC,put,48,2026-05-08\n"
    )
    files = tmp_path / "book.csv", "--market", tmp_path / "market.csv", "--vols", tmp_path / "vols.csv"
    done = invoke("revalue", *files, "--as-of", "2026-03-20", "-o", tmp_path / "run")
    assert done.exit_code == 0, done.stderr
    used = pl.read_parquet(tmp_path / "run" / "positions.parquet")["used_vol"]
    assert used.to_list() == pytest.approx([VOL, 0.5], abs=1e-3)


@pytest.mark.parametrize("name", READ)
def test_inspect_names_the_flags_that_are_needed_and_then_no_more(name):
    form = FORMS[name]
    needed = invoke("inspect", forms.FOLDER / name).stdout.partition("Still needed")[2]
    assert set(re.findall(r"^  (--[\w-]+)", needed, re.MULTILINE)) == set(form["flags"][::2]) or "nse" in name
    flags = [own for own in form["flags"] if "market" not in own] + [
        "--spot",
        1,
        "--vol",
        0.3,
        "--rate",
        0,
    ] * (form["kind"] != "chain")
    said = invoke("inspect", forms.FOLDER / name, *flags).stdout
    assert (
        said.endswith("Still needed\n  nothing\n")
        and f": {form['rows']} rows" in said
        and "Cannot be read" not in said
    )


def test_inspect_shows_units_faults_and_rows_passed_over_as_plain_text(tmp_path):
    said = invoke("inspect", forms.FOLDER / "optionmetrics-opprcd.csv", "--spot", 102.5).stdout
    assert (
        "strike is in thousandths" in said and "order dmy" in said and re.search(r"'exdate' +is expiry", said)
    )
    (tmp_path / "export.csv").write_text(
        forms.text_of("etrade-portfolio-download.csv").replace("XYZ May 08", "\x1b[2J May 08")
    )
    said = invoke("inspect", tmp_path / "export.csv").stdout
    assert "6 lots, 1 cash line, 1 total" in said and "line 10: symbol is" in said and "\x1b" not in said
