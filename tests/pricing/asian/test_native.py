"""The Asians that have kernels of their own, against Monte Carlo, the general engine and far finer prices."""

from itertools import product

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from scipy.optimize import brentq

import gpuprice
import hunt_asians
from gpuprice._api.terms import read_terms
from gpuprice._base.settings import GREEKS, Settings
from gpuprice._pde.backends import cpu
from gpuprice._pde.backends._native import instruction_sets
from gpuprice._pricing import engines
from gpuprice._pricing.asian import early, early_engine, early_grids, european_engine, native
from hunting.asians import FAMILIES, WITH_CASH
from support.oracles import black_scholes

PUT = {"option_type": "put", "spot": 100, "strike": 105, "maturity": 1, "vol": 0.3, "rate": 0.05}
PUT |= {"average": "arithmetic", "dividend_yield": 0.02}
SEASONED, FLOATING = (
    {"average_start": -0.5, "average_so_far": 98},
    {"strike": None, "strike_type": "floating"},
)
ROLLING = {"spot": None, "dividend_yield": 0, "forward": "0.25:100|0.6:96|1:101"}
CRUDE = {
    "option_type": "call",
    "strike": 71,
    "vol": "0.05:40%|0.2:33%",
    "rate": 0.04,
    "average": "arithmetic",
}
CRUDE |= {"forward": "2026-04-21:72.4|2026-05-19:71.1|2026-06-22:69.9", "as_of": "2026-04-08"}
CRUDE |= {"fixing_calendar": "XNYS", "average_start": "2026-04-01", "expiry": "2026-05-29"}
CRUDE |= {"past_fixings": "71|74.5|69|70.5"}


def drawn(family, size, seed=0):
    return FAMILIES[family](np.random.default_rng(seed), size)


def take(terms, rows):
    return {name: own[rows] if isinstance(own, np.ndarray) else own for name, own in terms.items()}


@pytest.fixture
def by_general_engine(monkeypatch):
    def price(**terms):
        with monkeypatch.context() as patched:
            patched.setattr(native, "value", lambda *_: ())
            return gpuprice.price(**terms)

    return price


@pytest.mark.parametrize(
    "terms",
    [
        CRUDE,
        CRUDE | {"average": "geometric"},
        CRUDE | FLOATING,
        PUT | ROLLING | SEASONED,
        PUT | SEASONED | FLOATING | {"dividends": "0.4:3%"},
        PUT | {"fixing_count": 4, "dividends": "0.5:3|0.6:1%"},
        PUT
        | {"fixing_count": 12, "vol": None, "local_vol": lambda spot, time: 0.3 * (100 / (spot + 1)) ** 0.3},
        PUT | {"average_start": 0.8, "average": "geometric"},
    ],
    ids=range(8),
)
def test_monte_carlo_agrees_within_the_two_errors(terms):
    own, theirs = gpuprice.price(**terms), gpuprice.price(**terms, method="mc", tol=5e-5)
    assert own.status == theirs.status == "ok"
    assert abs(own.price - theirs.price) <= own.error + theirs.error


def test_monte_carlos_interval_holds_and_its_seed_is_fixed():
    terms = drawn("everyday", 30) | {"fixing_count": 6}
    own, theirs = gpuprice.price(**terms, tol=1e-8), gpuprice.price(**terms, method="mc", tol=1e-3)
    shares = np.abs(own.price - theirs.price) / theirs.error
    assert shares.max() < 1.0 and np.median(shares) > 0.03
    assert gpuprice.price(**take(terms, slice(3, 4)), method="mc", tol=1e-3).price == theirs.price[3]


def test_monte_carlos_greeks_and_what_it_refuses():
    terms = PUT | SEASONED | {"fixing_count": 9, "greeks": True}
    own, theirs = gpuprice.price(**terms), gpuprice.price(**terms, method="mc")
    for name in "delta", "gamma", "theta", "vega", "rho":
        assert getattr(theirs, name) == pytest.approx(getattr(own, name), rel=0.02), name
    refused = gpuprice.price(
        **PUT | {"average": ["arithmetic", None]}, exercise="american", method="mc", errors="flag"
    )
    assert "does not cover early exercise" in refused.message[0] and "no Asian" in refused.message[1]


