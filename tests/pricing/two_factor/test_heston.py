"""Heston's model, against the literature, QuantLib, another integral, and its own limits."""

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

import gpuprice
from gpuprice._base.settings import GREEKS
from gpuprice._book.columns import HESTON_TERMS
from gpuprice._pde.backends import cpu
from hunting.two_factors import FAMILIES
from support.command import ROOT

REFERENCE = pl.read_csv(ROOT / "tests" / "data" / "two_factor.csv")
PUT = {
    "option_type": "put",
    "spot": 100.0,
    "strike": 104.0,
    "maturity": 0.8,
    "rate": 0.06,
    "dividend_yield": 0.01,
}


def heston(*values):
    return dict(zip(HESTON_TERMS, values, strict=True))


MODEL = heston(0.05, 2.0, 0.08, 0.6, -0.7)


def test_the_reference_book_of_both_kinds():
    book = REFERENCE.select(pl.exclude("^expected.*$"))
    own, european = gpuprice.price_table(book), gpuprice.price_table(book, exercise="european")
    allowed = 1e-4 * np.maximum(book["spot"], book["strike"])
    assert (own["status"] == "ok").all() and (own["error"] <= allowed).all()
    assert ((own["price"] - REFERENCE["expected"]).abs() <= allowed + REFERENCE["expected_error"]).all()
    assert ((european["price"] - REFERENCE["expected_european"]).abs() <= european["error"] + 1e-6).all()


@pytest.mark.parametrize("tol", [None, 1e-5])
def test_ikonen_and_toivanens_puts(tol):
    terms = {
        "option_type": "put",
        "spot": np.arange(8.0, 13.0),
        "strike": 10.0,
        "maturity": 0.25,
        "rate": 0.1,
    }
    own = gpuprice.price(**terms, **heston(0.0625, 5.0, 0.16, 0.9, 0.1), tol=tol)
    assert (own.status == "ok").all()
    assert (np.abs(own.price - [2.0, 1.10763, 0.52004, 0.213681, 0.082046]) <= own.error + 1e-5).all()


@pytest.mark.parametrize(
    "model",
    [
        (0.05, 2.0, 0.08, 0.6, -0.7),
        (0.02, 0.3, 0.02, 1.8, -0.5),
        (0.0, 3.0, 0.06, 0.4, 0.3),
        (1.18, 13.6, 0.003, 0.012, -0.85),
        (0.09, 1.0, 0.09, 0.2, -1.0),
        (0.09, 1.0, 0.09, 0.2, 1.0),
    ],
)
def test_the_formula_against_the_textbook_integral(model):
    (v0, kappa, theta, xi, rho), life, strike = model, PUT["maturity"], PUT["strike"]
    forward = 100.0 * np.exp(0.05 * life)

    def integrand(u):
        beta = kappa - 1j * rho * xi * (u - 0.5j)
        root = np.sqrt(beta**2 + xi**2 * (u * u + 0.25))
        ratio, decay = (beta - root) / (beta + root), np.exp(-root * life)
        level = kappa * theta * ((beta - root) * life - 2.0 * np.log((1.0 - ratio * decay) / (1.0 - ratio)))
        exponent = (level + v0 * (beta - root) * (1.0 - decay) / (1.0 - ratio * decay)) / xi**2
        return np.exp(1j * u * np.log(forward / strike) + exponent).real / (u * u + 0.25)

    integral = sum(quad(integrand, start, start + 20.0, epsabs=1e-13)[0] for start in range(0, 2000, 20))
    expected = np.exp(-0.06 * life) * (strike - np.sqrt(forward * strike) / np.pi * integral)
    own = gpuprice.price(**PUT, **heston(*model), exercise="european")
    assert own.price == pytest.approx(expected, abs=1e-8) and own.error < 1e-8


