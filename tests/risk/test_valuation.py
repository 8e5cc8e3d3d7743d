"""Positions, totals and failures, against the plain pricer on a book that was joined beforehand."""

import hashlib
import json
import re
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest

import gpuprice
from gpuprice._base.settings import GREEKS
from support.command import invoke
from support.portfolio import AS_OF, FOLDER, MARKET, POSITIONS, VOLS, revalue

PUT = {"option_type": "put", "strike": 100.0, "maturity": 1.0, "exercise": "european"}
SMALL = pl.DataFrame({"underlying": ["A", "B"], "spot": [100.0, 90.0], "vol": [0.2, 0.3], "rate": 0.04})


def book(**columns):
    return pl.DataFrame({"underlying": "A"} | PUT | columns)


def test_the_example_from_the_command_line(tmp_path):
    files = FOLDER / "positions.csv", "--market", FOLDER / "market.csv"
    done = invoke("revalue", *files, "--as-of", AS_OF, "-o", tmp_path / "new" / "run")
    assert done.exit_code == 0 and "18 rows: 18 ok" in done.stderr
    folder = tmp_path / "new" / "run"
    positions, summary = pl.read_parquet(folder / "positions.parquet"), pl.read_csv(folder / "summary.csv")
    joined = POSITIONS.join(MARKET, "underlying", maintain_order="left")
    expected = gpuprice.price_table(joined, as_of=AS_OF, greeks=True).drop(MARKET.columns[1:])
    assert positions.select(expected.columns).equals(expected)

    units = pl.col("quantity").cast(pl.Float64) * pl.col("multiplier").cast(pl.Float64)
    sums = expected.group_by("underlying").agg((pl.col("price", *GREEKS) * units).sum()).sort("underlying")
    assert summary["underlying"].to_list() == [*sums["underlying"], "TOTAL"]
    for name, own in zip(("value", *GREEKS), sums.drop("underlying"), strict=True):
        assert summary[name].to_numpy() == pytest.approx([*own, own.sum()], rel=1e-12)
    assert positions["value"].sum() == pytest.approx(summary["value"][-1], rel=1e-12)

    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest["inputs"]["book"]["sha256"] == hashlib.sha256(files[0].read_bytes()).hexdigest()
    assert (manifest["format_version"], manifest["version"]) == (1, gpuprice.__version__)
    assert {path.name for path in folder.iterdir()} == {*manifest["files"], "manifest.json"}


@pytest.mark.parametrize("kind", ["to_pandas", "to_arrow"])
def test_tables_of_any_kind(tmp_path, kind):
    _, positions = revalue(getattr(book(), kind)(), tmp_path, getattr(SMALL, kind)())
    assert positions["value"][0] == gpuprice.price(**PUT, spot=100, vol=0.2, rate=0.04).price


def test_the_book_wins_then_the_vols_then_the_market_then_a_keyword(tmp_path):
    market = pl.DataFrame(
        {"underlying": list("ABC"), "spot": 100, "vol": [0.2, 0.3, None], "dividends": "0.5:2"}
    )
    vols = pl.DataFrame({"underlying": "A", "maturity": [1], "strike": 100, "iv": 0.25})
    positions = book(
        underlying=list("AABC"), vol=[0.1, None, None, None], dividends=["none", None, "0.5:1", None]
    )
    with pytest.warns(UserWarning, match="applies only where column 'vol' is blank"):
        _, out = revalue(positions, tmp_path, market, vols=vols, vol=0.4, rate=0.04)
    expected = gpuprice.price(
        **PUT, spot=100, rate=0.04, vol=[0.1, 0.25, 0.3, 0.4], dividends=["", "0.5:2", "0.5:1", "0.5:2"]
    )
    assert out["price"].to_list() == expected.price.tolist()
    assert revalue(positions, tmp_path, market, rate=0.04, column={"vol": None})[1]["used_vol"].to_list() == [
        0.2,
        0.2,
        0.3,
        None,
    ]


