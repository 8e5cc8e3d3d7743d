import json
import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gpuprice
from chains import RATE, TODAY, Underlying
from support.command import ROOT, invoke

SMALL = Underlying(days=(28, 91), strikes=11)
FLAGS = "--rate", RATE, "--as-of", TODAY
FILES = [
    "fit.json",
    "forwards.csv",
    "grid.csv",
    "local_vol.csv",
    "market.csv",
    "quotes.csv",
    "report.html",
    "vols.csv",
]


def written(tmp_path, *chains):
    pl.concat(chains, how="vertical_relaxed").write_csv(tmp_path / "chain.csv")
    return tmp_path / "chain.csv"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("clock", [(), ("--as-of-time", "11:15")], ids=["days", "hours"])
def test_revalue_gives_the_fitted_prices_from_the_files(tmp_path, clock):
    hard = replace(SMALL, name="=BIRCH", borrow=0.7, vol=0.9, dividends="2026-04-01:0.4|0.2:1%")
    chain, fitted = written(tmp_path, SMALL.chain(), hard.chain()), tmp_path / "fitted"
    assert invoke("fit", chain, "--rate", "0.1:4%|1:3.8%", *FLAGS[2:], *clock, "-o", fitted).exit_code == 0
    pl.read_csv(chain).select("underlying", "expiry", "strike", "option_type").write_csv(
        tmp_path / "book.csv"
    )
    tables = "--market", fitted / "market.csv", "--vols", fitted / "vols.csv"
    done = invoke("revalue", tmp_path / "book.csv", *tables, *FLAGS[2:], *clock, "-o", tmp_path / "run")
    assert done.exit_code == 0 and "Warning" not in done.output
    prices = pl.read_parquet(tmp_path / "run" / "positions.parquet")["price"]
    np.testing.assert_allclose(prices, pl.read_csv(fitted / "quotes.csv")["fitted_price"], atol=1e-12)
    assert "\n'=BIRCH," in (fitted / "market.csv").read_text()


def test_a_vendors_chain_keeps_the_columns_of_implied_vol(tmp_path):
    chain = ROOT / "examples" / "portfolio" / "chain.csv"
    done = invoke("fit", chain, "--rate", "4.2%", "-o", tmp_path / "fitted")
    assert done.exit_code == 0 and "1 outlier;" in done.output
    assert sorted(contents(tmp_path / "fitted")) == FILES
    invoke("implied-vol", chain, "--rate", "4.2%", "-o", tmp_path / "vols.csv")
    added = ["fitted_vol", "fitted_price", "within_spread", "outlier"]
    headers = [pl.read_csv(tmp_path / name).columns for name in ("fitted/quotes.csv", "vols.csv")]
    assert headers[0] == headers[1] + added
    forwards = pl.read_csv(tmp_path / "fitted" / "forwards.csv")
    assert forwards["dividend_yield"][-1] == pytest.approx(0.015, abs=0.002)
    put = "--option-type", "put", "--spot", 50, "--strike", 50, "--rate", 0.04
    assert (
        invoke(
            "boundary", *put, "--maturity", 0.1, "--local-vol", tmp_path / "fitted" / "local_vol.csv"
        ).exit_code
        == 0
    )


def test_an_underlying_that_fails_does_not_stop_or_change_the_others(tmp_path):
    no_bids = replace(SMALL, name="NO/BIDS").chain().with_columns(bid=0.0)
    two_lists = replace(SMALL, name="CEDAR").chain()
    two_lists = two_lists.with_columns(dividends=pl.format("0.01:{}", pl.int_range(pl.len()) % 2 + 1))
    too_much = replace(SMALL, name="ELM").chain().with_columns(dividends=pl.lit("0.01:150"))
    others = [replace(SMALL, name=name).chain() for name in ("../x", ".._X")]
    chain = written(tmp_path, no_bids, SMALL.chain(), two_lists, too_much, *others)
    done = invoke("fit", chain, *FLAGS, "-o", tmp_path / "all")
    assert done.exit_code == 3 and "Fitted 3 of 6 underlyings" in done.output
    for reason in "'NO/BIDS' is not fitted: no quote has a vol", "different dividends", "as much as the spot":
        assert reason in done.output
    manifest = json.loads((tmp_path / "all" / "fit.json").read_text())
    assert [*manifest["local_vols"].values()] == [
        f"local_vol_{own}.csv" for own in ("ALDER", ".._x", ".._X_3")
    ]
    assert pl.read_csv(tmp_path / "all" / "quotes.csv", infer_schema_length=None).height == 6 * 44
    alone = gpuprice.fit_market(SMALL.chain(), rate=RATE, as_of=TODAY)
    among = pl.read_csv(tmp_path / "all" / "vols.csv", try_parse_dates=True).filter(underlying="ALDER")
    assert_frame_equal(among, alone.vols, check_exact=True)


