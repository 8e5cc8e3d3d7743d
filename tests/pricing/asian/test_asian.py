"""European Asians against papers, Monte Carlo, QuantLib and identities."""

import numpy as np
import pytest
import QuantLib as ql

import gpuprice
from books import random_book, reference_book, scale, take
from gpuprice._base.settings import GREEKS
from support.oracles import black_scholes, greeks_by_differences
from support.samples import assert_same_bits

MARKET = {"spot": 100.0, "maturity": 1.0, "vol": 0.3, "rate": 0.05, "dividend_yield": 0.02}
CALL = MARKET | {"option_type": "call", "strike": 100.0, "average": "arithmetic"}
FLOATING = {"strike": None, "strike_type": "floating"}


def test_linetskys_cases():
    terms, expected = reference_book("asian_published")
    result = gpuprice.price(**take(terms, slice(7)), tol=1e-8)
    assert (result.status == "ok").all()
    assert result.price == pytest.approx(expected[:7], abs=2e-8)


@pytest.mark.parametrize(
    ("change", "price", "delta", "allowed"),
    [
        pytest.param({"maturity": 0.3, "vol": 0.4, "rate": 0.1}, 5.70959, 0.55884, 1e-5, id="Meyer, Table 2"),
        pytest.param(
            {"vol": 0.05, "rate": 0.02}, 1.6970588, 0.6334899, 1e-6, id="Dubois and Lelievre, Figure 4"
        ),
        pytest.param({"rate": 0.02}, 7.307626, None, 1e-6, id="their Figure 1"),
    ],
)
def test_published_prices_and_deltas(change, price, delta, allowed):
    terms = CALL | {"dividend_yield": 0} | change
    default, fine = (gpuprice.price(**terms, greeks=True, tol=tol) for tol in (1e-5, 1e-8))
    assert abs(default.price - price) <= default.error and fine.price == pytest.approx(price, abs=allowed)
    if delta:
        assert default.delta == pytest.approx(delta, abs=5e-5) and fine.delta == pytest.approx(
            delta, abs=allowed
        )


@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize("is_floating", [False, True])
def test_every_term_at_once_against_monte_carlo(option_type, is_floating):
    """Two past fixings, one today, a dividend on a fixing, curves, and expiry after the last fixing."""
    times, vols, rates = (
        np.array([0.2, 0.5, 0.9, 1.0]),
        np.array([0.4, 0.3, 0.3, 0.3]),
        np.array([0.01, 0.06, 0.06, 0.06]),
    )
    variance = np.diff(vols**2 * times, prepend=0)
    normals = np.random.default_rng(0).standard_normal((200_000, 4))
    logs = np.cumsum(np.vstack([normals, -normals]) * np.sqrt(variance) - variance / 2, axis=1)
    spots = 100 * np.exp(logs + (rates - 0.02) * times) * np.where(times >= 0.5, 0.97, 1)
    averages = {
        "arithmetic": (2 * 95 + 100 + spots[:, :3].sum(axis=1)) / 6,
        "geometric": (95**2 * 100 * spots[:, :3].prod(axis=1)) ** (1 / 6),
    }
    terms = CALL | {
        "option_type": option_type,
        "fixing_times": [-0.2, -0.1, 0, 0.2, 0.5, 0.9],
        "average_so_far": 95,
    }
    terms |= {"vol": {0.2: 0.4, 0.5: 0.3}, "rate": {0.2: 0.01, 0.5: 0.06}, "dividends": "0.5:3%"} | (
        FLOATING if is_floating else {}
    )
    misses = []
    for average, paths in averages.items():
        gains = (spots[:, -1] - paths if is_floating else paths - 100) * (1 if option_type == "call" else -1)
        misses.append(
            np.exp(-0.06) * np.maximum(gains, 0) - gpuprice.price(**terms | {"average": average}).price
        )
    # The geometric average's misses are a control for the arithmetic's.
    for miss in misses[1], misses[0] - misses[1]:
        assert abs(miss.mean()) <= 4 * miss.std() / np.sqrt(len(normals))


