"""A scenario against the same contract, written out as it would stand then."""

import math

import numpy as np
import polars as pl
import pytest

import gpuprice
from support.portfolio import MARKET, POSITIONS, SCENARIOS, revalue

PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "maturity": 1.0, "vol": 0.3, "rate": 0.05}
SHOCK = {"scenario": ["s"], "spot_shock": ["-10%"], "vol_shock": ["5%"], "rate_shock": [0.01], "days": [73]}
THEN = PUT | {"spot": 90.0, "maturity": 0.8, "vol": 0.35, "rate": 0.06}
ASIAN = {"average": "arithmetic"}
# Forwards keep their dates: total variance is 0.008 at 0.2, 0.02 at 0.5 and 0.072 at 0.8, and then 0.09 t.
ROLLED_VOL = {0.3: 0.25, 0.6: math.sqrt(0.064 / 0.6) + 0.05, 1.8: math.sqrt(0.172 / 1.8) + 0.05}


@pytest.mark.parametrize(
    ("now", "then"),
    [
        ({}, {}),
        ({"dividends": "0.1:2|0.5:3%"}, {"dividends": "0.3:3%"}),
        (
            {"exercise": "bermudan", "exercise_times": "0.1|0.2|0.5"},
            {"exercise": "bermudan", "exercise_times": "0|0.3"},
        ),
        (
            {"rate": "0.1:0.02|0.5:0.04|1:0.05"},
            {"rate": {0.3: (0.02 - 0.0065) / 0.3 + 0.01, 0.8: (0.05 - 0.0065) / 0.8 + 0.01}},
        ),
        ({"vol": "0.5:0.2|0.8:0.3"}, {"vol": ROLLED_VOL}),
        ({"absorb_at": 80.0}, {"absorb_at": 80.0}),
        ({"absorb_at": 95.0}, {"maturity": 0.0}),
        ({"maturity": 0.1, "exercise": "european"}, {"maturity": 0.0}),
        (ASIAN, ASIAN | {"average_start": -0.2, "average_so_far": 90.0}),
        (ASIAN | {"average_start": 0.1}, ASIAN | {"average_start": -0.1, "average_so_far": 90.0}),
        (ASIAN | {"average_start": 0.5}, ASIAN | {"average_start": 0.3}),
        (
            ASIAN | {"average_start": -0.6, "average_so_far": 110.0, "exercise": "american"},
            ASIAN | {"average_start": -0.8, "average_so_far": 105.0, "exercise": "american"},
        ),
        (
            ASIAN | {"fixing_count": 10},
            ASIAN | {"fixing_count": 10, "average_start": -0.2, "average_so_far": 90.0},
        ),
        (
            {"average": "geometric", "fixing_times": "-0.1|0|0.6", "average_so_far": 160.0},
            {"average": "geometric", "fixing_times": "-0.3|-0.2|0.4", "average_so_far": 120.0},
        ),
        (
            ASIAN | {"maturity": 0.1, "average_start": -0.1, "average_so_far": 96.0},
            {"maturity": 0.0, "spot": 93.0},
        ),
        (ASIAN | {"maturity": 0.1, "fixing_count": 2}, {"maturity": 0.0}),
    ],
    ids=str,
)
def test_against_the_contract_as_it_would_stand(tmp_path, now, then):
    result, out = revalue(pl.DataFrame([PUT | now | {"quantity": -3}]), tmp_path, None, scenarios=SHOCK)
    expected, total = gpuprice.price(**THEN | then), result.scenario_pnl.row(-1, named=True)
    assert total["pnl"] == pytest.approx(-3 * (expected.price - out["price"][0]), abs=1e-4)
    assert result.failures == total["left_out"] == 0


def test_a_local_vol_shifts_by_each_underlyings_shock(tmp_path):
    def vol(spot, time):
        return 0.2 + 0.1 * time + 0.05 * np.tanh(1 - spot / 100)

    book = pl.DataFrame(PUT | {"underlying": ["A", "B"]}).drop("vol")
    scenarios = {"scenario": ["s", "s"], "underlying": [None, "B"], "vol_shock": [0.05, 0.1], "days": [73, 0]}
    result, out = revalue(book, tmp_path, None, scenarios=scenarios, local_vol=vol)
    for row, (shift, years) in enumerate([(0.05, 0.2), (0.1, 0.0)]):
        terms = PUT | {"vol": None, "maturity": 1 - years}
        then = gpuprice.price(**terms, local_vol=lambda s, t: vol(s, t + years) + shift)  # noqa: B023
        assert result.scenario_pnl["pnl"][row] == pytest.approx(then.price - out["price"][row], abs=1e-9)


def test_no_shock_is_no_change_and_a_day_is_theta(tmp_path):
    result, _ = revalue(POSITIONS, tmp_path, scenarios={"scenario": ["none", "hour"], "days": [0, 0.04]})
    none, hour = result.scenario_pnl.partition_by("scenario")
    assert (none["pnl"] == 0.0).all()
    assert hour["pnl"].to_numpy() == pytest.approx(result.summary["theta"].to_numpy() * 0.04 / 365, rel=0.03)


def test_a_row_for_one_underlying_replaces_the_row_for_all(tmp_path):
    book = POSITIONS[[5, 13]]
    result, out = revalue(book, tmp_path / "now", scenarios=SCENARIOS[:2])
    market = MARKET[[1, 3]].with_columns(
        spot=pl.Series([41.75 * 0.8, 71.4 * 0.92]), vol=pl.Series(["0.25:59%|1:53%", "39%"]), rate=0.037
    )
    then = revalue(book, tmp_path / "then", market)[1]
    assert result.scenario_pnl["pnl"][:2].to_numpy() == pytest.approx(
        (then["value"] - out["value"]).to_numpy(), rel=1e-7
    )


def test_a_failure_in_a_scenario_alone_is_listed(tmp_path):
    book = pl.DataFrame([PUT | {"vol": 0.0}])
    result, out = revalue(book, tmp_path, None, scenarios=SHOCK | {"spot_shock": [0]}, nodes=16, steps=8)
    assert (out["status"][0], result.failures, result.scenario_pnl["inaccurate"][-1]) == ("ok", 1, 1)
    assert pl.read_csv(tmp_path / "failures.csv").select("row", "scenario", "status").rows() == [
        (1, "s", "inaccurate")
    ]


def test_shared_solves_add_up_to_the_same_pnl_in_any_chunks(tmp_path):
    moves = np.random.default_rng(0).normal(0, [0.02, 0.01, 5e-4], (40, 2, 3)).reshape(-1, 3)
    history = pl.DataFrame(moves, ["spot_shock", "vol_shock", "rate_shock"]).with_columns(
        scenario=pl.format("day {}", pl.int_range(80) // 2),
        underlying=pl.Series([None, "ALDER"] * 40),
        days=1,
    )
    book = pl.concat([POSITIONS, POSITIONS[:3]]).filter(pl.col("average").is_null())
    whole, cut = (
        revalue(book, tmp_path / str(rows), scenarios=history, chunk_rows=rows)[0] for rows in (5, None)
    )
    assert whole.scenario_pnl["pnl"].to_numpy() == pytest.approx(cut.scenario_pnl["pnl"].to_numpy(), abs=1e-7)
    alone = revalue(book, tmp_path / "alone", scenarios=history[:2], tol=1e-7)[0].scenario_pnl
    first = whole.scenario_pnl.head(alone.height)
    assert ((first["pnl"] - alone["pnl"]).abs() <= first["error"]).all()
    assert first.select("positions", "left_out").equals(alone.select("positions", "left_out"))