@pytest.mark.parametrize("family", [own for own in FAMILIES if own not in ("geometric", *WITH_CASH)])
def test_europeans_agree_with_the_general_engine_and_with_finer_prices(family, by_general_engine):
    terms = drawn(family, 12)
    own, general = gpuprice.price(**terms), by_general_engine(**terms)
    assert (np.abs(own.price - general.price) <= own.error + general.error).all()
    found = hunt_asians.misses(drawn(family, 60, seed=1), "european", with_greeks=True)
    assert not found["not ok"] and found["over error"].max() <= 1.0
    assert max(found["delta"].max(), found["vega"].max()) < 0.005


@pytest.mark.parametrize(
    "change",
    [
        {"fixing_count": 4, "dividends": "0.5:3%|0.6:1%"},
        {"fixing_count": 5, "rate": -0.02, "option_type": "call"} | SEASONED | FLOATING,
        {"exercise": "bermudan", "exercise_times": "0|0.3|0.7"} | SEASONED,
        {"average": "geometric", "vol": "0.3:0.4|1:0.3"} | SEASONED,
        {"fixing_times": "0|0.25|0.5|0.9"} | ROLLING,
        FLOATING | SEASONED | {"dividends": "0.5:4%", "option_type": "call"},
        {"dividends": "0.3:2|0.8:2", "option_type": "call"} | SEASONED,
        {"fixing_count": 4, "dividends": [(0.5, 3.0), (0.5, "1%"), (1.0, 2.0)]},
        {"fixing_count": 5, "average_start": 0.5, "dividends": "0.1:2|0.3:1%|0.7:2"},
        {"exercise": "bermudan", "exercise_times": "0.3|0.7", "dividends": "0.7:4"} | SEASONED,
        FLOATING | {"fixing_count": 4, "dividends": "0.25:3|0.6:3"},
    ],
    ids=range(11),
)
def test_early_exercise_agrees_with_the_general_engine(change, by_general_engine):
    terms = PUT | {"exercise": "american", "greeks": True} | change
    own, general = gpuprice.price(**terms), by_general_engine(**terms)
    assert own.status == "ok" and abs(own.price - general.price) <= own.error + general.error
    for name in "delta", "vega", "rho", "theta":
        assert getattr(own, name) == pytest.approx(getattr(general, name), rel=0.02, abs=0.02), name


@pytest.mark.parametrize(
    "change",
    [
        {"dividends": "0.1:30|0.6:30", "average_start": 0.4, "vol": 0.9},
        {"dividends": "0.25:20|0.3:20|0.75:20", "vol": 1.2, "option_type": "call", "strike": 50},
        {"dividends": "0.2:25|0.5:25", "vol": 0.8} | FLOATING,
        {"dividends": "0.5:150"},
    ],
    ids=["before the start", "on a fixing", "floating", "nearly surely"],
)
def test_cash_that_may_take_the_whole_spot_agrees_with_monte_carlo(change, monkeypatch):
    terms = PUT | {"fixing_count": 4} | change
    theirs = gpuprice.price(**terms, method="mc", tol=5e-5)
    monkeypatch.delattr(engines, "value")
    own = gpuprice.price(**terms)
    assert own.status == "ok" and abs(own.price - theirs.price) <= own.error + theirs.error < 0.03


@pytest.mark.parametrize("change", [{}, SEASONED, {"average_start": 0.6, "vol": 1.0}, FLOATING], ids=range(4))
@pytest.mark.parametrize("count", [None, 12])
def test_a_european_with_next_to_no_cash_has_the_other_kernels_price_and_greeks(change, count):
    result = gpuprice.price(
        **PUT | change, fixing_count=count, dividends=["", "0.3:1e-7|0.7:1e-7"], greeks=True
    )
    assert set(result.status) == {"ok"} and abs(result.price[0] - result.price[1]) <= result.error.sum()
    for name in "delta", "gamma", "theta", "vega", "rho":
        assert getattr(result, name)[1] == pytest.approx(getattr(result, name)[0], rel=0.01, abs=1e-3), name