def test_symbols_and_sizes(tmp_path):
    positions = pl.DataFrame(
        {"symbol": ["A     270320P00100000", "B270320C00092500"], "Position": ["2-", "(1,200.0)"]}
    )
    _, out = revalue(positions, tmp_path, SMALL)
    expected = gpuprice.price(
        option_type=["put", "call"], spot=[100, 90], strike=[100, 92.5], maturity=1, vol=[0.2, 0.3], rate=0.04
    )
    assert out["value"].to_list() == (expected.price * [-2, -1200] * 100).tolist()


def test_vols_are_linear_in_total_variance_and_flat_beyond(tmp_path):
    vols = pl.DataFrame(
        {"underlying": "A", "maturity": [2.0, 1.0, 1.0], "strike": [100, 120, 80], "vol": [0.3, 0.2, 0.4]}
    )
    points = {
        (1, 80): 0.16,
        (1, 90): 0.13,
        (0.1, 10): 0.16,
        (0.5, 500): 0.04,
        (1.25, 100): (0.75 * 0.1 + 0.25 * 0.18) / 1.25,
        (9, 80): 0.09,
    }
    maturity, strike = np.array(list(points)).T
    _, out = revalue(book(maturity=maturity, strike=strike), tmp_path, SMALL, vols=vols)
    assert out["used_vol"].to_numpy() ** 2 == pytest.approx(list(points.values()), rel=1e-14)
    _, out = revalue(
        book(strike=[None], strike_type="floating", average="geometric"), tmp_path, SMALL, vols=vols
    )
    assert out["used_vol"][0] ** 2 == pytest.approx(0.1)


def test_vols_with_both_types_use_those_out_of_the_money(tmp_path):
    vols = book(option_type=["put", "call"] * 2, strike=[90, 90, 110, 110], vol=[0.25, 0.9, 0.8, 0.15]).drop(
        "exercise"
    )
    assert revalue(book(strike=[90, 110]), tmp_path, SMALL, vols=vols)[1]["used_vol"].to_list() == [
        0.25,
        0.15,
    ]
    _, out = revalue(book(underlying=["A", "B"]), tmp_path, SMALL, vols=vols.drop("option_type"))
    assert out["status"].to_list() == ["invalid", "ok"] and "row 1 has another vol" in out["message"][0]


def test_a_misspelt_underlying_in_the_vols_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="underlying 'a' is in neither the book nor the market"):
        revalue(book(), tmp_path, SMALL, vols=book(underlying=["a"], vol=0.5))


