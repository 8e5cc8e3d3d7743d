"""Heston's contracts and baskets in files, beside other rows."""

import io

import numpy as np
import polars as pl
import pytest

import gpuprice
from support.command import ROOT, invoke

EXAMPLE = ROOT / "examples" / "two_factors.csv"
BOOK = pl.read_csv(EXAMPLE)
HESTON = {"heston_v0": 0.04, "heston_kappa": 2.0, "heston_theta": 0.05, "heston_xi": 0.5, "heston_rho": -0.6}
PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "maturity": 0.5, "rate": 0.04}


def printed(done):
    return pl.read_csv(io.StringIO(done.stdout))


def flags(terms):
    return [f"--{name.replace('_', '-')}={own}" for name, own in terms.items()]


def test_a_mixed_book_has_each_rows_own_price_and_the_second_assets_greeks():
    done = invoke("price", EXAMPLE, "--greeks")
    own = printed(done)
    assert done.exit_code == 0 and own.columns[-5:] == ["speed", "delta_2", "vega_2", "status", "message"]
    for row, result in zip(BOOK.drop("id").iter_rows(named=True), own.iter_rows(named=True), strict=True):
        alone = gpuprice.price(**{name: cell for name, cell in row.items() if cell is not None}, greeks=True)
        assert (result["price"], result["delta_2"]) == (alone.price, alone.delta_2 or 0.0)


def test_a_baskets_columns_are_not_read_without_a_basket_type():
    table = pl.DataFrame([PUT | {"vol": 0.2, "correlation": "high", "vol_2": 25.0, "weight": 1.0}])
    alone = gpuprice.price_table(table, greeks=True)
    assert alone["status"][0] == "ok" and "delta_2" not in alone.columns
    beside = gpuprice.price_table(table.drop("vol_2", "weight").with_columns(basket_type=None))
    assert beside["price"][0] == alone["price"][0]


def test_a_row_keeps_its_own_model_whatever_fills_the_others():
    table = pl.DataFrame([PUT | HESTON, PUT | {"vol": 0.3}, PUT])
    heston, plain = gpuprice.price(**PUT, **HESTON).price, gpuprice.price(**PUT, vol=0.3).price
    assert gpuprice.price_table(table, vol=0.3)["price"].to_list() == [heston, plain, plain]
    assert gpuprice.price_table(table, **HESTON)["price"].to_list() == [heston, plain, heston]
    assert gpuprice.price_table(table.fill_null(np.nan)[:2])["price"].to_list() == [heston, plain]
    assert gpuprice.price_table(table)["message"][2].startswith("vol is missing")


def test_revalue_shocks_both_factors(tmp_path):
    scenarios = pl.DataFrame({"scenario": ["crash"], "spot_shock": [-0.1], "vol_shock": [0.05], "days": [73]})
    (tmp_path / "s.csv").write_text(scenarios.write_csv())
    done = invoke(
        "revalue", EXAMPLE, "--as-of=2026-03-20", "--scenarios", tmp_path / "s.csv", "-o", tmp_path / "run"
    )
    moved = BOOK.with_columns(
        pl.col("spot", "spot_2") * 0.9,
        pl.col("vol", "vol_2") + 0.05,
        (pl.col("heston_v0", "heston_theta").sqrt() + 0.05) ** 2,
        pl.col("maturity") - 0.2,
        pl.col("dividends").str.replace("0.3:", "0.1:"),
    )
    expected = (gpuprice.price_table(moved)["price"] - gpuprice.price_table(BOOK)["price"]).sum()
    total = pl.read_csv(tmp_path / "run" / "scenario_pnl.csv").filter("is_total")
    assert done.exit_code == 0 and total["pnl"][0] == pytest.approx(expected, abs=1e-3)
    positions = pl.read_parquet(tmp_path / "run" / "positions.parquet")
    assert (
        "delta_2" in positions.columns
        and "american put, min of two, weight_1 1, weight_2 1" in positions["used_contract"]
    )


def test_a_market_file_gives_hestons_terms_to_positions_with_no_vol(tmp_path):
    market = pl.DataFrame([{"underlying": "ABC", "spot": 100.0, "rate": 0.04} | HESTON])
    positions = pl.DataFrame(
        {"underlying": "ABC", "option_type": "put", "strike": 100.0, "maturity": 0.5, "vol": [None, 0.3]}
    )
    gpuprice.revalue(positions, market=market, as_of="2026-03-20", output=tmp_path / "run")
    own = pl.read_parquet(tmp_path / "run" / "positions.parquet")
    assert own["price"].to_list() == [
        gpuprice.price(**PUT, **more, greeks=True).price for more in (HESTON, {"vol": 0.3})
    ]


def test_hestons_rows_do_not_move_along_a_table_of_vols(tmp_path):
    positions, shocks = (
        pl.DataFrame([PUT | HESTON | {"underlying": "ABC"}]),
        pl.DataFrame({"scenario": ["fall"], "spot_shock": [-0.1]}),
    )
    vols = pl.DataFrame({"underlying": "ABC", "maturity": 0.5, "strike": [80.0, 120.0], "vol": [0.5, 0.3]})
    gpuprice.revalue(
        positions,
        vols=vols,
        scenarios=shocks,
        sticky="moneyness",
        as_of="2026-03-20",
        output=tmp_path / "run",
    )
    now, then = gpuprice.price(**PUT | {"spot": [100.0, 90.0]}, **HESTON).price
    assert pl.read_csv(tmp_path / "run" / "scenario_pnl.csv")["pnl"][-1] == pytest.approx(
        then - now, abs=1e-9
    )


def test_a_surface_under_heston_is_itself_a_book(tmp_path):
    done = invoke(
        "surface",
        *flags(PUT | HESTON | {"strike": "80:120:5", "maturity": "0.25,1"}),
        "--plot",
        tmp_path / "s.png",
    )
    own = printed(done)
    again = gpuprice.price_table(own.drop("price", "error", "status", "message"))
    assert done.exit_code == 0 and own.height == 10
    assert ((own["price"] - again["price"]).abs() <= own["error"] + again["error"]).all()


def test_inspect_finds_no_fault_in_a_spreads_negative_strike():
    assert "strike is" not in invoke("inspect", EXAMPLE).stdout


def test_check_compares_every_backend_and_solver():
    done = invoke("check", EXAMPLE, "--tol=1e-2", "--sample=2")
    assert done.exit_code == 0 and "OK: all" in done.stdout
