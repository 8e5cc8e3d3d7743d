"""VaR, shortfall, cash gamma, sticky vols and the exercise list, on cases that can be worked out on paper."""

import math
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest

import gpuprice
from gpuprice._pde.backends import cpu
from gpuprice._risk.var import tail_size
from support.command import invoke

AS_OF = "2026-03-20"
STOCKS = pl.DataFrame(
    {"underlying": ["A", "B"], "type": "stock", "spot": [100.0, 50.0], "quantity": [10, -10]}
)
# A's 1,000 moves by 10 for each per cent, and B's -500 by -5.
MOVES = {"A": [-5, 2, -3, 1, 0, -1, 4, -8, 3, 2], "B": [0, 6, 0, 0, 0, 10, -2, -10, 0, 0]}
HISTORY = pl.DataFrame(
    [(f"day {day}", name, move / 100) for name, own in MOVES.items() for day, move in enumerate(own)],
    ["scenario", "underlying", "spot_shock"],
    orient="row",
)


@pytest.fixture
def revalue(tmp_path):
    return lambda book, **keywords: gpuprice.revalue(book, as_of=AS_OF, output=tmp_path / "run", **keywords)


def test_var_and_shortfall(revalue):
    """The total's P&L is -50, -10, -30, 10, 0, -60, 50, -30, 30 and 20."""
    run = revalue(STOCKS, scenarios=HISTORY, var=["90%", 0.75])
    expected = [
        ("A", 0.75, 30, 160 / 3, "day 2"),
        ("B", 0.75, 0, 80 / 3, "day 0"),
        ("TOTAL", 0.75, 30, 140 / 3, "day 2"),
        ("A", 0.9, 80, 80, "day 7"),
        ("B", 0.9, 50, 50, "day 5"),
        ("TOTAL", 0.9, 60, 60, "day 5"),
    ]
    written = pl.read_csv(run.output / "var.csv")
    assert written.equals(run.var) and written["is_total"].to_list() == [False, False, True] * 2
    assert written.columns == [
        "underlying",
        "level",
        "var",
        "expected_shortfall",
        "scenario",
        "error",
        "is_total",
    ]
    for actual, own in zip(written.rows(), expected, strict=True):
        assert actual[:4] == pytest.approx(own[:4]) and actual[5] < 1e-6
        assert actual[4] == own[4] or own[:2] == ("TOTAL", 0.75)  # Days 2 and 7 tie, but for rounding.
    assert "Mean P&amp;L in the 90% tail" in (run.output / "report.html").read_text()
    assert not (revalue(STOCKS).output / "var.csv").exists()


@pytest.mark.parametrize(
    ("scenarios", "level", "size"),
    [(100, 0.99, 1), (250, 0.99, 3), (200, 0.975, 5), (20, 0.95, 1), (1, 0.5, 1)],
)
def test_the_size_of_the_tail(scenarios, level, size):
    assert tail_size(scenarios, level) == size


def test_an_underlying_with_no_price_has_no_var(revalue):
    var = revalue(STOCKS.with_columns(spot=pl.Series([100.0, -1.0])), scenarios=HISTORY, var="90%").var
    assert var["var"].to_list() == pytest.approx([80, None, 80]) and var["scenario"][1] is None
    assert revalue(
        STOCKS[:0],
        scenarios=HISTORY.filter(underlying="A").drop("underlying"),
        var="90%",
        vol=0.2,
        rate=0,
        maturity=1,
        strike=1,
    ).var.is_empty()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(
            ({"var": own, "scenarios": HISTORY}, "give a level from 50%")
            for own in (99, "1%", "100%", "high", math.nan)
        ),
        ({"var": 0.99}, "var needs scenarios"),
        ({"sticky": "delta"}, "choose from strike, moneyness"),
    ],
)
def test_a_bad_setting(revalue, keywords, message):
    with pytest.raises(gpuprice.InputError, match=message):
        revalue(STOCKS, **keywords)


def test_the_terminal_shows_cash_figures_and_the_var(tmp_path):
    STOCKS.write_csv(tmp_path / "book.csv")
    HISTORY.write_csv(tmp_path / "history.csv")
    flags = (
        "--scenarios",
        tmp_path / "history.csv",
        "--var",
        "75%,90%",
        "--as-of",
        AS_OF,
        "-o",
        tmp_path / "run",
    )
    said = invoke("revalue", tmp_path / "book.csv", *flags).stderr
    assert "Cash delta 500; cash gamma 0" in said and "VaR at 75%: 30; expected shortfall 47" in said


