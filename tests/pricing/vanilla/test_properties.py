"""What must hold for any contract. The slack is the errors that the product itself reports."""

import itertools

import numpy as np
import pytest

import gpuprice
from books import scale, take
from support.samples import PUT, hard_book

BOOK = hard_book(600, seed=4)
SIGN = np.where(BOOK["option_type"] == "call", 1, -1)


def test_bounds():
    american, european = gpuprice.price(**BOOK), gpuprice.price(**BOOK, exercise="european")
    assert (american.status == "ok").all()
    assert (american.price >= european.price).all()
    assert (american.price >= SIGN * (BOOK["spot"] - BOOK["strike"])).all()
    received = np.where(SIGN > 0, BOOK["spot"], BOOK["strike"])
    discount = np.exp(-np.where(SIGN > 0, BOOK["dividend_yield"], BOOK["rate"]) * BOOK["maturity"])
    assert (american.price <= received * np.maximum(discount, 1)).all()


def test_american_put_call_parity_bounds():
    terms = BOOK | {"rate": np.abs(BOOK["rate"]), "dividend_yield": np.abs(BOOK["dividend_yield"])}
    call, put = (gpuprice.price(**terms | {"option_type": kind}) for kind in ("call", "put"))
    spread, slack = call.price - put.price, call.error + put.error
    assert (
        spread >= terms["spot"] * np.exp(-terms["dividend_yield"] * terms["maturity"]) - 100 - slack
    ).all()
    assert (spread <= terms["spot"] - 100 * np.exp(-terms["rate"] * terms["maturity"]) + slack).all()


@pytest.mark.parametrize(
    ("name", "direction"),
    [
        ("vol", 1),
        ("maturity", 1),
        ("spot", SIGN),
        ("strike", -SIGN),
        ("rate", SIGN),
        ("dividend_yield", -SIGN),
    ],
)
def test_monotonicity(name, direction):
    before, after = (
        gpuprice.price(**BOOK),
        gpuprice.price(**BOOK | {name: BOOK[name] + 0.003 * np.abs(BOOK[name])}),
    )
    assert (direction * (after.price - before.price) >= -(before.error + after.error)).all()


def test_convexity_in_spot():
    result = gpuprice.price(**take(BOOK, slice(40)) | {"spot": np.linspace(40, 160, 121)[:, None]})
    slack = result.error[2:] + 2 * result.error[1:-1] + result.error[:-2]
    assert (np.diff(result.price, 2, axis=0) >= -slack).all()


def test_the_unit_of_money_does_not_matter():
    cents = gpuprice.price(**BOOK | {"spot": BOOK["spot"] * 100, "strike": BOOK["strike"] * 100})
    assert (np.abs(cents.price / 100 - gpuprice.price(**BOOK).price) <= 1e-10 * scale(BOOK)).all()


@pytest.mark.parametrize(
    "settings",
    [{"tol": 1e-3}, {}, {"nodes": 16, "steps": 8}, {"nodes": 60, "steps": 200}, {"nodes": 400, "steps": 20}],
    ids=str,
)
def test_no_wrong_price_is_ok_and_errors_are_honest(settings):
    fine, result = gpuprice.price(**BOOK, tol=2e-7), gpuprice.price(**BOOK, **settings)
    missed = np.abs(result.price - fine.price) - fine.error
    assert (missed <= settings.get("tol", 1e-5) * scale(BOOK))[result.status == "ok"].all()
    assert np.mean(missed <= result.error) >= 0.99


def test_every_corner_of_the_limits_gives_a_finite_price_and_error():
    corners = itertools.product(
        [5e-324, 1e-6, 99.0, 1e15],
        [1e-300, 1e-9, 1.0, 100.0],
        [1e-200, 1e-9, 0.2, 10.0],
        *[[-0.1, 0.0, 1e-300, 2.0]] * 2,
    )
    terms = dict(
        zip(("spot", "maturity", "vol", "rate", "dividend_yield"), np.array(list(corners)).T, strict=True)
    )
    result = gpuprice.price(option_type=[["put"], ["call"]], strike=100, **terms, nodes=40, steps=12)
    assert np.isfinite(result.price).all() and np.isfinite(result.error).all()
    assert (result.price >= 0).all()


def test_the_price_is_continuous_as_vol_vanishes():
    terms = PUT | {
        "spot": np.array([[40.0], [70.0], [100.0]]),
        "maturity": 5,
        "rate": 0.03,
        "dividend_yield": 0.06,
    }
    result = gpuprice.price(**terms | {"vol": [0, 1e-15, 1e-13, 1e-9, 1e-6]})
    assert (result.status == "ok").all()
    assert np.abs(result.price - result.price[:, :1]).max() < 1e-3