def test_the_order_of_the_rows_and_the_backend_make_no_difference():
    chain = replace(SMALL, days=(28,), strikes=5).chain()
    first = gpuprice.fit_market(chain, rate=RATE, as_of=TODAY)
    assert_frame_equal(
        gpuprice.fit_market(chain, rate=RATE, as_of=TODAY, backend="numpy").vols, first.vols, check_exact=True
    )
    shuffled = chain.sample(fraction=1.0, shuffle=True, seed=1)
    assert_frame_equal(
        gpuprice.fit_market(shuffled, rate=RATE, as_of=TODAY).vols, first.vols, check_exact=True
    )


def test_a_bad_row_is_named_and_the_rest_are_fitted(tmp_path):
    chain = SMALL.chain().with_columns(pl.col("strike").cast(pl.String))
    chain[2, "strike"] = "abc"
    done = invoke("fit", written(tmp_path, chain), *FLAGS, "-o", tmp_path / "fitted")
    assert done.exit_code == 3 and "row 3 (line 4): strike is 'abc'" in done.output
    assert "1 row invalid or expired" in (tmp_path / "fitted" / "report.html").read_text()
    assert pl.read_csv(tmp_path / "fitted" / "forwards.csv").height == 2


def test_one_day_of_several_is_fitted():
    chain = pl.concat(SMALL.chain().with_columns(as_of=TODAY - timedelta(days)) for days in (1, 0))
    with pytest.warns(UserWarning, match="only those of 2026-03-20 are fitted"):
        result = gpuprice.fit_market(chain, rate=RATE)
    assert result.quotes["status"][0] == "invalid" and "fit each day" in result.quotes["message"][0]
    assert_frame_equal(result.vols, gpuprice.fit_market(SMALL.chain(), rate=RATE, as_of=TODAY).vols)


def test_lives_in_years_and_no_names_need_no_date(tmp_path):
    chain = SMALL.chain().with_columns(maturity=(pl.col("expiry") - TODAY).dt.total_days() / 365.25)
    with pytest.warns(UserWarning, match="fitted as 'unnamed'"):
        result = gpuprice.fit_market(
            chain.drop("underlying", "expiry"), rate=RATE, output=tmp_path / "fitted"
        )
    book = chain.select("maturity", "strike", "option_type", underlying=pl.lit("unnamed"))
    files = {name: tmp_path / "fitted" / f"{name}.csv" for name in ("market", "vols")}
    for tables in files, {"market": result.market, "vols": result.vols}:
        run = gpuprice.revalue(book, **tables, as_of=TODAY, output=tmp_path / "run")
        assert run.summary["value"][-1] == pytest.approx(result.quotes["fitted_price"].sum())


def test_a_fit_replaces_only_a_fits_own_files(tmp_path):
    folder, two = tmp_path / "fitted", (SMALL.chain(), replace(SMALL, name="BIRCH").chain())
    assert invoke("fit", written(tmp_path, *two), *FLAGS, "-o", folder).exit_code == 0
    (folder / "notes.txt").write_text("mine")
    assert invoke("fit", written(tmp_path, two[0]), *FLAGS, "-o", folder).exit_code == 0
    assert sorted(before := contents(folder)) == sorted([*FILES, "notes.txt"])
    done = invoke("fit", folder / "quotes.csv", *FLAGS, "-o", folder)
    assert done.exit_code == 2 and "is the input" in done.output and contents(folder) == before
    (tmp_path / "market.csv").write_text("mine")
    done = invoke("fit", tmp_path / "chain.csv", *FLAGS, "-o", tmp_path)
    assert done.exit_code == 2 and "holds market.csv, which is not from a fit" in done.output


def test_a_failure_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    folder, chain, rename = tmp_path / "fitted", written(tmp_path, SMALL.chain()), Path.rename
    assert invoke("fit", chain, "-o", folder).exit_code == 2 and not folder.exists()
    invoke("fit", chain, *FLAGS, "-o", folder)
    before = contents(folder)

    def fail_once(source, target):
        if target == folder / "vols.csv" and source.parent.name != "earlier":
            raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", fail_once)
    done = invoke("fit", chain, "--rate", 0.05, *FLAGS[2:], "-o", folder)
    assert done.exit_code == 2 and "No space left" in done.output and contents(folder) == before


def test_a_chain_with_no_rows_or_no_fit_says_so(tmp_path):
    done = invoke("fit", written(tmp_path, SMALL.chain().clear()), *FLAGS, "-o", tmp_path / "none")
    assert done.exit_code == 2 and "no quotes" in done.output
    done = invoke(
        "fit", written(tmp_path, SMALL.chain().with_columns(bid=0.0)), *FLAGS, "-o", tmp_path / "none"
    )
    assert done.exit_code == 3 and "Fitted 0 of 1" in done.output
    assert pl.read_csv(tmp_path / "none" / "vols.csv").is_empty()


def test_the_report_keeps_text_as_text_and_stays_small(tmp_path):
    chain = pl.concat(replace(SMALL, name=f"<script>{number}\u202e").chain() for number in range(8))
    gpuprice.fit_market(chain.with_columns(tags=pl.lit([1, 2])), rate=RATE, as_of=TODAY, output=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "\u202e" not in page and "&lt;script&gt;0" in page
    assert len(re.findall("<h2>&lt;", page)) == 6 and "These are 6 of 8 underlyings" in page
