import numpy as np
import pytest
from scipy.optimize import brentq

import gpuprice
from support.oracles import black_scholes, perpetual_put
from support.samples import RESIDUAL_VOL_PUT, assert_same_bits

PUT = {"option_type": "put", "strike": 100.0, "maturity": 1.0, "vol": 0.3, "rate": 0.08}
MEYER_FIGURE_1 = PUT | {"maturity": 0.5, "vol": 0.4, "rate": 0.12, "dividends": "0.15:1.5|0.4:2"}


@pytest.mark.parametrize(
    ("terms", "expected", "allowed"),
    [
        pytest.param(
            PUT | {"maturity": 0.001, "vol": 0.2, "rate": 0.1, "dividend_yield": 0.02},
            98.48,
            0.01,
            id="Meyer, Table 1",
        ),
        pytest.param(MEYER_FIGURE_1, 64.8, 0.05, id="Meyer, Figure 1"),
        pytest.param(PUT | {"maturity": 5}, 66.61, 0.01, id="Meyer and van der Hoek, Table 2"),
        pytest.param(PUT | {"maturity": 10}, 64.94, 0.01, id="the same, ten years"),
    ],
)
def test_published_boundaries(terms, expected, allowed):
    result = gpuprice.exercise_boundary(**terms, times=[0])
    assert result.boundary == pytest.approx([expected], abs=allowed)
    assert result.error < allowed and np.isnan(result.second_boundary).all()


def test_the_gap_before_a_dividend_has_meyers_length():
    result = gpuprice.exercise_boundary(**MEYER_FIGURE_1)
    changes = result.time[1:][np.diff(np.isnan(result.boundary))]
    expected = [0.15 - np.log(1.015) / 0.12, 0.15, 0.4 - np.log(1.02) / 0.12, 0.4]
    assert changes == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("vol", "rate", "dividend_yield"), [(0.3, 0.2, 0), (0.03, 0.1, 0.02), (1, 0.3, 0.4)])
def test_a_long_life_reaches_the_perpetual_boundary(vol, rate, dividend_yield):
    market = {"strike": 100.0, "vol": vol, "rate": rate, "dividend_yield": dividend_yield}
    result = gpuprice.exercise_boundary(option_type="put", maturity=100, **market, times=[0])
    assert result.boundary == pytest.approx([perpetual_put(spot=100.0, **market)[1]], abs=0.03)


@pytest.mark.parametrize(("dividend_yield", "limit"), [(0, 100), (0.16, 50)])
def test_it_rises_smoothly_to_its_limit_and_mirrors_a_calls(dividend_yield, limit):
    put = gpuprice.exercise_boundary(**PUT, dividend_yield=dividend_yield)
    assert (put.time[0], put.time[-1], put.boundary[-1]) == (0, 1, pytest.approx(limit))
    slopes = np.diff(put.boundary) / np.diff(put.time)
    assert slopes.min() > 0 and np.diff(slopes).min() > 0
    mirror = {"option_type": "call", "rate": dividend_yield, "dividend_yield": 0.08, "times": put.time[::20]}
    assert gpuprice.exercise_boundary(**PUT | mirror).boundary * put.boundary[::20] == pytest.approx(100**2)


def test_two_boundaries_bound_the_spots_that_are_exercised_and_then_meet():
    terms = PUT | {"maturity": 12, "vol": 0.2, "rate": -0.02, "dividend_yield": -0.05}
    result = gpuprice.exercise_boundary(**terms, times=[0, 11, 12])
    assert np.isnan([result.boundary[0], result.second_boundary[0]]).all()
    assert (result.boundary[2], result.second_boundary[2]) == pytest.approx((100, 40))
    spots = np.add.outer([result.second_boundary[1], result.boundary[1]], [-0.2, 0.2]).ravel()
    premium = gpuprice.price(**terms | {"maturity": 1}, spot=spots, tol=1e-8).price - (100 - spots)
    assert (premium > 1e-6).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("change", "drop"),
    [
        ({"option_type": "call", "dividends": "0.6:5"}, lambda spot: spot - 5),
        ({"option_type": "call", "dividends": "0.6:4%"}, lambda spot: 0.96 * spot),
        ({"exercise": "bermudan", "exercise_times": "0.6"}, lambda spot: spot),
    ],
    ids=["a call before cash", "a call before a share", "a Bermudan"],
)
def test_a_single_date_against_black_scholes(change, drop):
    terms = PUT | change
    rest = {name: terms[name] for name in PUT} | {"maturity": 0.4, "dividend_yield": 0}
    ends = (100, 400) if terms["option_type"] == "call" else (20, 100)
    expected = brentq(lambda spot: black_scholes(spot=drop(spot), **rest) - abs(spot - 100), *ends)
    result = gpuprice.exercise_boundary(**terms)
    assert result.time[~np.isnan(result.boundary)][0] == 0.6
    assert result.boundary[result.time == 0.6] == pytest.approx([expected], abs=1e-3)


def test_meyer_and_van_der_hoeks_boundary_reaches_the_level():
    result = gpuprice.exercise_boundary(
        **RESIDUAL_VOL_PUT, maturity=0.5, times=0.5 - np.array([0.103, 0.098])
    )
    assert np.isnan(result.boundary[0]) and 50 < result.boundary[1] < 51


@pytest.mark.parametrize("change", [{"option_type": "call"}, {"rate": 0}, {"exercise": "european"}], ids=str)
def test_it_is_absent_where_exercise_is_never_optimal(change):
    assert np.isnan(gpuprice.exercise_boundary(**PUT | change).boundary).all()


def test_terms_broadcast_and_backends_agree():
    terms = PUT | {"maturity": [0.4, 1.0], "vol": [[0.2], [0.3]], "dividends": "0.2:1", "times": "0.25|0.5"}
    result = gpuprice.exercise_boundary(**terms)
    assert result.boundary.shape == (2, 2, 2)
    assert np.isnan(result.boundary).tolist() == [[[False, True], [False, False]]] * 2
    one = gpuprice.exercise_boundary(**terms | {"maturity": 1.0, "vol": 0.3}, backend="numpy")
    assert_same_bits([one.boundary, one.error], [result.boundary[1, 1], result.error[1, 1]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vol": [0.2, -1]}, "at index 1, vol is -1.0"),
        ({"strike": 0}, "strike is 0.0"),
        ({"times": "0.1|soon"}, "times is '0.1|soon'"),
        ({"times": [-1]}, "in the past"),
        ({"absorb_at": 100}, "give a spot"),
    ],
)
def test_bad_terms_are_named(change, message):
    with pytest.raises(ValueError) as raised:
        gpuprice.exercise_boundary(**PUT | change)
    assert message in str(raised.value)