@pytest.mark.parametrize("family", ["heston", "feller", "heston_edges", "heston_wide"])
def test_the_grid_and_the_formula_agree_with_their_greeks(family):
    terms = FAMILIES[family](np.random.default_rng(7), 12) | {"exercise": "european", "greeks": True}
    exact, grid = gpuprice.price(**terms), gpuprice.price(**terms, nodes=160)
    assert (np.abs(grid.price - exact.price) <= grid.error).all()
    for name in "delta", "gamma", "theta", "vega", "rho":
        expected = getattr(exact, name)
        np.testing.assert_allclose(
            getattr(grid, name), expected, atol=0.01 * np.abs(expected).max(), err_msg=name
        )


@pytest.mark.parametrize("xi", [0.0, 1e-10])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"exercise": "european"},
        {"exercise": "european", "dividends": "0.3:2|0.6:1%"},
        {"exercise": "european", "dividends": "0.3:2%"},
        {"dividends": "0.3:2|0.8:1"},
        {"dividends": "0.3:70"},
        {"option_type": "call", "dividends": "0.3:2|0.7:3%"},
        {"exercise": "bermudan", "exercise_times": "0|0.2|0.3|0.55", "dividends": "0.3:1"},
        {"rate": "0.2:-1%|0.5:4%|1:6%", "dividend_yield": "0.4:3%|1:1%"},
        {"spot": None, "forward": 100.0, "dividend_yield": 0.0},
        {"maturity": 7 / 365},
        {"spot": 60.0},
    ],
)
def test_with_no_vol_of_vol_it_is_a_flat_vol(more, xi):
    own = gpuprice.price(**PUT | more, **heston(0.09, 1.5, 0.09, xi, -0.5), greeks=True)
    flat = gpuprice.price(**PUT | more, vol=0.3, greeks=True, tol=1e-6)
    assert own.status == "ok" and abs(own.price - flat.price) <= own.error + flat.error
    for name, least in ("delta", 2e-3), ("gamma", 2e-4), ("theta", 0.05), ("rho", 0.1):
        assert getattr(own, name) == pytest.approx(getattr(flat, name), rel=0.02, abs=least), name


def test_and_a_variance_that_only_reverts_is_a_vol_curve():
    times = np.linspace(0.01, 0.8, 80)
    vols = np.sqrt(0.04 + 0.12 * -np.expm1(-3.0 * times) / (3.0 * times))
    own = gpuprice.price(**PUT, **heston(0.16, 3.0, 0.04, 0.0, 0.0))
    assert abs(own.price - gpuprice.price(**PUT, vol=dict(zip(times, vols, strict=True))).price) <= own.error


def test_an_americans_greeks_are_its_prices_slopes():
    own = gpuprice.price(**PUT, **MODEL, greeks=True)

    def moved(name, *values):
        return gpuprice.price(**PUT | MODEL | {name: np.array(values)}, nodes=192, steps=192).price

    low, here, high = moved("spot", 99.0, 100.0, 101.0)
    expected = {"delta": (high - low) / 2.0, "gamma": high + low - 2.0 * here}
    expected["theta"], expected["rho"] = (
        np.diff(moved("maturity", 0.81, 0.79)) / 0.02,
        np.diff(moved("rate", 0.058, 0.062)) / 0.004,
    )
    expected["vega"] = np.diff(moved("heston_v0", *(np.sqrt(0.05) + np.array([-0.005, 0.005])) ** 2)) / 0.01
    for name, value in expected.items():
        assert getattr(own, name) == pytest.approx(value, rel=0.01), name
    assert own.delta_2 is None


def test_theta_fades_toward_the_exercise_boundary_and_is_never_positive():
    terms = PUT | MODEL | {"spot": np.linspace(74.0, 90.0, 33)}
    own, (later, earlier) = (
        gpuprice.price(**terms, greeks=True),
        gpuprice.price(**terms | {"maturity": [[0.78], [0.82]]}, tol=1e-5).price,
    )
    assert own.theta[0] == 0.0 and (own.theta <= 0.0).all() and (own.delta >= -1.0).all()
    np.testing.assert_allclose(own.theta, (later - earlier) / 0.04, atol=0.1)