@pytest.mark.parametrize("change", [{}, SEASONED, {"average_start": 0.6}, FLOATING | SEASONED], ids=range(4))
def test_next_to_no_cash_leaves_an_americans_price(change):
    result = gpuprice.price(**PUT | change, exercise="american", dividends=["", "0.3:1e-6|0.7:1e-6"])
    assert abs(result.price[0] - result.price[1]) <= result.error.sum()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("count", [3, pytest.param(12, marks=pytest.mark.slow)])
def test_no_american_is_inaccurate_or_misses_its_error(family, count):
    found = hunt_asians.misses(drawn(family, count, seed=count), "american")
    assert not found["not ok"] and found["over error"].max() <= 1.0


@pytest.mark.parametrize("start", [-5.0, -0.003, 0.0, 0.003, 2.0, 4.99])
def test_an_american_at_the_far_end_is_ok_whatever_its_start_and_has_good_greeks(start):
    terms = PUT | {"exercise": "american", "vol": 1.5, "maturity": 5, "average_start": start}
    terms |= {"average_so_far": 100} if start < 0 else {}
    own = gpuprice.price(**terms, greeks=True)
    moved = {"spot": [101, 99, 100, 100], "vol": [1.5, 1.5, 1.53, 1.47]}
    up, down, higher, lower = gpuprice.price(**terms | moved, tol=4e-5).price
    assert own.status == "ok"
    assert own.delta == pytest.approx((up - down) / 2, rel=0.01)
    assert own.vega == pytest.approx((higher - lower) / 0.06, rel=0.01)


def test_a_seasoned_put_just_outside_the_exercise_region_has_its_delta():
    terms = PUT | {"exercise": "american", "strike": 100, "maturity": 0.25, "dividend_yield": 0}
    terms |= {"average_start": -0.25, "average_so_far": 98, "greeks": True}
    near, deep = (gpuprice.price(**terms | {"spot": spot}) for spot in (105.5, 115))
    assert near.price > 2.0 and near.delta == pytest.approx(-0.023, abs=0.002) and near.vega > 0.0
    own, finer = (gpuprice.price(**terms | {"spot": [104, 105]}, tol=tol) for tol in (None, 1e-5))
    assert own.delta == pytest.approx(finer.delta, rel=0.01) and own.vega == pytest.approx(
        finer.vega, rel=0.01
    )
    assert deep.price == 2.0 and deep.delta == deep.vega == 0.0


@pytest.mark.parametrize(
    ("strike", "maturity", "vol", "rate", "payout", "start", "so_far"),
    [
        (105.784, 4.715, 0.327, 0.024, 0.03, -0.456, 113.812),
        (116.898, 0.117, 0.757, 0.032, 0.055, -0.083, 116.044),
        (391.118, 4.768, 1.245, -0.007, 0.018, -1.035, 410.281),
        (None, 0.06745, 0.8409, 0.0615, 0.0081, -0.5336, 91.2),
    ],
)
def test_a_seasoned_call_beside_a_kink_meets_its_error(strike, maturity, vol, rate, payout, start, so_far):
    terms = PUT | {"option_type": "call", "exercise": "american", "strike": strike, "maturity": maturity}
    terms |= {"vol": vol, "rate": rate, "dividend_yield": payout} | ({} if strike else FLOATING)
    terms |= {"average_start": start, "average_so_far": so_far}
    own, finer = gpuprice.price(**terms), gpuprice.price(**terms, tol=2e-5)
    assert own.status == "ok" and abs(own.price - finer.price) <= own.error


