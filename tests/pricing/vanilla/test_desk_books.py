"""The listed book, and contracts of the kinds on which an estimate from grids alone goes wrong."""

import numpy as np
import polars as pl
import pytest

import gpuprice
import quantlib_peer
from books import DATA, LISTED_AS_OF, listed_book
from gpuprice._pricing import engines
from hunting import independent

FAULTS = pl.read_csv(DATA / "faults.csv")


def assert_within_tol_and_error(priced, tol, reference_error):
    scale = np.maximum(priced["spot"].to_numpy(), priced["strike"].to_numpy())
    missed = (priced["price"] - priced["expected"]).abs().to_numpy() - reference_error * scale
    assert (priced["status"] == "ok").all()
    assert (missed <= priced["error"].to_numpy()).all() and (missed <= tol * scale).all()


@pytest.mark.parametrize("tol", [1e-3, 1e-4, 1e-5, 1e-6])
def test_the_listed_book(tol):
    priced = gpuprice.price_table(pl.read_csv(DATA / "listed.csv"), as_of=LISTED_AS_OF, tol=tol)
    assert_within_tol_and_error(priced, tol, 3e-7)


def test_the_listed_books_deltas():
    priced = gpuprice.price_table(pl.read_csv(DATA / "listed.csv"), as_of=LISTED_AS_OF, greeks=True)
    assert (priced["delta"] - priced["expected_delta"]).abs().max() < 5e-4


def test_the_benchmarks_peer_prices_the_same_contracts():
    book = pl.read_csv(DATA / "listed.csv").head(12)
    prices, _ = quantlib_peer.price_listed(book, LISTED_AS_OF, quantlib_peer.finite_difference(400, 400))
    np.testing.assert_allclose(prices / book["spot"], book["expected"] / book["spot"], rtol=0, atol=5e-5)


def test_no_row_of_a_listed_book_is_left_to_a_general_engine(monkeypatch):
    monkeypatch.delattr(engines, "value")
    priced = gpuprice.price_table(listed_book(5000, seed=1), as_of=LISTED_AS_OF, greeks=True)
    assert (priced["status"] == "ok").all()


def test_implied_vols_of_a_listed_book_give_back_its_vols():
    book = gpuprice.price_table(listed_book(1000, seed=2), as_of=LISTED_AS_OF, tol=1e-7)
    names = "option_type", "spot", "strike", "expiry", "rate", "dividend_yield", "dividends"
    terms = {name: book[name].to_numpy() for name in names}
    found = gpuprice.implied_vol(**terms, market_price=book["price"], as_of=LISTED_AS_OF, errors="flag")
    is_ok = found.status == "ok"
    assert is_ok.mean() > 0.95
    assert (np.abs(found.implied_vol - book["vol"].to_numpy()) <= 1.02 * found.vol_error + 1e-7)[is_ok].all()


@pytest.mark.parametrize("tol", [1e-4, 1e-5, 2e-6])
def test_the_faults_prices(tol):
    assert_within_tol_and_error(gpuprice.price_table(FAULTS.drop_nulls("expected"), tol=tol), tol, 1e-6)


def test_the_faults_greeks():
    priced = gpuprice.price_table(FAULTS, greeks=True)
    rhos, thetas, deltas = (priced.drop_nulls(f"expected_{name}") for name in ("rho", "theta", "delta"))
    np.testing.assert_allclose(rhos["rho"], rhos["expected_rho"], rtol=0.01)
    np.testing.assert_allclose(deltas["delta"], deltas["expected_delta"], atol=1e-4)
    # The reference gives only a theta's sign and size.
    assert (thetas["theta"] <= 0).all() and (thetas["theta"] >= 3 * thetas["expected_theta"]).all()


