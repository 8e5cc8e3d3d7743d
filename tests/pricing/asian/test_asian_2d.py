"""Asians that need two dimensions: early exercise, cash dividends and a local vol."""

import numpy as np
import pytest

import gpuprice
from books import reference_book, scale, take
from gpuprice._base.settings import GREEKS
from support.oracles import greeks_by_differences
from support.samples import assert_same_bits, skew

MARKET = {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "vol": 0.3, "rate": 0.05, "dividend_yield": 0.02}
CALL = MARKET | {"option_type": "call", "average": "arithmetic"}
FLOATING = {"strike": None, "strike_type": "floating"}
UNDER_WAY = {"average_start": -0.5, "average_so_far": 95.0}


def test_the_reference_prices():
    terms, expected = reference_book("american_asian")
    result = gpuprice.price(**terms)
    assert (result.status == "ok").all() and (result.error > 1e-5 * scale(terms)).all()
    assert (np.abs(result.price - expected) <= result.error).all()


def test_a_tol_that_is_given_holds_for_early_exercise_too():
    result = gpuprice.price(**CALL | UNDER_WAY, exercise="american", tol=1e-5)
    assert result.status == "ok" and result.error <= 1e-3


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize(
    "change",
    [
        {},
        FLOATING | UNDER_WAY,
        {"option_type": "put", "fixing_times": [-0.1, 0, 0.3, 0.8], "average_so_far": 90},
        {"average_start": 0.3, "vol": {0.5: 0.2, 1: 0.3}, "rate": {0.4: 0.01, 1: 0.06}},
    ],
    ids=["continuous", "floating", "fixings", "starting later"],
)
def test_a_european_agrees_with_one_dimension(average, change):
    terms = CALL | change | {"average": average, "greeks": True}
    line = gpuprice.price(**terms, dividends="0.6:3%", tol=1e-7)
    plane = gpuprice.price(**terms, dividends="0.6:3%|0.6:1e-9", tol=3e-5)
    assert plane.status == "ok" and abs(plane.price - line.price) <= plane.error
    for name in GREEKS[:-1]:
        assert getattr(plane, name) == pytest.approx(getattr(line, name), rel=5e-3), name


@pytest.mark.parametrize("is_local", [False, True], ids=["cash dividends", "and a local vol"])
def test_against_monte_carlo(is_local):
    """Each kind of payoff, with the same paths without the dividends or the skew as a control."""
    normals = np.random.default_rng(1).standard_normal((40, 40_000))
    normals, dt = np.hstack([normals, -normals]), 1 / 40

    def payoffs(cash, vol):
        spot, fixings = np.full(normals.shape[1], 100.0), []
        for step, normal in enumerate(normals, start=1):
            own = vol(spot, (step - 0.5) * dt)
            spot = spot * np.exp((0.03 - own**2 / 2) * dt + own * np.sqrt(dt) * normal) - cash * (
                step in (10, 24)
            )
            fixings += [spot] * (step % 10 == 0)
        mean, geometric = np.mean(fixings, axis=0), np.exp(np.mean(np.log(fixings), axis=0))
        return np.exp(-0.05) * np.maximum([mean - 100, 100 - mean, spot - mean, geometric - 100], 0)

    terms = CALL | {
        "fixing_count": 4,
        "option_type": ["call", "put", "call", "call"],
        "strike": [100, 100, None, 100],
    }
    terms |= {
        "strike_type": ["fixed", "fixed", "floating", "fixed"],
        "average": ["arithmetic"] * 3 + ["geometric"],
    }
    changes = {"dividends": "0.25:3|0.6:3"} | ({"vol": None, "local_vol": skew} if is_local else {})
    result = gpuprice.price(**terms | changes, tol=1e-4)
    gains = payoffs(3.0, skew if is_local else lambda spot, time: 0.3) - payoffs(0.0, lambda spot, time: 0.3)
    gains = gains.reshape(4, 2, -1).mean(axis=1)
    expected, noise = gpuprice.price(**terms).price + gains.mean(axis=1), gains.std(axis=1) / np.sqrt(40_000)
    assert (np.abs(result.price - expected) <= 4 * noise + result.error).all() and noise.max() < 0.01
    forward = np.mean(
        [
            100 * np.exp(0.03 * time)
            - sum(3 * np.exp(0.03 * (time - paid)) for paid in (0.25, 0.6) if paid <= time)
            for time in (0.25, 0.5, 0.75, 1)
        ]
    )
    assert result.price[0] - result.price[1] == pytest.approx(np.exp(-0.05) * (forward - 100), abs=1e-4)


@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize(
    "change", [UNDER_WAY, FLOATING | {"fixing_count": 4}, UNDER_WAY | {"average": "geometric"}], ids=str
)
def test_each_further_right_to_exercise_is_worth_something(option_type, change):
    terms = CALL | change | {"option_type": option_type}
    result = gpuprice.price(
        **terms,
        exercise=["european", "bermudan", "bermudan", "american"],
        exercise_times=[None, "0.6", "0.4|0.6|0.9", None],
    )
    assert (result.status == "ok").all()
    assert (np.diff(result.price) > result.error[1:] + result.error[:-1]).all()


