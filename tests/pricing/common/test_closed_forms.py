import numpy as np
import pytest

import gpuprice
from books import scale
from support.oracles import black_scholes
from support.samples import PUT, hard_book


def test_europeans_are_black_scholes():
    terms = hard_book(500, seed=2)
    result = gpuprice.price(**terms, exercise="european")
    assert (np.abs(result.price - black_scholes(**terms)) <= result.error).all()
    assert (result.error < 1e-13 * scale(terms)).all()


@pytest.mark.parametrize(
    "change",
    [{"option_type": "call", "dividend_yield": 0.0}, {"rate": 0.0}, {"rate": -0.02, "dividend_yield": -0.01}],
)
def test_early_exercise_is_never_optimal(change):
    terms = PUT | {"dividend_yield": 0.03} | change
    result = gpuprice.price(**terms)
    assert result.price == pytest.approx(black_scholes(**terms), abs=1e-12)
    assert result.error < 1e-11


def test_without_vol_the_best_exercise_time_is_found():
    terms = hard_book(300, seed=3) | {"vol": 0.0, "maturity": 30.0}
    times = np.linspace(0, 30, 6001)[:, None]
    sign = np.where(terms["option_type"] == "call", 1, -1)
    payoffs = sign * (
        terms["spot"] * np.exp(-terms["dividend_yield"] * times) - 100 * np.exp(-terms["rate"] * times)
    )
    assert (~np.isin(payoffs.argmax(axis=0), (0, 6000))).any()
    assert gpuprice.price(**terms).price == pytest.approx(np.maximum(payoffs.max(axis=0), 0), abs=1e-5)
    assert gpuprice.price(**terms, exercise="european").price == pytest.approx(np.maximum(payoffs[-1], 0))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"maturity": 0, "spot": 95}, 5),
        ({"maturity": 0, "spot": 105}, 0),
        ({"spot": 0}, 100),
        ({"spot": 0, "exercise": "european"}, 100 * np.exp(-0.1)),
        ({"spot": 0, "option_type": "call"}, 0),
        ({"strike": 0, "option_type": "call", "dividend_yield": 0.02}, 100),
        ({"spot": 0, "strike": 0}, 0),
        ({"spot": 50}, 50),
    ],
)
def test_degenerate_contracts(change, expected):
    result = gpuprice.price(**PUT | change)
    assert result.status == "ok"
    assert result.price == pytest.approx(expected, abs=1e-12)
    assert not np.signbit(result.price)