@pytest.mark.parametrize("hours", [0.1, 1.0, 20.0])
def test_the_greeks_hours_before_a_fixing_are_those_of_an_integral(hours):
    """With no interest the holder waits for the fixing, and then takes the old average or goes on."""
    wait, so_far, strike = hours / 8760, 110.0, 108.0
    normal = np.linspace(-7.0, 7.0, 40_001)[:, None]

    def going_on(fixed, vol):
        average = (2.0 * so_far + fixed) / 3.0
        needed = average + 4.0 * np.maximum(strike - average, 0.0)
        market = {"maturity": 0.25, "vol": vol, "rate": 0.0, "dividend_yield": 0.0}
        last = black_scholes(option_type="call", spot=fixed, strike=needed, **market)
        return np.maximum(average - strike, 0.0) + last / 4.0

    def right(spot, vol):
        fixed = spot * np.exp(vol * np.sqrt(wait) * normal - 0.5 * vol**2 * wait)
        values = np.maximum(so_far - strike, going_on(fixed, vol))
        return np.average(values, axis=0, weights=np.exp(-0.5 * normal[:, 0] ** 2))

    kink = brentq(lambda fixed: going_on(fixed, 0.5) - (so_far - strike), 80.0, 120.0)
    spots = kink * (1.0 + 0.5 * np.sqrt(wait) * np.array([-3.0, -1.5, 0.0, 1.5, 3.0]))
    terms = {"option_type": "call", "strike": strike, "maturity": 0.25 + wait, "vol": 0.5, "rate": 0.0}
    terms |= {"average": "arithmetic", "exercise": "american", "average_so_far": so_far}
    own = gpuprice.price(**terms, spot=spots, average_start=wait - 0.75, fixing_count=4, greeks=True)
    delta = (right(spots + 1e-3, 0.5) - right(spots - 1e-3, 0.5)) / 2e-3
    vega = (right(spots, 0.5001) - right(spots, 0.4999)) / 2e-4
    assert own.delta == pytest.approx(delta, rel=0.01, abs=2.5e-4)
    assert own.vega == pytest.approx(vega, rel=0.01, abs=5e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"exercise": "bermudan", "exercise_times": "0.00004|0.5", "strike": 96.0, "average_so_far": 108.8},
        FLOATING | {"exercise": "american", "dividends": "0.00004:2", "average_so_far": 87.0},
    ],
)
def test_delta_follows_the_kink_of_a_date_that_is_minutes_away(change):
    terms = PUT | {"option_type": "call", "average_start": -1.0} | change
    spots = np.linspace(103.0, 107.5, 37)
    own = gpuprice.price(**terms | {"spot": spots}, greeks=True)
    assert own.delta[-1] - own.delta[0] > 0.3
    fine = gpuprice.price(**terms | {"spot": spots[::2]}, tol=1e-5).price
    assert cumulative_simpson(own.delta, x=spots)[1::2] == pytest.approx(fine[1:] - fine[0], abs=0.002)


def test_the_gamma_of_an_average_that_starts_today_is_the_slope_of_finer_deltas():
    terms = PUT | {"strike": 106.5, "maturity": 0.25, "vol": 0.22, "rate": 0.06, "dividend_yield": 0.0}
    terms, spots = terms | {"exercise": "american", "greeks": True}, np.linspace(102.25, 103.75, 4)
    slopes = np.diff(gpuprice.price(**terms | {"spot": spots}, tol=2e-5).delta) / 0.5
    assert gpuprice.price(**terms | {"spot": spots[1:] - 0.25}).gamma == pytest.approx(slopes, rel=0.02)


@pytest.mark.parametrize("strike", [112.0, 112.9, 113.0, 113.1, None])
def test_with_one_fixing_left_and_no_interest_an_american_has_a_closed_form(strike):
    """Its holder waits, and takes the better of the averages before and after the last fixing."""
    market = {"spot": 100, "maturity": 0.15, "vol": 1.2, "rate": 0.0, "dividend_yield": 0.0}
    terms = market | {"average": "arithmetic", "exercise": "american", "option_type": "call"}
    terms |= {"fixing_count": 4, "average_start": -0.65, "average_so_far": 113.0, "strike": strike}
    if strike is None:
        terms, right = terms | FLOATING, black_scholes(option_type="call", strike=113.0, **market)
    else:
        needed = 113.0 + 4.0 * max(strike - 113.0, 0.0)
        right = max(113.0 - strike, 0.0) + black_scholes(option_type="call", strike=needed, **market) / 4.0
    own = gpuprice.price(**terms)
    assert abs(own.price - right) < 0.2 * own.error