@pytest.mark.parametrize("option_type", ["call", "put"])
def test_geometric_averages_against_quantlib(option_type):
    today, days = ql.Date(2, 1, 2024), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.02, 0.05)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, days)),
    )
    contract = (
        ql.PlainVanillaPayoff(getattr(ql.Option, option_type.title()), 100.0),
        ql.EuropeanExercise(today + 365),
    )
    continuous = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *contract)
    continuous.setPricingEngine(ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process))
    dates = [today + 73 * number for number in range(1, 6)]
    discrete = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1.0, 0, dates, *contract)
    discrete.setPricingEngine(ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process))

    terms = CALL | {"option_type": option_type, "average": "geometric"}
    result = gpuprice.price(**terms, fixing_count=[None, 5], greeks=True)
    for name, method in (
        ("price", "NPV"),
        ("delta", "delta"),
        ("gamma", "gamma"),
        ("vega", "vega"),
        ("rho", "rho"),
    ):
        expected = [getattr(option, method)() for option in (continuous, discrete)]
        assert getattr(result, name) == pytest.approx(expected, rel=1e-12 if name == "price" else 1e-6), name


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_one_fixing_is_black_scholes(average):
    terms = CALL | {"average": average, "strike": np.array([70.0, 100.0, 140.0])}
    plain = MARKET | {"option_type": "call", "strike": terms["strike"]}
    for change, expected in [
        ({"fixing_count": 1}, black_scholes(**plain)),
        ({"average_start": 1}, black_scholes(**plain)),
        ({"fixing_times": [0.4]}, np.exp(-0.03) * black_scholes(**plain | {"maturity": 0.4})),
        (
            FLOATING | {"fixing_times": [0.4]},
            np.exp(-0.008) * black_scholes(**plain | {"strike": 100, "maturity": 0.6}),
        ),
        (FLOATING | {"fixing_times": [-1], "average_so_far": terms["strike"]}, black_scholes(**plain)),
        (FLOATING | {"fixing_count": 1}, 0),
    ]:
        result = gpuprice.price(**terms | change)
        assert np.all(np.abs(result.price - expected) <= result.error), change


def test_a_floating_call_is_a_fixed_put_with_rate_and_yield_swapped():
    """Henderson and Wojakowski's symmetry: the two are solved on different problems."""
    terms = random_book(40, seed=8) | {"average": "arithmetic"}
    floating = gpuprice.price(**terms | FLOATING | {"option_type": "call"})
    swapped = {
        "option_type": "put",
        "strike": terms["spot"],
        "rate": terms["dividend_yield"],
        "dividend_yield": terms["rate"],
    }
    fixed = gpuprice.price(**terms | swapped)
    assert (np.abs(floating.price - fixed.price) <= floating.error + fixed.error).all()


def test_parity_bounds_and_convexity():
    strikes = np.linspace(5, 300, 60)
    call, put, geometric = (
        gpuprice.price(**CALL | {"strike": strikes, "vol": 0.6} | change, fixing_count=4)
        for change in ({}, {"option_type": "put"}, {"average": "geometric"})
    )
    forward = np.mean(100 * np.exp(0.03 * np.arange(1, 5) / 4))
    assert call.price - put.price == pytest.approx(np.exp(-0.05) * (forward - strikes), abs=1e-11)
    european = black_scholes(**MARKET | {"vol": 0.6}, option_type="call", strike=strikes)
    assert (geometric.price <= call.price + call.error).all() and (call.price < european).all()
    assert np.diff(call.price).max() < 0 and np.diff(call.price, 2).min() >= -4 * call.error.max()


def test_many_fixings_tend_to_the_continuous_average():
    few, many, limit = gpuprice.price(**CALL, fixing_count=[20, 40, None], tol=1e-6).price
    assert 2 * many - few == pytest.approx(limit, abs=1e-3) and few - limit > 0.2


@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize(
    "kind", ["continuous", "floating", "fixings", "geometric", "geometric floating", "no vol"]
)
def test_greeks_against_differences_of_prices(option_type, kind):
    def terms(spot, time, vol, rate):
        """As time passes at today's spot, a continuous average takes that spot in."""
        shifted = {"option_type": option_type, "spot": 100 + spot, "maturity": 1 - time, "rate": 0.05 + rate}
        shifted |= {"vol": 0 if kind == "no vol" else 0.3 + vol} | (FLOATING if "floating" in kind else {})
        if kind == "fixings":
            return CALL | shifted | {"fixing_times": np.array([-0.1, 0.3, 0.8]) - time, "average_so_far": 90}
        weights = [0.5, time]
        if "geometric" in kind:
            shifted |= {
                "average": "geometric",
                "average_so_far": np.exp(np.average(np.log([90, 100]), weights=weights)),
            }
        return (
            CALL
            | {"average_start": -0.5 - time, "average_so_far": np.average([90, 100], weights=weights)}
            | shifted
        )

    result = gpuprice.price(**terms(0, 0, 0, 0), greeks=True)
    differences = greeks_by_differences(
        lambda *shifts: gpuprice.price(**terms(*shifts), nodes=1200, steps=48).price, 0.25
    )
    for name, expected in differences.items():
        assert getattr(result, name) == pytest.approx(
            expected, rel=0.03 if name == "speed" else 3e-3, abs=1e-8
        ), name


