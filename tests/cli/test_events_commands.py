from io import StringIO

import polars as pl
import pytest

import gpuprice
from gpuprice._cli.plots import figure as plots
from support.command import EXAMPLE, invoke, run_in_terminal
from support.samples import PUT

BOOK = "option_type,spot,strike,expiry,rate,dividends,delta\nput,100,100,2027-01-01,0.1,2026-03-15:1,old\n"
BOUNDARY = [
    "boundary",
    "--option-type",
    "put",
    "--strike",
    100,
    "--maturity",
    5,
    "--vol",
    0.3,
    "--rate",
    0.08,
]


def test_greeks_dates_and_a_local_vol_file(tmp_path):
    (tmp_path / "vols.csv").write_text("Spot;Date;Local Vol\n80;2026-01-01;35%\n120;2026-01-01;25%\n")
    done = invoke(
        "price", "-", "--greeks", "--as-of", "2026-01-01", "--local-vol", tmp_path / "vols.csv", stdin=BOOK
    )
    priced = pl.read_csv(StringIO(done.stdout))
    assert done.exit_code == 0
    assert (
        " ".join(priced.columns[6:])
        == "input_delta price error delta gamma theta vega rho speed status message"
    )
    table = {"spot": [80, 120], "vol": [0.35, 0.25]}
    expected = gpuprice.price(**PUT | {"vol": None}, local_vol=table, dividends="0.2:1", greeks=True)
    assert (priced["price"][0], priced["vega"][0]) == (expected.price, expected.vega)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vol", 0.3], "standard input: column 'expiry' is for dates"),
        (["--vol", 0.3, "--as-of", "1/2/2026"], "as_of is '1/2/2026'"),
        (["--vol", "1:0.3|0.5:0.3", "--as-of", "2026-01-01"], "sort the curve"),
        (["--local-vol", "absent.csv"], "absent.csv: cannot be read"),
        (["--local-vol", EXAMPLE], "book.csv, row 12"),
    ],
)
def test_a_bad_flag_exits_2(flags, message):
    done = invoke("price", "-", *flags, stdin=BOOK)
    assert (done.exit_code, done.stdout) == (2, "") and message in done.stderr


def test_a_bad_list_names_the_file_the_row_and_the_column(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK + "put,100,100,2027-01-01,0.1,0.5:-1,\n")
    done = invoke("price", tmp_path / "book.csv", "--vol", 0.3, "--as-of", "2026-01-01")
    assert done.exit_code == 3
    assert "book.csv, row 2 (line 3): dividends is '0.5:-1': the dividend '-1' is negative" in done.stderr


def test_a_narrow_terminal_keeps_the_first_greeks():
    header = run_in_terminal("price", EXAMPLE, "--greeks", columns=80).split("status")[0]
    assert "price" in header and "delta" in header and "speed" not in header


@pytest.mark.parametrize(("name", "mark"), [("picture.png", b"\x89PNG"), ("picture.svg", b"<?xml")])
def test_the_boundary_as_a_table_and_a_picture(tmp_path, name, mark):
    done = invoke(*BOUNDARY, "--times", "0|5", "--plot", tmp_path / name)
    table = pl.read_csv(StringIO(done.stdout))
    assert done.exit_code == 0 and table.columns == ["time", "boundary", "second_boundary", "error"]
    assert table["boundary"].to_list() == pytest.approx([66.61, 100], abs=0.01)
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_a_boundary_that_never_exists_is_drawn_too(tmp_path):
    done = invoke(*BOUNDARY, "--option-type", "call", "--plot", tmp_path / "picture.svg")
    assert done.exit_code == 0 and "at 0 of" in done.stderr
    assert "never optimal" in (tmp_path / "picture.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--plot", "picture.gif"], "end the name with .png"),
        (["--rate", ""], "rate is missing"),
    ],
)
def test_a_boundary_that_fails_leaves_nothing(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    done = invoke(*BOUNDARY, "--times", 0, "-o", "out.csv", *flags)
    assert done.exit_code == 2 and message in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setattr(plots, "find_spec", lambda name: None)
    assert "plot extra" in invoke(*BOUNDARY, "--plot", "picture.png").stderr