@pytest.mark.parametrize("count", [210, None])
@pytest.mark.parametrize("spot", [62.0, 100.0])
def test_an_average_at_its_strike_meets_its_error_whichever_way_it_moves(spot, count):
    terms = PUT | {"spot": spot, "strike": 63.15, "maturity": 0.195, "vol": 1.16, "exercise": "american"}
    terms |= {"average_start": -0.397, "average_so_far": 63.0, "fixing_count": count}
    own, fine = gpuprice.price(**terms), gpuprice.price(**terms, tol=5e-6)
    assert abs(own.price - fine.price) + fine.error < own.error


@pytest.mark.parametrize(
    ("strike", "maturity", "vol", "rate", "payout", "start", "so_far", "right"),
    [
        (450.81843, 2.98753, 0.9428, 0.0126, 0.07707, -1.35442, 453.92955, 3.3402),
        (350.33099, 1.28926, 1.06989, -0.00268, 0.00954, -1.13247, 351.22504, 1.5548),
        (274.83435, 0.9376, 1.17783, 0.08364, 0.02602, -0.404, 277.47027, 2.9548),
    ],
)
def test_an_average_that_races_past_its_strike_meets_its_error(
    strike, maturity, vol, rate, payout, start, so_far, right
):
    """It is out of the money within days, which leaves a sharp kink. `right` is at a `tol` of 3e-6."""
    terms = PUT | {"option_type": "call", "exercise": "american", "strike": strike, "maturity": maturity}
    terms |= {"vol": vol, "rate": rate, "dividend_yield": payout}
    own = gpuprice.price(**terms, average_start=start, average_so_far=so_far)
    assert own.status == "ok" and abs(own.price - right) < 0.25 * own.error


@pytest.mark.parametrize(
    ("kind", "strike", "maturity", "vol", "rate", "payout", "start", "so_far", "right"),
    [
        ("put", 113.97, 2.415, 0.063403, 0.013194, 0.04973, -0.13457, 143.28, 15.3443),
        ("put", 271.29, 0.24341, 0.74336, 0.052, 0.070055, -0.079361, 352.45, 108.0657),
        ("put", 103.93, 0.67601, 0.01258, 0.11628, 0.000333, -0.0052839, 103.9, 3.2961),
        ("call", 93.838, 3.9694, 0.010948, 0.035637, 0.18364, -0.074832, 89.822, 2.4025),
        ("call", 93.395, 4.0811, 0.010896, 0.11191, 0.16455, 0.845, None, 2.0648),
        ("put", 81.84, 2.9689, 0.013735, 0.054773, 0.1884, 0.046999, None, 0.2135),
        (
            "call",
            63.418,
            4.9084,
            0.091661,
            "0.454:0.0585|0.6187:0.08777|2.28:0.1495",
            0.1712,
            -5.9847,
            84.445,
            21.4015,
        ),
    ],
    ids=range(7),
)
def test_an_average_whose_drift_outweighs_its_vol_meets_its_error(
    kind, strike, maturity, vol, rate, payout, start, so_far, right
):
    """`right` is at a `tol` of 2e-6, with four times the spare lines."""
    terms = PUT | {"option_type": kind, "exercise": "american", "strike": strike, "maturity": maturity}
    terms |= {"vol": vol, "rate": rate, "dividend_yield": payout}
    own = gpuprice.price(**terms, average_start=start, average_so_far=so_far)
    assert own.status == "ok" and abs(own.price - right) < 0.5 * own.error