def test_prices_keep_their_bounds_and_are_convex_in_the_strike():
    strikes = np.linspace(60.0, 150.0, 10)
    american, european = (
        gpuprice.price(**PUT | {"strike": strikes}, **MODEL, exercise=own) for own in ("american", "european")
    )
    calls = gpuprice.price(**PUT | {"strike": strikes, "option_type": "call"}, **MODEL, exercise="european")
    np.testing.assert_allclose(
        calls.price - european.price, 100.0 * np.exp(-0.008) - strikes * np.exp(-0.048), atol=1e-10
    )
    assert (american.price >= np.maximum(european.price - american.error, strikes - 100.0)).all()
    assert (np.diff(american.price) > 0.0).all() and (np.diff(american.price, 2) > -1e-9).all()


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({"maturity": 0.0}, 4.0),
        ({"spot": 0.0}, 104.0),
        ({"spot": 0.0, "exercise": "european"}, 104.0 * np.exp(-0.048)),
        ({"strike": 0.0}, 0.0),
        ({"strike": 0.0, "spot": 0.0}, 0.0),
        ({"strike": 0.0, "option_type": "call"}, 100.0),
        ({"strike": 0.0, "option_type": "call", "exercise": "european"}, 100.0 * np.exp(-0.008)),
        ({"dividends": "0.5:500", "exercise": "european"}, 104.0 * np.exp(-0.048)),
        ({"dividends": "0.5:99.9999999%"}, 104.0 * np.exp(-0.03)),
        (heston(0.0, 0.0, 0.0, 0.5, 0.0), 4.0),
        (
            heston(0.0, 1.0, 0.0, 0.0, 0.0) | {"option_type": "call", "strike": 90.0},
            100.0 * np.exp(-0.008) - 90.0 * np.exp(-0.048),
        ),
    ],
)
def test_contracts_with_nothing_uncertain(more, expected):
    own = gpuprice.price(**PUT | MODEL | more, greeks=True)
    assert own.status == "ok" and abs(own.price - expected) <= own.error + 1e-6
    assert all(np.isfinite(getattr(own, name)) for name in GREEKS)


@pytest.mark.parametrize(
    "more", [{}, {"exercise": "european"}, {"dividends": "0.1:1%"}, {"dividends": "0.1:1"}]
)
def test_a_surface_is_its_points_prices(more):
    terms, strikes, lives = (
        PUT | MODEL | more | {"greeks": True},
        np.linspace(70.0, 130.0, 7),
        np.array([0.25, 1.0]),
    )
    own = gpuprice.surface(**terms | {"strike": strikes, "maturity": lives})
    alone = gpuprice.price(**terms | {"strike": strikes[:, None, None], "maturity": lives[:, None]})
    assert own.price.shape == (7, 2, 1) and (own.status == "ok").all()
    assert (np.abs(own.price - alone.price) <= own.error + alone.error).all()
    for name, allowed in ("delta", 0.01), ("gamma", 0.1), ("vega", 0.03), ("rho", 0.03), ("theta", 0.05):
        expected = getattr(alone, name)
        np.testing.assert_allclose(
            getattr(own, name), expected, atol=allowed * np.abs(expected).max(), err_msg=name
        )


def test_a_row_of_strikes_is_one_problem_on_each_grid(monkeypatch):
    counts, run_task = [], cpu.run_task
    monkeypatch.setattr(
        cpu,
        "run_task",
        lambda kind, problems, *more: (counts.append(len(problems)), run_task(kind, problems, *more)),
    )
    gpuprice.surface(**PUT | MODEL | {"strike": "80:120:41"}, backend="cpu")
    assert set(counts) == {1} and len(counts) < 8