def test_a_floating_strike_that_is_already_known_makes_a_plain_american():
    terms = MARKET | {"option_type": "put", "exercise": "american", "dividends": "0.5:2"}
    result = gpuprice.price(**terms | FLOATING, average="arithmetic", fixing_times=[-0.1], average_so_far=100)
    assert abs(result.price - gpuprice.price(**terms).price) <= result.error


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        pytest.param(UNDER_WAY | {"average_so_far": 200}, 100, id="exercised at once"),
        pytest.param({"option_type": "put", "spot": 0}, 100, id="no spot"),
        pytest.param({"maturity": 0, "spot": 103}, 3, id="no time"),
        pytest.param(
            {"vol": 0, "fixing_count": 2},
            np.exp(-0.05) * (50 * np.exp([0.015, 0.03]).sum() - 100),
            id="no vol",
        ),
        pytest.param(
            {"vol": 0, "fixing_count": 2, "option_type": "put", "spot": 80},
            np.exp(-0.025) * (100 - 80 * np.exp(0.015)),
            id="not before there is an average",
        ),
        pytest.param(FLOATING | {"fixing_count": 1}, 0, id="a strike that is the final spot"),
    ],
)
def test_degenerate_americans(change, expected):
    result = gpuprice.price(**CALL | change, exercise="american")
    assert result.status == "ok" and abs(result.price - expected) <= result.error + 1e-12


def test_an_americans_greeks_against_differences_of_prices():
    def terms(spot, time, vol, rate):
        shifted = {"spot": 100 + spot, "maturity": 1 - time, "vol": 0.3 + vol, "rate": 0.05 + rate}
        so_far = np.average([95, 100], weights=[0.5, time])
        return (
            CALL | shifted | {"average_start": -0.5 - time, "average_so_far": so_far, "exercise": "american"}
        )

    result = gpuprice.price(**terms(0, 0, 0, 0), greeks=True, tol=3e-5)
    expected = greeks_by_differences(
        lambda *shifts: gpuprice.price(**terms(*shifts), nodes=292, steps=48).price, 3.0, 0.01, 0.01
    )
    for name in GREEKS[:-1]:
        assert getattr(result, name) == pytest.approx(expected[name], rel=0.01), name


def test_the_slow_start_of_a_young_average_is_covered():
    terms = CALL | {
        "option_type": "put",
        "spot": 97.44,
        "maturity": 0.394,
        "vol": 0.105,
        "rate": 0.095,
        "dividend_yield": 0.005,
    }
    result, fine = (gpuprice.price(**terms, exercise="american", tol=tol) for tol in (None, 3e-5))
    assert abs(result.price - fine.price) <= result.error - fine.error


MIXED = CALL | {
    "exercise": ["american", "american", "european", "bermudan"],
    "exercise_times": [None, None, None, "0.4"],
    "average": ["arithmetic", "geometric", "arithmetic", "arithmetic"],
    "fixing_times": [None, "0|0.5|1", None, "0.3|0.9"],
    "dividends": [None, "0.5:2", "0.5:2", None],
    "vol": [0.3, 0.3, None, 0.2],
}


@pytest.mark.parametrize("solver", ["sweep", "gtsv", "psor"])
def test_every_backend_and_solver_agrees(solver):
    grid = {"nodes": 28, "steps": 8, "local_vol": skew}
    fused, stepwise = (
        gpuprice.price(**MIXED, **grid),
        gpuprice.price(**MIXED, **grid, backend="numpy", solver=solver),
    )
    assert stepwise.price == pytest.approx(fused.price, abs=0 if solver == "sweep" else 1e-6)


def test_bits_do_not_depend_on_the_batch():
    terms = {name: np.broadcast_to(np.array(cell, dtype=object), 4) for name, cell in MIXED.items()}
    whole = gpuprice.price(
        **take(terms, [0, 1, 2, 3, 3, 0]) | {"spot": [100] * 4 + [90, 95]},
        local_vol=skew,
        tol=1e-3,
        greeks=True,
    )
    for row in 0, 1, 3:
        alone = gpuprice.price(**take(terms, row), tol=1e-3, greeks=True, threads=1)
        assert_same_bits(
            [alone.price, alone.error, alone.vega], [whole.price[row], whole.error[row], whole.vega[row]]
        )


def test_too_fine_a_fixed_grid_is_refused():
    with pytest.raises(ValueError, match="nodes x lines x steps x periods"):
        gpuprice.price(**CALL, exercise="american", nodes=5000, steps=1000)


@pytest.mark.parametrize(
    ("option_type", "spot", "start", "maturity", "vol", "rate", "dividend_yield"),
    [("call", 98.44, 1.19, 1.55, 0.033, 0.057, 0.049), ("put", 87.4, 0.33, 1.27, 0.143, 0.083, 0.028)],
)
def test_a_late_start_is_the_expected_price_of_one_that_starts_then(
    option_type, spot, start, maturity, vol, rate, dividend_yield
):
    terms = {"option_type": option_type, "strike": 100, "vol": vol, "rate": rate}
    terms |= {"dividend_yield": dividend_yield, "average": "arithmetic", "exercise": "american"}
    shocks = np.linspace(-4.2, 4.2, 25)
    weights = np.exp(-0.5 * shocks**2)
    spots = spot * np.exp((rate - dividend_yield - 0.5 * vol**2) * start + vol * start**0.5 * shocks)
    then = gpuprice.price(**terms, spot=spots, maturity=maturity - start)
    result = gpuprice.price(**terms, spot=spot, maturity=maturity, average_start=start)
    assert result.status == "ok"
    assert abs(result.price - np.exp(-rate * start) * weights @ then.price / weights.sum()) < result.error


def test_spots_beside_todays_boundary():
    terms = CALL | {
        "exercise": "american",
        "spot": np.linspace(95.0, 99.0, 9),
        "maturity": 0.3,
        "vol": 0.46,
        "rate": 0.0,
    }
    terms |= {"average_start": -0.09, "average_so_far": 108.26}
    result, fine = gpuprice.price(**terms), gpuprice.price(**terms, nodes=580, steps=64)
    assert fine.price[0] == pytest.approx(8.26) and fine.price[-1] > 8.3
    assert (result.status == "ok").all() and (np.abs(result.price - fine.price) <= result.error).all()
