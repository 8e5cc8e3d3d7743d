"""Two assets, against closed forms, the literature, an explicit scheme, and their own limits."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import gpuprice

ONE = {
    "option_type": "put",
    "spot": 100.0,
    "strike": 102.0,
    "maturity": 0.75,
    "vol": 0.3,
    "rate": 0.05,
    "dividend_yield": 0.02,
}
TWO = ONE | {"spot_2": 95.0, "vol_2": 0.2, "dividend_yield_2": 0.04, "correlation": 0.3}
EXCHANGE = {"option_type": "call", "basket_type": "sum", "weight_2": -1.0, "strike": 0.0}


def ratio_vol(correlation):
    return np.sqrt(0.13 - 0.12 * correlation)


@pytest.mark.parametrize("correlation", [-1.0, -0.4, 0.3, 0.99, 1.0])
def test_margrabes_formula_and_its_greeks(correlation):
    own = gpuprice.price(**TWO | EXCHANGE | {"correlation": correlation}, exercise="european", greeks=True)
    first, second, deviation = (
        100.0 * np.exp(-0.015),
        95.0 * np.exp(-0.03),
        ratio_vol(correlation) * np.sqrt(0.75),
    )
    d1 = np.log(first / second) / deviation + deviation / 2.0
    held, owed, density = (
        first * norm.cdf(d1),
        second * norm.cdf(d1 - deviation),
        first * norm.pdf(d1) / deviation,
    )
    assert own.status == "ok" and abs(own.price - (held - owed)) <= own.error
    expected = {
        "delta": held / 100.0,
        "delta_2": -owed / 95.0,
        "gamma": density / 1e4,
        "vega": density * 0.75 * (0.3 - 0.2 * correlation),
        "vega_2": density * 0.75 * (0.2 - 0.3 * correlation),
        "theta": 0.02 * held - 0.04 * owed - density * deviation**2 / 1.5,
    }
    for name, value in expected.items():
        assert getattr(own, name) == pytest.approx(value, rel=0.01), name
    assert (
        own.speed == pytest.approx(-density * (1.0 + d1 / deviation) / 1e6, rel=0.1) and abs(own.rho) < 1e-6
    )


@pytest.mark.parametrize("correlation", [-1.0, 0.3, 1.0])
def test_an_american_exchange_is_a_call_whose_rate_is_the_second_yield(correlation):
    own = gpuprice.price(**TWO | EXCHANGE | {"correlation": correlation, "dividend_yield": 0.08})
    terms = {
        "option_type": "call",
        "strike": 95.0,
        "rate": 0.04,
        "dividend_yield": 0.08,
        "vol": ratio_vol(correlation),
    }
    assert abs(own.price - gpuprice.price(**ONE | terms, tol=1e-7).price) <= own.error


@pytest.mark.parametrize("correlation", [-0.9, 0.3, 0.95])
def test_stulzs_formulas(correlation):
    shares, deviations = (
        np.array([100.0 * np.exp(-0.015), 95.0 * np.exp(-0.03)]),
        np.array([0.3, 0.2]) * np.sqrt(0.75),
    )
    bond, apart = 102.0 * np.exp(-0.0375), ratio_vol(correlation) * np.sqrt(0.75)
    d1, leads = (
        np.log(shares / bond) / deviations + deviations / 2.0,
        np.log(shares / shares[::-1]) / apart + apart / 2.0,
    )
    slopes = (deviations - correlation * deviations[::-1]) / apart

    def both(first, second, together):
        return multivariate_normal(cov=[[1.0, together], [together, 1.0]]).cdf([first, second])

    on_least = sum(shares[k] * both(d1[k], -leads[k], -slopes[k]) for k in (0, 1)) - bond * both(
        *(d1 - deviations), correlation
    )
    on_most = np.sum(shares * norm.cdf(d1) - bond * norm.cdf(d1 - deviations)) - on_least
    least = np.sum(shares * norm.cdf(-leads))
    expected = [[on_least, on_most], [on_least + bond - least, on_most + bond - (shares.sum() - least)]]
    terms = {"correlation": correlation, "option_type": [["call"], ["put"]], "basket_type": ["min", "max"]}
    own = gpuprice.price(**TWO | terms, exercise="european")
    assert (own.status == "ok").all() and (np.abs(own.price - expected) <= own.error).all()


@pytest.mark.parametrize(
    "more",
    [{}, {"exercise": "bermudan", "exercise_times": "0.2|0.5"}, {"rate": "0.3:2%|1:6%"}, {"spot": 50.0}],
)
@pytest.mark.parametrize("kind", ["sum", "max"])
def test_with_a_weight_of_0_it_is_a_vanilla(kind, more):
    own = gpuprice.price(**TWO | more, basket_type=kind, weight_2=0.0, greeks=True)
    plain = gpuprice.price(**ONE | more, greeks=True)
    assert abs(own.price - plain.price) <= own.error + plain.error
    for name in "delta", "gamma", "theta", "vega", "rho":
        assert getattr(own, name) == pytest.approx(getattr(plain, name), rel=0.02), name
    assert abs(own.delta_2) < 1e-6 and abs(own.vega_2) < 1e-3


def test_the_assets_may_change_places():
    first = {
        "spot": 95.0,
        "vol": 0.2,
        "dividend_yield": "0.3:6%|1:3%",
        "spot_2": 100.0,
        "vol_2": 0.3,
        "dividend_yield_2": 0.02,
    }
    terms = TWO | {
        "basket_type": ["sum", "min", "max"],
        "greeks": True,
        "weight_1": [0.5, 1, 1],
        "weight_2": [0.5, 1, 1],
    }
    own, swapped = (
        gpuprice.price(**terms | {"dividend_yield_2": "0.3:6%|1:3%"}),
        gpuprice.price(**terms | first),
    )
    assert (np.abs(own.price - swapped.price) <= own.error).all()
    np.testing.assert_allclose(
        [own.delta_2, own.vega_2, own.theta], [swapped.delta, swapped.vega, swapped.theta], rtol=0.01
    )


def test_andersen_and_broadies_bermudan_call_on_the_larger():
    spots, terms = (
        np.array([90.0, 100.0, 110.0]),
        {"option_type": "call", "basket_type": "max", "strike": 100.0, "maturity": 3.0},
    )
    terms |= {
        "vol": 0.2,
        "vol_2": 0.2,
        "dividend_yield": 0.1,
        "dividend_yield_2": 0.1,
        "rate": 0.05,
        "correlation": 0.0,
    }
    own = gpuprice.price(
        **terms, spot=spots, spot_2=spots, exercise="bermudan", exercise_times=[n / 3 for n in range(1, 10)]
    )
    assert (own.status == "ok").all() and (np.abs(own.price - [8.0728, 13.9018, 21.3438]) <= own.error).all()


@pytest.mark.parametrize("correlation", [-0.5, 1.0])
def test_a_spread_with_a_negative_strike_is_the_opposite_spread(correlation):
    terms = TWO | {"basket_type": "sum", "correlation": correlation}
    own = gpuprice.price(**terms | {"strike": -8.0}, weight_2=-1.0)
    opposite = gpuprice.price(**terms | {"strike": 8.0, "option_type": "call"}, weight_1=-1.0)
    assert own.price > 0.02 and abs(own.price - opposite.price) <= own.error


def explicit_put_on_the_larger(terms, cells):
    """In the logs of the two spots, with the two equal on a diagonal of nodes, and exercise at every step."""
    life, rate, together = terms["maturity"], terms["rate"], terms["correlation"]
    vols, payouts = (
        np.array([terms["vol"], terms["vol_2"]]),
        np.array([terms["dividend_yield"], terms["dividend_yield_2"]]),
    )
    spacing = 4.5 * vols.max() * np.sqrt(life) / cells
    logs = np.log(terms["spot"]) + spacing * np.arange(-cells, cells + 1)
    payoff = np.maximum(terms["strike"] - np.exp(np.maximum.outer(logs, logs)), 0.0)
    steps = int(1.2 * life * np.sum(vols**2) / spacing**2)
    corner = 0.5 * together * vols.prod() / spacing**2 * life / steps
    sides = 0.5 * vols**2 / spacing**2 * life / steps - corner
    drifts = (rate - payouts - 0.5 * vols**2) / (2.0 * spacing) * life / steps
    u = payoff.copy()
    for _ in range(steps):
        held = (1.0 - 2.0 * (sides.sum() + corner) - rate * life / steps) * u[1:-1, 1:-1]
        held += (sides[0] + drifts[0]) * u[2:, 1:-1] + (sides[0] - drifts[0]) * u[:-2, 1:-1]
        held += (sides[1] + drifts[1]) * u[1:-1, 2:] + (sides[1] - drifts[1]) * u[1:-1, :-2]
        u[1:-1, 1:-1] = np.maximum(held + corner * (u[2:, 2:] + u[:-2, :-2]), payoff[1:-1, 1:-1])
    offset = np.log(terms["spot_2"] / terms["spot"]) / spacing
    near = int(np.floor(offset)) + np.arange(3) - 1 * (offset < 0.0)
    return np.polyval(np.polyfit(near - offset, u[cells, cells + near], 2), 0.0)


@pytest.mark.parametrize(
    ("values", "quantlibs"),
    [
        ((106.893, 100.0, 218 / 365, 0.246, 0.043, 0.001, 107.209, 0.168, 0.024, 0.226), 1.005184),
        ((107.94, 100.0, 60 / 365, 0.206, 0.048, 0.057, 97.749, 0.409, 0.057, 0.391), 0.732681),
    ],
)
def test_a_put_on_the_larger_is_exercised_along_its_ridge(values, quantlibs):
    """These are rows of two_factor.csv. A grid with no nodes on the ridge misses some of that exercise."""
    terms = dict(zip(list(TWO)[1:], values, strict=True))
    own, expected = (
        gpuprice.price(**terms, option_type="put", basket_type="max"),
        explicit_put_on_the_larger(terms, 130),
    )
    assert abs(own.price - expected) < min(own.error, 0.3 * (expected - quantlibs))


def test_at_expiry_it_is_the_payoff():
    own = gpuprice.price(**TWO | {"maturity": 0.0}, basket_type=["min", "max", "sum"], greeks=True)
    assert own.price.tolist() == [7.0, 2.0, 0.0]
    assert own.delta.tolist() == [0.0, -1.0, 0.0] and own.delta_2.tolist() == [-1.0, 0.0, 0.0]


@pytest.mark.parametrize(
    "more", [{"spot_2": 0.0}, {"spot": 0.0}, {"vol": 0.0, "vol_2": 0.0}, {"weight_1": 0.0, "weight_2": 0.0}]
)
def test_a_least_with_nothing_left_to_wait_for(more):
    own = gpuprice.price(**TWO | {"dividend_yield_2": 0.0} | more, basket_type="min", greeks=True)
    assert own.status == "ok" and own.price == pytest.approx(7.0 if "vol" in more else 102.0, abs=1e-6)
    assert np.isfinite([own.delta, own.gamma, own.theta, own.vega, own.delta_2, own.vega_2]).all()