def test_with_next_to_no_vol_an_american_is_exercised_at_the_best_time_on_the_forwards_path():
    strikes, times = np.linspace(104.0, 112.0, 9), np.linspace(0.0, 2.0, 20_001)[:, None]
    averages = (0.05 * 115.0 + 100.0 * np.expm1(0.1 * times) / 0.1) / (0.05 + times)
    right = (np.exp(-0.1 * times) * (strikes - averages)).max(axis=0)
    terms = PUT | {"exercise": "american", "strike": strikes, "maturity": 2, "vol": 0.001, "rate": 0.1}
    own = gpuprice.price(**terms | {"dividend_yield": 0}, average_start=-0.05, average_so_far=115)
    assert set(own.status) == {"ok"} and (np.abs(own.price - right.clip(0.0)) < own.error).all()


def test_exercise_between_fixings_is_judged_by_the_highest_forward_rate():
    terms = PUT | {"exercise": "american", "strike": 106.5, "maturity": 3.5824, "vol": 0.21318}
    terms |= {"rate": "0.1077:0.1095|0.4486:0.02043|3.124:-0.005456", "dividend_yield": 0.19296}
    own = gpuprice.price(**terms, average_start=-0.19804, average_so_far=69.299, fixing_count=214)
    assert abs(own.price - 37.3573) < 0.5 * own.error


@pytest.mark.parametrize("count", [None, 12])
def test_a_jump_of_the_forward_vol_does_not_mislead_an_americans_extrapolation(count):
    terms = PUT | {"option_type": "call", "strike": [68.0, 126.75], "maturity": 1.1845, "rate": 0.02}
    terms |= {"vol": "0.2966:0.4392|0.4914:0.8376|0.6943:0.7224", "dividends": "0.2462:2.64%|0.5763:2.43%"}
    terms |= {"exercise": "american", "dividend_yield": 0.0356, "fixing_count": count}
    own, fine = gpuprice.price(**terms), gpuprice.price(**terms, tol=1e-5)
    assert (np.abs(own.price - fine.price) + fine.error < own.error).all()


def test_a_dividend_hours_before_expiry_does_not_use_up_the_grid():
    terms = PUT | {"option_type": "call", "strike": 93.77, "maturity": 4.1635, "vol": 0.9875, "rate": 0.0247}
    terms |= {
        "exercise": "american",
        "dividend_yield": 0.0377,
        "average_start": -1.023,
        "average_so_far": 133.8,
    }
    paid = [(0.16333 + 0.25 * quarter, 0.54) for quarter in range(17)]
    own = gpuprice.price(**terms, dividends=[paid, paid[:-1]])
    assert set(own.status) == {"ok"} and abs(own.price[0] - own.price[1]) <= own.error.sum()


def test_cash_hours_before_a_fixing_leaves_its_kink_resolved():
    terms = PUT | {"option_type": "call", "strike": 72.72, "maturity": 3.472, "vol": 1.105, "rate": 0.02366}
    terms |= {"dividend_yield": 0.05274, "fixing_count": 19, "exercise": "american"}
    terms |= {"dividends": [(0.11523 + 0.25 * quarter, 0.0638) for quarter in range(14)]}
    own, fine = gpuprice.price(**terms), gpuprice.price(**terms, tol=3e-5)
    assert own.status == fine.status == "ok" and abs(own.price - fine.price) + fine.error < own.error


def test_a_floating_strike_on_an_old_average_far_under_the_spot_is_ok_with_cash():
    terms = PUT | FLOATING | {"option_type": "call", "maturity": 4.3, "vol": 0.94, "exercise": "american"}
    terms |= {"average_start": -32.0, "average_so_far": [16.0, 217.0], "fixing_count": [None, 51]}
    terms |= {"dividends": [(0.2 + 0.25 * quarter, 1.25) for quarter in range(16)]}
    own, fine = gpuprice.price(**terms), gpuprice.price(**terms, tol=3e-5)
    assert set(own.status) == {"ok"} and (np.abs(own.price - fine.price) < own.error).all()


