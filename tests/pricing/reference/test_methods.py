"""What all the independent methods owe: their tol, their order, their Greeks and their limits."""

import re

import numpy as np
import pytest

import gpuprice
from books import REFERENCE_ERROR, reference_book, scale, take
from convergence import ORDERS, adaptive_and_uniform, attempts, observed_order
from gpuprice._base.settings import GREEKS
from gpuprice._pricing.reference import mol
from support.command import EXAMPLE, invoke
from support.oracles import black_scholes

PUT = {"option_type": "put", "spot": 95.0, "strike": 100.0, "maturity": 0.5, "vol": 0.3, "rate": 0.06}
QUICK = {
    "mol": {"method": "mol", "tol": 3e-5},
    "fem": {"method": "fem", "tol": 5e-4},
    **{name: {"scheme": name, "tol": 3e-4} for name in ("explicit", "implicit", "crank-nicolson")},
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "rows", "settings"),
    [
        *(("american", 8, own) for own in QUICK.values()),
        slow("american", 200, {"method": "mol", "tol": 1e-5}),
        slow("american", 200, {"method": "fem", "tol": 1e-4}),
        slow("equity", 120, {"method": "mol", "tol": 1e-4}),
        ("awkward", 19, {"method": "mol", "tol": 1e-4}),
        ("awkward", 19, {"method": "fem", "tol": 2e-3}),
    ],
    ids=str,
)
def test_reference_prices(name, rows, settings):
    terms, expected = reference_book(name)
    terms, expected = take(terms, slice(rows)), expected[:rows]
    result = gpuprice.price(**terms, **settings, errors="flag")
    is_refused = np.array(["does not cover" in message for message in result.message])
    assert is_refused.sum() <= (0 if name == "american" else 0.4 * rows)
    assert (result.status[~is_refused] == "ok").all()
    assert (np.abs(result.price - expected) <= result.error + REFERENCE_ERROR[name] * scale(terms))[
        ~is_refused
    ].all()


@pytest.mark.parametrize("name", ORDERS)
def test_orders_of_convergence(name):
    settings, expected = ORDERS[name]
    assert observed_order(settings) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("name", ["mol", "fem", "explicit"])
def test_europeans_and_greeks(name):
    terms = PUT | {"option_type": ["put", "call", "put"], "spot": [95, 95, 50], "dividend_yield": 0.04}
    european = gpuprice.price(**terms, exercise="european", **QUICK[name])
    assert (
        np.abs(european.price - black_scholes(**terms | {"spot": np.array(terms["spot"])})) <= european.error
    ).all()
    own, expected = (gpuprice.price(**terms, greeks=True, **settings) for settings in (QUICK[name], {}))
    for greek in GREEKS:
        assert getattr(own, greek) == pytest.approx(
            getattr(expected, greek), rel=0.1 if greek == "speed" else 0.01
        )


@pytest.mark.parametrize("name", QUICK)
def test_bits_do_not_depend_on_the_batch(name):
    settings = QUICK[name] | {"tol": 3e-3}
    together = gpuprice.price(
        **PUT | {"vol": [0.6, 0.3, 0.1], "option_type": ["call", "put", "put"]}, **settings
    )
    assert together.price[1] == gpuprice.price(**PUT, **settings).price


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "mol", "average": "geometric"}, "method mol does not cover an Asian: use method fd"),
        ({"method": "mol", "rate": -0.01, "dividend_yield": -0.03}, "two exercise boundaries"),
        ({"method": "mol", "vol": 0}, "a time with no vol"),
        ({"method": "fem", "dividends": "0.2:1"}, "method fem does not cover dividends: use method mol"),
        ({"method": "fem", "rate": "0.2:0.01|1:0.02"}, "a curve"),
        ({"scheme": "implicit", "absorb_at": 50}, "scheme implicit does not cover absorb_at"),
        ({"scheme": "implicit", "vol": 0.001}, "so low a vol"),
        ({"method": "fem", "backend": "cpu"}, "runs only on backend numpy"),
        ({"scheme": "implicit", "solver": "gtsv"}, "a solver of its own"),
        ({"method": "mol", "scheme": "explicit"}, "scheme is for method fd"),
        ({"method": "tree"}, "choose from fd, mol, fem"),
    ],
    ids=str,
)
def test_what_is_not_covered_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        gpuprice.price(**PUT | change)


def test_an_unstable_explicit_step_is_refused_with_the_count_that_would_do():
    def price(steps):
        return gpuprice.price(**PUT, scheme="explicit", nodes=201, steps=steps, tol=1e-3, errors="flag")

    needed = int(re.search(r"at least (\d+)", price(50).message)[1])
    assert (price(needed - 1).status, price(needed).status) == ("invalid", "ok")
    assert abs(price(needed).price - gpuprice.price(**PUT).price) <= price(needed).error


def test_the_other_calls_take_a_method():
    terms = PUT | {"strike": [90.0, 100.0], "method": "mol", "tol": 1e-4}
    prices = gpuprice.price(**terms).price
    assert np.array_equal(gpuprice.surface(**terms).price.ravel(), prices)
    del terms["vol"]
    assert gpuprice.implied_vol(**terms, market_price=prices).implied_vol == pytest.approx(0.3, abs=3e-4)


def test_the_adaptive_mesh_needs_under_half_the_unknowns():
    _, adaptive, uniform = adaptive_and_uniform(32)
    assert adaptive < 0.5 * uniform


def test_the_estimator_vanishes_inside_the_exercise_region_and_the_mesh_follows_the_boundary():
    steps = [own for own in attempts(PUT | {"rate": 0.15}, 128) if own.is_accepted[0]]
    for own in steps:
        contact = own.nodes.is_contact
        is_inside = contact[:-3] & contact[1:-2] & contact[2:-1] & contact[3:]
        assert (own.errors[1:-1][is_inside] == 0.0).all() and own.errors.max() > 0.0
    middle = steps[3 * len(steps) // 4].nodes
    edge, widths = np.flatnonzero(middle.is_contact)[-1], np.diff(middle.y)
    assert widths[edge] < widths[1] / 8


def test_check_compares_the_methods(monkeypatch):
    arguments = "check", EXAMPLE, "--methods", "--tol", 1e-3
    done = invoke(*arguments)
    assert (
        done.exit_code == 0 and "OK: 14 of 14" in done.stdout and re.search(r"mc +0.001 +1 +0 ", done.stdout)
    )
    solve = mol.solve
    monkeypatch.setattr(
        mol, "solve", lambda *own: (right := solve(*own))._replace(values=right.values * 1.01)
    )
    done = invoke(*arguments, "--sample", 3)
    assert (
        done.exit_code == 3
        and "3 contracts" in done.stdout
        and re.search(r"row \d+: fd gives .* and mol", done.stdout)
    )