def test_a_users_own_file_in_a_runs_folder_is_never_lost(revalue):
    mine = revalue(STOCKS).output / "var.csv"
    mine.write_text("mine")
    revalue(STOCKS)
    with pytest.raises(gpuprice.OutputError, match=r"var\.csv, which is not from a run"):
        revalue(STOCKS, scenarios=HISTORY, var=0.9)
    assert mine.read_text() == "mine"


def test_cash_gamma(revalue):
    terms = {
        "option_type": "call",
        "exercise": "european",
        "strike": 100,
        "maturity": 1,
        "vol": 0.2,
        "rate": 0,
    }
    summary = revalue(
        STOCKS.drop("type").with_columns(spot=100.0, quantity=pl.Series([3, -1])), **terms
    ).summary
    each = math.exp(-0.005) / math.sqrt(2 * math.pi) / 20 * 100**2 / 100
    assert summary["cash_gamma"].to_list() == pytest.approx([3 * each, -each, 2 * each])


@pytest.mark.parametrize(("sticky", "vol"), [("strike", 0.3), ("moneyness", 0.2)])
def test_a_vol_stays_with_its_strike_or_its_moneyness(revalue, sticky, vol):
    """After a fall of 20%, the strike of 100 lies where that of 125 did. A row's own vol never moves."""
    vols = pl.DataFrame(
        {"underlying": "A", "maturity": 1.0, "strike": [80, 100, 125], "vol": [0.4, 0.3, 0.2]}
    )
    scenarios = pl.DataFrame(
        {"scenario": ["fall", "ruin"], "spot_shock": ["-20%", "-100%"], "vol_shock": 0.01}
    )
    put = {"option_type": "put", "strike": 100, "maturity": 1, "rate": 0.03}
    book = pl.DataFrame({"underlying": "A", "spot": 100, "vol": [None, 0.3]})
    with pytest.warns(UserWarning, match="applies only where"):
        pnl = revalue(book, vols=vols, scenarios=scenarios, sticky=sticky, **put).scenario_pnl.filter(
            "is_total"
        )["pnl"]
    today = gpuprice.price(**put, spot=100, vol=0.3).price
    fallen = gpuprice.price(**put, spot=80, vol=[vol + 0.01, 0.31]).price.sum()
    assert pnl.to_list() == pytest.approx([fallen - 2 * today, 200 - 2 * today])


def test_the_exercise_list(revalue):
    """With little vol, a call just after a dividend D at time t is worth S - D - K exp(-r (T - t))."""
    rows = [
        ("deep put", "put", None, 200, "2026-09-18", None, 2),
        ("sold deep put", "put", None, 200, "2026-09-18", None, -3),
        ("closed", "put", None, 200, "2026-09-18", None, 0),
        ("european", "put", "european", 200, "2026-09-18", None, 1),
        ("put before a dividend", "put", None, 200, "2026-09-18", "2026-03-24:2", 1),
        ("call", "call", None, 50, "2026-06-05", "2026-03-24:2", 1),
        ("small dividend", "call", None, 50, "2026-06-05", "2026-03-24:0.2", 1),
        ("later dividend", "call", None, 50, "2026-06-05", "2026-03-30:2", 1),
        ("out of the money", "call", None, 150, "2026-06-05", "2026-03-24:2", 1),
        ("expiring", "call", "european", 90, AS_OF, None, -1),
        ("stock", "stock", None, None, None, "2026-03-24:2", 1),
    ]
    book = pl.DataFrame(
        rows, ["id", "type", "exercise", "strike", "expiry", "dividends", "quantity"], orient="row"
    )
    run = revalue(
        book.with_columns(multiplier=100), spot=100, vol=0.05, rate=0.05, dividend_yield=0.0, chunk_rows=4
    )
    day, held = 200 * -math.expm1(-0.05 / 365), 98 - 50 * math.exp(-0.05 * 73 / 365)
    expected = [
        ("deep put", "exercise", AS_OF, "carry", 20_000, 200 * day),
        ("sold deep put", "expect assignment", AS_OF, "carry", 30_000, 300 * day),
        ("call", "exercise", "2026-03-23", "dividend", 5000, 100 * (50 - held)),
        ("expiring", "expect assignment", AS_OF, "expiry", 1000, 1000),
    ]
    listed = pl.read_csv(run.output / "exercise.csv").select(
        "id", "action", "date", "reason", "exercise_value", "at_stake"
    )
    assert listed.rows() == [(*own[:-1], pytest.approx(own[-1], rel=1e-6)) for own in expected]
    assert "expect assignment" in (run.output / "report.html").read_text()