def test_the_greeks_right_beside_the_boundary_are_those_of_the_spots_own_side():
    """The boundary is at about 99.91, and gamma jumps there from 0 to 0.45."""
    terms = PUT | {"option_type": "call", "strike": 97.19, "maturity": 0.1898, "vol": 0.1591, "rate": 0.0739}
    terms |= {"average_start": -0.0523, "average_so_far": 103.17, "exercise": "american"}
    own = gpuprice.price(**terms | {"spot": [99.85, 100.0, 100.15]}, greeks=True)
    spots = np.linspace(100.0, 100.6, 7)
    fit = np.polynomial.Polynomial.fit(spots, gpuprice.price(**terms | {"spot": spots}, tol=2e-6).price, 4)
    assert own.delta == pytest.approx([0.0, *fit.deriv()([100.0, 100.15])], rel=0.01)
    assert own.gamma == pytest.approx([0.0, *fit.deriv(2)([100.0, 100.15])], rel=0.05)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_delta_and_vega_fall_to_nothing_across_a_thin_layer_at_the_boundary(average):
    """Over a tenth of a percent of the spot, delta goes from -0.02 to 0. Its integral is the time value."""
    terms = PUT | {"strike": 96.05, "maturity": 0.06263, "vol": 0.1706, "rate": 0.01238, "average": average}
    terms |= {"dividend_yield": 0.04981, "average_start": -0.05961, "average_so_far": 96.028}
    terms |= {"exercise": "american"}
    spots = np.linspace(100.1, 100.6, 21)
    own = gpuprice.price(**terms | {"spot": spots}, greeks=True)
    first, last = gpuprice.price(**terms | {"spot": spots[[0, -1]]}, tol=2e-6).price
    assert own.delta[-1] == own.vega[-1] == 0.0
    assert (np.diff(own.delta) >= 0.0).all() and (np.diff(own.vega) <= 0.0).all()
    assert 0.025 * (own.delta.sum() - 0.5 * own.delta[0]) == pytest.approx(last - first, rel=0.06)


def test_the_edges_of_a_narrow_band_of_averages_do_not_reach_the_price(monkeypatch):
    """An average far above the spot falls almost surely at first, so it spans few lines for many steps."""
    terms = PUT | {"exercise": "american", "strike": 98.5, "maturity": 3.5, "vol": 1.375, "rate": 0.01}
    terms |= {"dividend_yield": 0.01, "average_start": -0.155, "average_so_far": 256}
    own = gpuprice.price(**terms)
    monkeypatch.setattr(early_grids, "_SPARE_LINES", 20.0)
    assert own.status == "ok" and abs(own.price - gpuprice.price(**terms).price) < 0.2 * own.error


def test_a_put_whose_average_cannot_reach_its_strike_is_worth_nothing():
    """The fixings so far come to 170 over all 148, but the payoff's kink is only a few lines away."""
    terms = PUT | {"exercise": "american", "strike": 159.2441, "maturity": 4.8539, "vol": 1.2003}
    terms |= {"rate": 0.0637, "dividend_yield": 0.035, "fixing_count": 148}
    own = gpuprice.price(**terms, average_start=-5.9099, average_so_far=312.193)
    assert own.status == "ok" and own.price <= own.error
    own = gpuprice.price(**terms | {"fixing_count": None}, average_start=-18.4, average_so_far=[206, 305])
    assert set(own.status) == {"ok"} and (own.price <= own.error).all()


def test_the_greeks_of_averages_under_way_agree_with_far_finer_ones():
    found = hunt_asians.misses(drawn("under_way", 16, seed=3), "american", with_greeks=True)
    assert max(found["delta"].max(), found["vega"].max()) < 0.01