def test_every_failure_is_accounted_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "market.csv").write_text(
        "ticker,price,vol,rate\nA,100,0.2,4%\nB,#N/A,0.2,4%\nC,1,000,0.2,4%\n"
    )
    rows = [
        "A,1,1,",
        "",
        "Z,1,1,",
        "a,1,1,",
        ",1,1,",
        "B,1,1,",
        "B,1,2,95",
        "C,1,1,",
        "A,-1,1,",
        "A,1,ten,",
        "A,1",
    ]
    (tmp_path / "book.csv").write_text("\n".join(["Positions", "underlying,maturity,quantity,spot", *rows]))
    flags = "--as-of", AS_OF, "-o", "run", "--strike", 100, "--option-type", "put", "--chunk-rows", 3
    done = invoke("revalue", "book.csv", "--market", "market.csv", *flags)
    assert (
        done.exit_code == 3 and "book.csv, row 2 (line 5): underlying 'Z' is not in market.csv" in done.stderr
    )
    failures = pl.read_csv("run/failures.csv")
    expected = {
        5: "add a row",
        6: "if it is 'A'",
        7: "underlying is missing",
        8: "market.csv, row 2 (line 3): spot is '#N/A'",
    }
    expected |= {
        10: "(line 4): the line has 5 cells",
        11: "expired",
        12: "quantity is 'ten'",
        13: "has 2 cells",
    }
    assert failures["line"].to_list() == list(expected)
    assert all(part in message for part, message in zip(expected.values(), failures["message"], strict=True))
    summary = pl.read_csv("run/summary.csv")
    assert summary.select("positions", "left_out").row(-1) == (10, 8) and summary["left_out"][:-1].sum() == 8
    assert summary.filter(underlying="Z").select("left_out", "value").rows() == [(1, None)]
    prices = gpuprice.price(
        option_type="put", spot=[100, 95], strike=100, maturity=1, vol=0.2, rate=0.04
    ).price
    assert summary["value"][-1] == pytest.approx(prices @ [1, 2])
    assert "8 of 10 positions left out" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"market": pl.concat([SMALL, SMALL[:1]])}, "market, row 3: underlying 'A' is also in row 1"),
        ({"market": SMALL.drop("rate")}, "book: there is no column for rate"),
        ({"market": SMALL.drop("underlying")}, "market: there is no column for underlying"),
        ({"market": SMALL.clear()}, "no row names an underlying"),
        ({"market": "absent.csv"}, "absent.csv: cannot be read"),
        ({"vols": VOLS.drop("expiry")}, "vols: there is no column for expiry or maturity"),
        ({"scenarios": {"scenario": ["a", "b"], "spot": [0.1, 10]}}, "--percent spot_shock"),
        ({"scenarios": {"scenario": ["a", "a"], "spot": [0.1, 0.2]}}, "row 2: scenario 'a' is repeated"),
        ({"scenarios": {"scenario": ["a"], "spot": [0.1], "skew": [0.1]}}, "column 'skew' has numbers"),
        ({"scenarios": {"scenario": ["a"], "days": [-1]}}, "row 1: days is -1.0"),
        ({"scenarios": {"scenario": ["Up", "up"], "days": [1, 2]}}, "spell it one way"),
        ({"vols": VOLS.with_columns(vol=None)}, "no row has a vol"),
        ({"previous": FOLDER}, "is not a finished run"),
        ({"chunk_rows": 0}, "chunk_rows is 0"),
        ({"as_of": "1/2/2026"}, "year-month-day"),
    ],
)
def test_an_unusable_input_touches_nothing(tmp_path, change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        revalue(book(), tmp_path / "run", **{"market": SMALL} | change)
    assert not list(tmp_path.iterdir())


def test_a_book_with_no_good_row_has_no_value(tmp_path):
    revalue(book(), tmp_path / "a", SMALL)
    options = {"scenarios": {"name": ["a"], "days": [1]}, "previous": tmp_path / "a"}
    result, _ = revalue(book(strike=[-1.0]), tmp_path / "b", SMALL, **options)
    assert result.summary["value"][-1] is result.scenario_pnl["pnl"][-1] is None


def test_an_empty_book(tmp_path):
    revalue(book().clear(), tmp_path / "a", SMALL)
    result, out = revalue(
        book().clear(), tmp_path / "b", SMALL, scenarios={"name": ["a"], "days": [1]}, previous=tmp_path / "a"
    )
    assert out.is_empty() and result.summary.select("underlying", "value").rows() == [("TOTAL", 0.0)]


def test_users_text_stays_text(tmp_path):
    names = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "=1+1", "\u202eTOTAL\x1b"]
    market = pl.DataFrame({"underlying": names, "spot": 100, "vol": 0.2, "rate": 0.04})
    positions = book(underlying=names * 2, id=names * 2, option_type=["put"] * 4 + names)
    revalue(positions, tmp_path / "a", market)
    revalue(
        positions,
        tmp_path / "b",
        market,
        scenarios={"name": [*names, "-5%"], "days": [1] * 5},
        previous=tmp_path / "a",
    )

    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: tags.update([name, *dict(attributes)])
    parser.handle_data = texts.append
    parser.feed(page := (tmp_path / "b" / "report.html").read_text())
    assert not tags & {"script", "img", "link", "src", "onerror"} and "svg" in tags
    assert set(names[:3]) < set(texts) and "\u202e" not in page and "http:" not in page
    for name in "summary.csv", "failures.csv", "scenario_pnl.csv", "change.csv":
        assert "'=1+1" in pl.read_csv(tmp_path / "b" / name)["underlying"]
    assert "-5%" in pl.read_csv(tmp_path / "b" / "scenario_pnl.csv")["scenario"]