def test_equal_contracts_are_priced_once_and_every_row_gets_its_own_results(revalue):
    strikes = np.array([90.0, 100.0, -1.0, 90.0, 100.0, -2.0, 90.0])
    book = pl.DataFrame({"underlying": [*"AAAAAAB"], "strike": strikes, "quantity": np.arange(1, 8)})
    terms = {"option_type": "put", "spot": 100, "maturity": 1, "vol": 0.3, "rate": 0.05, "dividends": "0.5:1"}
    with patch.object(cpu, "fill_order", wraps=cpu.fill_order) as filled:
        run = revalue(book, scenarios=HISTORY.filter(pl.col("scenario").is_in(["day 6", "day 7"])), **terms)
    assert [call.args[0].shape[1] for call in filled.call_args_list] == [3, 3]
    positions = pl.read_parquet(run.output / "positions.parquet")
    today = gpuprice.price(**terms, strike=strikes, greeks=True, errors="flag")
    np.testing.assert_array_equal(positions.select("price", "gamma").to_numpy().T, [today.price, today.gamma])
    assert positions["message"].to_list() == today.message.tolist()
    later = gpuprice.price(**terms | {"spot": [92] * 6 + [90]}, strike=strikes, errors="flag").price
    expected = np.nansum((later - today.price) * np.arange(1, 8))
    assert run.scenario_pnl["pnl"][-1] == pytest.approx(expected, abs=run.scenario_pnl["error"][-1])


def test_the_report_has_a_heat_map_for_a_grid_and_stays_small(revalue):
    def page(spots, vols):
        scenarios = pl.DataFrame(
            {"scenario": [f"<b>{own}" for own in range(spots.size)], "spot_shock": spots, "vol_shock": vols}
        )
        return (revalue(STOCKS, scenarios=scenarios).output / "report.html").read_text()

    grid = page(*(own.ravel() for own in np.meshgrid(np.linspace(-0.2, 0.2, 41), [-0.05, 0.0, 0.05])))
    assert grid.count("color-mix") == 13 * 3 and "\N{MINUS SIGN}20%" in grid and "Distribution" not in grid
    history = page(*np.random.default_rng(0).normal(0, 0.02, (2, 1000)))
    assert "color-mix" not in history and "P&amp;L over 1,000 scenarios" in history
    assert "<b>" not in grid + history and len(history) < 40_000


def test_by_expiry_adds_up_each_underlyings_dates(revalue):
    book = pl.DataFrame(
        [
            ("A", "call", 100.0, "2026-06-19", 2),
            ("A", "put", 90.0, "2026-06-19", -3),
            ("A", "put", 90.0, "2026-04-17", 5),
            ("A", "stock", None, None, 7),
            ("B", "call", -1.0, "2026-06-19", 1),
        ],
        ["underlying", "type", "strike", "expiry", "quantity"],
        orient="row",
    )
    run = revalue(book, spot=100, vol=0.3, rate=0.04)
    table = pl.read_csv(run.output / "by_expiry.csv")
    assert table.select("underlying", "expiry", "positions", "left_out").rows() == [
        ("A", None, 1, 0),
        ("A", "2026-04-17", 1, 0),
        ("A", "2026-06-19", 2, 0),
        ("B", "2026-06-19", 1, 1),
    ]
    june = gpuprice.price(
        option_type=["call", "put"],
        strike=[100, 90],
        spot=100,
        vol=0.3,
        rate=0.04,
        maturity=91 / 365,
        greeks=True,
    )
    assert table.select("value", "vega").row(2) == pytest.approx((june.price @ [2, -3], june.vega @ [2, -3]))
    assert table.select("value", "delta").rows()[::3] == [(700.0, 7.0), (None, None)]
    assert table["cash_gamma"].sum() == pytest.approx(run.summary["cash_gamma"][-1])
