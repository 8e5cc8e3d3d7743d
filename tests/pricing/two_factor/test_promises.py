"""What every contract is promised: its error, the same bits everywhere, and a clear refusal."""

import numpy as np
import pytest

import gpuprice
from gpuprice._pde.backends import cpu
from gpuprice._pde.backends._native import instruction_sets
from hunt_two_factors import misses
from hunting.two_factors import FAMILIES
from support.samples import assert_same_bits

PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "maturity": 0.5, "rate": 0.05}
HESTON = PUT | {
    "heston_v0": 0.04,
    "heston_kappa": 2.0,
    "heston_theta": 0.05,
    "heston_xi": 0.5,
    "heston_rho": -0.6,
}
BASKET = PUT | {"vol": 0.3, "basket_type": "min", "spot_2": 105.0, "vol_2": 0.2, "correlation": 0.4}


@pytest.mark.parametrize("count", [4, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_error_covers_the_miss(family, count):
    found = misses(
        FAMILIES[family](np.random.default_rng(11), count), finer=2e-5 if "long" in family else 5e-6
    )
    assert not found["not ok"].any() and found["over error"].max() < 1.0


def test_at_any_vol_and_life_the_limits_agree_with_one_factor():
    random, size = np.random.default_rng(5), 16
    vol, life = np.exp(random.uniform(np.log([0.02, 0.002]), np.log([0.6, 10.0]), (size, 2))).T
    terms = PUT | {
        "option_type": random.choice(["put", "call"], size),
        "maturity": life,
        "dividend_yield": 0.04,
    }
    terms |= {
        "strike": 100.0 * np.exp(random.normal(size=size) * vol * np.sqrt(life)),
        "rate": random.uniform(-0.03, 0.15, size),
    }
    expected = gpuprice.price(**terms, vol=vol, tol=1e-6)
    twins = {"vol": vol, "vol_2": vol, "spot_2": 100.0, "dividend_yield_2": 0.04, "correlation": 1.0}
    for model in HESTON | {"heston_v0": vol**2, "heston_theta": vol**2, "heston_xi": 0.0}, BASKET | twins:
        own = gpuprice.price(**model | terms)
        assert (own.status == "ok").all() and (
            np.abs(own.price - expected.price) <= own.error + expected.error
        ).all()


@pytest.mark.parametrize("terms", [HESTON, BASKET])
def test_daily_exercise_is_worth_a_little_less_than_an_american(terms):
    daily = gpuprice.price(**terms, exercise="bermudan", exercise_times=np.arange(1, 126) / 252)
    american = gpuprice.price(**terms, tol=1e-5)
    assert daily.status == "ok" and 0.0 < american.price - daily.price < 0.005


def test_a_strike_beside_a_peak_with_one_brownian_motion():
    terms = {
        "option_type": "call",
        "strike": 105.05,
        "maturity": 1.204,
        "rate": 0.063,
        "vol": 0.183,
        "vol_2": 0.445,
    }
    terms |= {"dividend_yield": 0.02285, "dividend_yield_2": 0.001, "spot_2": 100.0, "correlation": 1.0}
    assert misses(BASKET | terms, finer=1e-5)["over error"] < 1.0


@pytest.mark.parametrize("solver", ["sweep", "psor"])
@pytest.mark.parametrize("family", ["heston_events", "basket_events"])
def test_every_build_gives_numpys_bits_in_any_batch(family, solver, monkeypatch):
    terms = FAMILIES[family](np.random.default_rng(4), 4) | {"solver": solver, "nodes": 22, "steps": 8}
    expected, run_task = gpuprice.price(**terms, backend="numpy"), cpu.run_task
    for name in instruction_sets():
        monkeypatch.setattr(cpu, "run_task", lambda *arguments, own=name: run_task(*arguments[:-1], own))
        own = gpuprice.price(**terms, backend="cpu")
        assert_same_bits([own.price, own.error], [expected.price, expected.error])
    assert (
        gpuprice.price(**{name: own[2] if np.ndim(own) else own for name, own in terms.items()}).price
        == expected.price[2]
    )


@pytest.mark.parametrize("solver", ["psor", "gtsv"])
@pytest.mark.parametrize(
    "terms", [HESTON, HESTON | {"heston_xi": 0.0, "heston_kappa": 20.0}, BASKET | {"basket_type": "max"}]
)
def test_the_solvers_agree(terms, solver):
    own = gpuprice.price(**terms, solver=solver)
    assert own.status == "ok" and own.price == pytest.approx(gpuprice.price(**terms).price, abs=1e-8)


@pytest.mark.parametrize("terms", [HESTON, BASKET])
def test_a_tol_out_of_reach_is_inaccurate(terms):
    own = gpuprice.price(**terms, nodes=16)
    assert own.status == "inaccurate" and abs(own.price - gpuprice.price(**terms).price) < own.error


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (HESTON | {"vol": 0.2}, "vol is given, but Heston's terms take its place"),
        (HESTON | {"heston_xi": None}, "heston_xi is missing"),
        (HESTON | {"heston_rho": -70}, "heston_rho is -70.0: give a correlation"),
        (HESTON | {"strike": -1.0}, "strike is -1.0: give a price from 0"),
        (HESTON | {"average": "arithmetic"}, "average is given, but Heston's model cannot have it"),
        (HESTON | {"absorb_at": 80.0}, "absorb_at is given, but Heston's model"),
        (HESTON | {"method": "mol"}, "method mol cannot price Heston's model"),
        (HESTON | BASKET | {"vol": None}, "is given, but Heston's model cannot have it"),
        (BASKET | {"correlation": None}, "correlation is missing"),
        (BASKET | {"basket_type": "mean"}, "basket_type is 'mean': give max or min or sum"),
        (BASKET | {"dividends": "0.2:1"}, "dividends is given, but a basket cannot have it"),
        (BASKET | {"vol": "0.2:20%|1:30%"}, "vol curve is given, but a basket"),
        (BASKET | {"vol": None, "local_vol": lambda spot, time: 0.2}, "local_vol is given, but a basket"),
        (BASKET | {"nodes": 5000}, "nodes is 5000: for a basket, give at most"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(terms, message):
    with pytest.raises(gpuprice.InputError, match=message):
        gpuprice.price(**terms)


@pytest.mark.parametrize("terms", [HESTON, BASKET])
def test_an_implied_vol_is_refused(terms):
    with pytest.raises(gpuprice.InputError, match="is given, so no one vol sets the price"):
        gpuprice.implied_vol(**{name: own for name, own in terms.items() if name != "vol"}, market_price=6.0)