@pytest.mark.parametrize("change", [{}, FLOATING, {"average": "geometric"}, {"vol": 0}], ids=str)
def test_todays_fixing_moves_with_the_spot_but_not_with_time(change):
    terms = CALL | change | {"greeks": True, "fixing_times": [0, 0.5, 1]}
    today, up, down = (
        gpuprice.price(**terms | {"spot": spot}, nodes=200, steps=24) for spot in (100, 100.1, 99.9)
    )
    later = gpuprice.price(
        **terms | {"fixing_times": [-1e-6, 0.5, 1]}, average_so_far=100, nodes=200, steps=24
    )
    assert today.delta == pytest.approx((up.price - down.price) / 0.2, abs=1e-4)
    assert (today.price, today.theta) == pytest.approx((later.price, later.theta), abs=1e-3)


def test_bits_do_not_depend_on_the_backend_or_the_batch():
    def numbers(rows, **settings):
        result = gpuprice.price(**take(terms, rows), greeks=True, tol=1e-4, **settings)
        return np.stack([getattr(result, name) for name in ("price", "error", *GREEKS)], axis=-1)

    terms, _ = reference_book("asian")
    whole = numbers(slice(24))
    assert_same_bits(numbers(slice(23, None, -1)), whole[::-1])
    assert_same_bits([numbers(row) for row in range(6)], whole[:6])
    assert_same_bits(numbers([0, 4], backend="numpy"), whole[[0, 4]])


@pytest.mark.parametrize("solver", ["gtsv", "psor"])
def test_the_solvers_agree(solver):
    terms, grid = take(reference_book("asian")[0], slice(5)), {"nodes": 60, "steps": 12}
    gaps = gpuprice.price(**terms, **grid, solver=solver).price - gpuprice.price(**terms, **grid).price
    assert (np.abs(gaps) <= 1e-10 * scale(terms)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fixing_count": 4, "fixing_times": "0.5|1"}, "fixing_count and fixing_times are both given"),
        ({"fixing_times": "0.5|1.1"}, "time 1.1, after expiry"),
        ({"fixing_times": "0.5|0.5"}, "a time is repeated"),
        ({"fixing_times": "-0.1|0.5"}, "average_so_far is missing"),
        ({"average_start": -0.1}, "average_so_far is missing"),
        ({"average_start": -0.1, "fixing_count": 2, "average_so_far": 90}, "nothing lies before today"),
        ({"average_start": 1.5}, "average_start is 1.5, after expiry"),
        ({"average_start": 0.6, "fixing_times": "0.5|1"}, "after the fixing at 0.5"),
        ({"fixing_count": 2.5}, "give a whole number"),
        ({"fixing_count": 1e9}, "from 1 to 1,000"),
        ({"strike_type": "floating"}, "strike is 100.0, but strike_type is floating"),
        ({"strike": None}, "strike is missing"),
        ({"average": "harmonic"}, "give geometric or arithmetic"),
        ({"average": None, "fixing_count": 4}, "fixing_count is given, but average is missing"),
        ({"average": None} | FLOATING, "strike_type is given, but average is missing"),
        ({"maturity": -0.1, "fixing_count": 4}, "has expired"),
        ({"absorb_at": 50}, "an Asian cannot have it"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_no_term_is_ever_ignored(change, message):
    with pytest.raises(ValueError, match=message):
        gpuprice.price(**CALL | change)


@pytest.mark.parametrize("tol", [1e-4, 1e-5, 1e-6])
def test_the_layers_beside_fixings_at_high_vol_are_allowed_for(tol):
    random, size = np.random.default_rng(4), 60
    terms = {"option_type": "put", "average": "arithmetic", "strike": 100, "maturity": 1, "rate": 0.05}
    terms |= {"spot": random.uniform(30, 130, size), "vol": random.uniform(0.6, 1.4, size), "fixing_count": 6}
    result, exact = gpuprice.price(**terms, tol=tol), gpuprice.price(**terms, nodes=1000, steps=24)
    assert (result.status == "ok").all()
    assert (np.abs(result.price - exact.price) <= result.error + exact.error).all()
