import numpy as np
import polars as pl
import pytest

import gpuprice
from books import DATA
from gpuprice._base.settings import GREEKS
from support.oracles import black_scholes, greeks_by_differences, perpetual_put
from support.samples import PUT, assert_same_bits, hard_book, skew


def test_against_quantlibs():
    priced = gpuprice.price_table(pl.read_csv(DATA / "greeks.csv"), greeks=True)
    assert (priced["delta"] - priced["expected_delta"]).abs().max() <= 2e-4
    for name in "gamma", "theta", "vega", "rho":
        expected = priced[f"expected_{name}"].to_numpy()
        allowed = np.maximum(0.005 * np.abs(expected), 1e-4 * np.abs(expected).max())
        assert np.mean(np.abs(priced[name].to_numpy() - expected) <= allowed) >= 0.99, name


def test_europeans_against_black_scholes():
    terms = hard_book(50, seed=1) | {"vol": 0.3, "maturity": 0.8}

    def price(spot, time, vol, rate):
        shifted = {
            "spot": terms["spot"] + spot,
            "maturity": 0.8 - time,
            "vol": 0.3 + vol,
            "rate": terms["rate"] + rate,
        }
        return black_scholes(**terms | shifted)

    result = gpuprice.price(**terms, exercise="european", greeks=True)
    for name, expected in greeks_by_differences(price, 0.05, 1e-5, 1e-5).items():
        assert getattr(result, name) == pytest.approx(expected, rel=1e-4, abs=1e-8), name


@pytest.mark.parametrize("option_type", ["put", "call"])
@pytest.mark.parametrize(
    "kind", ["curves", "shares in closed form", "bermudan", "level", "local vol", "no vol"]
)
def test_against_differences_of_finer_prices(option_type, kind):
    def terms(spot, time, vol, rate):
        """Dates stay where they are as time passes, and so do the forward rates and variances."""
        changes = {
            "curves": {
                "vol": {
                    0.4 - time: 0.3 + vol,
                    1 - time: np.sqrt(((0.26 + vol) ** 2 - 0.09 * time) / (1 - time)),
                },
                "rate": {0.6 - time: 0.05 + rate, 1 - time: (0.06 + rate - 0.05 * time) / (1 - time)},
            },
            "shares in closed form": {"exercise": "european", "dividends": [(0.5 - time, "3%")]},
            "bermudan": {"exercise": "bermudan", "exercise_times": [0.3 - time, 0.45 - time]},
            "level": {"absorb_at": 75 if option_type == "put" else 140},
            "local vol": {"vol": None, "local_vol": lambda at, then: skew(at, then + time) + vol},
            "no vol": {"vol": 0, "maturity": 30 - time}
            | ({"dividend_yield": 0.1} if option_type == "put" else {"dividend_yield": 0.03}),
        }
        base = {"option_type": option_type, "spot": 103 + spot, "strike": 100, "maturity": 1 - time}
        return base | {"vol": 0.3 + vol, "rate": 0.06 + rate, "dividends": [(0.5 - time, 3)]} | changes[kind]

    result = gpuprice.price(**terms(0, 0, 0, 0), greeks=True)
    grid = {"nodes": 400, "steps": 32}
    for name, expected in greeks_by_differences(
        lambda *shifts: gpuprice.price(**terms(*shifts), **grid).price, 2.0
    ).items():
        assert getattr(result, name) == pytest.approx(
            expected, rel=0.03 if name == "speed" else 3e-3, abs=1e-9
        ), name


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"dividends": "0.25:1.5|0.75:1.5"},
        {"dividends": "0.5:2"},
        {"dividends": "0.003:1"},
        {"dividends": "0.5:3%"},
    ],
    ids=str,
)
def test_along_a_ladder_of_spots_gamma_is_not_negative_and_delta_does_not_zigzag(change):
    spots = np.linspace(50, 150, 2000)
    result = gpuprice.price(**PUT | {"spot": spots, "rate": 0.05} | change, greeks=True)
    assert result.gamma.min() >= -1e-6
    rises = np.diff(result.delta)
    assert rises.min() >= -1e-8
    # Away from the boundary, where gamma jumps, each rise is what gamma says.
    expected = (result.gamma[1:] + result.gamma[:-1]) / 2 * (spots[1] - spots[0])
    assert np.quantile(np.abs(rises - expected), 0.99) <= 2e-5


def test_right_up_to_the_boundary():
    market = {"strike": 100.0, "vol": 0.3, "rate": 0.2, "dividend_yield": 0.0}
    _, boundary = perpetual_put(spot=100.0, **market)
    spots, power = boundary * (1 + np.geomspace(1e-3, 0.3, 20)), 2 * 0.2 / 0.3**2
    result = gpuprice.price(option_type="put", spot=spots, maturity=100, **market, greeks=True)
    value = perpetual_put(spot=spots, **market)[0]
    assert result.delta == pytest.approx(-power * value / spots, abs=2e-4)
    assert result.gamma == pytest.approx(power * (power + 1) * value / spots**2, rel=0.005)


@pytest.mark.parametrize(
    "change",
    [
        {"spot": 20},
        {"spot": 72},
        {"spot": 60, "dividends": "0.9:1"},
        {"spot": 60, "exercise": "bermudan", "exercise_times": [0, 0.5]},
        {"spot": 99.99, "maturity": 0},
        {"spot": 0},
        {"option_type": "call", "spot": 300, "dividend_yield": 0.1},
    ],
    ids=str,
)
def test_a_contract_that_is_exercised_has_the_greeks_of_its_payoff(change):
    result = gpuprice.price(**PUT | change, greeks=True)
    assert [getattr(result, name) for name in GREEKS] == [1 if "option_type" in change else -1, 0, 0, 0, 0, 0]


def test_asking_for_greeks_does_not_move_the_price_and_a_bad_row_has_none():
    terms = PUT | {"spot": [100, -1], "dividends": "0.5:1", "errors": "flag"}
    plain, full = gpuprice.price(**terms), gpuprice.price(**terms, greeks=True)
    assert_same_bits([plain.price, plain.error], [full.price, full.error])
    assert plain.delta is None
    assert all(np.isnan(getattr(full, name)).tolist() == [False, True] for name in GREEKS)