@pytest.mark.parametrize("kind", ["put", "call"])
def test_across_the_exercise_boundary_theta_is_never_positive_and_delta_stays_within_one(kind):
    random, size = np.random.default_rng(3), 4000
    life, vol = np.exp(random.uniform(-5, 1, size)), random.uniform(0.1, 1.2, size)
    depth = np.exp(random.uniform(0.5, 2.6, size) * np.minimum(vol * life**0.5, 0.5))
    earned = "rate" if kind == "put" else "dividend_yield"
    terms = {"rate": 0.01, "dividend_yield": 0.01, earned: random.uniform(0.02, 0.3, size)}
    spot = 100 / depth if kind == "put" else 100 * depth
    result = gpuprice.price(
        option_type=kind, spot=spot, strike=100, maturity=life, vol=vol, **terms, greeks=True
    )
    assert 0.2 < np.mean(np.abs(result.delta) == 1) < 0.8
    assert (result.theta <= 0).all() and (np.abs(result.delta) <= 1).all() and (result.gamma >= 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_rho_with_a_small_dividend_days_before_expiry(seed):
    life, days, cash, strike, rate = np.random.default_rng(seed).uniform(
        [0.1, 1, 0.02, 95, 0.02], [0.4, 6, 0.3, 108, 0.06]
    )
    terms = {"option_type": "put", "spot": 100.0, "strike": strike, "maturity": life, "vol": 0.35}
    terms["dividends"] = [(life - days / 365, cash)]
    up, down = (independent.price(terms | {"rate": rate + shift})[0] for shift in (5e-4, -5e-4))
    assert gpuprice.price(**terms, rate=rate, greeks=True).rho == pytest.approx((up - down) / 1e-3, rel=0.01)


WIPED_OUT = {
    "a small dividend first": (452.04, 2.1713, 0.4, 0.049, [(1.6861, 2.7806), (1.7484, 36.562)], {}),
    "two small ones first": (
        420.31,
        2.8567,
        0.63,
        0.06,
        [(0.81553, 3.0127), (1.5945, 4.9518), (1.8084, 35.463)],
        {},
    ),
    "a Bermudan": (
        225.0,
        1.45,
        0.6,
        0.07,
        [(0.98, 19.4), (1.21, 13.9)],
        {"exercise_times": [0.81, 1.1, 1.175, 1.27]},
    ),
    "a negative forward rate": (
        121.0,
        0.4,
        1.4,
        [(0.147, 0.011), (0.207, 0.0073), (0.4, 0.011)],
        [(0.18, 50.0), (0.23, 51.0)],
        {},
    ),
    "a gap that ends near today": (
        351.591,
        2.42224,
        0.34929,
        0.06195,
        [(1.79236, 21.84), (1.82893, 15.172), (1.90454, 4.2228)],
        {"dividend_yield": 0.01204},
    ),
    "a gap that a later dividend makes": (
        529.946,
        0.86241,
        0.75288,
        0.0891,
        [(0.13808, 7.998), (0.82316, 5.8983), (0.83881, 28.9069)],
        {},
    ),
    "three within hours": (
        119.356,
        1.06436,
        0.28721,
        0.01845,
        [(0.27461, 13.3946), (0.275, 39.843), (0.27554, 37.4747)],
        {"dividend_yield": 0.00051},
    ),
    "one that is large and soon": (65.11773, 0.10849, 0.761, 0.00329, [(0.02022, 69.4775)], {}),
    "a high borrow cost": (
        35.65,
        0.326,
        0.08,
        0.075,
        [(0.066, 9.23), (0.123, 85.9), (0.284, 3.08)],
        {"dividend_yield": 0.28},
    ),
}


@pytest.mark.parametrize("case", WIPED_OUT)
def test_a_put_whose_dividends_may_take_the_whole_spot(case):
    *values, others = WIPED_OUT[case]
    terms = dict(zip(("strike", "maturity", "vol", "rate", "dividends"), values, strict=True))
    terms |= {"option_type": "put", "spot": 100.0} | others
    result = gpuprice.price(**terms, exercise="bermudan" if "exercise_times" in terms else "american")
    price, error = independent.price(terms)
    assert result.status == "ok" and abs(result.price - price) <= result.error + error


def rising(short, long):
    return [(time, long + (short - long) * np.exp(-time / 4)) for time in (0.25, 1, 2, 5, 10, 30)]


def quarterly(first, cash):
    return [(time, cash) for time in np.arange(first, 30, 0.25)]


LONG_LIVES = {
    "a curve takes the boundary below its flat place": (
        "call",
        205.95,
        27.28,
        0.472,
        rising(0.034, 0.077),
        0.288,
        [],
    ),
    "the spot is exercised on its way to nothing": (
        "put",
        69.35,
        29.28,
        0.2825,
        0.061,
        0.58,
        [(0.5, "0.1%")],
    ),
    "a borrow cost outruns the vol": ("call", 101.0, 30.0, 0.1, rising(0.03, 0.07), 0.67, []),
    "two boundaries meet in every quarter": (
        "call",
        98.0,
        24.5,
        0.912,
        -0.019,
        -0.0067,
        quarterly(0.1, 0.014),
    ),
    "the rate earns interest only after years": (
        "put",
        203.0,
        21.3,
        0.111,
        rising(-0.007, 0.108),
        -0.024,
        quarterly(0.1, 1.0),
    ),
    "the dividends use up the spot": ("put", 60.55, 30.0, 0.0819, 0.0319, -0.005, quarterly(0.126, 1.156)),
}


@pytest.mark.parametrize("case", LONG_LIVES)
def test_a_life_of_decades(case):
    names = "option_type", "strike", "maturity", "vol", "rate", "dividend_yield", "dividends"
    terms = dict(zip(names, LONG_LIVES[case], strict=True), spot=100.0)
    (price, error), result = independent.price(terms), gpuprice.price(**terms)
    assert result.status == "ok" and abs(result.price - price) <= result.error + error and error < 0.01


def test_a_mild_curve_counts_as_sharp_where_the_yield_nearly_cancels_the_rate():
    terms = {"option_type": "put", "spot": 100.0, "strike": 120.62, "maturity": 0.1197, "vol": 0.358}
    terms |= {
        "rate": [(1 / 12, 0.0236), (0.25, 0.02584)],
        "dividend_yield": [(1 / 12, 0.02358), (0.25, 0.01996)],
    }
    (price, error), result = independent.price(terms, 2), gpuprice.price(**terms)
    assert result.status == "ok" and abs(result.price - price) + error <= result.error


def test_a_life_that_is_cut_short_is_still_worth_its_european_on_a_curve():
    terms = {"option_type": "put", "spot": 100.0, "strike": np.linspace(20, 200, 40), "maturity": 25.0}
    terms |= {"vol": 0.1, "rate": rising(0.001, 0.002), "dividend_yield": 0.3}
    american, european = (gpuprice.price(**terms, exercise=own).price for own in ("american", "european"))
    assert (american >= european * (1.0 - 1e-13)).all()
    terms |= {"option_type": "call", "strike": np.linspace(150, 400, 8), "dividend_yield": 0.1}
    cpu, numpy = (gpuprice.price(**terms, backend=own).price for own in ("cpu", "numpy"))
    assert np.array_equal(cpu, numpy)
    assert (cpu >= gpuprice.price(**terms, exercise="european").price * (1.0 - 1e-9)).all()


def test_the_twins_cut_decades_at_a_mild_curve_alike_and_exercise_a_deep_spot_without_a_grid():
    terms = {"option_type": "put", "spot": 100.0, "maturity": 30.0, "vol": 0.2, "rate": rising(0.04, 0.07)}
    cpu, numpy = (gpuprice.price(**terms, strike=[100, 160], backend=own) for own in ("cpu", "numpy"))
    assert np.array_equal([cpu.price, cpu.error], [numpy.price, numpy.error])
    price, error = independent.price(terms | {"strike": 100.0})
    assert abs(cpu.price[0] - price) <= cpu.error[0] + error
    assert cpu.price[1] == 60 and cpu.error[1] < 1e-9
