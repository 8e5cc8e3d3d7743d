"""Dividends, curves, Bermudans, local vol and absorbing levels, against independent values and identities."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import ncx2, norm

import gpuprice
from books import random_book, scale, take
from hunting import independent
from support.crank_nicolson import crank_nicolson
from support.oracles import black_scholes
from support.samples import PUT, RESIDUAL_VOL_PUT, assert_same_bits, mixed_book, skew

VOLS, RATES = [(0.2, 0.3), (0.7, 0.24), (1.5, 0.27)], [(0.3, -0.01), (0.8, 0.06)]
BASE = PUT | {"rate": 0.06, "dividend_yield": 0.0}
CALL = BASE | {"option_type": "call"}


def assert_close(result, expected, scales=100.0, slack=0.0):
    assert np.all(result.status == "ok")
    assert np.all(np.abs(result.price - expected) <= result.error + slack * scales)


@pytest.mark.parametrize(
    "terms",
    [
        pytest.param(BASE | {"spot": 85.0, "dividends": [(0.1, 0.5), (0.6, 1.0)]}, id="the boundary returns"),
        pytest.param(BASE | {"dividends": [(1.0, 5.0)]}, id="a put's dividend at expiry"),
        pytest.param(CALL | {"dividends": [(0.5, 3.0), (1.0, 5.0)]}, id="a call's dividend at expiry"),
        pytest.param(CALL | {"dividends": [(1.0, 5.0)], "exercise": "european"}, id="a European's"),
        pytest.param(CALL | {"dividends": [(1 - 1 / 365, 0.5)]}, id="the day before expiry"),
        pytest.param(CALL | {"spot": 120.0, "dividends": [(1 / 365, 6.0)]}, id="tomorrow"),
        pytest.param(BASE | {"dividends": [(0.3, 105.0), (0.6, 0.5)]}, id="more than the spot, then more"),
        pytest.param(BASE | {"dividends": [(0.5, "100%")]}, id="the whole spot"),
        pytest.param(
            CALL
            | {"vol": VOLS, "rate": RATES, "dividend_yield": RATES[::-1][:1], "dividends": [(0.5, "2%")]},
            id="curves and a dividend",
        ),
        pytest.param(
            BASE | {"spot": 70.0, "rate": -0.01, "dividend_yield": -0.06, "dividends": [(0.7, 0.5)]},
            id="two boundaries and a dividend",
        ),
        pytest.param(
            CALL
            | {"exercise": "bermudan", "exercise_times": [0.3, 0.6], "dividends": [(0.6, 4.0), (0.8, 9.0)]},
            id="a Bermudan exercises after a dividend of the same day",
        ),
        pytest.param(BASE | {"absorb_at": 85.0, "dividends": [(0.5, 4.0)]}, id="a dividend crosses a level"),
        pytest.param(CALL | {"absorb_at": 130.0, "dividend_yield": 0.08}, id="a capped call"),
        pytest.param(BASE | {"vol": None, "local_vol": skew, "dividends": [(0.5, 2.0)]}, id="a local vol"),
        pytest.param(
            CALL
            | {"vol": None, "dividend_yield": 0.08}
            | {"local_vol": lambda spot, time: np.interp(spot, [70, 103, 130], [0.4, 0.22, 0.27])},
            id="a local vol with kinks",
        ),
    ],
)
def test_against_crank_nicolson(terms):
    assert_close(gpuprice.price(**terms), crank_nicolson(**terms), scale(terms), slack=4e-6)


@pytest.mark.parametrize("option_type", ["put", "call"])
@pytest.mark.parametrize(("vol", "cash"), [(0.3, 3.0), (0.02, 3.0), (0.4, 90.0), (1.5, 20.0)])
def test_a_european_with_one_dividend_is_an_integral(option_type, vol, cash):
    market = {"option_type": option_type, "strike": 100.0, "vol": vol, "rate": 0.06, "dividend_yield": 0.01}
    median, deviation = 100 * np.exp((0.05 - vol**2 / 2) * 0.4), vol * np.sqrt(0.4)

    def integrand(z):
        left = max(median * np.exp(deviation * z) - cash, 1e-300)
        return norm.pdf(z) * black_scholes(spot=left, maturity=0.6, **market)

    expected = (
        np.exp(-0.06 * 0.4) * quad(integrand, -9, 9, points=[max(np.log(cash / median) / deviation, -8)])[0]
    )
    result = gpuprice.price(
        **market, spot=100, maturity=1, exercise="european", dividends=[(0.4, cash)], tol=1e-6
    )
    assert_close(result, expected)


@pytest.mark.parametrize("exercise", ["american", "european"])
@pytest.mark.parametrize(
    ("option_type", "spot", "dividend_yield", "dividends"),
    [
        ("put", 55.0, 0.0, [(0.2, 1.0), (0.7, 1.0)]),
        ("put", 55.0, 0.12, [(0.5, 1.0)]),
        ("put", 55.0, 0.0, [(0.4, 25.0), (0.8, 20.0)]),
        ("call", 170.0, 0.0, [(0.2, 3.0), (0.7, 3.0)]),
        ("call", 170.0, 0.02, [(0.5, 1.0)]),
        ("call", 190.0, 0.0, [(0.3, 40.0), (0.6, 40.0)]),
    ],
    ids=str,
)
def test_a_mesh_cut_deep_in_the_money_loses_nothing(exercise, option_type, spot, dividend_yield, dividends):
    terms = BASE | {"option_type": option_type, "spot": spot, "vol": 0.2, "exercise": exercise}
    terms |= {"dividend_yield": dividend_yield, "dividends": dividends}
    assert_close(gpuprice.price(**terms), crank_nicolson(**terms), scale(terms), slack=1e-6)


@pytest.mark.parametrize(("maturity", "expected"), [(0.5, 21.95699), (10, 40.8459)])
def test_meyer_and_van_der_hoek_table_3(maturity, expected):
    assert_close(gpuprice.price(**RESIDUAL_VOL_PUT, maturity=maturity), expected, slack=1e-6)


def test_constant_elasticity_against_schroders_formula():
    strikes, rate, power, level = np.array([70.0, 100.0, 140.0]), 0.05, 0.5, 3.0
    rise = np.exp(2 * rate * (1 - power))
    factor = rate / (level**2 * (1 - power) * (rise - 1))
    x, y, degrees = (
        factor * 100 ** (2 - 2 * power) * rise,
        factor * strikes ** (2 - 2 * power),
        1 / (1 - power),
    )
    expected = 100 * ncx2.sf(2 * y, 2 + degrees, 2 * x) - strikes * np.exp(-rate) * ncx2.cdf(
        2 * x, degrees, 2 * y
    )
    terms = CALL | {"strike": strikes, "rate": rate, "vol": None, "exercise": "european"}
    result = gpuprice.price(**terms, local_vol=lambda spot, time: level * spot ** (power - 1), tol=1e-7)
    assert_close(result, expected)


@pytest.mark.parametrize("level", [60.0, 90.0, 99.9])
def test_a_level_below_the_strike_makes_a_down_and_out_call(level):
    terms = CALL | {"dividend_yield": 0.02}
    mirrored = (level / 100) ** (2 * 0.04 / 0.09 - 1) * black_scholes(**terms | {"spot": level**2 / 100})
    result = gpuprice.price(**terms, exercise="european", absorb_at=level, tol=1e-7)
    assert_close(result, black_scholes(**terms) - mirrored)


def test_a_local_vol_that_jumps_in_time_is_a_curve():
    curve = {0.37: 0.2, 1: np.sqrt(0.04 * 0.37 + 0.16 * 0.63)}
    result = gpuprice.price(
        **BASE | {"vol": None}, local_vol=lambda spot, time: np.where(time < 0.37, 0.2, 0.4)
    )
    assert_close(result, gpuprice.price(**BASE | {"vol": curve}, tol=1e-7).price, slack=1e-7)


def test_changes_that_change_nothing_agree_with_the_flat_price():
    terms = random_book(60, seed=4)
    flat = gpuprice.price(**terms, tol=1e-7).price
    for change in {"dividends": "0.01:1e-9|0.5:1e-9"}, {"absorb_at": 1e-3}:
        assert_close(gpuprice.price(**terms | change), flat, scale(terms), slack=2e-7)
    same = {"dividends": "-1:2|0:2|3.5:2|1:0", "rate": [f"1:{rate}|2:{rate}" for rate in terms["rate"]]}
    assert_same_bits(gpuprice.price(**terms | same).price, gpuprice.price(**terms).price)


def test_a_european_takes_curves_and_shares_in_closed_form():
    result = gpuprice.price(**CALL | {"vol": VOLS, "rate": RATES}, dividends="0.4:3%", exercise="european")
    variance = 0.24**2 * 0.7 + (0.27**2 * 1.5 - 0.24**2 * 0.7) * 0.3 / 0.8
    assert result.price == pytest.approx(
        black_scholes(**CALL | {"spot": 97.0, "vol": variance**0.5}), abs=1e-12
    )
    assert result.error < 1e-11


def test_put_call_parity_with_cash_dividends():
    terms = random_book(100, seed=5) | {"maturity": 1.0, "vol": 0.25, "dividend_yield": 0.0}
    call, put = (
        gpuprice.price(**terms | {"option_type": kind}, exercise="european", dividends="0.2:2|0.7:3")
        for kind in ("call", "put")
    )
    owed = sum(cash * np.exp(-terms["rate"] * time) for time, cash in ((0.2, 2), (0.7, 3), (1, 100)))
    assert (np.abs(call.price - put.price - terms["spot"] + owed) <= call.error + put.error).all()


def test_each_further_right_to_exercise_is_worth_something():
    terms = random_book(60, seed=6) | {"maturity": 1.0, "dividends": "0.3:1|0.8:1%"}
    rights = [{"exercise": "european"}]
    rights += [{"exercise": "bermudan", "exercise_times": np.arange(count) / count} for count in (2, 4, 16)]
    results = [gpuprice.price(**terms, **right) for right in (*rights, {})]
    prices, errors = np.array([[result.price, result.error] for result in results]).swapaxes(0, 1)
    assert (np.diff(prices, axis=0) >= -errors[1:] - errors[:-1]).all()
    assert (np.diff(prices, axis=0).max(axis=1) > 0.01).all()


def test_errors_cover_mixed_contracts():
    terms = mixed_book(30, seed=7)
    fine = gpuprice.price(**terms, local_vol=skew, tol=1e-6)
    for tol in 1e-3, 1e-5:
        result = gpuprice.price(**terms, local_vol=skew, tol=tol)
        assert (result.status == "ok").all()
        assert (np.abs(result.price - fine.price) <= result.error + fine.error).all()


@pytest.mark.parametrize(
    ("spot", "maturity", "vol", "rate", "dividends", "tol"),
    [
        pytest.param(96.5, 9.92, 0.469, 0.0396, "1.157:1.19|1.218:1.25|6.3:0.113", 1e-4, id="a short gap"),
        pytest.param(78.93, 7.027, 0.277, 0.0331, "6.949:0.0865%", 1e-4, id="a return in the first steps"),
        pytest.param(
            79.82, 0.5577, 0.3655, 0.1198, "0.0108:1.89|0.2608:1.89|0.5108:1.89", 1e-5, id="a late one"
        ),
        pytest.param(116.35, 0.061, 0.43, 0.087, "0.053:121|0.0585:0.06", 1e-4, id="a dividend on nothing"),
        pytest.param(
            125.5, 19.47, 3.42, -0.04, "2.64:0.075|3.83:2.16|19.14:4.73", 1e-5, id="a huge variance"
        ),
        pytest.param(73.8276, 1.216, 0.1107, 0.052344, "0.54167:3.78128%", 1e-5, id="a return today"),
        pytest.param(82.73, 1.009, 0.1155, 0.0812, "0.0311:4.982%|0.5311:4.982%", 2e-6, id="a return soon"),
    ],
)
def test_errors_that_grids_can_hide_are_covered(spot, maturity, vol, rate, dividends, tol):
    terms = BASE | {"spot": spot, "maturity": maturity, "vol": vol, "rate": rate, "dividends": dividends}
    fine = gpuprice.price(**terms, tol=1e-8, nodes=4000, steps=300)
    assert_close(gpuprice.price(**terms, tol=tol), fine.price, scale(terms), slack=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spot", "maturity", "vol", "rate", "dividend_yield", "dividends"),
    [
        pytest.param(37.93, 0.5097, 0.6314, 0.1376, 0.0623, [(0.12486, 1.42535)], id="today, with a yield"),
        pytest.param(85.3515, 0.2192, 0.1897, 0.06506, -0.02303, [(0.10939, 0.88857)], id="a negative yield"),
        pytest.param(
            49.95, 0.4373, 0.528, 0.096, 0.064, [(0.1594, 1.0335), (0.3985, 1.5503)], id="an ex-date"
        ),
        pytest.param(28.66, 2.1125, 0.611, 0.078, 0.0, [(0.4612, 8.448), (1.4612, 8.448)], id="large cash"),
    ],
)
def test_a_boundary_that_returns_as_a_period_starts(spot, maturity, vol, rate, dividend_yield, dividends):
    terms = BASE | {"spot": spot, "maturity": maturity, "vol": vol, "rate": rate}
    terms |= {"dividend_yield": dividend_yield, "dividends": dividends}
    assert_close(gpuprice.price(**terms), crank_nicolson(**terms, nodes=4000, steps=1000), slack=1e-6)


def test_a_fixed_grid_converges_at_fourth_order_with_no_boundary():
    terms = CALL | {"spot": np.linspace(90, 120, 8), "dividends": "0.3:4|0.7:4", "tol": 1e-9}
    prices = [gpuprice.price(**terms, nodes=12 * steps, steps=steps).price for steps in (12, 48, 192)]
    assert np.log2(np.abs(prices[0] - prices[2]).max() / np.abs(prices[1] - prices[2]).max()) / 2 > 3.5


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"dividends": "0.5:20"}, np.exp(-0.03) * 120 - 100),
        ({"dividends": "0.5:200"}, np.exp(-0.03) * 100),
        ({"option_type": "call", "dividends": "0.5:20"}, 100 - np.exp(-0.03) * 100),
        ({"option_type": "call", "absorb_at": 102}, 2 / 1.02),
        ({"dividends": "0.5:20", "absorb_at": 90, "exercise": "european"}, np.exp(-0.03) * 120 - 100),
        ({"spot": 80, "exercise": "bermudan", "exercise_times": [0.25, 0.5]}, np.exp(-0.015) * 100 - 80),
        ({"spot": 80, "rate": {0.5: -0.02, 1: 0.05}}, np.exp(0.01) * 100 - 80),
    ],
    ids=str,
)
def test_with_no_vol_or_next_to_none_the_path_is_known(change, expected):
    assert gpuprice.price(**BASE | change | {"vol": 0}).price == pytest.approx(expected, abs=1e-12)
    # A mesh that ends on a level cannot follow the forward, and so needs a little more vol.
    vol = 5e-3 if "absorb_at" in change else 1e-3
    assert_close(gpuprice.price(**BASE | change | {"vol": vol}, tol=1e-4), expected, slack=1e-6)


def test_a_period_with_no_variance():
    terms = BASE | {"vol": {0.25: 0.4, 1: 0.2}, "exercise": "european", "dividends": "0.5:1e-9"}
    assert_close(gpuprice.price(**terms), black_scholes(**BASE | {"vol": 0.2}))


def test_a_contract_at_its_level_or_a_bermudan_today_pays_at_once():
    assert gpuprice.price(**BASE | {"spot": 90}, absorb_at=90, exercise="european").price == 10
    bermudan = BASE | {"spot": 50, "exercise": "bermudan"}
    assert gpuprice.price(**bermudan, exercise_times=[0, 0.5]).price == 50
    assert gpuprice.price(**bermudan, exercise_times=[-0.5, 0.5]).price < 48


def test_only_rows_with_no_vol_take_the_local_vol():
    terms = mixed_book(20, seed=2)
    has_vol = terms["vol"].astype(bool)
    assert_same_bits(
        gpuprice.price(**terms, local_vol=skew).price[has_vol], gpuprice.price(**take(terms, has_vol)).price
    )


@pytest.mark.parametrize(
    ("strike", "life", "vol", "rate", "level", "dividends"),
    [
        (90.983, 0.09, 0.213, 0.085, 90.696, [(0.063, "0.537%"), (0.072, "0.537%"), (0.081, "0.537%")]),
        (35.149, 1.408, 0.662, 0.048, 22.226, [(1.193, 0.874), (1.265, 0.874), (1.337, 0.874)]),
    ],
)
def test_a_put_whose_value_drops_by_a_dividend_at_its_absorbing_level(
    strike, life, vol, rate, level, dividends
):
    terms = {
        "option_type": "put",
        "spot": 100.0,
        "strike": strike,
        "maturity": life,
        "vol": vol,
        "rate": rate,
    }
    terms |= {"absorb_at": level, "dividends": dividends}
    (price, error), result = independent.price(terms), gpuprice.price(**terms)
    assert result.status == "ok" and abs(result.price - price) <= result.error + error and error < 1e-4