def test_a_small_vega_counts_exercise_between_fixings_though_the_price_need_not():
    """Exercise on the fixings alone loses a tenth of `tol`, but makes delta and vega 4% too large."""
    terms = PUT | {"option_type": "call", "exercise": "american", "strike": 101.89, "maturity": 0.1261}
    terms |= {"vol": 0.25, "rate": 0.047, "dividend_yield": 0.033, "fixing_count": 33}
    terms |= {"average_start": -0.2576, "average_so_far": 107.93}
    own = gpuprice.price(**terms, greeks=True)
    moved = {"spot": [100.1, 99.9, 100, 100], "vol": [0.25, 0.25, 0.255, 0.245]}
    up, down, higher, lower = gpuprice.price(**terms | moved, tol=2e-6).price
    assert own.price == gpuprice.price(**terms).price
    assert own.delta == pytest.approx((up - down) / 0.2, rel=0.01)
    assert own.vega == pytest.approx((higher - lower) / 0.01, rel=0.01)


@pytest.mark.parametrize("shift", [0.1, 0.35, 0.5, 0.8])
def test_a_bent_kink_between_nodes_is_integrated_to_high_order(shift):
    """max(1 - x^2 / 4, 0) has the area 8 / 3. A plain sum misses that by up to 0.17."""
    gain = 1.0 - (np.arange(-5.0, 6.0) + shift)[:, None] ** 2 / 4.0
    assert early._exercised(np.zeros_like(gain), gain).sum() == pytest.approx(8 / 3, abs=0.003)


@pytest.mark.parametrize("maturity", [1, 5, 10])
def test_a_deep_put_gains_by_a_short_wait_in_proportion_to_the_variance(maturity):
    """In the first days, the only scales are the spot's variance and the rate at which the payoff decays."""
    terms = PUT | {"exercise": "american", "spot": 50, "strike": 100, "rate": 0.1}
    gain = gpuprice.price(**terms | {"vol": 0.02}, tol=3e-6).price - 50
    assert gain > 0.002  # A simulated rule of exercise earns 0.0025.
    vols = np.array([0.005, 0.01, 0.015, 0.02, 0.03, 0.04])
    own = gpuprice.price(**terms | {"vol": vols, "maturity": maturity})
    assert (np.abs(own.price - 50 - gain * (vols / 0.02) ** 2) <= own.error).all()


@pytest.mark.parametrize(
    ("family", "style"),
    [
        *product(["seasoned", "floating", "curves", "rolling"], ["european", "american"]),
        *product(WITH_CASH, ["american"]),
        ("cash", "european"),
    ],
)
def test_every_build_gives_numpys_bits_in_any_batch(family, style):
    has_no_lines = style == "european" and family not in WITH_CASH
    terms = drawn(family, 4 if has_no_lines else 2, seed=2) | {"exercise": style}
    terms |= {"greeks": True} if has_no_lines else {"tol": 3e-3}
    expected = gpuprice.price(**terms, backend="numpy")
    alone = gpuprice.price(**take(terms, slice(1, 2)), backend="cpu")
    for name in "price", "error", *GREEKS * has_no_lines:
        assert getattr(alone, name) == getattr(expected, name)[1], name
    settings = Settings.given(terms.pop("tol", None), greeks=terms.pop("greeks", False))
    book, engine = (
        read_terms(terms, None, None)[1].book,
        european_engine if has_no_lines else early_engine,
    )
    with np.errstate(all="ignore"):
        found = [
            engine.value(book, settings, lambda task, own=own: cpu.run(task, 2, own))
            for own in instruction_sets()
        ]
    assert all(np.array_equal(own.price, found[0].price, equal_nan=True) for own in found)
    assert np.array_equal(found[0].price[found[0].error > 0], expected.price[found[0].error > 0])


def test_years_of_cash_before_a_late_start_leave_no_bias():
    terms = {"option_type": "call", "spot": 100, "strike": 97.35, "maturity": 4.37566, "vol": 1.35677}
    terms |= {"rate": 0.08117, "dividend_yield": 0.07543, "average": "arithmetic", "exercise": "american"}
    terms |= {"average_start": 3.24004, "fixing_count": 10}
    tiny = [(time, 1e-9) for time in np.arange(0.02036, 3.2, 0.25)]
    result = gpuprice.price(**terms, dividends=[[], tiny])
    assert abs(result.price[0] - result.price[1]) <= 0.2 * result.error.sum()
